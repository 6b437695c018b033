"""Energy correlation with a moving lag (Campi et al., 2013).

Find filters ``w1``, ``w2`` and a lag per window that maximise the correlation of
``e_i = h * (w_i' z_i)^2``. The paper expands ``z`` into all its products; here energy
and gradient take two passes over ``z`` itself, so the cost is linear in its size.

The search starts from the likeliest pair of two people's candidate sources, or from one
source and its best partner. It then alternates between the lags and the filters.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize

from ..._typing import Array
from ..linalg import unpack, whitener
from .energies import Centring, EnergyAxis, LaggedBins, Windows
from .evidence import Evidence
from .lags import track_lags
from .sources import Components, Source, apply_filters, unit

# Choosing the starts.
_CLEAR_PAIR = 8.0  # standard errors of r; the best pair of strangers reaches about 5
_CLEAR_PARTNER = 2.7  # on real EEG, the best anchor and lag reach 2.4 by chance

# Refining them. The pull towards the start is a prior, per weight fitted and per
# smoothing width of data. Without it filters fit chance; at three times this, poor
# starts stay poor.
_PULL = 5.0
_MOST_ROUNDS = 2  # of lags and filters; a third gains nothing
_MOST_STEPS = 25
# What the first step must promise, and what a step must gain to earn another. Smaller
# gains fit chance, and raise no held-out score.
_LEAST_PROMISE, _LEAST_GAIN = 0.01, 0.04

# The paper's procedure.
_N_ROUNDS, _N_ITERATIONS = 5, 100
_MOST_LAG_CHANGE = 0.2  # seconds, from one window to the next


@dataclass(eq=False)
class EnergyPair:
    """One coupled component. Vectors are in each person's white space."""

    filters: list[Array]
    #: Each source's power at every place in time, also outside the axis.
    powers: list[Array]
    #: One per window, in bins, interpolated.
    lags: Array
    correlation: float
    #: What it was found on, with its smoothing, timescale and sign.
    axis: EnergyAxis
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
    #: The signs of coupling to choose from.
    signs: tuple[int, ...] = (1,)

    def axis(self, windows: Windows) -> EnergyAxis:
        """Lay out the energies of these windows alone."""
        return EnergyAxis(
            windows, self.smoothing, self.max_lag, self.is_log, self.timescale
        )

    def track_lags(self, axis: EnergyAxis, energies: Sequence[Array]) -> Array:
        """Give each window's lag between two people's energies, in bins."""
        return track_lags(axis, energies)

    def solve(
        self,
        people: Sequence[Components],
        axes: Sequence[EnergyAxis],
        with_patterns: bool = True,
    ) -> list[EnergyPair]:
        """Extract the components one by one, and give the most correlated first.

        ``axes`` are the same windows at several scales. The first component takes the
        scale and the sign with most evidence, and the others follow it. With signs of
        their own, they would swap places from fold to fold.
        """
        # Projectors on what is left. A filter orthogonal to the earlier patterns
        # passes nothing of the earlier sources, so no component can come twice.
        projectors = [np.eye(len(person.z)) for person in people]
        pairs = []
        left = people
        choices = [axis.with_sign(sign) for axis in axes for sign in self.signs]
        for n_left in reversed(range(self.n_components)):
            evidence = max(
                (Evidence.weigh(left, axis) for axis in choices),
                key=lambda e: e.promise,
            )
            pair, choices = _find_pair(left, evidence, projectors), [evidence.axis]
            pairs.append(pair)
            if with_patterns or n_left:
                pair.patterns = _patterns(people, pair, projectors)
            if n_left:
                for projector, pattern in zip(projectors, pair.patterns, strict=True):
                    projector -= np.outer(pattern, pattern)
                left = list(map(Components.without, people, projectors))
        return sorted(pairs, key=lambda pair: -pair.correlation)


class PaperNLCCA(NLCCA):
    """The procedure of Campi et al. (2013), to reproduce and compare with.

    The energy ``h * (w' z)^2`` is linear in the smoothed products of all components.
    So the covariance of two energies is ``(w1 x w1)' C (w2 x w2)``, where C is the
    covariance between the two people's products. A power iteration on C gives the
    filters (eqs. 7 to 9), and each window's lag is then chosen near the previous one.
    """

    def track_lags(self, axis: EnergyAxis, energies: Sequence[Array]) -> Array:
        """Give each window the best lag, in bins, near the previous window's lag."""
        table = axis.correlation_table(*energies)
        reach = max(round(_MOST_LAG_CHANGE * self.bin_rate), 1)
        lags: list[int] = []
        for row, continues in zip(table, axis.continues, strict=True):
            is_near = np.abs(axis.lags - lags[-1]) <= reach if continues else True
            lags.append(axis.lags[np.where(is_near, row, -np.inf).argmax()])
        return np.array(lags, float)

    def solve(
        self,
        people: Sequence[Components],
        axes: Sequence[EnergyAxis],
        with_patterns: bool = True,
    ) -> list[EnergyPair]:
        """Extract the components one by one, each orthogonal to those before."""
        (axis,), rng = axes, np.random.default_rng(0)
        whiteners, products = zip(
            *(_products(p.z[:, p.order], axis) for p in people), strict=True
        )
        products = tuple(axis.clean(products))
        W1, W2 = whiteners
        P1, P2 = np.eye(W1.shape[1]), np.eye(W2.shape[1])  # projectors on what is left
        pairs = []
        for _ in range(self.n_components):
            w1, w2 = (unit(P @ rng.standard_normal(len(P))) for P in (P1, P2))
            lags = np.zeros(len(axis.windows))
            for _ in range(_N_ROUNDS):
                alignment = LaggedBins(axis, lags)
                C = products[0][:, alignment.first] @ products[1][:, alignment.second].T
                C = C.astype(float)
                for _ in range(_N_ITERATIONS):
                    w1 = unit(P1 @ (C @ np.kron(w2, w2)).reshape(len(w1), -1) @ w1)
                    w2 = unit(P2 @ (np.kron(w1, w1) @ C).reshape(len(w2), -1) @ w2)
                filters = [unit(W1 @ w1), unit(W2 @ w2)]
                powers = list(map(Components.power, people, filters))
                energies = axis.clean(map(axis.energy, powers))
                lags = self.track_lags(axis, energies)
            patterns = [unit(np.linalg.pinv(W).T @ w) for W, w in ((W1, w1), (W2, w2))]
            r = LaggedBins(axis, lags).correlation(*energies)
            pairs.append(EnergyPair(filters, powers, lags, r, axis, patterns))
            P1, P2 = P1 - np.outer(w1, w1), P2 - np.outer(w2, w2)
        return sorted(pairs, key=lambda pair: -pair.correlation)


def _find_pair(
    people: Sequence[Components], evidence: Evidence, projectors: Sequence[Array]
) -> EnergyPair:
    """Refine the best pair of starts or, if that does better, a one-sided find."""
    axis, best = evidence.axis, evidence.best_pair(people)
    starts = [person.starts for person in people]
    pair = _fit_pair(people, axis, [starts[k][best[k]] for k in (0, 1)], projectors)
    if evidence.z[best] > _CLEAR_PAIR:
        return pair

    # The source may stand out in one person, and be among no starts of the other.
    energies = axis.clean(person.energies_in(axis) for person in people)
    for anchored, other in ((0, 1), (1, 0)):
        candidates, their_energies = starts[anchored], energies[anchored]
        merits = evidence.odds.max(axis=other)
        anchors = choose_anchors(axis, candidates, their_energies, merits)
        drives = their_energies[anchors] * (axis.sign if other else 1)
        lead, index, partner = best_partner(
            axis, drives, people[other], projectors[other]
        )
        filters = [partner, partner]
        filters[anchored] = candidates[anchors[index]]
        # The same sources, found this way, would win only by fitting more of chance.
        is_known = all(map(is_same_source, filters, pair.filters))
        if lead > _CLEAR_PARTNER and not is_known:
            rival = _fit_pair(people, axis, filters, projectors)
            pair = max(pair, rival, key=_merit)
    return pair


def _merit(pair: EnergyPair) -> float:
    """Give a pair's correlation, discounted if slow changes could match by chance."""
    if (axis := pair.axis).timescale != "between":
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
    r = LaggedBins(axis, lags).correlation(*energies)
    return EnergyPair(filters, powers, lags, r, axis)


def _patterns(
    people: Sequence[Components], pair: EnergyPair, projectors: Sequence[Array]
) -> list[Array]:
    """Give each person's pattern: the direction whose power follows both energies."""
    axis, powers = pair.axis, pair.powers
    alignment = LaggedBins(axis, pair.lags)
    # Both energies together: where coupling is weak, the partner's alone is mostly
    # noise. Each is clipped, since its bursts say nothing.
    shared = np.zeros(len(alignment.first))
    for energy in alignment.centred(*axis.clean(map(axis.energy, powers))):
        shared += np.clip(energy / (np.quantile(np.abs(energy), 0.68) or 1.0), -4, 4)
    sides = [alignment.first, alignment.second]
    patterns = []
    drives = [shared, axis.sign * shared]
    for person, power, paired, drive, w, projector in zip(
        people, powers, sides, drives, pair.filters, projectors, strict=True
    ):
        # Bursts of anything but the source itself count for less.
        others = axis.smooth(person.loudness[person.order] - power)[paired]
        weights = 1 / np.maximum(others, max(np.median(others), 0.01))
        bins = person.order[axis.bins[paired]]
        patterns.append(find_pattern(person.z, bins, weights, drive, w, projector))
    return patterns


def is_same_source(filters: Array, w: Array) -> Array:
    """Tell whether unit filters have more than half their power in common with one."""
    return (filters @ w) ** 2 > 0.5


def choose_anchors(
    axis: EnergyAxis, starts: Array, energies: Array, scores: Array
) -> list[int]:
    """Give the starts that stand out: in their best score, or in their modulation."""
    kept, centre = axis.every(max(round(2 * axis.smoothing), 1))
    modulation = centre(np.ascontiguousarray(energies.T[kept].T)).var(axis=1)
    is_free = np.ones(len(starts), bool)
    chosen = []
    for merit in (scores, modulation, scores) * 2:  # each costs time, and tempts chance
        if is_free.any():
            chosen.append(int(np.where(is_free, merit, -np.inf).argmax()))
            is_free &= ~is_same_source(starts, starts[chosen[-1]])
    return chosen


def best_partner(
    axis: EnergyAxis, anchors: Array, person: Components, projector: Array
) -> tuple[float, int, Array]:
    """Find the filter of a person whose power best follows one of the anchors.

    For each anchor and steady lag, that is the top eigenvector of the person's
    short-time covariances, weighted by the anchor's energy. Gives how far the best
    stands out, the index of its anchor, and the filter. The first is the eigenvalue
    over the RMS of all, which for a matrix of noise is about 2 (Wigner's law).
    """
    n = len(person.z)
    size = person.block
    n_blocks = len(person.order) // size
    bins = person.order[axis.bins]
    middles = np.flatnonzero((bins % size == size // 2) & (bins < n_blocks * size))
    if len(middles) < 2:
        return 0.0, 0, projector[0]
    blocks = bins[middles] // size
    lags = axis.lags[axis.lags % max(round(1.5 * axis.smoothing), 1) == 0]
    anchors = axis.centre(np.ascontiguousarray(anchors, person.z.dtype))
    limit = 3 * anchors.std(axis=1, keepdims=True)  # an anchor's bursts say nothing
    padded = axis.pad(anchors.clip(-limit, limit))
    drives = padded.take(axis.slots[middles] + lags[:, None], axis=1)
    drives = Centring(axis, middles)(drives.reshape(-1, len(middles)))

    # Nor do the person's bursts: loud blocks count as much as typical ones.
    loudness = person.loudness[: n_blocks * size].reshape(-1, size)[blocks].sum(axis=1)
    weights = 1 / np.maximum(loudness, max(np.median(loudness), 0.01))
    by_block = np.zeros((n_blocks, len(drives)), drives.dtype)
    by_block[blocks] = ((drives.T - drives @ weights / weights.sum()).T * weights).T
    upper = np.zeros((len(drives), n * (n + 1) // 2), drives.dtype)
    start = 0
    for covariances in person.covariances():
        upper += by_block[start : start + len(covariances)].T @ covariances
        start += len(covariances)

    changes = unpack(upper)
    if (rank := round(np.trace(projector))) < n:
        changes = projector @ changes @ projector
    spreads = np.sqrt(np.einsum("kij,kij->k", changes, changes) / rank)
    changes /= spreads.clip(1e-30)[:, None, None]
    best = _with_largest_eigenvalue(changes)
    values, vectors = np.linalg.eigh(changes[best].astype(float))
    return values[-1], best // len(lags), vectors[:, -1]


def _with_largest_eigenvalue(matrices: Array) -> int:
    """Give the index of the matrix whose top eigenvalue is largest, or nearly so.

    Each matrix's eigenvalues must have an RMS of 1. The top one dominates the trace of
    a high power. With ``eigvalsh``, a permutation test takes a quarter longer.
    """
    powers = (matrices + 2 * np.eye(matrices.shape[1], dtype=matrices.dtype)) / 4
    for _ in range(4):
        powers = powers @ powers
    return int(np.einsum("kij,kij->k", powers, powers).argmax())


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
        value = np.log(unexplained) / 2
        slopes = []
        for source, dr, start, pull in zip(
            sources, axis.clean(r_gradients), starts, pulls, strict=True
        ):
            e, level = source.smooth, source.level
            value += np.log(e / level).mean() - pull * source.filter @ start
            dr_de = dr / e if axis.is_log else dr
            slopes.append((1 / e - 1 / level) / len(e) - dr_de * abs(r) / unexplained)
        return value, slopes

    def along_spheres(sources: Sequence[Source], slopes: list[Array]) -> list[Array]:
        """Turn gradients by the smoothed powers into gradients by the unit filters."""
        gradients = []
        for source, slope, start, pull, projector in zip(
            sources, slopes, starts, pulls, projectors, strict=True
        ):
            w, g = source.filter, projector @ (source.gradient(slope) - pull * start)
            gradients.append(g - w * (w @ g))
        return gradients

    least, slopes = cost(sources)
    best = sources
    first_gradients = along_spheres(sources, slopes)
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
            # SciPy's callback and ftol see only the steps that its line search
            # accepts. A small gain must end the search at a trial step too.
            if 0 < gained < _LEAST_GAIN:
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


def _products(z: Array, axis: EnergyAxis) -> tuple[Array, Array]:
    """Give a whitener for the axis's bins, and the smoothed, centred products."""
    flat = z[:, axis.bins].reshape(len(z), -1)
    W = whitener((flat @ flat.T).astype(float) / flat.shape[1])[0]
    white = apply_filters(z, W.T).swapaxes(0, 1)
    products = (white @ white.mT / z.shape[2]).reshape(len(white), -1).T
    return W, axis.centre(axis.smooth(products))
