"""The result of every component method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .. import viz
from .._checks import check_positive
from .._docs import fill_doc
from .._messages import Notes, listing
from .._typing import Array, Inst, Insts, Verbose
from ..recordings.dataset import Dataset, open_recordings
from ..recordings.excerpt import read_excerpt
from ..recordings.files import list_entries
from ..recordings.output import component_name, filtered_inst, rows_for
from ..recordings.recording import Recording, Selection
from ..solvers.linalg import mean_correlation
from ..solvers.moments import source_covariances
from ..viz.report import Rows, Section
from ..viz.topomaps import channel_types, omitted_maps
from .result import Result, data_frame, format_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Components = int | Sequence[int] | None

_USUALLY_SHOWN = 4
_HEADERS = {
    "component": "Component",
    "cv_correlation": "Held-out r",
    "p_value": "p (corrected)",
    "correlation": "In-sample r",
    "median_lag": "Median lag (s)",
    "similarity": "Similarity (λ)",
    "peak_lag": "Peak lag (s)",
    "first_leads": "Share led by first",
}


@dataclass(kw_only=True, eq=False, repr=False)
class ComponentResult(Result):
    """Coupled components: where they are, and how strongly they correlate.

    Quote ``cv_correlations``. In-sample correlations are large even between unrelated
    people.

    Attributes
    ----------
    patterns : list of Evoked
        Per recording, channels x components, with component k at time k. Each is the
        field of a source of unit variance, in sensor units. Interpret these.
    filters : list of Evoked
        Laid out the same way. ``filters[m].data.T @ data`` gives the sources.
    correlations : ndarray, shape (n_components,)
        In-sample, in descending order.
    fold_correlations : ndarray, shape (n_folds, n_components) | None
        Held-out, for each fold.
    p_values : ndarray, shape (n_components,) | None
        Family-wise corrected, from :func:`~mne_hyperscan.permutation_test`.
    null_distribution : ndarray, shape (n_permutations,) | None
        The largest statistic of each surrogate.
    surrogate : str | None
        The kind of surrogate.
    reg : float | None
        The regularisation of the final fit, for methods that have one.
    names : list of str
        The recordings' names in figures and tables. You may change them.
    ranks : list of int
        The rank of each recording.
    n_samples : int
        Time samples used.
    n_epochs : int | None
        Paired epochs used, for Epochs.
    sfreq : float
        The rate of those samples, in Hz.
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
    p_values: Array | None = None
    null_distribution: Array | None = None
    surrogate: str | None = None
    #: The start of the sources, as times and traces, so that reports need no data.
    excerpt: Sequence[Array] = ()

    _trace_kind = "Source"

    @property
    def cv_correlations(self) -> Array | None:
        """Held-out correlations, shape (n_components,); None if ``cv`` was None."""
        folds = self.fold_correlations
        return None if folds is None else folds.mean(axis=0)

    @property
    def n_components(self) -> int:
        """The number of components."""
        return len(self.correlations)

    @mne.verbose
    @fill_doc
    def get_sources(self, insts: Insts, *, verbose: Verbose = None) -> list[Inst]:
        """Apply the band-pass and the filters to recordings.

        Parameters
        ----------
        insts : list
            Recordings with the fitted channels, in the order of the fit.
        %(verbose)s

        Returns
        -------
        sources : list of Raw | list of Epochs | list of Evoked
            One misc channel per component, with each input's timing and annotations.
            Of Epochs, the paired ones are kept. A list of runs gives a list of runs.
        """
        return self._sources(self._dataset(insts))

    @mne.verbose
    @fill_doc
    def score(self, insts: Insts, *, verbose: Verbose = None) -> Array:
        """Measure the correlations on new data, without fitting the filters again.

        Parameters
        ----------
        insts : list
            Recordings with the fitted channels, in the order of the fit.
        %(verbose)s

        Returns
        -------
        correlations : ndarray, shape (n_components,)
            Held-out, if the fit never saw these data.
        """
        return self._score(self._dataset(insts))

    def _dataset(self, insts: Insts) -> Any:
        """Open recordings as the fit did, on the fitted channels."""
        if (count := len(list_entries(insts))) != len(self.filters):
            raise ValueError(
                f"This result has filters for {len(self.filters)} recordings, but "
                f"insts holds {count}."
            )
        if isinstance(insts, Mapping) and sorted(map(str, insts)) == sorted(self.names):
            by_name = {str(name): entry for name, entry in insts.items()}
            insts = {name: by_name[name] for name in self.names}
        names = ("fmin", "fmax", "reject_by_annotation")
        selection = Selection(
            picks="all", **{name: self.params[name] for name in names}
        )
        return self._pair(
            open_recordings(insts, partial(self._open, selection=selection))
        )

    def _open(
        self, entry: Any, index: int, name: str | None, selection: Selection
    ) -> Recording:
        recording = Recording(entry, index, selection, name)
        return recording.with_channels(self.filters[index].ch_names)

    def _pair(self, recordings: list[Recording]) -> Any:
        return Dataset(recordings, Notes())

    def _weights(self, dataset: Any) -> list[Array]:
        """Give the filters, in the order in which the dataset reads channels."""
        pairs = zip(self.filters, dataset.recordings, strict=True)
        return [own.data[rows_for(own, recording)] for own, recording in pairs]

    def _sources(self, dataset: Any) -> list[Inst]:
        return [
            filtered_inst(dataset.recordings[index], dataset.stretches(index), weights)
            for index, weights in enumerate(self._weights(dataset))
        ]

    def _source_covariances(self, dataset: Dataset) -> Array:
        chunks, cells = (
            dataset.chunks(self._weights(dataset)),
            dataset.timeline().cells(1),
        )
        return source_covariances(chunks, cells, len(self.filters))

    def _score(self, dataset: Any) -> Array:
        return mean_correlation(self._source_covariances(dataset))

    def _excerpt(
        self, dataset: Any, start: float | None = None, duration: float | None = None
    ) -> tuple[Array, Array]:
        # Long enough to see the coupling, short enough to see the fastest waves.
        usual = np.clip(200 / dataset.recordings[0].band.highest, 2, 120)
        return self._traces(dataset, start, duration or usual)

    def _traces(
        self, dataset: Any, start: float | None, duration: float
    ) -> tuple[Array, Array]:
        times, sources = read_excerpt(dataset, self._weights(dataset), start, duration)
        return times, np.array(sources)

    def _keep_excerpt(self, dataset: Any) -> None:
        """Store the start of the fitted data's sources. Methods call this."""
        self.excerpt = self._excerpt(dataset)

    def _chosen(self, components: Components) -> list[int]:
        if components is None:
            return list(range(min(self.n_components, _USUALLY_SHOWN)))
        chosen = np.atleast_1d(components).tolist()
        if not chosen or not set(chosen) <= set(range(self.n_components)):
            raise ValueError(
                f"components must be from 0 to {self.n_components - 1}, got "
                f"{components!r}."
            )
        return chosen

    def _titles(self, chosen: Sequence[int]) -> list[str]:
        kind, values = self._quoted()
        titles = [f"{component_name(k)}: {kind} r = {values[k]:z.2f}" for k in chosen]
        if (p_values := self._component_p_values) is None:
            return titles
        pairs = zip(titles, p_values[list(chosen)], strict=True)
        return [f"{title}, p = {p:.2g}" for title, p in pairs]

    def _pattern_titles(self, chosen: Sequence[int]) -> list[str]:
        return self._titles(chosen)

    @property
    def _component_p_values(self) -> Array | None:
        return self.p_values

    def _quoted(self) -> tuple[str, Array]:
        if self.cv_correlations is None:
            return "in-sample", self.correlations
        return "held-out", self.cv_correlations

    @fill_doc
    def plot_patterns(
        self,
        components: Components = None,
        *,
        ch_type: str | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Draw the patterns: a row per recording, a column per component and type.

        Parameters
        ----------
        %(components)s
        ch_type : str | None
            Draw only this channel type; None is each type present. Gradiometers are
            drawn as the RMS of each pair, which has no sign.
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        chosen = self._chosen(components)
        return viz.plot_patterns(
            self._component_patterns(),
            components=chosen,
            ch_type=ch_type,
            names=self.names,
            titles=self._pattern_titles(chosen),
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_sources(
        self,
        insts: Insts = None,
        *,
        components: Components = None,
        start: float | None = None,
        duration: float | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Draw the recordings' sources, or their envelopes, over one another.

        Parameters
        ----------
        insts : list | None
            The recordings to draw. None draws the start of the fitted data, which
            the result keeps.
        %(components)s
        start, duration : float | None
            The stretch of ``insts`` to draw, in seconds; epochs lie end to end.
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        if duration is not None:
            check_positive("duration", duration)
        if insts is not None:
            times, traces = self._excerpt(self._dataset(insts), start, duration)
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
            titles=self._titles(chosen),
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_correlations(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw held-out beside in-sample correlations, and the null once tested.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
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
    def plot_null(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw the surrogates' largest correlations, and the components among them.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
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

    def _tested(self) -> tuple[Array, list[str], str]:
        """Give the values that were tested, a label for each, and what they are."""
        (kind, values), chosen = self._quoted(), self._chosen(None)
        return values[chosen], self._titles(chosen), f"{kind} correlation"

    def _component_patterns(self) -> list[Any]:
        """Give the patterns with one column per component."""
        return self.patterns

    def _columns(self) -> dict[str, Any]:
        return {
            "component": [component_name(k) for k in range(self.n_components)],
            "cv_correlation": self.cv_correlations,
            "p_value": self._component_p_values,
            "correlation": self.correlations,
        }

    def to_data_frame(self) -> Any:
        """Give the findings as a table.

        Returns
        -------
        table : pandas.DataFrame
            A row per component: ``component``, ``cv_correlation``, ``p_value`` and
            ``correlation``, with NaN for what was not computed.
        """
        columns = self._columns().items()
        return data_frame({k: np.nan if v is None else v for k, v in columns})

    def _table(self) -> Rows:
        columns = {k: v for k, v in self._columns().items() if v is not None}
        rows = zip(*columns.values(), strict=True)
        header = [_HEADERS.get(k, k.replace("_", " ").capitalize()) for k in columns]
        return [header, *([format_value(value) for value in row] for row in rows)]

    def _headline(self) -> str:
        def first(values: Array, style: str = "z.2f") -> str:
            return listing((format(value, style) for value in values), most=3)

        parts = [f"in-sample r = {first(self.correlations)}"]
        if (p_values := self._component_p_values) is not None:
            parts.insert(0, f"p = {first(p_values, '.2g')}")
        if self.cv_correlations is not None:
            parts.insert(0, f"held-out r = {first(self.cv_correlations)}")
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
        if self.reg is not None:
            how = " (chosen automatically)" if self.params["reg"] == "auto" else ""
            rows.append(("Regularisation", f"{self.reg:g}{how}"))
        if self.null_distribution is not None:
            count = len(self.null_distribution)
            rows.append(("Null", f"{count} {self.surrogate} surrogates"))
        return rows

    def _sensors(self, index: int) -> str:
        types = self.patterns[index].get_channel_types()
        return " + ".join(f"{types.count(t)} {t}" for t in dict.fromkeys(types))

    def _advice(self) -> str:
        advice = "In-sample correlations are large even between unrelated people. "
        if self.fold_correlations is None:
            advice += "Fit with cv set to get held-out ones, which can be quoted."
        else:
            advice += (
                "Quote the held-out ones: each is the mean over "
                f"{len(self.fold_correlations)} folds of data that the fit did not "
                "see, and is about zero without coupling."
            )
        if self.p_values is None:
            advice += " Nothing here has been tested against chance."
        return advice

    def _remarks(self) -> list[str]:
        return self.notes + [
            f"{name}: {sentence}"
            for name, pattern in zip(self.names, self.patterns, strict=True)
            for sentence in omitted_maps(pattern)
        ]

    def _add_figures(self, section: Section) -> None:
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
        section.add_figure(
            f"{self._trace_kind}s",
            self.plot_sources(show=False),
            "The start of the fitted data. The agreement seen here is in-sample.",
        )

    def _add_patterns(self, section: Section) -> None:
        chosen = self._chosen(None)
        has_one_type = all(len(channel_types(p)) == 1 for p in self.patterns)
        caption = "What each sensor sees of a source of unit variance."
        if any("grad" in channel_types(pattern) for pattern in self.patterns):
            caption += " Gradiometers are drawn as the RMS of each pair, with no sign."
        for group in [chosen] if has_one_type else [[k] for k in chosen]:
            title = "Patterns" if group == chosen else f"Patterns of C{group[0]}"
            section.add_figure(title, self.plot_patterns(group, show=False), caption)

    def _add_own_figures(self, section: Section) -> None:
        """Add what only this method has to show."""
