"""The result of every component method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import mne
import numpy as np

from .._messages import listing
from .._typing import Array, Seed
from ..data.confounds.inputs import unpack
from ..data.output import component_name
from ..data.recording import Selection
from ..engine.fold_weights import FoldWeights
from ..engine.model import Model
from ..engine.tallies import Tallies, surest_condition
from ..io.files import is_image
from ..viz.report import Rows, Section, html_paragraph
from ..viz.topomaps import drawn_types, omitted_maps
from . import applying, describing, figures, wording
from .effects import contrast_conditions
from .figures import Components
from .result import Result, data_frame, format_value

_USUALLY_SHOWN = 4
_HEADERS = {
    "component": "Component",
    "cv_correlation": "Held-out r",
    "ci_low": "95% from",
    "ci_high": "to",
    "p_value": "p (corrected)",
    "correlation": "In-sample r",
    "median_lag": "Median lag (s)",
    "similarity": "Similarity (λ)",
    "peak_lag": "Peak lag (s)",
    "first_leads": "Time clearly led by first",
}


class OlderFileError(ValueError, AttributeError):
    """A result from an older release lacks what was asked for."""


def weights_in(filters: Any) -> Array:
    """Give the values of an Evoked or an image, with the components last."""
    return np.asarray(filters.dataobj) if is_image(filters) else filters.data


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
        The in-sample correlations, largest first.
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
    #: The width in Hz over which the band-pass fades above ``fmax``; None is MNE's.
    transition: float | None = None
    p_values: Array | None = None
    null_distribution: Array | None = None
    surrogate: str | None = None
    #: The start of the sources, as times and traces, so that reports need no data.
    excerpt: Sequence[Array] = ()
    #: What the folds found, and how to know the fitted data. Older files lack them.
    tallies: Tallies | None = None
    fold_weights: FoldWeights | None = None
    fingerprints: list[Any] | None = None
    #: The confounds as names and plain arrays, to remove them again.
    confounds: dict[str, Any] | None = None
    #: The flags, and the spectra of the series that were examined for them.
    findings: list[dict[str, str]] | None = None
    spectra: dict[str, Array] | None = None

    _trace_kind: ClassVar[str] = "Source"

    get_sources = applying.get_sources
    score = applying.score
    get_scores = applying.get_scores
    describe = describing.describe_fit
    plot_patterns = figures.plot_patterns
    plot_sources = figures.plot_sources
    plot_scores = figures.plot_scores
    plot_correlations = figures.plot_correlations
    plot_null = figures.plot_null
    plot_properties = figures.plot_properties
    _conclusion = wording.conclusion
    _advice = wording.advice
    _warn_of_flags = wording.warn_of_flags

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
        folds = self.fold_correlations
        return (
            None
            if folds is None
            else self._kept("cv_interval").interval(folds, self.correlations)
        )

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

    @property
    def _is_judged(self) -> bool:
        """Whether a test or an interval says what is supported."""
        return self.p_values is not None or self.tallies is not None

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
        return [
            np.stack([weights_in(w) * weights_in(a), weights_in(a)]) for w, a in pairs
        ]

    def _delays(self) -> Array:
        """Give the seconds by which each second source follows the first."""
        return np.zeros(self.n_components)

    def contrast(
        self,
        a: str,
        b: str,
        *,
        conditions: mne.Annotations | None = None,
        n_permutations: int = 9999,
        rng: Seed = 0,
    ) -> Any:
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
        tallies = self._kept("contrast")
        return contrast_conditions(tallies, a, b, conditions, n_permutations, rng)

    def _kept(self, what: str) -> Tallies:
        """Give what the folds found, or say why there is nothing."""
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

    def _model(self, kind: type[Model] = Model, **own: Any) -> Any:
        """Give what applies the fit to recordings."""
        if "weights" not in own:
            own["weights"] = [weights_in(filters) for filters in self.filters]
        selection = Selection.of(
            self.params,
            picks="all",
            transition=self.transition,
            confounds=unpack(self.confounds),
        )
        return kind(
            params=self.params,
            selection=selection,
            names=self.names,
            sensors=self.filters,
            **own,
        )

    def _keep_excerpt(self, dataset: Any) -> None:
        """Store the start of the fitted data's sources, held-out if there are folds."""
        model, folds = self._model(), self.fold_weights
        self.excerpt = (
            folds.excerpt(model, dataset, None, None)
            if folds
            else model.excerpt(dataset, None, None)
        )

    def _scores_to_quote(self) -> tuple[str, Array]:
        if self.cv_correlations is None:
            return "in-sample", self.correlations
        return "held-out", self.cv_correlations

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

    def _maps_to_draw(self) -> tuple[list[Any], list[str]]:
        """Give the patterns that stand for the result, and a name for each."""
        return self._component_patterns(), self.names

    def _component_patterns(self) -> list[Any]:
        """Give the patterns with one column per component."""
        return self.patterns

    def _columns(self) -> dict[str, Any]:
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
            "flags": self.findings and [", ".join(own) for own in self.findings],
        }

    def to_data_frame(self) -> Any:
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
        if self.reg is not None:
            how = " (chosen automatically)" if self.params["reg"] == "auto" else ""
            rows.append(("Regularisation", f"{self.reg:g}{how}"))
        if self.null_distribution is not None:
            count = len(self.null_distribution)
            rows.append(("Null", f"{count} {self.surrogate} surrogates"))
            if wording.IGNORES_EVOKED in self.notes:
                rows.append(
                    ("", "They ignore the evoked response; surrogate='shift' does not.")
                )
        return rows

    def _sensors(self, index: int) -> str:
        if is_image(image := self.filters[index]):
            return f"{np.any(weights_in(image), axis=3).sum()} voxels"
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
