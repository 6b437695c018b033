"""The result of every component method."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, cast

import mne
import numpy as np

from .. import viz
from .._checks import check_option, check_positive
from .._keywords import check_limits, fill_doc, settings_text, value_text
from .._messages import WARNING, Notes, listing, warn
from .._typing import (
    Array,
    Confounds,
    Edge,
    Entry,
    Insts,
    Params,
    PlotAxes,
    Runs,
    Seed,
    SensorMap,
    Source,
    Verbose,
)
from ..data.confounds.inputs import unpack
from ..data.dataset import Dataset
from ..data.fingerprint import Fingerprint, is_same_data, order_runs, share_seen
from ..data.images import new_image
from ..data.output import component_name, values_of
from ..data.recording import Recording, Selection, open_recordings
from ..engine.fold_weights import FoldWeights
from ..engine.method import METHODS, Method
from ..engine.model import Fold, Model, SpatialFilters
from ..engine.tallies import Tallies, divide_bins, group_scores, surest_condition
from ..io.files import by_position, is_image, list_entries
from ..viz.patterns import drawn_types, omitted_maps
from ..viz.properties import Properties, draw_properties
from ..viz.report import Rows, Section, html_paragraph
from .effects import contrast_conditions
from .result import Columns, Result, data_frame, table_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: One component, several, or None for the first few.
Chosen = int | Sequence[int] | None

IGNORES_EVOKED = (
    "Shuffling trials ignores the evoked response: what is the same in every trial "
    "does not count as coupling. To test a shared response, use surrogate='shift'."
)
_USUALLY_SHOWN = 4


class OlderFileError(ValueError, AttributeError):
    """A result from an older release lacks what was asked for."""


def _with_runs(insts: Insts, order: Sequence[int]) -> Insts:
    """Give recordings that are lists of runs, with the runs in another order."""
    people = [
        [cast(list[Source], runs)[k] for k in order] for _, runs in list_entries(insts)
    ]
    return (
        dict(zip(insts, people, strict=True)) if isinstance(insts, Mapping) else people
    )


@dataclass(kw_only=True, eq=False, repr=False)
class ComponentResult(Result):
    """Coupled components: where they are, and how strongly they correlate.

    A component is a set of coupled sources, one in each recording. Quote its
    ``cv_correlations``, which are held-out: measured on data that the fit did not see.
    In-sample ones, from the fitted data, are large even between unrelated people.

    Attributes
    ----------
    patterns : list of Evoked
        How strongly each source appears at each sensor: the maps to interpret. Each
        recording's has shape (n_channels, n_components), with component k at time k.
        They are in sensor units, for a source with a variance of 1.
    filters : list of Evoked
        The sensor weights that pick out each source, laid out like ``patterns``.
        ``filters[m].data.T @ data`` gives the sources of recording m.
    correlations : ndarray, shape (n_components,)
        The in-sample correlations, largest first. With a study's shared filters, they
        are those of the pooled groups that the filters were fitted to.
    fold_correlations : ndarray, shape (n_folds, n_components) | None
        The held-out correlations in each part (fold) of the data; None without ``cv``.
    p_values : ndarray, shape (n_components,) | None
        From :func:`~mne_hyperscan.permutation_test`, and None without it. They are
        corrected for the number of components.
    null_distribution : ndarray, shape (n_permutations,) | None
        The best score in each surrogate: a copy of the data with no coupling left.
    surrogate : str | None
        How the test made its surrogates, such as ``"shift"``.
    reg : float | None
        How strongly the final fit guarded against overfitting, if the method does so.
    names : list of str
        The recordings' names in figures and tables. You may change them.
    ranks : list of int
        The number of independent signals in each recording.
    n_samples : int
        The number of time samples that were used.
    n_epochs : int | None
        The number of paired epochs that were used; None unless the data were Epochs.
    sfreq : float
        The sampling rate at which ``n_samples`` is counted, in Hz.
    method : str
        The name of the method.
    params : dict
        The keywords that it ran with, defaults included.
    notes : list of str
        What was done to the data (pairing, bad spans, ranks), and any warnings.
    """

    patterns: list[mne.Evoked]
    filters: list[mne.Evoked]
    correlations: Array
    fold_correlations: Array | None
    names: list[str]
    ranks: list[int]
    n_samples: int
    n_epochs: int | None
    sfreq: float
    reg: float | None = None
    #: The width in Hz over which the band-pass fades above ``fmax``; see ``Selection``.
    transition: float | str | None = None
    p_values: Array | None = None
    null_distribution: Array | None = None
    surrogate: str | None = None
    #: The start of the sources, as times and traces, so that reports need no data.
    excerpt: Sequence[Array] = ()
    #: What the folds found, and how to know the fitted data. Older files lack them.
    tallies: Tallies | None = None
    fold_weights: FoldWeights | None = None
    fingerprints: list[Fingerprint | None] | None = None
    #: The confounds as names and plain arrays, to remove them again.
    confounds: Params | None = None
    #: The flags, and the spectra of the series that were examined for them.
    findings: list[dict[str, str]] | None = None
    spectra: dict[str, Array] | None = None
    #: For each recording, a row of frequencies and then each source's power at them.
    source_spectra: list[Array] | None = None
    #: Each recording's ``fmin`` and ``fmax``.
    bands: list[Sequence[float | None]] | None = None

    _trace_kind: ClassVar[str] = "Source"

    @property
    def cv_correlations(self) -> Array | None:
        """Held-out correlations, shape (n_components,); None if ``cv`` was None."""
        folds = self.fold_correlations
        return None if folds is None else folds.mean(axis=0)

    @property
    def n_components(self) -> int:
        """The number of components."""
        return len(self.correlations)

    @property
    def cv_interval(self) -> Array | None:
        """A 95% interval of each held-out correlation, shape (n_components, 2).

        None if ``cv`` was None.
        """
        if (folds := self.fold_correlations) is None:
            return None
        return self._kept("cv_interval").interval(folds, self.correlations)

    @property
    def supported(self) -> Array:
        """Whether each component is more than chance, shape (n_components,).

        After a test, True means p <= 0.05. Without one, it means that ``cv_interval``
        lies above zero. With no test and ``cv=None``, all are False.
        """
        if self.p_values is not None:
            return self.p_values <= 0.05
        if (interval := self.cv_interval) is None:
            return np.zeros(self.n_components, bool)
        return interval[:, 0] > 0

    @property
    def flags(self) -> list[dict[str, str]]:
        """Signs that a component may not come from the brain, as one dict for each.

        The keys can be ``"line"``, ``"drift"``, ``"bursts"``, ``"channel"`` and
        ``"muscle"``. Each value is a sentence with the evidence and the remedy. A dict
        is empty if nothing was found, or nothing was examined because ``cv`` was None.
        """
        if self.findings is None and self.fold_correlations is not None:
            self._kept("flags")
        return self.findings or [{} for _ in range(self.n_components)]

    @mne.verbose
    @fill_doc
    def get_sources(
        self,
        insts: Insts,
        held_out: bool = False,
        *,
        confounds: Confounds = None,
        verbose: Verbose = None,
    ) -> list[Runs]:
        """Give each component's time course in each recording.

        As in the fit, confounds are removed and the data band-passed. The spatial
        filters then pick out the sources.

        Parameters
        ----------
        insts : list
            Recordings with the fitted channels, in the order of the fit.
        held_out : bool
            Whether to compute each moment with filters that were fitted without it.
            This needs the very recordings that were fitted. Use it for any further
            analysis of their coupling, which the final filters would make look too
            strong.
        %(new_confounds)s
        %(verbose)s

        Returns
        -------
        sources : list of Raw | list of Epochs | list of Evoked
            One per recording, with a misc channel for each component, and the input's
            timing and annotations. Epochs that have no partner are dropped. A list of
            runs gives a list of runs.
        """
        if not held_out:
            return self._sources(self._open(insts, confounds), False)
        self._kept("held_out=True", needs_time=True)
        dataset = self._open(insts, confounds, warns=False)
        if not (label := self._unfitted(dataset)):
            return self._sources(dataset, True)
        first, advice = dataset.recordings[0], ""
        if len(first.runs) > 1:
            advice = (
                " Give all the runs, in the order of the fit. A study orders them by "
                "run, and then alphabetically by condition."
            )
            # New confounds may lie end to end, in the order that was given.
            if confounds is None and self.fingerprints and self.fingerprints[0]:
                order = order_runs(self.fingerprints[0], first, dataset.stretches(0))
                dataset = self._open(_with_runs(insts, order), warns=False)
                if not self._unfitted(dataset):
                    sources = self._sources(dataset, True)
                    return [[runs[k] for k in np.argsort(order)] for runs in sources]
        raise ValueError(
            f"held_out=True needs the very data that were fitted, but {label} is "
            f"not the same.{advice} Data that the fit has not seen are held out "
            "already: leave held_out as False."
        )

    def get_source_spectra(self) -> list[mne.time_frequency.Spectrum]:
        """Give each source's own power spectrum, also outside the fitted band.

        A rhythm shows as a peak in the band. A source whose spectrum merely slopes
        through the band may be the flank of another rhythm, or noise. No band-pass or
        notch is applied, and no confounds are removed.

        Returns
        -------
        spectra : list of mne.time_frequency.Spectrum
            One for each recording, with a channel for each component. The power is per
            Hz, in the units of :meth:`get_sources`.
        """
        if self.source_spectra is None:
            raise ValueError(
                "This result holds no spectra of its sources: its filters change with "
                "lag or time, or an older mne-hyperscan made it. Use compute_psd on "
                "what get_sources gives."
            )
        spectra = []
        for freqs, *power in self.source_spectra:
            names = [component_name(k) for k in range(len(power))]
            # MNE keeps spectra of data channels only.
            info = mne.create_info(names, 2 * freqs[-1] or 1.0, "eeg")
            spectra.append(
                mne.time_frequency.SpectrumArray(np.array(power), info, freqs.copy())
            )
        return spectra

    @mne.verbose
    @fill_doc
    def score(
        self,
        insts: Insts,
        *,
        confounds: Confounds = None,
        verbose: Verbose = None,
    ) -> Array:
        """Measure the correlations on new data, without fitting the filters again.

        It warns if the fit has seen any of the data. To score a part of the fitted
        recordings, use :meth:`get_scores`.

        Parameters
        ----------
        insts : list
            Recordings with the fitted channels, in the order of the fit.
        %(new_confounds)s
        %(verbose)s

        Returns
        -------
        correlations : ndarray, shape (n_components,)
            Each component's correlation in ``insts``.
        """
        dataset = self._open(insts, confounds)
        if self._has_seen(dataset):
            warn(
                "The fit has seen these data, or some of them, so this score is "
                "in-sample and too high. For held-out scores of the fitted recordings, "
                "use get_scores(by='condition') or get_scores(by='time')."
            )
        return np.mean([fold.scores() for fold in self._folds_in(dataset)], axis=0)

    @fill_doc
    def get_scores(
        self,
        by: str | None = None,
        *,
        window: float | None = None,
        conditions: mne.Annotations | None = None,
    ) -> DataFrame:
        """Tell how strong the coupling is: overall, or by time, condition or person.

        The correlations are held-out: measured on data that the filters were not fitted
        to.

        Parameters
        ----------
        %(by)s

        Returns
        -------
        table : pandas.DataFrame
            A row for each component and part of the data. The columns are
            ``component``, the part (in a column named after ``by``), the correlation
            ``r``, its 95% interval ``ci_low`` to ``ci_high``, and the part's
            ``duration`` in seconds. A ``time`` is its window's centre. Folds, runs and
            paired epochs count from 0.
        """
        check_limits(locals())
        if by is not None:
            check_option(
                "by", by, ("fold", "time", "condition", "run", "epoch", "person")
            )
        for name, value, needs in (
            ("window", window, "time"),
            ("conditions", conditions, "condition"),
        ):
            if value is not None and by != needs:
                raise ValueError(f"{name} goes with by={needs!r}, got by={by!r}.")
        tallies = self._kept("get_scores")
        labels, shares = divide_bins(tallies, by, window, conditions)
        r, intervals, seconds = group_scores(tallies, shares, by == "person")
        if by is None:
            r, intervals = np.c_[self.cv_correlations], np.asarray(self.cv_interval)
        elif by == "fold":
            r = np.asarray(self.fold_correlations).T  # the same, in double precision
        components = [component_name(k) for k in range(len(r))]
        columns = {"component": np.repeat(components, r.shape[1])}
        if by is not None:
            columns[by] = np.tile(self.names if by == "person" else labels, len(r))
        low, high = intervals.reshape(-1, 2).T
        return data_frame(columns).assign(
            r=r.ravel(), ci_low=low, ci_high=high, duration=np.tile(seconds, len(r))
        )

    def contrast(
        self,
        a: str,
        b: str,
        *,
        conditions: mne.Annotations | None = None,
        n_permutations: int = 9999,
        rng: Seed = 0,
    ) -> DataFrame:
        """Test whether the recordings are more coupled in one condition than another.

        A stimulus in only one condition also makes a difference. To tell it from
        interaction, or to generalise to other people, use
        :func:`~mne_hyperscan.run_study`.

        Parameters
        ----------
        a, b : str
            The conditions, as :meth:`get_scores` names them.
        conditions : Annotations | None
            Annotations that mark the conditions, to use in place of the recording's
            own.
        n_permutations : int
            How often to shuffle the conditions among pieces of the data. A piece is a
            block or a run of epochs or, if those are few, a part of one.
        rng : int | Generator | RandomState | None
            The seed of the shuffles. The same seed gives the same p-values.

        Returns
        -------
        table : pandas.DataFrame
            A row per ``component``. The ``effect`` is the held-out correlation in ``a``
            minus the one in ``b``, with a 95% interval from ``ci_low`` to ``ci_high``.
            The ``p_value`` is for a difference in either direction, and is corrected
            for the number of rows. ``n_pieces`` counts the pieces that were shuffled.
        """
        check_limits(locals())
        tallies = self._kept("contrast", needs_time=True)
        return contrast_conditions(tallies, a, b, conditions, n_permutations, rng)

    def to_data_frame(self) -> DataFrame:
        """Give the findings as a table.

        Returns
        -------
        table : pandas.DataFrame
            A row per ``component``: the held-out ``cv_correlation`` with its 95%
            interval ``ci_low`` to ``ci_high``, ``p_value``, the in-sample
            ``correlation``, ``supported`` and ``flags``. NaN stands for what was not
            computed.
        """
        columns = self._columns().items()
        return data_frame({k: np.nan if v is None else v for k, v in columns})

    def describe(self) -> str:
        """Write a paragraph for a paper's methods section.

        Returns
        -------
        text : str
            The data, the method with its citation and settings, how the scores were
            held out and tested, and the versions of the software.
        """
        people = [f"{name}: {self._sensors(k)}" for k, name in enumerate(self.names)]
        epochs = f" in {self.n_epochs} paired epochs" if self.n_epochs else ""
        params = self.params
        sentences = [
            f"We analysed {len(people)} recordings ({'; '.join(people)}), using "
            f"{self.n_samples / self.sfreq:.1f} s{epochs} at {self.sfreq:g} Hz.",
            *cleaning_sentences(params),
        ]
        if band := self._band_text():
            is_first_only = METHODS[self.method].filters_first_only
            whose = "The first recording was" if is_first_only else "Data were"
            sentences.append(f"{whose} filtered {band}.")
        sentences += method_sentences([self])
        if self.fold_correlations is None:
            sentences.append("Correlations are in-sample: no data were held out.")
        elif self._is_pooled:
            sentences.append(
                "That fit pooled other groups. Correlations are held-out: they come "
                "from this group's recordings, which the fit did not see."
            )
        else:
            sentences.append(held_out_sentence([self]))
        if self.null_distribution is None:
            sentences.append("No permutation test was run.")
        else:
            over = "components" if self._component_p_values is not None else "regions"
            sentences.append(
                f"P-values come from {len(self.null_distribution)} {self.surrogate} "
                f"surrogates, and are corrected over {over} by the maximum statistic."
            )
            if params.get("stop_early"):
                sentences.append(
                    f"Of at most {params['n_permutations']} surrogates, no more were "
                    "to be made once p ≤ 0.05 was out of reach (Besag and Clifford, "
                    "1991)."
                )
        return " ".join(sentences + closing_sentences(self))

    @fill_doc
    def plot_patterns(
        self,
        components: Chosen = None,
        *,
        ch_type: str | None = None,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw the patterns: how strongly each source appears at each sensor.

        There is a row per recording, and a column per component and channel type.

        Parameters
        ----------
        %(components)s
        ch_type : str | None
            Draw only this channel type; None is each type present. Gradiometers are
            drawn as the root mean square of each pair, which has no sign.
        %(axes_show_returns)s
        """
        check_limits(locals())
        chosen = self._chosen(components)
        # Axes of the user's own have a row for each recording.
        maps, names = (
            self._maps_to_draw()
            if axes is None
            else (self._component_patterns(), self.names)
        )
        return viz.plot_patterns(
            maps,
            components=chosen,
            ch_type=ch_type,
            names=names,
            titles=self._pattern_titles(chosen),
            greyed=self._greyed(chosen),
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_sources(
        self,
        insts: Insts | None = None,
        *,
        components: Chosen = None,
        start: float | None = None,
        duration: float | None = None,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw each recording's source, or its envelope, to see how they agree.

        Parameters
        ----------
        insts : list | None
            The recordings to draw. None draws the start of the fitted data, which the
            result keeps. Unless ``cv`` was None, each moment of the fitted data is
            drawn through filters that were fitted without it.
        %(components)s
        start, duration : float | None
            The stretch of ``insts`` to draw, in seconds; epochs lie end to end.
        %(axes_show_returns)s
        """
        check_limits(locals())
        if duration is not None:
            check_positive("duration", duration)
        in_sample = self.fold_weights is None
        if insts is not None:
            dataset = self._open(insts)
            held_out = self._can_hold_out(dataset)
            times, traces = self._excerpt(dataset, held_out, start, duration)
            in_sample = in_sample or (not held_out and self._has_seen(dataset))
        elif start is None and duration is None:
            times, traces = self.excerpt
        else:
            raise ValueError("To choose start or duration, pass the recordings too.")
        chosen = self._chosen(components)
        return viz.plot_sources(
            times,
            traces[:, chosen],
            kind=self._trace_kind,
            names=self.names,
            titles=self._titles(chosen, in_sample),
            greyed=self._greyed(chosen),
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_correlations(self, *, axes: PlotAxes = None, show: bool = True) -> Figure:
        """Draw each component's held-out correlation beside its in-sample one.

        After a permutation test, a line marks the level that chance exceeds 5% of the
        time.

        %(plot_sections)s
        """
        return viz.plot_correlations(
            self.correlations,
            self.fold_correlations,
            null=None if self._component_p_values is None else self.null_distribution,
            p_values=self._component_p_values,
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_null(self, *, axes: PlotAxes = None, show: bool = True) -> Figure:
        """Draw how the components compare with chance, after a permutation test.

        The histogram holds the best score of each surrogate: a copy of the data with no
        coupling left. The lines mark the real scores.

        %(plot_sections)s
        """
        if self.null_distribution is None:
            raise ValueError("This result has no null. Get it from permutation_test.")
        observed, markers, statistic = self._tested()
        return viz.plot_null(
            self.null_distribution,
            observed,
            statistic=statistic,
            label=f"Largest in each {self.surrogate} surrogate",
            markers=markers,
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_scores(
        self,
        by: str | None = "time",
        *,
        window: float | None = None,
        conditions: mne.Annotations | None = None,
        components: Chosen = None,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw the held-out correlations of :meth:`get_scores`, with their intervals.

        Parameters
        ----------
        %(by)s
        %(components)s
        %(axes_show_returns)s
        """
        check_limits(locals())
        table = self.get_scores(by, window=window, conditions=conditions)
        chosen = self._chosen(components)
        tables = [table[table["component"] == f"C{k}"] for k in chosen]
        return viz.plot_scores(
            tables,
            by,
            titles=self._titles(chosen),
            greyed=self._greyed(chosen),
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_properties(self, component: int = 0, *, show: bool = True) -> Figure:
        """Draw an overview of one component, to judge whether it comes from the brain.

        It shows the patterns, the start of the held-out time courses, their spectra and
        the spectrum that they share, the correlation over time, and any signs of
        artefacts.

        Parameters
        ----------
        %(component)s
        %(show_returns)s
        """
        check_limits(locals())
        (k,) = self._chosen(component)
        self._kept("plot_properties")
        assert self.spectra is not None
        table = self.get_scores("time")
        (times, traces), (maps, map_names) = self.excerpt, self._maps_to_draw()
        page = Properties(
            conclusion=self._conclusion(k),
            component=k,
            maps=maps,
            map_names=map_names,
            names=self.names,
            kind=self._trace_kind,
            times=times,
            traces=traces[:, k],
            freqs=self.spectra["freqs"],
            own=self.spectra["own"][:, k],
            shared=self.spectra["shared"][k],
            sources=[each[[0, 1 + k]] for each in self.source_spectra or ()],
            bands=self.bands or (),
            scores=table[table["component"] == f"C{k}"],
            flags=self.flags[k],
            is_grey=self._greyed([k])[0],
            is_held_out=not self._holds_out_people,
        )
        return draw_properties(page, show)

    # What the folds found.

    @property
    def _is_judged(self) -> bool:
        """Whether a test or an interval says what is supported."""
        return self.p_values is not None or self.tallies is not None

    @property
    def _is_pooled(self) -> bool:
        """Whether the filters, and so the in-sample scores, come from other groups."""
        return self.params.get("filters") == "shared"

    def _evidence(self) -> Array:
        """Give each component's weight in an average: what is sure of its score."""
        if self.tallies is None or (interval := self.cv_interval) is None:
            return self._scores_to_quote()[1]
        # Coupling in one condition only widens the interval of the whole.
        return np.maximum(interval[:, 0], surest_condition(self.tallies))

    def _greyed(self, chosen: Sequence[int]) -> list[bool]:
        return [self._is_judged and not self.supported[k] for k in chosen]

    def _contributions(self) -> list[Array]:
        """Give each channel's part in each source's variance, above its pattern."""
        pairs = zip(self.filters, self.patterns, strict=True)
        return [np.stack([values_of(w) * values_of(a), values_of(a)]) for w, a in pairs]

    def _delays(self) -> Array:
        """Give the seconds by which each second source follows the first."""
        return np.zeros(self.n_components)

    @property
    def _holds_out_people(self) -> bool:
        return self.tallies is not None and self.tallies.people is not None

    def _kept(self, what: str, needs_time: bool = False) -> Tallies:
        """Give what the folds found, or say why there is nothing."""
        if needs_time and self._holds_out_people:
            raise ValueError(
                f"{what} needs folds in time, but these data were so short that people "
                "were held out instead. Use get_scores, or fit longer recordings."
            )
        if self.fold_correlations is None:
            raise ValueError(
                f"{what} needs folds, but cv was None. Fit again with cv set."
            )
        if self.tallies is None:
            raise OlderFileError(
                f"{what} needs what the folds found, which this file from an older "
                "mne-hyperscan does not hold. Please fit again."
            )
        return self.tallies

    # Applying the fit to recordings.

    def _model(self) -> Model:
        """Give the model, on the channels or voxels of ``filters``."""
        return SpatialFilters(weights=[values_of(filters) for filters in self.filters])

    def _method(self) -> Method:
        """Give the method, with the keywords of the fit."""
        return METHODS[self.method].restored(self.params)

    def _open(
        self, insts: Insts, confounds: Confounds = None, warns: bool = True
    ) -> Dataset:
        """Open and clean recordings as the fit did, perhaps with new confounds."""
        entries = list_entries(insts)
        if len(entries) != len(self.filters):
            raise ValueError(
                f"This result has filters for {len(self.filters)} recordings, but "
                f"insts holds {len(entries)}."
            )
        # Positions in a dict of confounds are those of insts, before any reordering.
        given = by_position(confounds, insts, "confounds")
        names = [str(name) for name, _ in entries]
        if isinstance(insts, Mapping) and sorted(names) == sorted(self.names):
            given = [given[names.index(name)] for name in self.names]
            insts = {name: entries[names.index(name)][1] for name in self.names}
        stored, selections = unpack(self.confounds), []
        for index, (_, entry) in enumerate(list_entries(insts)):
            kept = stored.get(index, [])
            if confounds is not None:
                kept = [item for item in kept if isinstance(item, str)]
            selections.append(self._selection(index, entry, [kept, given[index]]))
        dataset = self._join(open_recordings(insts, selections))
        dataset.describe_confounds(Notes())
        outside = [
            c for each in stored.values() for c in each if not isinstance(c, str)
        ]
        if (
            warns
            and confounds is None
            and outside
            and (label := self._unfitted(dataset))
        ):
            warn(
                f"The fit removed {outside[0].name}, which is now removed from {label} "
                "too, although these are other data. If their stimulus or its timing "
                "differs, it passes for coupling. Give their own as confounds."
            )
        return dataset

    def _selection(self, index: int, entry: Entry, confounds: Confounds) -> Selection:
        """Say what to take from a new recording: all that a filter may need."""
        selection, filters, mask = self._method().selection, self.filters[index], None
        if selection.takes_images and is_image(entry) != is_image(filters):
            kind = "an image" if is_image(filters) else "no image"
            raise TypeError(
                f"Recording {index + 1} of this result is {kind}; give the same."
            )
        if is_image(filters):
            mask = new_image(np.any(values_of(filters), axis=3) * 1.0, filters.affine)
        if self.bands and METHODS[self.method].takes_band_each:
            fmin, fmax = self.bands[index]
            selection = replace(selection, fmin=fmin, fmax=fmax)
        return replace(
            selection,
            picks="all",
            transition=self.transition,
            confounds=confounds,
            mask=mask,
        )

    def _join(self, recordings: Sequence[Recording]) -> Dataset:
        """Put opened recordings on one time axis, and on the fitted channels."""
        fitted = [
            recording if recording.voxels else recording.with_channels(filters.ch_names)
            for recording, filters in zip(recordings, self.filters, strict=True)
        ]
        return self._method().rejoin(fitted, self.sfreq)

    def _folds_in(self, dataset: Dataset) -> list[Fold]:
        """Give the stored model, with the parts of a dataset that it is to score."""
        method, model = self._method(), self._model().as_read(dataset, self.filters)
        views = method.view(dataset)
        splits = method.split_unseen(views, model, dataset.notes)
        return [Fold(model, views, split) for split in splits]

    def _sources(self, dataset: Dataset, held_out: bool) -> list[Runs]:
        if held_out and self.fold_weights is not None:
            return self.fold_weights.sources(self._model(), self.filters, dataset)
        return self._model().as_read(dataset, self.filters).sources(dataset)

    def _excerpt(
        self,
        dataset: Dataset,
        held_out: bool,
        start: float | None,
        duration: float | None,
    ) -> tuple[Array, Array]:
        model, sensors = self._model(), self.filters
        if held_out and self.fold_weights is not None:
            return self.fold_weights.excerpt(model, sensors, dataset, start, duration)
        return model.as_read(dataset, sensors).excerpt(dataset, start, duration)

    def _unfitted(self, dataset: Dataset) -> str | None:
        """Name a recording that is not this result's very own, if there is any."""
        for k, fingerprint in enumerate(self.fingerprints or ()):
            recording = dataset.recordings[k]
            if fingerprint and not is_same_data(
                fingerprint, recording, dataset.stretches(k)
            ):
                return recording.label
        return None

    def _can_hold_out(self, dataset: Dataset) -> bool:
        """Tell whether the folds' weights belong to these data."""
        return self.fold_weights is not None and not self._unfitted(dataset)

    def _has_seen(self, dataset: Dataset) -> bool:
        """Tell whether the fit has seen any of these data, in every recording."""
        shares = [
            share_seen(fingerprint, dataset.recordings[k], dataset.stretches(k))
            for k, fingerprint in enumerate(self.fingerprints or ())
            if fingerprint is not None
        ]
        return min((share for share in shares if share is not None), default=0) > 0

    # Words, tables and the report.

    def _settings(self) -> Params:
        """Give the keywords as they were applied, without any that played no part."""
        return METHODS[self.method].as_applied(self.params)

    def _choices(self) -> dict[str, str]:
        """Give the values of any keywords that the final fit chose for itself."""
        return {}

    def _band_text(self) -> str:
        """Write the band or, by name, each recording's."""
        fmin, fmax = self.params["fmin"], self.params["fmax"]
        if self.bands and (isinstance(fmin, Mapping) or isinstance(fmax, Mapping)):
            pairs = zip(self.bands, self.names, strict=True)
            return " and ".join(
                f"{band_text(*band) or 'not at all'} for {name}" for band, name in pairs
            )
        return band_text(fmin, fmax)

    def _conclusion(self, k: int) -> str:
        """Say in one sentence what may be concluded from a component."""
        name, (kind, scores) = component_name(k), self._scores_to_quote()
        evidence = f"{kind} r = {scores[k]:z.2f}"
        if self.tallies is not None and (interval := self.cv_interval) is not None:
            evidence += ", 95% interval {:z.2f} to {:z.2f}".format(*interval[k])
        if (p_values := self._component_p_values) is not None:
            evidence += f", p = {p_values[k]:.2g}"
        if not self._is_judged:
            return (
                f"Nothing can be concluded from {name} ({evidence}) until it is "
                "tested against chance."
            )
        if not self.supported[k]:
            return (
                f"{name} is not supported ({evidence}): chance could give it, so do "
                "not interpret its patterns or lags."
            )
        if kinds := (self.findings or {k: ()})[k]:
            return (
                f"{name} is more than chance ({evidence}), but it is flagged "
                f"({listing(kinds)}) and may not come from the brain."
            )
        return (
            f"The recordings share {name} beyond chance ({evidence}); a common "
            "stimulus could do that, as well as interaction."
        )

    def _advice(self) -> str:
        """Say how to read the table."""
        text = "In-sample correlations are large even between unrelated people. "
        if self._is_pooled:
            text += "Here they are those of the pooled fit to other groups. "
        if self.fold_correlations is None:
            text += "Fit with cv set to get held-out ones, which can be quoted."
        else:
            text += (
                "Quote the held-out ones: each is measured on data that the fit did "
                "not see, and is about zero without coupling."
            )
        if self.p_values is None:
            text += " No permutation test has been run."
        return text

    def _scores_to_quote(self) -> tuple[str, Array]:
        if self.cv_correlations is None:
            return "in-sample", self.correlations
        return "held-out", self.cv_correlations

    def _chosen(self, components: Chosen) -> list[int]:
        if components is None:
            return list(range(min(self.n_components, _USUALLY_SHOWN)))
        chosen = np.atleast_1d(components).tolist()
        if not chosen or not set(chosen) <= set(range(self.n_components)):
            raise ValueError(
                f"components must be from 0 to {self.n_components - 1}, got "
                f"{components!r}."
            )
        return chosen

    def _titles(self, chosen: Sequence[int], in_sample: bool = False) -> list[str]:
        kind, values = (
            ("in-sample", self.correlations) if in_sample else self._scores_to_quote()
        )
        titles = []
        for k, is_grey in zip(chosen, self._greyed(chosen), strict=True):
            title = f"{component_name(k)}: {kind} r = {values[k]:z.2f}"
            if (p_values := self._component_p_values) is not None and not in_sample:
                title += f", p = {p_values[k]:.2g}"
            if is_grey:
                title += " (not supported)"
            elif self.findings and self.findings[k]:
                title += f" (flagged: {listing(self.findings[k])})"
            titles.append(title)
        return titles

    def _pattern_titles(self, chosen: Sequence[int]) -> list[str]:
        return self._titles(chosen)

    @property
    def _component_p_values(self) -> Array | None:
        return self.p_values

    def _tested(self) -> tuple[Array, list[str], str]:
        """Give the values that were tested, a label for each, and what they are."""
        (kind, values), chosen = self._scores_to_quote(), self._chosen(None)
        return values[chosen], self._titles(chosen), f"{kind} correlation"

    def _maps_to_draw(self) -> tuple[list[SensorMap], list[str]]:
        """Give the patterns that stand for the result, and a name for each."""
        return self._component_patterns(), self.names

    def _component_patterns(self) -> list[SensorMap]:
        """Give the patterns with one column per component."""
        return self.patterns

    def _columns(self) -> Columns:
        interval = None if self.tallies is None else self.cv_interval
        low, high = (None, None) if interval is None else interval.T
        return {
            "component": [component_name(k) for k in range(self.n_components)],
            "cv_correlation": self.cv_correlations,
            "ci_low": low,
            "ci_high": high,
            "p_value": self._component_p_values,
            "correlation": self.correlations,
            "supported": self.supported if self._is_judged else None,
            "flags": self.findings and [", ".join(flags) for flags in self.findings],
        }

    def _table(self) -> Rows:
        return table_rows(self._columns())

    def _headline(self) -> str:
        def first(values: Array, style: str = "z.2f") -> str:
            return listing((format(value, style) for value in values), most=3)

        whose = "pooled fit's " * self._is_pooled
        parts = [f"{whose}in-sample r = {first(self.correlations)}"]
        if (p_values := self._component_p_values) is not None:
            parts.insert(0, f"p = {first(p_values, '.2g')}")
        if self.cv_correlations is not None:
            parts.insert(0, f"held-out r = {first(self.cv_correlations)}")
        if kinds := (self.findings or [{}])[0]:
            parts.append(f"C0 flagged: {listing(kinds)}")
        return f"{len(self.patterns)} recordings | {'; '.join(parts)}"

    def _facts(self) -> Rows:
        rows = [("Method", self.method)]
        for index, name in enumerate(self.names):
            sensors = f"{self._sensors(index)}, rank {self.ranks[index]}"
            number = f"Recording {index + 1}"
            rows.append((number, sensors if name == number else f"{name}: {sensors}"))
        data = f"{self.n_samples / self.sfreq:.1f} s at {self.sfreq:g} Hz"
        if self.n_epochs is not None:
            data = f"{self.n_epochs} paired epochs, {data}"
        rows.append(("Data", data))
        if band := self._band_text():
            rows.append(("Band", band))
        if self._holds_out_people:
            rows.append(("Held out", "people, as the data are too short for time"))
        if self.reg is not None:
            how = " (chosen automatically)" if self.params["reg"] == "auto" else ""
            rows.append(("Regularisation", f"{self.reg:g}{how}"))
        if self.null_distribution is not None:
            count = len(self.null_distribution)
            rows.append(("Null", f"{count} {self.surrogate} surrogates"))
            if IGNORES_EVOKED in self.notes:
                rows.append(
                    ("", "They ignore the evoked response; surrogate='shift' does not.")
                )
        return rows

    def _sensors(self, index: int) -> str:
        if is_image(image := self.filters[index]):
            return f"{np.any(values_of(image), axis=3).sum()} voxels"
        types = self.patterns[index].get_channel_types()
        return " + ".join(f"{types.count(t)} {t}" for t in dict.fromkeys(types))

    def _remarks(self) -> list[str]:
        return self.notes + [
            f"{name}: {sentence}"
            for name, pattern in zip(self.names, self.patterns, strict=True)
            for sentence in omitted_maps(pattern)
        ]

    def _add_figures(self, section: Section) -> None:
        for k in self._chosen(None):
            section.add_html(f"Conclusion on C{k}", html_paragraph(self._conclusion(k)))
            if self.tallies is not None:
                caption = "Everything but the patterns comes from held-out data."
                if self._holds_out_people:
                    caption = "Only the scores come from held-out people."
                section.add_figure(
                    f"Properties of C{k}", self.plot_properties(k, show=False), caption
                )
        section.add_figure(
            "Correlations",
            self.plot_correlations(show=False),
            "Only a held-out correlation well clear of zero points to coupling.",
        )
        if self.null_distribution is not None:
            caption = "The whole fit, repeated on data with the coupling broken."
            section.add_figure("Null", self.plot_null(show=False), caption)
        self._add_patterns(section)
        self._add_own_figures(section)
        if self.tallies is None:  # otherwise the properties show them, held-out
            caption = "The start of the fitted data. The agreement here is in-sample."
            section.add_figure(
                f"{self._trace_kind}s", self.plot_sources(show=False), caption
            )

    def _add_patterns(self, section: Section) -> None:
        chosen = self._chosen(None)
        has_one_type = all(len(drawn_types(p)) == 1 for p in self.patterns)
        caption = "What each sensor sees of a source of unit variance."
        if any("grad" in drawn_types(pattern) for pattern in self.patterns):
            caption += " Gradiometers are drawn as the RMS of each pair, with no sign."
        for group in [chosen] if has_one_type else [[k] for k in chosen]:
            title = "Patterns" if group == chosen else f"Patterns of C{group[0]}"
            section.add_figure(title, self.plot_patterns(group, show=False), caption)

    def _add_own_figures(self, section: Section) -> None:
        """Add what only this method has to show."""


# Sentences for a methods section, from what was really done. A study uses them too.


def value_range(values: Iterable[float], style: str = "g") -> str:
    """Write the smallest and the largest of some numbers."""
    ordered = sorted(values)
    low, high = format(ordered[0], style), format(ordered[-1], style)
    return low if low == high else f"{low} to {high}"


def band_text(fmin: Edge, fmax: Edge) -> str:
    """Write a band's edges, or each recording's; nothing if there are none."""
    dicts = [edge for edge in (fmin, fmax) if isinstance(edge, Mapping)]
    if dicts:
        keys = dict.fromkeys(key for edge in dicts for key in edge)
        lows, highs = (
            e if isinstance(e, Mapping) else dict.fromkeys(keys, e)
            for e in (fmin, fmax)
        )
        return " and ".join(
            f"{band_text(lows.get(key), highs.get(key)) or 'not at all'} for {key}"
            for key in keys
        )
    if fmin and fmax:
        return f"from {fmin:g} to {fmax:g} Hz"
    return f"above {fmin:g} Hz" if fmin else f"below {fmax:g} Hz" if fmax else ""


def cleaning_sentences(params: Params) -> list[str]:
    """Say what was left out of the data, and what was removed from them."""
    if not params["reject_by_annotation"]:
        sentences = ["Spans annotated as bad were kept."]
    elif params.get("bad_spans") == "own":
        sentences = ["Any spans annotated as bad were left out for their owner only."]
    else:
        sentences = ["Any spans annotated as bad were left out for everyone."]
    if params.get("notch"):
        sentences.append(
            f"Mains noise at {params['notch']:g} Hz and its harmonics was notched out, "
            "where the sampling rate could hold it."
        )
    if params.get("confounds") is not None:
        lags = params.get("confound_lags")
        when = "the default lags" if lags is None else "lags of {:g} to {:g} s"
        sentences.append(
            f"Confounds ({value_text(params['confounds'])}) were regressed out at "
            f"{when.format(*lags or ())}."
        )
    return sentences


def method_sentences(fits: Sequence[ComponentResult]) -> list[str]:
    """Name the method with its citation, and the settings that these fits used."""
    method = METHODS[fits[0].method]
    count = value_range(fit.n_components for fit in fits)
    ranks = value_range(rank for fit in fits for rank in fit.ranks)
    sentences = [
        f"We used {method.title} ({method.name}; {method.citation}) to find {count} "
        f"component{'s' * (count != '1')} in data of rank {ranks}."
    ]
    applied, settings = [fit._settings() for fit in fits], {}
    for name, value in applied[0].items():
        values = [each.get(name) for each in applied]
        are_numbers = all(isinstance(each, int | float) for each in values)
        settings[name] = (
            value_range(cast(list[float], values)) if are_numbers else value
        )
    if phrases := settings_text(settings):
        sentences.append(f"Its settings were {', '.join(phrases)}.")
    sentences += choice_sentences(fits)
    if regs := [fit.reg for fit in fits if fit.reg is not None]:
        tuned = ", chosen by cross-validation within the training data"
        how = tuned * (fits[0].params.get("reg") == "auto")
        sentences.append(f"The regularisation was {value_range(regs)}{how}.")
    return sentences


def choice_sentences(fits: Sequence[ComponentResult]) -> list[str]:
    """Say what some fits chose, of the settings that were left to them."""
    sentences = []
    for name in fits[0]._choices() if fits else ():
        counts = Counter(fit._choices()[name] for fit in fits).most_common()
        parts = [
            f"{value} in {n} fit(s)" if len(fits) > 1 else value for value, n in counts
        ]
        sentences.append(
            f"Each fold chose its {name} in the training data; all data gave "
            f"{listing(parts)}."
        )
    return sentences


def held_out_sentence(fits: Sequence[ComponentResult]) -> str:
    """Say how the correlations were held out."""
    count = value_range(len(np.asarray(fit.fold_correlations)) for fit in fits)
    sentence = (
        f"Correlations are held-out: each of {count} folds was scored with filters "
        "fitted to the others."
    )
    if n_short := sum(fit._holds_out_people for fit in fits):
        which = "" if len(fits) == 1 else f" of {n_short} groups"
        sentence += (
            f" The data{which} were too short for folds in time, so each fold held "
            "out two or more people, and its score is their agreement with each other."
        )
    return sentence


def closing_sentences(result: Result) -> list[str]:
    """Name the software, and point to any warnings."""
    versions = ", ".join(" ".join(pair) for pair in result.versions.items())
    count = sum(note.startswith(WARNING) for note in result.notes)
    return [f"The software was {versions}."] + [
        f"[The analysis gave {count} warning(s): see summary() before you publish.]"
    ] * (count > 0)
