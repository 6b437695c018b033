"""Is there any coupling, at which frequency, on which time scale, and of which sign?"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations
from typing import TYPE_CHECKING, NamedTuple, cast

import mne
import numpy as np

from .._checks import as_generator, check_count
from .._keywords import check_size, fill_doc
from .._messages import Notes, listing, progress
from .._typing import Array, Confounds, Edge, Insts, Params, Picks, Rank, Seed, Verbose
from ..data.dataset import Dataset
from ..data.output import sensor_map, to_stored
from ..data.recording import Recording
from ..engine.method import Analysis
from ..engine.model import Variates
from ..flags.examiner import Examiner
from ..results.component import cleaning_sentences, closing_sentences
from ..results.result import Result, data_frame, format_value
from ..solvers.linalg import divide, peak_signs
from ..solvers.scan import (
    BIN,
    EXPECTED_Z,
    TIMESCALES,
    VIEWS,
    Profile,
    pair_evidence,
    scrambled_correlations,
    soft_maximum,
    standard_error,
    view_scores,
)
from ..stats.correlation import correlate, standardise
from ..stats.significance import p_values
from ..viz.report import Rows, Section, html_paragraph
from ..viz.spectrum import plot_coupling_spectrum
from ..viz.style import recording_labels
from .energies import EnergyFilters
from .rhythms import (
    Bins,
    Edges,
    Rhythm,
    check_range,
    common_places,
    divide_range,
    find_places,
    profiles_of,
    read_rhythms,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: The sign of the correlations that each value of ``sign`` looks for.
SIGNS = {"positive": 1, "negative": -1}
#: The view that takes all places together.
ONE_PLACE = "one place"
NO_SECOND_TEST = (
    "That fit shows the sources and who leads. Its band was chosen from these data, so "
    "it is no second test: quote the scan's p-value."
)

_MOST_EXAMINED = 3  # peaks; each takes a pass over the data
_SURROGATES_AT_ONCE = 200


@mne.verbose
@fill_doc
def scan(
    insts: Insts,
    *,
    fmin: Edge,
    fmax: Edge,
    bandwidth: float | None = None,
    sign: str = "positive",
    cross: bool = False,
    n_permutations: int = 999,
    rng: Seed = None,
    picks: Picks = None,
    rank: Rank = None,
    reject_by_annotation: bool = True,
    confounds: Confounds = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    verbose: Verbose = None,
) -> ScanResult:
    """Test whether people's rhythms wax and wane together, and find where they do.

    The scan tries many bands, a fast and a slow time scale, and four *views*: coupling
    that is widespread, that lies in everyone's strongest sources, that lies in one
    source of each person, or that lies at one place on all heads. It gives one p-value
    for all of that. Nothing is fitted to the partner, so no data need be held out.

    Parameters
    ----------
    %(insts)s
    fmin, fmax : float | dict
        The range of frequencies to search, in Hz. A dict gives each recording its own,
        by position or name, as for a parent and a child.
    bandwidth : float | None
        The width in Hz of the bands that the range is divided into. None takes wide
        and narrow bands that overlap, or one band if ``fmax`` is at most 1.7 times
        ``fmin``.
    %(sign)s
    cross : bool
        Whether to also pair each band of the first recording with the other bands of
        the second. It takes just two recordings.
    n_permutations : int
        The number of surrogates: copies of the power with random phases, and so with no
        coupling. The smallest possible p is 1 / (n_permutations + 1).
    %(rng)s
    %(picks)s
    %(rank)s
    %(reject)s
    %(confounds)s
    %(verbose)s

    Returns
    -------
    result : ScanResult
        The ``p_value``, a table and a figure of the coupling at each frequency, and the
        fit to make next.

    See Also
    --------
    nlcca : Finds the coupled sources in one band, and who leads.
    run_study : With ``"scan"``, compares real partners with people who never met.
    """
    given = dict(locals())
    method = Scan.of({name: value for name, value in given.items() if name != "insts"})
    dataset = method.open(insts)
    dataset.describe_confounds(dataset.notes)
    timeline = dataset.timeline()
    spans = np.c_[timeline.starts, timeline.starts + timeline.lengths / timeline.sfreq]
    bins = Bins.cut(dataset, spans, timeline.parts)
    bands = method.bands_in([recording.edges for recording in dataset.recordings])
    return method.test(dataset, bins, bands, method.read(dataset, bins, bands))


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
    patterns : list of Evoked
        Each recording's map for each band's best entry, with band k at time k. It shows
        the source that is most likely coupled or, for the first two views, the
        amplitude of the sources that take part.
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
        band = self._best()[0]
        return plot_coupling_spectrum(
            self.to_data_frame(),
            dict(
                zip(
                    recording_labels(self.names, len(self.names)),
                    self.patterns,
                    strict=True,
                )
            ),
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
            f"P-values come from {len(self.null_distribution)} surrogates in which each "
            "person's power had random phases, and are corrected over all bands, time "
            "scales and views by the maximum z statistic.",
        ]
        return " ".join(sentences + closing_sentences(self))

    def _best(self) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(self.z.argmax(), self.z.shape)))

    def _conclusion(self) -> str:
        band, timescale, sign, view = best = self._best()
        where = (
            f"{band_name(self.bands[band])}, {[*TIMESCALES][timescale]}, "
            f"{self.views[view]}, r = {self.r[best]:z.2f}"
        )
        if self.p_value > 0.05:
            return (
                f"No coupling beyond chance (p = {self.p_value:.2g}); highest: {where}"
            )
        flags = f" (flagged: {listing(self.flags[band])})" * bool(self.flags[band])
        return f"{self.signs[sign].capitalize()} coupling (p = {self.p_value:.2g}): {where}{flags}"

    def _headline(self) -> str:
        return f"{len(self.names)} recordings | {self._conclusion()}"

    def _facts(self) -> Rows:
        band, _, sign, _ = self._best()
        rows = [
            ("Method", "scan"),
            ("Recordings", ", ".join(self.names)),
            ("Data", f"{self.duration:.1f} s, in {len(self.bands)} band(s)"),
            ("Result", self._conclusion()),
        ]
        if self.p_value > 0.05:
            return rows
        lows, highs = (each.tolist() for each in self.bands[band].T)
        fmin, fmax = (
            e[0] if len(set(e)) == 1 else dict(enumerate(e)) for e in (lows, highs)
        )
        start = "nlcca(insts" if len(self.names) == 2 else "fit_pairs(insts, 'nlcca'"
        call = next_fit(
            f"{start}, fmin={fmin}, fmax={fmax}", self.params, self.signs[sign]
        )
        return [*rows, ("Next", call), ("", NO_SECOND_TEST)]

    def _table(self) -> Rows:
        rows = [["Band", "Time scale", "View", "r", "z", "p (corrected)", "Flags"]]
        for band, z in enumerate(self.z):
            timescale, _, view = best = np.unravel_index(z.argmax(), z.shape)
            numbers = (values[band][best] for values in (self.r, self.z, self.p_values))
            names = (
                band_name(self.bands[band]),
                [*TIMESCALES][timescale],
                self.views[view],
            )
            rows.append(
                [*names, *map(format_value, numbers), ", ".join(self.flags[band])]
            )
        return rows

    def _advice(self) -> str:
        return (
            "The table gives each band's best way of looking. A common stimulus couples "
            "people too: to tell it from interaction, use run_study(table, 'scan')."
        )

    def _add_figures(self, section: Section) -> None:
        caption = "Filled marks are significant. Bars span the wide bands."
        section.add_figure("Coupling spectrum", self.plot(show=False), caption)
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


def next_fit(start: str, params: Params, sign: str) -> str:
    """Finish the text of the call that fits what a scan has found."""
    kept = [
        k
        for k in ("picks", "rank", "notch", "confounds", "confound_lags", "conditions")
        if params.get(k) is not None
    ]
    # Objects such as a Raw cannot be written out.
    words = [
        f"{k}={'...' if '<' in repr(params[k]) else repr(params[k])}" for k in kept
    ]
    words += ["reject_by_annotation=False"] * (not params["reject_by_annotation"])
    words += ["sign='negative'"] * (sign == "negative")
    return f"hs.{', '.join([start, *words])}, smoothing='auto', timescale='auto')"


def scan_sentences(bands: Array, signs: Sequence[str]) -> list[str]:
    """Describe the search, for a paper's methods section."""
    scales = " and ".join(
        f"{s:g} and {t:g} s ({name})" for name, (s, t) in TIMESCALES.items()
    )
    return [
        f"We scanned {len(bands)} band(s) ({listing(map(band_name, bands), 40)}) for "
        f"{' or '.join(signs)} correlations of log power (scan).",
        "In each band, each person's data were unmixed into sources without regard to "
        "the partner. Their log power was smoothed and detrended by Gaussians of "
        f"{scales}.",
        "People were compared by the sum of all sources, by the sum of the strongest, "
        "by the sources under each sensor, and by the likelihood ratio averaged over "
        "all pairs of sources.",
    ]


@dataclass(frozen=True, kw_only=True, eq=False)
class Scan(Analysis):
    """The keywords of a scan."""

    name = "scan"
    function = staticmethod(scan)
    takes_band_each = True

    bandwidth: float | None
    sign: str
    cross: bool
    n_permutations: int
    rng: Seed
    #: In a study: each band's name, and its edges by role.
    named_bands: Mapping[str, Mapping[str, Edges]] | None = None

    @classmethod
    def check(cls, values: Params) -> None:
        """Check the number of surrogates, and the range if all share one."""
        check_count("n_permutations", values["n_permutations"])
        if not any(isinstance(values[edge], Mapping) for edge in ("fmin", "fmax")):
            check_range(values["fmin"], values["fmax"])

    @property
    def signs(self) -> list[str]:
        """The signs of coupling to look for."""
        return list(SIGNS) if self.sign == "both" else [self.sign]

    def join(self, recordings: Sequence[Recording], notes: Notes) -> Dataset:
        """Put the recordings on one time axis."""
        if self.cross and len(recordings) > 2:
            raise ValueError(
                f"cross=True takes two recordings, got {len(recordings)}. Scan each pair."
            )
        return Dataset(recordings, notes)

    def bands_in(self, ranges: Sequence[tuple[float | None, float | None]]) -> Array:
        """Divide each recording's range alike; gives (n_bands, n_recordings, 2)."""
        for edges in ranges:
            check_range(*edges)
        first, bands = cast(Edges, ranges[0]), []
        if (first[1] - first[0]) / (self.bandwidth or np.inf) > 200:
            raise ValueError(
                f"bandwidth={self.bandwidth:g} gives over 200 bands. Raise it."
            )
        divided = np.array(divide_range(*first, self.bandwidth), float)
        for edges in ranges:
            stretched = np.interp(divided, first, cast(Edges, edges)).round(2)
            bands.append(divided if edges == first else stretched)
        return np.stack(bands, axis=1)

    def for_roles(self, bands: Mapping[str, Params] | None, by_role: Params) -> Scan:
        """Settle a study's bands: named ones, or else those that divide the range."""
        roles = list(by_role["fmin"])
        if bands is None:
            edges = self.bands_in(
                [(by_role["fmin"][r], by_role["fmax"][r]) for r in roles]
            )
            names = list(map(band_name, edges))
        elif self.bandwidth is not None:
            raise ValueError("Give either bands, or bandwidth with fmin and fmax.")
        else:
            given = [
                [(b["fmin"][r], b["fmax"][r]) for r in roles] for b in bands.values()
            ]
            for pair in chain.from_iterable(given):
                check_range(*pair)
            names, edges = list(bands), np.array(given, float)
        named = {
            n: dict(zip(roles, e.tolist(), strict=True))
            for n, e in zip(names, edges, strict=True)
        }
        fmin: Params = dict(zip(roles, edges.min(axis=(0, 2)).tolist(), strict=True))
        fmax: Params = dict(zip(roles, edges.max(axis=(0, 2)).tolist(), strict=True))
        return replace(
            self, named_bands=named, fmin=cast(Edge, fmin), fmax=cast(Edge, fmax)
        )

    def links(self, n_bands: int, n_recordings: int) -> Array:
        """Give the band that each recording has in each comparison."""
        if self.cross:
            return np.indices((n_bands, n_bands)).reshape(2, -1).T
        return np.repeat(np.arange(n_bands)[:, None], n_recordings, axis=1)

    def read(self, dataset: Dataset, bins: Bins, bands: Array) -> list[list[Rhythm]]:
        """Give each recording's rhythm in each band."""
        return [
            read_rhythms(dataset, index, bands[:, index].tolist(), bins, self.rank)
            for index in progress(range(len(dataset.recordings)), "Finding rhythms")
        ]

    def test(
        self, dataset: Dataset, bins: Bins, bands: Array, people: list[list[Rhythm]]
    ) -> ScanResult:
        """Compare one group's rhythms with surrogates of them."""
        each_places = [find_places(r.info)[0] for r in dataset.recordings]
        places = common_places(each_places)
        profiles = [
            profiles_of(*each, places) for each in zip(people, each_places, strict=True)
        ]
        links, signs = self.links(*bands.shape[:2]), [SIGNS[s] for s in self.signs]
        n_bins, count = len(bins.blocks), self.n_permutations
        check_size(4 * n_bins * len(people) + 160 * len(links), n_permutations=count)
        # Smoothing leaves next to nothing above 1.5 Hz. The first row turns nothing.
        shape = (
            len(people),
            count + 1,
            min(round(1.5 * BIN * n_bins), (n_bins - 1) // 2),
        )
        angles = 2 * np.pi * as_generator(self.rng).random(shape, np.float32)
        angles[:, 0] = 0
        turns = np.exp(1j * angles).astype(np.complex64)
        chosen = [[profiles[k][band] for k, band in enumerate(link)] for link in links]
        scores = np.array(
            [
                [_group_scores([p[t] for p in group], turns, signs) for t in TIMESCALES]
                for group in progress(chosen, "Bands")
            ]
        )
        # All rows set the scale, the real one too, which keeps the test exact.
        excess = scores - scores[..., 1:].mean(axis=-1, keepdims=True)
        z = divide(excess, scores[..., 1:].std(axis=-1, keepdims=True))
        ranked = divide(
            scores - scores.mean(-1, keepdims=True), scores.std(-1, keepdims=True)
        )
        largest = ranked.max(axis=(0, 1, 2, 3))[1:]
        p = p_values(ranked[..., 0].ravel(), largest).reshape(z.shape[:4])
        linked = bands[links, np.arange(len(people))]

        peaks, maps = [], []
        for link, group, band_z in zip(links, chosen, z[..., 0], strict=True):
            timescale, sign, view = np.unravel_index(band_z.argmax(), band_z.shape)
            rhythms = [people[k][band] for k, band in enumerate(link)]
            peaks.append(
                _Peak.find(
                    rhythms, group, [*TIMESCALES][timescale], signs[sign], int(view)
                )
            )
            maps.append(peaks[-1].patterns)
        flags = _flag_peaks(
            dataset,
            bins,
            linked,
            peaks,
            z[..., 0].max(axis=(1, 2, 3)),
            p.min(axis=(1, 2, 3)),
        )
        return ScanResult(
            method=self.name,
            params=dict(self.params),
            notes=list(dataset.notes),
            names=[recording.name for recording in dataset.recordings],
            bands=linked,
            signs=self.signs,
            views=[*VIEWS, ONE_PLACE][: z.shape[3]],
            r=(excess[..., 0] * np.array(signs)[:, None]).clip(-1, 1).astype(float),
            z=z[..., 0].astype(float),
            p_values=p,
            patterns=[
                sensor_map(np.column_stack(columns), recording, "scan patterns")
                for columns, recording in zip(
                    zip(*maps, strict=True), dataset.recordings, strict=True
                )
            ],
            flags=flags,
            null_distribution=z[..., 1:].max(axis=(0, 1, 2, 3)).astype(float),
            duration=n_bins * BIN,
        )


def _group_scores(
    group: Sequence[Profile], turns: Array, signs: Sequence[int]
) -> Array:
    """Give the mean over pairs of people, shape (n_signs, n_views, n_turns)."""
    pairs, n_bins = list(combinations(range(len(group)), 2)), group[0].series.shape[1]
    scores, errors = [], []
    for a, b in pairs:
        first, second = group[a], group[b]
        errors.append(standard_error(first, second, n_bins))
        r = scrambled_correlations(
            first.series, second.series, turns[a] * turns[b].conj()
        )
        batches = np.split(r, range(_SURROGATES_AT_ONCE, len(r), _SURROGATES_AT_ONCE))
        scores.append(
            [
                np.vstack(
                    [view_scores(sign * x, first, second, errors[-1]) for x in batches]
                )
                for sign in signs
            ]
        )
    views, at_places = np.split(np.mean(scores, axis=0), [len(VIEWS)], axis=-1)
    if n_places := at_places.shape[-1]:
        error = np.mean(errors) / np.sqrt(len(pairs))
        evidence = EXPECTED_Z * at_places / error - np.log(n_places)
        views = np.concatenate(
            [views, soft_maximum(evidence, error)[..., None]], axis=-1
        )
    return views.swapaxes(1, 2).astype(np.float32)


class _Peak(NamedTuple):
    """What carries a band's best entry. The lists have an item for each recording."""

    #: The fluctuations, with signs that make them correlate positively.
    variates: list[Array]
    #: The likeliest source's filter, and the map to show.
    filters: list[Array]
    patterns: list[Array]
    is_one_source: bool

    @classmethod
    def find(
        cls,
        rhythms: Sequence[Rhythm],
        profiles: Sequence[Mapping[str, Profile]],
        timescale: str,
        sign: int,
        view: int,
    ) -> _Peak:
        """Find each person's source that the others most likely follow."""
        group = [each[timescale] for each in profiles]
        n_bins = group[0].series.shape[1]
        support = [np.zeros(len(profile.priors)) for profile in group]
        for a, b in combinations(range(len(group)), 2):
            r = sign * group[a].series @ group[b].series.T / n_bins
            evidence = pair_evidence(
                r, group[a], group[b], standard_error(group[a], group[b], n_bins)
            )
            support[a] += evidence.max(axis=1)
            support[b] += evidence.max(axis=0)
        peak = cls([], [], [], is_one_source=view >= VIEWS.index("own source"))
        for k, (rhythm, profile) in enumerate(zip(rhythms, group, strict=True)):
            source = support[k].argmax()
            variate, pattern = (
                rhythm.changes[timescale][source],
                rhythm.patterns[:, source],
            )
            if peak.is_one_source:
                pattern = pattern * peak_signs(pattern[:, None])
            else:
                shares = profile.mixtures[view] / (profile.mixtures[view].max() or 1)
                variate, pattern = (
                    shares @ rhythm.changes[timescale],
                    np.sqrt(rhythm.patterns**2 @ shares),
                )
            peak.variates.append(variate * (sign if k else 1))
            peak.filters.append(rhythm.filters[:, source])
            peak.patterns.append(pattern)
        return peak

    def flags(self, dataset: Dataset, bins: Bins, edges: Array) -> dict[str, str]:
        """Examine it as a component of nlcca would be."""
        in_band = copy.copy(dataset)
        pairs = zip(dataset.recordings, edges.tolist(), strict=True)
        in_band.recordings = [recording.with_band(*band) for recording, band in pairs]
        weights = [w[:, None] for w in self.filters]
        examiner = Examiner(
            in_band, bins.timeline, EnergyFilters(weights=weights, smoothing=BIN)
        )
        values, scores = np.array(self.variates, float)[:, None], []
        for rows in np.array_split(np.arange(values.shape[2]), 5):
            z = standardise(values[..., rows], 0 * rows, False)
            examiner.add(Variates(z, rows, 0 * rows))
            scores.append(correlate(z, 0 * rows, False))
        maps, contributions = [], []
        for w, a, recording in zip(
            weights, self.patterns, dataset.recordings, strict=True
        ):
            maps.append(sensor_map(w, recording, ""))
            contributions.append(
                to_stored(np.stack([w * a[:, None], a[:, None]]), recording)
            )
        (found,) = examiner.flags(
            maps, contributions, np.zeros(1), np.array(scores), np.ones(1, bool)
        )
        return {
            k: text for k, text in found.items() if self.is_one_source or k != "channel"
        }


def _flag_peaks(
    dataset: Dataset,
    bins: Bins,
    bands: Array,
    peaks: Sequence[_Peak],
    z: Array,
    p: Array,
) -> list[dict[str, str]]:
    """Examine the strongest significant bands. Those that overlap one share its flags."""
    flags: list[dict[str, str]] = [{} for _ in bands]
    is_left = p <= 0.05
    for _ in range(_MOST_EXAMINED):
        if not is_left.any():
            break
        best = int(np.where(is_left, z, -np.inf).argmax())
        found = peaks[best].flags(dataset, bins, bands[best])
        for kind, sentence in found.items():
            dataset.notes.warn(
                f"{band_name(bands[best])} is flagged '{kind}'. {sentence}"
            )
        (low, high), (its_low, its_high) = bands.transpose(2, 0, 1), bands[best].T
        overlaps = is_left & np.all((low < its_high) & (high > its_low), axis=1)
        for k in np.flatnonzero(overlaps):
            flags[k] = found
        is_left &= ~overlaps
    return flags
