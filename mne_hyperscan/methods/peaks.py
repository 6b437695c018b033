"""What carries the peaks of a scan: each person's map, and signs of artefacts."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..data.dataset import Dataset
from ..data.output import sensor_map, to_stored
from ..engine.model import Variates
from ..flags.examiner import Examiner
from ..results.scan import band_name
from ..solvers.linalg import peak_signs
from ..solvers.scan import BIN, TIMESCALES
from ..stats.correlation import correlate, standardise
from ..stats.views import OWN_SOURCE, Profile, pair_evidence, standard_error
from .energies import EnergyFilters
from .rhythms import Bins, Rhythm

_MOST_EXAMINED = 3  # peaks; each takes a pass over the data
_N_PARTS = 5  # of the time, which the flags take in place of folds


class Peak(NamedTuple):
    """What carries a band's best entry. The lists have an item for each recording."""

    #: The fluctuations, with signs that make them correlate positively.
    variates: list[Array]
    #: The likeliest source's filter and pattern.
    filters: list[Array]
    patterns: list[Array]
    #: Each channel's amplitude, from the sources that the better of the sums takes.
    amplitudes: list[Array]
    is_one_source: bool

    @classmethod
    def find(
        cls,
        rhythms: Sequence[Rhythm],
        profiles: Sequence[Sequence[Profile]],
        z: Array,
        signs: Sequence[int],
    ) -> Peak:
        """Take profiles by time scale, and a z for each time scale, sign and view."""
        sums, singles = z[..., :OWN_SOURCE], z[..., OWN_SOURCE:]
        peak = cls([], [], [], [], is_one_source=singles.max() > sums.max())
        sum_scale, sum_sign, view = _largest(sums)
        scale, sign, _ = _largest(singles)
        sources = _likeliest_sources(profiles[scale], signs[sign])
        for k, (rhythm, source) in enumerate(zip(rhythms, sources, strict=True)):
            changes = [rhythm.changes[timescale] for timescale in TIMESCALES]
            weights = profiles[sum_scale][k].mixtures[view]
            shares = weights / (weights.max() or 1)
            if peak.is_one_source:
                variate, its_sign = changes[scale][source], signs[sign]
            else:
                variate, its_sign = shares @ changes[sum_scale], signs[sum_sign]
            flip = peak_signs(rhythm.patterns[:, [source]])
            peak.variates.append(variate * (its_sign if k else 1))
            peak.filters.append(rhythm.filters[:, source] * flip)
            peak.patterns.append(rhythm.patterns[:, source] * flip)
            peak.amplitudes.append(np.sqrt(rhythm.patterns**2 @ shares))
        return peak

    def flags(self, dataset: Dataset, bins: Bins, edges: Array) -> dict[str, str]:
        """Examine it as a component of nlcca would be."""
        in_band, recordings = copy.copy(dataset), dataset.recordings
        in_band.recordings = [
            recording.with_band(*band)
            for recording, band in zip(recordings, edges.tolist(), strict=True)
        ]
        weights = [w[:, None] for w in self.filters]
        model = EnergyFilters(weights=weights, smoothing=BIN)
        examiner, scores = Examiner(in_band, bins.timeline, model), []
        values = np.array(self.variates, float)[:, None]
        for rows in np.array_split(np.arange(values.shape[2]), _N_PARTS):
            as_one = np.zeros_like(rows)
            z = standardise(values[..., rows], as_one, False)
            examiner.add(Variates(z, rows, as_one))
            scores.append(correlate(z, as_one, False))
        filters, contributions = [], []
        for w, pattern, recording in zip(
            weights, self.patterns, recordings, strict=True
        ):
            a = pattern[:, None]
            filters.append(sensor_map(w, recording, ""))
            contributions.append(to_stored(np.stack([w * a, a]), recording))
        no_delay, is_worth = np.zeros(1), np.ones(1, bool)
        (found,) = examiner.flags(
            filters, contributions, no_delay, np.array(scores), is_worth
        )
        # The power has lost its trend already, and slow changes are looked for.
        found.pop("drift", None)
        if not self.is_one_source:  # then no one source's channels carry it
            found.pop("channel", None)
        return found


def _largest(values: Array) -> list[int]:
    """Give the index of the largest value."""
    return [int(k) for k in np.unravel_index(values.argmax(), values.shape)]


def _likeliest_sources(profiles: Sequence[Profile], sign: int) -> list[int]:
    """Find each person's source that the others most likely follow."""
    n_bins = profiles[0].series.shape[1]
    support = [np.zeros(len(profile.priors)) for profile in profiles]
    for (a, first), (b, second) in combinations(enumerate(profiles), 2):
        r = sign * first.series @ second.series.T / n_bins
        evidence = pair_evidence(r, first, second, standard_error(first, second))
        support[a] += evidence.max(axis=1)
        support[b] += evidence.max(axis=0)
    return [int(each.argmax()) for each in support]


def flag_peaks(
    dataset: Dataset,
    bins: Bins,
    bands: Array,
    peaks: Sequence[Peak],
    z: Array,
    p_values: Array,
) -> list[dict[str, str]]:
    """Examine the strongest significant bands. Any that overlap one share its flags."""
    flags: list[dict[str, str]] = [{} for _ in bands]
    heights = z.reshape(len(bands), -1).max(axis=1)
    is_left = p_values.reshape(len(bands), -1).min(axis=1) <= 0.05
    lows, highs = bands[..., 0], bands[..., 1]
    for _ in range(_MOST_EXAMINED):
        if not is_left.any():
            break
        best = int(np.where(is_left, heights, -np.inf).argmax())
        found, name = (
            peaks[best].flags(dataset, bins, bands[best]),
            band_name(bands[best]),
        )
        for kind, sentence in found.items():
            dataset.notes.warn(f"{name} is flagged '{kind}'. {sentence}")
        overlaps = np.all((lows < highs[best]) & (highs > lows[best]), axis=1)
        for k in np.flatnonzero(overlaps & is_left):
            flags[k] = found
        is_left &= ~overlaps
    return flags
