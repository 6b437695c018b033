"""Test for any coupling, over frequencies, time scales and ways of looking."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar, cast

import mne
import numpy as np

from .._checks import as_generator, check_count, check_number
from .._keywords import check_size, fill_doc
from .._messages import Notes, listing, progress
from .._typing import Array, Confounds, Edge, Insts, Params, Picks, Rank, Seed, Verbose
from ..data.dataset import Dataset
from ..data.output import sensor_map
from ..data.recording import Recording
from ..engine.method import Analysis
from ..results.scan import ScanResult, band_name
from ..solvers.linalg import divide
from ..solvers.scan import BIN, TIMESCALES
from ..stats.significance import p_values
from ..stats.views import ONE_PLACE, SIGNS, VIEWS, Profile, group_scores, random_turns
from .peaks import Peak, flag_peaks
from .rhythms import (
    NARROWEST,
    Bins,
    Edges,
    Rhythm,
    check_range,
    common_places,
    divide_range,
    find_places,
    read_rhythms,
    segment_spans,
    strengths_at,
)

_MOST_BANDS = 200
_Item = TypeVar("_Item")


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
    bands = method.bands_in([recording.edges for recording in dataset.recordings])
    dataset.describe_confounds(dataset.notes)
    timeline = dataset.timeline()
    bins = Bins.cut(dataset, segment_spans(timeline), timeline.parts)
    return method.test(dataset, bins, bands, method.read(dataset, bins, bands))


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
    named_bands: Mapping[str, Mapping[str, Edges]] = field(default_factory=dict)

    @classmethod
    def check(cls, values: Params) -> None:
        """Check the surrogates and the bandwidth, and the range if all share one."""
        check_count("n_permutations", values["n_permutations"])
        if values["bandwidth"] is not None:
            check_number("bandwidth", values["bandwidth"], least=NARROWEST)
        if not any(isinstance(values[edge], Mapping) for edge in ("fmin", "fmax")):
            check_range(values["fmin"], values["fmax"])

    @property
    def signs(self) -> list[str]:
        """The signs of coupling to look for."""
        return list(SIGNS) if self.sign == "both" else [self.sign]

    def join(self, recordings: Sequence[Recording], notes: Notes) -> Dataset:
        """Put the recordings on one time axis."""
        self._check_cross([recording.label for recording in recordings])
        return Dataset(recordings, notes)

    def _check_cross(self, people: Sequence[str]) -> None:
        if self.cross and len(people) > 2:
            raise ValueError(
                f"cross=True takes two people, got {listing(people)}. Scan each pair."
            )

    def bands_in(self, ranges: Sequence[tuple[float | None, float | None]]) -> Array:
        """Divide each recording's range alike; gives (n_bands, n_recordings, 2)."""
        first, *others = (check_range(*edges) for edges in ranges)
        if self.bandwidth and (first[1] - first[0]) / self.bandwidth > _MOST_BANDS:
            raise ValueError(
                f"bandwidth={self.bandwidth:g} gives over {_MOST_BANDS} bands. Raise "
                "it, or narrow the range."
            )
        divided = np.array(divide_range(*first, self.bandwidth), float)
        stretched = [
            divided if edges == first else np.interp(divided, first, edges).round(2)
            for edges in others
        ]
        return np.stack([divided, *stretched], axis=1)

    def for_roles(self, bands: Mapping[str, Params] | None, by_role: Params) -> Scan:
        """Settle a study's bands: named ones, or else those that divide the range."""
        roles = list(by_role["fmin"])
        self._check_cross(roles)

        def ranges(given: Params) -> list[Edges]:
            return [check_range(given["fmin"][r], given["fmax"][r]) for r in roles]

        def each_role(values: Array) -> Params:
            return dict(zip(roles, values.tolist(), strict=True))

        if bands is None:
            edges = self.bands_in(ranges(by_role))
            names = [band_name(band) for band in edges]
        elif self.bandwidth is None:
            names, edges = list(bands), np.array([*map(ranges, bands.values())])
        else:
            raise ValueError("Give either bands, or bandwidth with fmin and fmax.")
        return replace(
            self,
            named_bands=dict(zip(names, map(each_role, edges), strict=True)),
            fmin=cast(Edge, each_role(edges.min(axis=(0, 2)))),
            fmax=cast(Edge, each_role(edges.max(axis=(0, 2)))),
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
        n_bins, links = len(bins.blocks), self.links(len(bands), len(people))
        n_sources = max(len(x.strengths[0]) for rhythms in people for x in rhythms)
        size = 4 * (n_bins * len(people) + n_sources**2) + 160 * len(links)
        check_size(size, n_permutations=self.n_permutations)
        if self.n_permutations < 19:
            dataset.notes.warn(
                f"With {self.n_permutations} surrogates, p cannot reach 0.05. Raise "
                "n_permutations."
            )
        rng, signs = as_generator(self.rng), [SIGNS[sign] for sign in self.signs]
        turns = random_turns(rng, len(people), self.n_permutations, n_bins)
        profiles = _profiles(dataset, people)

        # The axes are links, time scales, signs, views, and the data before surrogates.
        scores = np.array(
            [
                [group_scores(_linked(each, link), turns, signs) for each in profiles]
                for link in progress(links, "Bands")
            ]
        )
        excess = scores - scores[..., 1:].mean(axis=-1, keepdims=True)
        all_z = divide(excess, scores[..., 1:].std(axis=-1, keepdims=True))
        z, p = all_z[..., 0].astype(float), _corrected_p(scores)

        peaks = []
        for link, its_z in zip(links, z, strict=True):
            linked = [_linked(each, link) for each in profiles]
            peaks.append(Peak.find(_linked(people, link), linked, its_z, signs))
        edges = bands[links, np.arange(len(people))]
        flags = flag_peaks(dataset, bins, edges, peaks, z, p)
        return ScanResult(
            method=self.name,
            params=dict(self.params),
            notes=list(dataset.notes),
            names=[recording.name for recording in dataset.recordings],
            bands=edges,
            signs=self.signs,
            views=[*VIEWS, ONE_PLACE][: z.shape[3]],
            r=(excess[..., 0] * np.array(signs)[:, None]).clip(-1, 1).astype(float),
            z=z,
            p_values=p,
            patterns=_maps(dataset, [x.patterns for x in peaks], "scan patterns"),
            amplitudes=_maps(dataset, [x.amplitudes for x in peaks], "scan amplitudes"),
            flags=flags,
            null_distribution=all_z[..., 1:].max(axis=(0, 1, 2, 3)).astype(float),
            duration=n_bins * BIN,
        )


def _linked(by_person: Sequence[Sequence[_Item]], link: Array) -> list[_Item]:
    """Take one band's item from each person."""
    return [items[band] for items, band in zip(by_person, link, strict=True)]


def _profiles(
    dataset: Dataset, people: Sequence[Sequence[Rhythm]]
) -> list[list[list[Profile]]]:
    """Give the profiles by time scale, person and band."""
    own_places = [find_places(recording.info)[0] for recording in dataset.recordings]
    places = common_places(own_places)

    def profile(rhythm: Rhythm, own: Sequence[str], timescale: str) -> Profile:
        strengths = strengths_at(places, rhythm.strengths, own)
        return Profile.of(
            rhythm.changes[timescale], strengths, rhythm.freedom[timescale]
        )

    return [
        [
            [profile(rhythm, own, timescale) for rhythm in rhythms]
            for rhythms, own in zip(people, own_places, strict=True)
        ]
        for timescale in TIMESCALES
    ]


def _maps(
    dataset: Dataset, by_band: Sequence[Sequence[Array]], comment: str
) -> list[mne.Evoked]:
    """Give each recording's values in all bands as one Evoked."""
    return [
        sensor_map(np.column_stack([band[k] for band in by_band]), recording, comment)
        for k, recording in enumerate(dataset.recordings)
    ]


def _corrected_p(scores: Array) -> Array:
    """Compare the first entry of the last axis with the largest z of each other one."""
    # The data help to set the scale, as each surrogate does. That keeps the test exact.
    centred = scores - scores.mean(axis=-1, keepdims=True)
    z = divide(centred, centred.std(axis=-1, keepdims=True)).reshape(
        -1, scores.shape[-1]
    )
    return p_values(z[:, 0], z[:, 1:].max(axis=0)).reshape(scores.shape[:-1])
