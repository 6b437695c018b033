"""One person's rhythms: the power of their sources in some bands, with no partner."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, cast

import mne
import numpy as np
from scipy import fft

from .._checks import check_number
from .._messages import listing
from .._typing import Array, Rank
from ..data.dataset import Dataset, largest_decimation
from ..data.subspace import channel_scales, find_basis, weighted_covariance
from ..data.timeline import Timeline
from ..solvers.nlcca.energies import (
    EnergyDesign,
    confound_curves,
    count_independent,
    whitener_of,
)
from ..solvers.scan import (
    BIN,
    TIMESCALES,
    Profile,
    baseband,
    binned,
    fluctuations,
    log_power,
    smoothed,
    unmix,
)

#: The low and the high edge, in Hz.
Edges = tuple[float, float]

_WIDEST = 1.7  # the ratio of a wide band's edges
_NARROW, _MOST_NARROW = 2.0, 28  # Hz; bands
_LOWEST = 0.5  # Hz


def divide_range(fmin: float, fmax: float, bandwidth: float | None) -> list[Edges]:
    """Divide a range into bands of one width, or into wide and narrow ones.

    Natural rhythms are wide. Responses to a flicker are narrow, and drown in wide
    bands.
    """
    if bandwidth is not None:
        edges = np.linspace(fmin, fmax, max(round((fmax - fmin) / bandwidth), 1) + 1)
        return list(pairwise(edges.round(3).tolist()))
    if fmax <= _WIDEST * fmin:
        return [(fmin, fmax)]
    step = max(_NARROW / 2, math.ceil((fmax - fmin) / _MOST_NARROW))
    # Below 5 Hz the wide bands are narrow enough.
    centres = np.arange(
        math.ceil(max(fmin + step, 5)), fmax - step + 1e-9, step
    ).tolist()
    n_halves = math.ceil(2 * math.log(fmax / fmin, _WIDEST))
    corners = np.geomspace(fmin, fmax, n_halves + 1).round(1).tolist()
    wide = [
        (
            round(low + 0.1 * ((low + high) / 2 in centres), 1),
            high,
        )  # a centre is a name
        for low, high in zip(corners, corners[2:], strict=False)
    ]
    return sorted([*wide, *((f - step, f + step) for f in centres)], key=sum)


def check_range(fmin: object, fmax: object) -> None:
    """Raise unless a range is one in which the power of rhythms can be followed."""
    if fmin is None or fmax is None:
        raise ValueError(
            "scan needs both edges of the frequencies, for every recording. Give fmin "
            "and fmax, such as 4 and 30."
        )
    check_number("fmin", fmin, least=_LOWEST)
    check_number("fmax", fmax, least=cast(float, fmin) + _LOWEST)


@dataclass(frozen=True, eq=False)
class Bins:
    """The good data of some blocks, in bins that count from each block's start."""

    #: Unbroken pieces of the blocks, end to end.
    timeline: Timeline
    #: For each bin: its block, and its number within that.
    blocks: Array
    numbers: Array
    #: The sets of bins that are smoothed and centred together.
    units: list[Array]

    @classmethod
    def cut(cls, dataset: Dataset, spans: Array, units: Array) -> Bins:
        """Take each block's start and stop on the dataset's clock, and its unit."""
        whole, rows = dataset.timeline(), []
        starts, stops = whole.starts, whole.starts + whole.lengths / whole.sfreq
        for block, (start, stop) in enumerate(spans.tolist()):
            for k in np.flatnonzero((starts < stop) & (stops > start)).tolist():
                first = math.ceil(max(starts[k] - start, 0) / BIN - 1e-6)
                last = math.floor((min(stops[k], stop) - start) / BIN + 1e-6)
                rows += [(block, k, first, last - first)] * (last > first)
        blocks, segments, firsts, lengths = np.reshape(rows, (-1, 4)).astype(int).T
        if (seconds := lengths.sum() * BIN) < 10:
            raise ValueError(
                f"{listing(r.label for r in dataset.recordings)} have {seconds:.1f} s "
                f"of good data in stretches of {BIN:g} s or more, and scan needs at "
                "least 10 s. Give longer data."
            )
        timeline = replace(
            whole,
            lengths=lengths,
            parts=whole.parts[segments],
            sfreq=1 / BIN,
            overlaps=whole.overlaps[:0],
            overlap_shares=whole.overlap_shares[:0],
            ranks=np.arange(len(lengths)),
            starts=spans[blocks, 0] + BIN * firsts,
            origins=segments,
            codes=None,
        )
        numbers = np.arange(lengths.sum()) + np.repeat(
            firsts - timeline.edges[:-1], lengths
        )
        blocks = np.repeat(blocks, lengths)
        sets = [
            np.flatnonzero(units[blocks] == unit) for unit in np.unique(units[blocks])
        ]
        return cls(timeline, blocks, numbers, sets)

    def edges_in_segments(self, dataset: Dataset) -> list[Array]:
        """Give the edges of each piece's bins, in seconds from its segment's start."""
        firsts = self.timeline.starts - dataset.segment_times()[self.timeline.origins]
        pairs = zip(firsts, self.timeline.lengths, strict=True)
        return [first + BIN * np.arange(length + 1) for first, length in pairs]

    def without_evoked(self, values: Array) -> Array:
        """Remove what is the same in all epochs, if there are enough to tell."""
        for bins in self.units if self.timeline.is_epoched else ():
            for number in np.unique(self.numbers[bins]):
                if len(alike := bins[self.numbers[bins] == number]) > 3:
                    values[:, alike] -= values[:, alike].mean(axis=1, keepdims=True)
        return values


class Rhythm(NamedTuple):
    """One person's sources in one band."""

    #: By time scale, the fluctuations of their log power, (n_sources, n_bins).
    changes: dict[str, Array]
    #: Their power at all sensors, and then at each place: (1 + n_places, n_sources).
    strengths: Array
    #: Both of shape (n_channels, n_sources).
    filters: Array
    patterns: Array


def find_places(info: mne.Info) -> tuple[list[str], Array]:
    """Name the places that have sensors, and mark each one's channels."""
    # Neuromag has three sensors at each place. Together they see sources at any angle.
    names = [re.sub(r"^MEG ?(\d{3})\d$", r"MEG \1x", name) for name in info["ch_names"]]
    places = list(dict.fromkeys(names))
    return places, np.array(places)[:, None] == np.array(names)


def read_rhythms(
    dataset: Dataset, index: int, bands: Sequence[Edges], bins: Bins, rank: Rank
) -> list[Rhythm]:
    """Read one recording, and keep only its sources' power in each band."""
    recording, stretches = (
        dataset.recordings[index].with_own_store(),
        dataset.stretches(index),
    )
    decim = largest_decimation([recording])
    covariance, _ = weighted_covariance(recording, stretches, decim, True)
    basis = find_basis(covariance, [recording], rank, dataset.notes)
    scales = channel_scales(np.diag(covariance), recording.info)[:, None]
    sfreq, segments = recording.sfreq / decim, np.unique(bins.timeline.origins).tolist()
    spectra = {}
    for k in segments:
        x = recording.read_centred([stretches[k]], decim, basis)[:, :]
        n = fft.next_fast_len(x.shape[1] + round(sfreq), real=True)  # so no end wraps
        late = -stretches[k].start % decim / recording.sfreq
        spectra[k] = fft.rfft(x, n) * (2 / n), sfreq / n, x.shape[1] / sfreq, late
    edges, parts = bins.edges_in_segments(dataset), dataset.timeline().parts
    removals = _confound_bases(dataset, index, bins, edges)
    at_places = np.vstack([np.ones(len(basis)), find_places(recording.info)[1]])

    rhythms = []
    for band in bands:
        signals, rates = {}, {}
        for k, (spectrum, resolution, seconds, _) in spectra.items():
            z, rates[k] = baseband(spectrum, resolution, band)
            signals[k] = z[:, : max(math.ceil(seconds * rates[k]), 1)]
        levels = _equalise(signals, parts)
        filters, patterns = unmix(np.hstack(list(signals.values())), rates[segments[0]])
        power = {
            k: np.abs(filters.T.astype(np.float32) @ z) ** 2 for k, z in signals.items()
        }
        pieces = [
            binned(power[k], rates[k], seconds - spectra[k][3])
            for k, seconds in zip(bins.timeline.origins.tolist(), edges, strict=True)
        ]
        logs = bins.without_evoked(log_power(np.hstack(pieces), bins.units))
        changes = {}
        for timescale in TIMESCALES:
            values, Q = fluctuations(logs, bins.units, timescale), removals[timescale]
            changes[timescale] = (values - values @ Q.T @ Q).astype(np.float32)
        unit_free = basis * scales @ patterns
        rhythms.append(
            Rhythm(
                changes,
                at_places @ unit_free**2,
                basis @ filters / levels,
                unit_free * scales * levels,
            )
        )
    return rhythms


def _equalise(signals: dict[int, Array], parts: Array) -> float:
    """Give all runs, which may differ in gain, one typical power; return its root."""
    levels = []
    for part in np.unique(parts[list(signals)]):
        members = [k for k in signals if parts[k] == part]
        loudness = np.hstack([np.sum(np.abs(signals[k]) ** 2, axis=0) for k in members])
        levels.append(float(np.sqrt(np.median(loudness) or loudness.mean() or 1.0)))
        for k in members:
            signals[k] = signals[k] / np.float32(levels[-1])
    return float(np.median(levels))


def _confound_bases(
    dataset: Dataset, index: int, bins: Bins, edges: Sequence[Array]
) -> dict[str, Array]:
    """Give, by time scale, orthonormal curves of a recording's confounds."""
    recording, n_bins = dataset.recordings[index], len(bins.blocks)
    if recording.removal is None:
        return dict.fromkeys(TIMESCALES, np.zeros((0, n_bins)))
    whole, sfreq = dataset.stretches(index), recording.sfreq
    stretches = [whole[k] for k in bins.timeline.origins]
    samples = [
        (stretch.start + np.round(seconds * sfreq).astype(int)).clip(max=stretch.stop)
        for stretch, seconds in zip(stretches, edges, strict=True)
    ]
    moments = recording.confound_moments(stretches, samples, max(round(BIN * sfreq), 1))
    design = EnergyDesign.of(moments, np.zeros(n_bins, int), 1)
    curves = confound_curves(smoothed(design.moments, bins.units, 0.15), is_log=True)
    curves, bases = bins.without_evoked(curves), {}
    for timescale in TIMESCALES:
        regressors = fluctuations(curves, bins.units, timescale)
        regressors -= regressors.mean(axis=1, keepdims=True)
        bases[timescale] = whitener_of(regressors, 1e-3) @ regressors
    independent = count_independent(n_bins, TIMESCALES["fast"][0] / BIN)
    recording.removal.warn_of_cost(
        len(bases["fast"]), independent, dataset.notes, " for the power", 0.2
    )
    return bases


def profiles_of(
    rhythms: Sequence[Rhythm],
    own_places: Sequence[str],
    places: Sequence[str],
    bins: Array | slice = slice(None),
) -> list[dict[str, Profile]]:
    """Give a person's profile in each band and time scale, on a common list of places."""
    rows = {name.casefold(): 1 + row for row, name in enumerate(own_places)}
    chosen = [0, *(rows.get(name.casefold(), -1) for name in places)]
    profiles = []
    for changes, strengths, *_ in rhythms:
        there = np.pad(strengths, ((0, 1), (0, 0)))[
            chosen
        ]  # zero where there is no sensor
        profiles.append({t: Profile.of(x[:, bins], there) for t, x in changes.items()})
    return profiles


def common_places(lists: Iterable[Sequence[str]]) -> list[str]:
    """List the places that are in two or more lists, as the first spells them."""
    names = [name for places in lists for name in places]
    counts = Counter(map(str.casefold, names))
    spelled: dict[str, str] = {}
    for name in names:
        spelled.setdefault(name.casefold(), name)
    return [name for key, name in spelled.items() if counts[key] > 1]
