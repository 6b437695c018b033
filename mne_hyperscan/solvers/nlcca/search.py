"""Energy correlation with a moving lag (Campi et al., 2013).

Find filters ``w1``, ``w2`` and a lag per window that maximise the correlation of
``e_i = h * (w_i' z_i)^2``. The paper expands ``z`` into all its products; here energy
and gradient take two passes over ``z`` itself, so the cost is linear in its size.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..._typing import Array
from .energies import EnergyAxis, LaggedBins, Windows
from .lags import track_lags
from .sources import Components, Source, unit
from .starts import (
    best_pairs,
    best_partner,
    choose_anchors,
    is_same_source,
    purest_pair,
)

# The pull towards the start, per weight fitted and per smoothing width of data, as of
# a prior. Without it filters fit chance; at three times this, poor starts stay poor.
_PULL = 5.0
_MOST_STEPS = 25
# What the first step must promise, and what a step must gain to earn another. Smaller
# gains fit chance, and raise no held-out score.
_LEAST_PROMISE, _LEAST_GAIN = 0.01, 0.04


def refine_filters(
    sources: Sequence[Source],
    axis: EnergyAxis,
    alignment: LaggedBins,
    starts: Sequence[Array],
    projectors: Sequence[Array],
) -> Sequence[Source]:
    """Minimise ``log(1 - r^2) / 2 + sum(mean log(e / level) - pull * w'start)``.

    The sum is over both unit filters, and ``level`` is each window's mean energy. The
    first term alone is the paper's objective. The second is a source's own likelihood.
    It keeps a filter on one source, where the correlation alone would blend in noise or
    a second source for a slight gain. Without ``level`` it would reward a filter that
    silences a part of the recording.
    """
    n_widths = len(axis.bins) / max(axis.smoothing, 1)
    pulls = [_PULL * len(start) / n_widths for start in starts]

    def cost(sources: Sequence[Source]) -> tuple[float, list[Array]]:
        """Give the value, and its gradient with respect to each smoothed power."""
        r, *r_gradients = alignment.gradients(*axis.clean(s.energy for s in sources))
        unexplained = 1.001 - r * abs(r)  # stays positive for identical recordings
        value, slopes = np.log(unexplained) / 2, []
        for source, dr, start, pull in zip(
            sources, axis.clean(r_gradients), starts, pulls, strict=True
        ):
            e, level = source.smooth, source.level
            value += np.log(e / level).mean() - pull * source.filter @ start
            dr_de = dr / e if axis.is_log else dr
            slopes.append((1 / e - 1 / level) / len(e) - dr_de * abs(r) / unexplained)
        return value, slopes

    def along_spheres(sources: Sequence[Source], slopes: list[Array]) -> list[Array]:
        """Carry those gradients back to the unit filters."""
        gradients = []
        for source, slope, start, pull, projector in zip(
            sources, slopes, starts, pulls, projectors, strict=True
        ):
            w, g = source.filter, projector @ (source.gradient(slope) - pull * start)
            gradients.append(g - w * (w @ g))
        return gradients

    least, slopes = cost(sources)
    best, first_gradients = sources, along_spheres(sources, slopes)
    curvatures = [  # towards steady noise
        2 * np.mean(1 / source.smooth - 1 / source.level) + pull
        for source, pull in zip(sources, pulls, strict=True)
    ]
    # L-BFGS begins with a step of length 1. In these units, that is Newton's step.
    gain = sum(g @ g / c for g, c in zip(first_gradients, curvatures, strict=True))
    if gain < 2 * _LEAST_PROMISE:
        return sources
    scales = np.sqrt(gain / np.array(curvatures))
    scales /= max(2 * scales.max(), 1)

    def scaled_cost(step: Array) -> tuple[float, Array]:
        nonlocal best, least
        halves = np.split(step, [len(starts[0])])
        # Projected afresh, or rounding would grow back into an earlier source.
        vectors = [
            P @ (source.filter + scale * half)
            for P, source, scale, half in zip(
                projectors, sources, scales, halves, strict=True
            )
        ]
        value, gradients = least, first_gradients
        if step.any():
            pairs = zip(sources, vectors, strict=True)
            moved = [Source(old.person, axis, unit(v)) for old, v in pairs]
            value, slopes = cost(moved)
            if (gained := least - value) > 0:
                best, least = moved, value
            if 0 < gained < _LEAST_GAIN:  # the search ends, so spare it a gradient
                raise StopIteration
            gradients = along_spheres(moved, slopes)
        factors = scales / [np.linalg.norm(v) for v in vectors]
        return value, np.concatenate(list(map(np.multiply, gradients, factors)))

    options = {"maxiter": _MOST_STEPS}
    origin = np.zeros(sum(map(len, starts)))
    with suppress(StopIteration):
        minimize(scaled_cost, origin, jac=True, method="L-BFGS-B", options=options)
    return best


def find_pattern(
    z: Array, bins: Array, weights: Array, energy: Array, w: Array, projector: Array
) -> Array:
    """Give the direction, near the filter, whose power follows an energy."""
    drive = (energy - np.average(energy, weights=weights)) * weights
    drive = np.bincount(bins, drive, z.shape[1]).astype(z.dtype)
    change = np.zeros((len(z), len(z)))
    for start in range(0, z.shape[1], 2048):
        block = z[:, start : start + 2048]
        driven = block * drive[start : start + 2048, None]
        change += driven.reshape(len(z), -1) @ block.reshape(len(z), -1).T
    values, vectors = np.linalg.eigh(projector @ change @ projector)
    # The top eigenvector, unless others rival it; then the filter chooses among them.
    pattern = projector @ vectors @ (values.clip(0) ** 2 * (vectors.T @ w))
    return unit(pattern) if values[-1] > 1e-6 * np.abs(values).max() else w


_CLEAR_PAIR = 8.0  # standard errors of r; the best pair of strangers reaches about 5
_CLEAR_PARTNER = 2.4  # the best of all anchors and lags reaches about 2.2 by chance
_MOST_ROUNDS = 2  # of lags and filters; a third gains nothing


@dataclass(eq=False)
class EnergyPair:
    """One coupled component. Vectors are in each person's white space."""

    filters: list[Array]
    #: Each source's power at every place in time, also outside the axis.
    powers: list[Array]
    #: One per window, in bins, interpolated.
    lags: Array
    correlation: float
    patterns: list[Array] = field(default_factory=list)


@dataclass(frozen=True)
class NLCCA:
    """The settings of a fit. Times are in bins."""

    n_components: int
    max_lag: int
    smoothing: float
    is_log: bool
    timescale: str = "within"
    #: Bins per second.
    bin_rate: float = 1.0

    @classmethod
    def in_seconds(
        cls, n_components: int, bin_rate: float, params: Mapping[str, Any]
    ) -> "NLCCA":
        """Take the settings from the keywords of the public function."""
        return cls(
            n_components,
            max_lag=int(params["max_lag"] * bin_rate + 1e-6),
            smoothing=params["smoothing"] * bin_rate,
            is_log=params["energy"] == "log",
            timescale=params.get("timescale", "within"),
            bin_rate=bin_rate,
        )

    def axis(self, windows: Windows) -> EnergyAxis:
        """Lay out the energies of these windows alone."""
        return EnergyAxis(
            windows, self.smoothing, self.max_lag, self.is_log, self.timescale
        )

    def track_lags(self, axis: EnergyAxis, energies: Sequence[Array]) -> Array:
        """Give each window's lag between two people's energies, in bins."""
        return track_lags(axis, energies)

    def solve(
        self, people: Sequence[Components], axis: EnergyAxis, with_patterns: bool = True
    ) -> list[EnergyPair]:
        """Extract the components one by one, and give the most correlated first."""
        # Projectors on what is left. A filter orthogonal to the earlier patterns
        # passes nothing of the earlier sources, so no component can come twice.
        projectors = [np.eye(len(person.z)) for person in people]
        pairs, left = [], people
        for n_left in reversed(range(self.n_components)):
            pair = _find_pair(left, axis, projectors)
            pairs.append(pair)
            if with_patterns or n_left:
                pair.patterns = _patterns(people, axis, pair, projectors)
            if n_left:
                for projector, pattern in zip(projectors, pair.patterns, strict=True):
                    projector -= np.outer(pattern, pattern)
                left = list(map(Components.without, people, projectors))
        return sorted(pairs, key=lambda pair: -pair.correlation)


def _find_pair(
    people: Sequence[Components], axis: EnergyAxis, projectors: Sequence[Array]
) -> EnergyPair:
    """Refine the best pair of starts or, if that does better, a one-sided find."""
    starts = [person.starts for person in people]
    with_confounds = [person.energies_in(axis) for person in people]
    energies = axis.clean(with_confounds)
    ties, merits = best_pairs(axis, *energies)
    best = purest_pair(axis, with_confounds, ties)
    pair = _fit_pair(people, axis, [starts[k][best[k]] for k in (0, 1)], projectors)

    # Judged before the refinement, which raises even a chance correlation.
    first, second = (energies[k][best[k]].astype(float) for k in (0, 1))
    r = LaggedBins(axis, pair.lags).correlation(first, second)
    error = np.sqrt(axis.table_variance(first, second) / axis.shares.sum())
    if r > _CLEAR_PAIR * error:
        return pair

    # The source may stand out in one person, and be among no starts of the other.
    for own, other in ((0, 1), (1, 0)):
        anchors = choose_anchors(axis, starts[own], energies[own], merits[own])
        lead, index, partner = best_partner(
            axis, energies[own][anchors], people[other], projectors[other]
        )
        filters = [partner, partner]
        filters[own] = starts[own][anchors[index]]
        # The same sources, found this way, would win only by fitting more of chance.
        is_known = all(map(is_same_source, filters, pair.filters))
        if lead > _CLEAR_PARTNER and not is_known:
            rival = _fit_pair(people, axis, filters, projectors)
            pair = max(pair, rival, key=partial(_merit, axis))
    return pair


def _merit(axis: EnergyAxis, pair: EnergyPair) -> float:
    if axis.timescale != "between":
        return pair.correlation
    energies = np.array(axis.clean(map(axis.energy, pair.powers)))
    return pair.correlation * axis.steadiness(energies).prod()


def _fit_pair(
    people: Sequence[Components],
    axis: EnergyAxis,
    starts: list[Array],
    projectors: Sequence[Array],
) -> EnergyPair:
    """Alternate between the lags and the filters until the lags stay put."""
    sources: Sequence[Source] = list(map(Source, people, (axis, axis), starts))
    energies = axis.clean(source.energy for source in sources)
    lags = track_lags(axis, energies)
    for _ in range(_MOST_ROUNDS):
        alignment = LaggedBins(axis, lags)
        refined = refine_filters(sources, axis, alignment, starts, projectors)
        if refined is sources:
            break
        sources = refined
        energies = axis.clean(source.energy for source in sources)
        previous, lags = lags, track_lags(axis, energies)
        if np.array_equal(np.round(lags), np.round(previous)):
            break
    filters = [source.filter for source in sources]
    powers = [source.power for source in sources]
    return EnergyPair(
        filters, powers, lags, LaggedBins(axis, lags).correlation(*energies)
    )


def _patterns(
    people: Sequence[Components],
    axis: EnergyAxis,
    pair: EnergyPair,
    projectors: Sequence[Array],
) -> list[Array]:
    alignment, powers = LaggedBins(axis, pair.lags), pair.powers
    # Both energies together: where coupling is weak, the partner's alone is mostly
    # noise. Each is clipped, since its bursts say nothing.
    shared = np.zeros(len(alignment.first))
    for energy in alignment.centred(*axis.clean(map(axis.energy, powers))):
        shared += np.clip(energy / (np.quantile(np.abs(energy), 0.68) or 1.0), -4, 4)
    sides = [alignment.first, alignment.second]
    patterns = []
    for person, power, own, w, projector in zip(
        people, powers, sides, pair.filters, projectors, strict=True
    ):
        # Bursts of anything but the source itself count for less.
        others = axis.smooth(person.loudness[person.order] - power)[own]
        weights = 1 / np.maximum(others, max(np.median(others), 0.01))
        bins = person.order[axis.bins[own]]
        patterns.append(find_pattern(person.z, bins, weights, shared, w, projector))
    return patterns
