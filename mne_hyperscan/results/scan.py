"""The result of scanning one group, and the wording that a study's scan shares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._keywords import fill_doc
from .._messages import listing
from .._typing import Array, Params
from ..solvers.scan import TIMESCALES
from ..stats.views import OWN_SOURCE
from ..viz.report import Rows, Section, html_paragraph
from ..viz.spectrum import CAPTION, plot_coupling_spectrum
from .component import cleaning_sentences, closing_sentences
from .result import Result, data_frame, format_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_CARRIED_OVER = ("picks", "rank", "notch", "confounds", "confound_lags", "conditions")


@dataclass(kw_only=True, eq=False, repr=False)
class ScanResult(Result):
    """How strongly people's band power is coupled, in each band and way of looking.

    Attributes
    ----------
    names : list of str
        The recordings' names.
    bands : ndarray, shape (n_bands, n_recordings, 2)
        The low and high edge of each band in each recording, in Hz.
    signs, views : list of str
        The signs of coupling that were looked for, and the ways of looking.
    r, z, p_values : ndarray, shape (n_bands, 2, n_signs, n_views)
        At the fast and the slow time scale: the correlation beyond chance, its size in
        standard deviations of chance, and its p-value, corrected over all entries.
        Where a view searches among sources, ``r`` is less by what the search costs.
    patterns : list of Evoked
        The map of each recording's source that is most likely coupled, with band k at
        time k. It means something only where "own source" or "one place" is
        significant.
    amplitudes : list of Evoked
        Likewise for the first two views: the amplitude of the sources that they sum.
    flags : list of dict
        For each band, signs that its coupling may not come from the brain. Only the
        strongest significant peaks are examined.
    null_distribution : ndarray, shape (n_permutations,)
        The largest z of each surrogate.
    duration : float
        The seconds of data that were used.
    """

    names: list[str]
    bands: Array
    signs: list[str]
    views: list[str]
    r: Array
    z: Array
    p_values: Array
    patterns: list[mne.Evoked]
    amplitudes: list[mne.Evoked]
    flags: list[dict[str, str]]
    null_distribution: Array
    duration: float

    @property
    def p_value(self) -> float:
        """The p-value for any coupling at all, corrected for the whole search."""
        return float(self.p_values.min())

    def to_data_frame(self) -> DataFrame:
        """Give all that was tried, as a table.

        Returns
        -------
        table : pandas.DataFrame
            A row for each ``frequency`` (the centre of the band from ``fmin`` to
            ``fmax``, in Hz), ``timescale``, ``sign`` and ``view``. ``r`` is the
            correlation beyond chance, ``z`` its size in standard deviations of chance,
            and ``p_value`` is corrected over all rows. If the second recording's bands
            differ, their centres are in ``partner_frequency``.
        """
        band, timescale, sign, view = np.indices(self.z.shape).reshape(4, -1)
        return data_frame(
            band_columns(self.bands[band])
            | {
                "timescale": np.array([*TIMESCALES])[timescale],
                "sign": np.array(self.signs)[sign],
                "view": np.array(self.views)[view],
                "r": self.r.ravel(),
                "z": self.z.ravel(),
                "p_value": self.p_values.ravel(),
                "flags": [", ".join(self.flags[k]) for k in band],
            }
        )

    @fill_doc
    def plot(self, *, ch_type: str | None = None, show: bool = True) -> Figure:
        """Draw the coupling at each frequency, and each person's map at its peak.

        Parameters
        ----------
        ch_type : str | None
            The channel type to draw; None is each recording's first.
        %(show)s

        Returns
        -------
        %(fig)s
        """
        band, _, _, view = self._best()
        maps = self.patterns if view >= OWN_SOURCE else self.amplitudes
        return plot_coupling_spectrum(
            self.to_data_frame(),
            list(zip(self.names, maps, strict=True)),
            band,
            title=self._conclusion(),
            is_grey=self.p_value > 0.05,
            ch_type=ch_type,
            show=show,
        )

    def describe(self) -> str:
        """Write a paragraph for a paper's methods section.

        Returns
        -------
        text : str
            The data, the search, its test, and the versions of the software.
        """
        sentences = [
            f"We analysed {len(self.names)} recordings, using {self.duration:.1f} s.",
            *cleaning_sentences(self.params),
            *scan_sentences(self.bands, self.signs),
            f"P-values come from {len(self.null_distribution)} surrogates in which "
            "each person's power had random phases, and are corrected over all bands, "
            "time scales and views by the maximum z statistic.",
        ]
        return " ".join(sentences + closing_sentences(self))

    def _best(self, band: int | None = None) -> tuple[int, ...]:
        """Give the index of the clearest entry, of all or of one band."""
        order = np.lexsort([-self.z.ravel(), self.p_values.ravel()])
        entries = np.transpose(np.unravel_index(order, self.z.shape)).tolist()
        return next(tuple(entry) for entry in entries if band in (None, entry[0]))

    def _names(self, entry: tuple[int, ...]) -> list[str]:
        """Name an entry's band, time scale, sign and view."""
        band, timescale, sign, view = entry
        words = [*TIMESCALES][timescale], self.signs[sign], self.views[view]
        return [band_name(self.bands[band]), *words]

    def _conclusion(self) -> str:
        best = self._best()
        band, timescale, sign, view = self._names(best)
        where = f"{band}, {timescale}, {view}, r = {self.r[best]:z.2f}"
        if flags := self.flags[best[0]]:
            where += f" (flagged: {listing(flags)})"
        return conclusion(self.p_value, sign, where, "by chance")

    def _headline(self) -> str:
        return f"{len(self.names)} recordings | {self._conclusion()}"

    def _facts(self) -> Rows:
        rows = [
            ("Method", "scan"),
            ("Recordings", ", ".join(self.names)),
            ("Data", f"{self.duration:.1f} s, in {len(self.bands)} band(s)"),
            ("Result", self._conclusion()),
        ]
        if self.p_value > 0.05:
            return rows
        band, _, sign, _ = self._best()
        fmin, fmax = (
            edges[0] if len(set(edges)) == 1 else dict(enumerate(edges))
            for edges in self.bands[band].T.tolist()
        )
        start = "nlcca(insts" if len(self.names) == 2 else "fit_pairs(insts, 'nlcca'"
        start += f", fmin={fmin}, fmax={fmax}"
        return [*rows, *next_fit(start, self.params, self.signs[sign])]

    def _table(self) -> Rows:
        header = ["Band", "Time scale", "Sign", "View", "r", "z", "p (corrected)"]
        rows = [[*header, "Flags"]]
        for band, flags in enumerate(self.flags):
            best = self._best(band)
            numbers = [format_value(x[best]) for x in (self.r, self.z, self.p_values)]
            rows.append([*self._names(best), *numbers, ", ".join(flags)])
        return rows

    def _advice(self) -> str:
        return (
            "The table gives each band's best way of looking. A common stimulus "
            "couples people too: to tell it from interaction, use "
            "run_study(table, 'scan')."
        )

    def _add_figures(self, section: Section) -> None:
        section.add_figure("Coupling spectrum", self.plot(show=False), CAPTION)
        section.add_html("Methods", html_paragraph(self.describe()))


def band_name(edges: Array) -> str:
    """Write a band, (n_recordings, 2), or each recording's if they differ."""
    names = [f"{low:.4g}-{high:.4g}" for low, high in edges.tolist()]
    return f"{names[0] if len(set(names)) == 1 else ' with '.join(names)} Hz"


def band_columns(bands: Array) -> dict[str, Array]:
    """Give a table's columns for bands of shape (n_rows, n_recordings, 2)."""
    centres = bands.mean(axis=2).round(6)
    columns = {
        "frequency": centres[:, 0],
        "fmin": bands[:, 0, 0],
        "fmax": bands[:, 0, 1],
    }
    is_shared = np.all(bands == bands[:, :1])
    return columns | ({} if is_shared else {"partner_frequency": centres[:, 1]})


def conclusion(p_value: float, sign: str, where: str, baseline: str) -> str:
    """Say in one line whether there is coupling, and where the most of it lies."""
    if np.isnan(p_value):
        return "Too few groups to tell"
    if p_value <= 0.05:
        return f"{sign.capitalize()} coupling (p = {p_value:.2g}): {where}"
    return f"No more coupling than {baseline} (p = {p_value:.2g}); highest: {where}"


def next_fit(start: str, params: Params, sign: str) -> Rows:
    """Finish the call that fits what a scan has found, as rows of a summary."""
    words = [start]
    for name in _CARRIED_OVER:
        if params.get(name) is not None:
            # Objects such as a Raw cannot be written out.
            text = repr(params[name])
            words.append(f"{name}={'<as in the scan>' if '<' in text else text}")
    if not params["reject_by_annotation"]:
        words.append("reject_by_annotation=False")
    if sign == "negative":
        words.append("sign='negative'")
    caveat = (
        "That fit shows the sources and who leads. Its band was chosen from these "
        "data, so it is no second test: quote the scan's p-value."
    )
    call = f"hs.{', '.join(words)}, smoothing='auto', timescale='auto')"
    return [("Next", call), ("", caveat)]


def scan_sentences(bands: Array, signs: Sequence[str]) -> list[str]:
    """Describe the search, for a paper's methods section."""
    scales = ", or of ".join(
        f"{smoothing:g} and {trend:g} s ({name})"
        for name, (smoothing, trend) in TIMESCALES.items()
    )
    count = "one band" if len(bands) == 1 else f"{len(bands)} bands"
    return [
        f"We scanned {count} ({listing(map(band_name, bands), 40)}) for "
        f"{' or '.join(signs)} correlations of log power.",
        "In each band, each person's data were unmixed into sources without regard to "
        "the partner. Their log power was smoothed and detrended by Gaussians with "
        f"standard deviations of {scales}.",
        "People were compared by the sum of all sources, by the sum of the strongest, "
        "by the sources under each sensor, and by the likelihood ratio averaged over "
        "all pairs of sources.",
    ]
