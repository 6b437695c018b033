"""The result of every component method, and its tables and report."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._messages import listing
from .._typing import Array
from ..recordings.output import component_name
from ..viz.report import Rows, Section
from ..viz.topomaps import channel_types, omitted_maps
from .drawn import DrawnComponents
from .result import data_frame, format_value

if TYPE_CHECKING:
    pass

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
class ComponentResult(DrawnComponents):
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
