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
from ..data.recording import Recording
from ..data.run import Stretch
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
    BRIEFLY,
    TIMESCALES,
    baseband,
    binned,
    fluctuations,
    log_power,
    regress_out,
    smoothed,
    unmix,
)

#: The low and the high edge, in Hz.
Edges = tuple[float, float]

_WIDEST = 1.7  # the ratio of a wide band's edges
_NARROW, _MOST_NARROW = 2.0, 28  # Hz; bands
_LOWEST_NARROW = 5.0  # Hz; below it, the wide bands are narrow enough
_LOWEST = 0.5  # Hz
#: The width in Hz below which a band's power is too slow for the fast time scale.
NARROWEST = 0.5
_SHORTEST = 10.0  # seconds
_MARGIN = 0.6  # seconds from a break in the data, within which filtering lowers power
_FEWEST_REPEATS = 4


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
    first = math.ceil(max(fmin + step, _LOWEST_NARROW))
    centres = np.arange(first, fmax - step + 1e-9, step).tolist()
    bands = [(centre - step, centre + step) for centre in centres]
    n_halves = math.ceil(2 * math.log(fmax / fmin, _WIDEST))
    corners = np.geomspace(fmin, fmax, n_halves + 1).round(1).tolist()
    corners[0], corners[-1] = fmin, fmax
    for low, high in zip(corners, corners[2:], strict=False):
        is_taken = (low + high) / 2 in centres  # tables name a band by its centre
        bands.append((round(low + 0.1, 3) if is_taken else low, high))
    return sorted(bands, key=sum)


def check_range(fmin: object, fmax: object) -> Edges:
    """Give a range, if it is one in which the power of rhythms can be followed."""
    if fmin is None or fmax is None:
        raise ValueError(
            "scan needs both edges of the frequencies, for every recording. Give fmin "
            "and fmax, such as 4 and 30."
        )
    check_number("fmin", fmin, least=_LOWEST)
    check_number("fmax", fmax, least=cast(float, fmin) + NARROWEST)
    return float(cast(float, fmin)), float(cast(float, fmax))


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
    #: Sets of bins whose power is alike in partners, coupled or not: those at one time
    #: in all epochs, or else those equally near to a bad span.
    repeats: list[Array]

    @classmethod
    def cut(cls, dataset: Dataset, spans: Array, units: Array) -> Bins:
        """Take each block's start and stop on the dataset's clock, and its unit."""
        whole, pieces = dataset.timeline(), []
        starts, stops = segment_spans(whole).T
        for block, (start, stop) in enumerate(spans.tolist()):
            for k in np.flatnonzero((starts < stop) & (stops > start)).tolist():
                first = math.ceil(max(starts[k] - start, 0) / BIN - 1e-6)
                last = math.floor((min(stops[k], stop) - start) / BIN + 1e-6)
                if last > first:
                    pieces.append((block, k, first, last - first))
        blocks, segments, firsts, lengths = np.reshape(pieces, (-1, 4)).astype(int).T
        if (seconds := lengths.sum() * BIN) < _SHORTEST:
            raise ValueError(
                f"{listing(r.label for r in dataset.recordings)} have {seconds:.1f} s "
                f"of good data in stretches of {BIN:g} s or more, and scan needs at "
                f"least {_SHORTEST:g} s. Give longer data."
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
        # From here on, arrays have an entry for each bin.
        offsets = (firsts - timeline.edges[:-1]).repeat(lengths)
        numbers = np.arange(lengths.sum()) + offsets
        blocks, segments = blocks.repeat(lengths), segments.repeat(lengths)
        sets = _alike(np.arange(len(blocks)), units[blocks])
        if whole.is_epoched:
            alike = [each for bins in sets for each in _alike(bins, numbers[bins])]
        else:
            centres = spans[blocks, 0] + BIN * (numbers + 0.5)
            margins = np.minimum(centres - starts[segments], stops[segments] - centres)
            near = np.flatnonzero(margins < _MARGIN)
            alike = _alike(near, margins[near] // BIN)
        repeats = [bins for bins in alike if len(bins) >= _FEWEST_REPEATS]
        return cls(timeline, blocks, numbers, sets, repeats)

    def edges_in_segments(self, dataset: Dataset) -> list[Array]:
        """Give the edges of each piece's bins, in seconds from its segment's start."""
        firsts = self.timeline.starts - dataset.segment_times()[self.timeline.origins]
        pairs = zip(firsts, self.timeline.lengths, strict=True)
        return [first + BIN * np.arange(length + 1) for first, length in pairs]

    def without_repeats(self, values: Array) -> Array:
        """Centre each unit, and then each set of ``repeats``, in place."""
        for bins in [*self.units, *self.repeats]:
            values[:, bins] -= values[:, bins].mean(axis=1, keepdims=True)
        return values


def segment_spans(timeline: Timeline) -> Array:
    """Give each segment's start and stop in seconds, shape (n_segments, 2)."""
    return np.c_[timeline.starts, timeline.starts + timeline.lengths / timeline.sfreq]


def _alike(items: Array, labels: Array) -> list[Array]:
    """Sort items into sets that share a label."""
    return [items[labels == label] for label in np.unique(labels)]


class Rhythm(NamedTuple):
    """One person's sources in one band."""

    #: By time scale, the fluctuations of their log power, (n_sources, n_bins).
    changes: dict[str, Array]
    #: What those come from: the log power, and the confounds, (n_curves, n_bins).
    levels: Array
    confounds: Array
    #: Their power at all sensors, and then at each place: (1 + n_places, n_sources).
    strengths: Array
    #: Both of shape (n_channels, n_sources).
    filters: Array
    patterns: Array
    #: By time scale, the share of independent values that the confounds leave.
    freedom: dict[str, float]


def find_places(info: mne.Info) -> tuple[list[str], Array]:
    """Name the places that have sensors, and mark each one's channels."""
    # Neuromag has three sensors at each place. Together they see sources at any angle.
    names = [re.sub(r"^MEG ?(\d{3})\d$", r"MEG \1x", name) for name in info["ch_names"]]
    places = list(dict.fromkeys(names))
    return places, np.array(places)[:, None] == np.array(names)


class _Spectrum(NamedTuple):
    """The one-sided FFT of one segment's signals."""

    values: Array
    #: The Hz between values.
    resolution: float
    #: The segment's length, and the time of its first sample that was kept.
    seconds: float
    delay: float

    @classmethod
    def read(
        cls, recording: Recording, stretch: Stretch, decim: int, basis: Array
    ) -> _Spectrum:
        x, sfreq = (
            recording.read_centred([stretch], decim, basis)[:, :],
            recording.sfreq,
        )
        rate = sfreq / decim
        n = fft.next_fast_len(x.shape[1] + round(rate), real=True)  # so no end wraps
        delay = -stretch.start % decim / sfreq
        return cls(fft.rfft(x, n) * (2 / n), rate / n, x.shape[1] / rate, delay)

    def in_band(self, band: Edges) -> tuple[Array, float]:
        """Give the band's complex signal, without the padding, and its rate."""
        z, rate = baseband(self.values, self.resolution, band)
        return z[:, : max(math.ceil(self.seconds * rate), 1)], rate


def read_rhythms(
    dataset: Dataset, index: int, bands: Sequence[Edges], bins: Bins, rank: Rank
) -> list[Rhythm]:
    """Read one recording, and keep only its sources' power in each band."""
    recording = dataset.recordings[index].with_own_store()
    stretches, decim = dataset.stretches(index), largest_decimation([recording])
    covariance, _ = weighted_covariance(recording, stretches, decim, True)
    basis = find_basis(covariance, [recording], rank, dataset.notes)
    scales = channel_scales(np.diag(covariance), recording.info)[:, None]
    segments, edges = bins.timeline.origins.tolist(), bins.edges_in_segments(dataset)
    spectra = {
        k: _Spectrum.read(recording, stretches[k], decim, basis)
        for k in sorted(set(segments))
    }
    parts = dataset.timeline().parts
    confounds, bases = _confounds(dataset, index, bins, edges)
    at_places = np.vstack([np.ones(len(basis)), find_places(recording.info)[1]])

    def rhythm_in(band: Edges) -> Rhythm:
        signals, rates = {}, {}
        for k, spectrum in spectra.items():
            signals[k], rates[k] = spectrum.in_band(band)
        level = _equalise(signals, parts)
        joined, rate = np.hstack([*signals.values()]), rates[segments[0]]
        filters, patterns = unmix(joined, rate, bandwidth=band[1] - band[0])
        unmixing = filters.T.astype(np.float32)
        power = {k: np.abs(unmixing @ z) ** 2 for k, z in signals.items()}
        pieces = [
            binned(power[k], rates[k], seconds - spectra[k].delay)
            for k, seconds in zip(segments, edges, strict=True)
        ]
        logs = bins.without_repeats(log_power(np.hstack(pieces), bins.units))
        changes, freedom = {}, {}
        for timescale, curves in bases.items():
            values = fluctuations(logs, bins.units, timescale)
            changes[timescale], freedom[timescale] = regress_out(values, curves)
        unit_free = (basis * scales) @ patterns
        return Rhythm(
            changes,
            logs.astype(np.float32),
            confounds,
            strengths=at_places @ unit_free**2,
            filters=basis @ filters / level,
            patterns=unit_free * scales * level,
            freedom=freedom,
        )

    return [rhythm_in(band) for band in bands]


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


def _confounds(
    dataset: Dataset, index: int, bins: Bins, edges: Sequence[Array]
) -> tuple[Array, dict[str, Array]]:
    """Give the curves of a recording's confounds, and their basis by time scale."""
    recording, n_bins = dataset.recordings[index], len(bins.blocks)
    if recording.removal is None:
        curves = np.zeros((0, n_bins))
        return curves, dict.fromkeys(TIMESCALES, curves)
    whole, sfreq = dataset.stretches(index), recording.sfreq
    stretches = [whole[k] for k in bins.timeline.origins]
    samples = [
        (stretch.start + np.round(seconds * sfreq).astype(int)).clip(max=stretch.stop)
        for stretch, seconds in zip(stretches, edges, strict=True)
    ]
    moments = recording.confound_moments(stretches, samples, max(round(BIN * sfreq), 1))
    design = EnergyDesign.of(moments, np.zeros(n_bins, int), 1)
    moments = smoothed(design.moments, bins.units, BRIEFLY)
    means = moments[: len(moments) // 2]  # a slow signal may set the power itself
    curves = np.vstack([means, confound_curves(moments, is_log=True)])
    curves, bases = bins.without_repeats(curves), {}
    for timescale in TIMESCALES:
        bases[timescale] = orthonormal(fluctuations(curves, bins.units, timescale))
    independent = count_independent(n_bins, TIMESCALES["fast"][0] / BIN)
    recording.removal.warn_of_cost(
        len(bases["fast"]), independent, dataset.notes, " for the power", 0.2
    )
    return curves, bases


def orthonormal(regressors: Array) -> Array:
    """Give orthonormal curves that span the centred regressors."""
    centred = regressors - regressors.mean(axis=1, keepdims=True)
    return whitener_of(centred, 1e-3) @ centred


def strengths_at(
    places: Sequence[str], strengths: Array, own_places: Sequence[str]
) -> Array:
    """Put a rhythm's strengths on a common list of places; zero where none is known."""
    rows = {name.casefold(): row for row, name in enumerate(own_places, 1)}
    chosen = [0, *(rows.get(name.casefold(), -1) for name in places)]
    return np.pad(strengths, ((0, 1), (0, 0)))[chosen]


def common_places(lists: Iterable[Sequence[str]]) -> list[str]:
    """List the places that are in two or more lists, as the first spells them."""
    names = [name for places in lists for name in places]
    counts = Counter(map(str.casefold, names))
    spelled: dict[str, str] = {}
    for name in names:
        spelled.setdefault(name.casefold(), name)
    return [name for key, name in spelled.items() if counts[key] > 1]
