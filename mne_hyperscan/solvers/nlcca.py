"""Energy correlation with a moving lag (Campi et al., 2013).

Find filters ``w1``, ``w2`` and a lag per window that maximise the correlation of
``e_i = h * (w_i' z_i)^2``. The paper expands ``z`` into all its products; here energy
and gradient take two passes over ``z`` itself, so the cost is linear in its size.

Each ``z`` has shape (n_components, n_bins, samples per bin). It is white, and already
rotated to the person's own modulated sources, so its rows are the starting points.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize

from .._typing import Array
from .energies import Alignment, EnergyAxis, Windows, bin_power
from .lag_path import best_path, best_total, interpolate_path

_N_CONTENDERS = 3
_CLEAR_LEAD = 1.6  # of the best start over the tenth; chance gives about 1.2
_HANDICAP = 0.8
_EVIDENCE_FOR_CHANGE = 6.0  # the log odds that a change of lag must gain


class Person:
    """One recording, reduced, with the filters that the search starts from.

    Those are the rows of ``z``, and ``extra_starts``, shape (n_extra, len(z)).
    """

    def __init__(self, z: Array, extra_starts: Array) -> None:
        self.z, self.extra_starts = z, extra_starts
        self.starts = np.vstack([np.eye(len(z)), extra_starts])
        self.powers = np.vstack([bin_power(z), bin_power(_source(z, extra_starts))])

    def power(self, w: Array) -> Array:
        """Give a source's power in each bin."""
        return bin_power(_source(self.z, w)).astype(float)


@dataclass(eq=False)
class Pair:
    """One coupled component. Vectors are in each person's white space."""

    filters: list[Array]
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
        )

    def axis(self, windows: Windows) -> EnergyAxis:
        """Lay out the energies of these windows, and of nothing else."""
        return EnergyAxis(windows, self.smoothing, self.max_lag, self.is_log)

    def solve(
        self, people: Sequence[Person], windows: Windows, with_patterns: bool = True
    ) -> list[Pair]:
        """Extract the components one by one, and give the most correlated first."""
        axis = self.axis(windows)
        scores = _score_starts(axis, *(axis.energy(person.powers) for person in people))
        # A blend of two coupled sources correlates slightly better than either one,
        # so the further starts, which may be blends, must win clearly.
        scores[len(people[0].z) :] *= _HANDICAP
        scores[: len(people[0].z), len(people[1].z) :] *= _HANDICAP
        # Projectors on what is left. A filter orthogonal to the earlier patterns
        # passes nothing of the earlier sources, so no component can come twice.
        projectors = [np.eye(len(person.z)) for person in people]
        pairs = []
        for n_left in reversed(range(self.n_components)):
            left = [
                p.starts @ projector
                for p, projector in zip(people, projectors, strict=True)
            ]
            shares = [np.sum(own**2, axis=1) for own in left]
            is_left = [share >= min(0.7, share.max()) for share in shares]
            allowed = np.where(np.outer(*is_left), scores, -np.inf)
            filters = _choose_start(people, axis, left, allowed, projectors)
            pair = _fit_pair(people, axis, filters, projectors)
            pairs.append(pair)
            if with_patterns or n_left:
                pair.patterns = _patterns(people, axis, pair, projectors)
                for projector, pattern in zip(projectors, pair.patterns, strict=True):
                    projector -= np.outer(pattern, pattern)
        return sorted(pairs, key=lambda pair: -pair.correlation)


def _choose_start(
    people: Sequence[Person],
    axis: EnergyAxis,
    starts: Sequence[Array],
    scores: Array,
    projectors: Sequence[Array],
) -> list[Array]:
    """Give the pair of starts that scores best, or, in a close race, climbs best."""
    order = np.argsort(-scores, axis=None, kind="stable")[:10]
    order = order[np.isfinite(scores.flat[order])]
    contenders = [
        [_unit(starts[0][i]), _unit(starts[1][j])]
        for i, j in np.transpose(np.unravel_index(order, scores.shape))[:_N_CONTENDERS]
    ]
    if scores.flat[order[0]] > _CLEAR_LEAD * scores.flat[order[-1]]:
        return contenders[0]
    # A weak source may be half hidden in its start; a few steps bring it out.
    best, *others = (
        _fit_pair(people, axis, filters, projectors, most_rounds=1, most_steps=3)
        for filters in contenders
    )
    rivals = [
        pair for pair in others if _HANDICAP * pair.correlation > best.correlation
    ]
    return max([best, *rivals], key=lambda pair: pair.correlation).filters


def _fit_pair(
    people: Sequence[Person],
    axis: EnergyAxis,
    filters: list[Array],
    projectors: Sequence[Array],
    most_rounds: int = 3,
    most_steps: int = 25,
) -> Pair:
    """Alternate between the lags and the filters until the lags stay put."""
    series = [person.z for person in people]
    energies = [axis.energy(power) for power in _powers(people, filters)]
    lags = track_lags(axis, energies)
    for _ in range(most_rounds):
        alignment = Alignment(axis, lags)
        filters = _refine(series, axis, alignment, filters, projectors, most_steps)
        energies = [axis.energy(power) for power in _powers(people, filters)]
        previous, lags = lags, track_lags(axis, energies)
        if np.array_equal(np.round(lags), np.round(previous)):
            break
    return Pair(filters, lags, Alignment(axis, lags).correlation(*energies))


def _patterns(
    people: Sequence[Person], axis: EnergyAxis, pair: Pair, projectors: Sequence[Array]
) -> list[Array]:
    alignment, powers = Alignment(axis, pair.lags), _powers(people, pair.filters)
    first, second = alignment.centred(*map(axis.energy, powers))
    partners = [(alignment.first, second), (alignment.second, first)]
    patterns = []
    for person, power, (own, partner), w, projector in zip(
        people, powers, partners, pair.filters, projectors, strict=True
    ):
        # Bursts of anything but the source itself count for less.
        total = person.powers[: len(person.z)].sum(axis=0, dtype=float)
        others = axis.smooth(total - power)[own]
        weights = 1 / np.maximum(others, max(np.median(others), 0.01))
        patterns.append(
            _pattern(person.z, axis.bins[own], weights, partner, w, projector)
        )
    return patterns


def _score_starts(axis: EnergyAxis, first: Array, second: Array) -> Array:
    """Score every pair of one energy from each person, along its best lag path."""
    first, second = (
        (e / axis.spread(np.sqrt(axis.sum(e**2)).clip(1e-10))).astype(np.float32)
        for e in (axis.centre(first), axis.centre(second))
    )
    second = axis.pad(second)
    # Smooth energies lose little on a coarser grid, of times and of lags alike.
    stride = int(np.clip(axis.smoothing, 1, 3))
    margin = axis.max_lag // stride * stride

    def rows() -> Iterator[Array]:
        for start, size, share in zip(
            axis.firsts, axis.sizes, axis.shares, strict=True
        ):
            x = first[:, start : start + size : stride] * np.float32(share * stride)
            slot = axis.slots[start]
            around = second[:, slot - margin : slot + size + margin : stride]
            y = sliding_window_view(around, x.shape[1], axis=1).transpose(1, 0, 2)
            yield (y.reshape(-1, x.shape[1]) @ x.T).reshape(len(y), len(second), -1)

    return best_total(rows(), 0.6 * axis.continues).T


def track_lags(axis: EnergyAxis, energies: Sequence[Array]) -> Array:
    """Give the lag of each window, changing it only where the evidence pays for it."""
    table = axis.correlation_table(*energies)
    weighted = table * axis.shares[:, None]
    rough = best_path(weighted, 0.4 * axis.continues)
    r = np.clip(
        np.average(table[range(len(table)), rough], None, axis.shares), 0.2, 0.9
    )
    # One unit of the table is worth r / (variance * (1 - r^2)) in log likelihood.
    penalty = _EVIDENCE_FOR_CHANGE * axis.table_variance(*energies) * (1 - r**2) / r
    path = best_path(weighted, penalty * axis.continues)
    return interpolate_path(weighted, path) - axis.max_lag


def _refine(
    series: Sequence[Array],
    axis: EnergyAxis,
    alignment: Alignment,
    filters: Sequence[Array],
    projectors: Sequence[Array],
    most_steps: int,
) -> list[Array]:
    """Minimise ``log(1 - r^2) / 2 + mean log e1 + mean log e2`` over unit filters.

    The first term alone is the paper's objective. The others are each source's own
    likelihood. They keep a filter on one source, where the correlation alone would
    blend in noise or a second source for a slight gain.
    """

    def unstack(stacked: Array) -> list[Array]:
        # Projected afresh, or rounding would grow back into an earlier source.
        halves = np.split(stacked, [len(filters[0])])
        return [
            projector @ half for projector, half in zip(projectors, halves, strict=True)
        ]

    def cost(stacked: Array) -> tuple[float, Array]:
        vectors = unstack(stacked)
        sources = [_source(z, _unit(v)) for z, v in zip(series, vectors, strict=True)]
        smooth = [axis.smooth(bin_power(s).astype(float)) for s in sources]
        logs = [np.log(e) for e in smooth]
        r, *r_gradients = alignment.gradients(*(logs if axis.is_log else smooth))
        unexplained = 1.001 - r * abs(r)  # stays positive for identical recordings
        gradients = []
        for z, v, s, e, dr, projector in zip(
            series, vectors, sources, smooth, r_gradients, projectors, strict=True
        ):
            dr_de = dr / e if axis.is_log else dr
            d_energy = 1 / (e * len(e)) - dr_de * abs(r) / unexplained
            d_power = axis.smooth_gradient(d_energy, len(s)).astype(s.dtype)
            d_filter = z.reshape(len(z), -1) @ (s * d_power[:, None]).ravel()
            d_filter = projector @ d_filter * 2 / s.shape[1]
            gradients.append((d_filter - v * (v @ d_filter) / (v @ v)) / np.sqrt(v @ v))
        value = np.log(unexplained) / 2 + logs[0].mean() + logs[1].mean()
        return value, np.concatenate(gradients)

    options = {"maxiter": most_steps, "ftol": 1e-6}
    best = minimize(
        cost, np.concatenate(filters), jac=True, method="L-BFGS-B", options=options
    )
    return [_unit(vector) for vector in unstack(best.x)]


def _pattern(
    z: Array, bins: Array, weights: Array, partner: Array, w: Array, projector: Array
) -> Array:
    """Give the direction, near the filter, whose power follows the partner's energy."""
    limit = 4 * np.quantile(np.abs(partner), 0.68)  # the partner's bursts say nothing
    partner = partner.clip(-limit, limit)
    drive = (partner - np.average(partner, weights=weights)) * weights
    drive = np.bincount(bins, drive, z.shape[1]).astype(z.dtype)
    change = np.zeros((len(z), len(z)))
    for start in range(0, z.shape[1], 2048):
        block = z[:, start : start + 2048]
        driven = block * drive[start : start + 2048, None]
        change += driven.reshape(len(z), -1) @ block.reshape(len(z), -1).T
    values, vectors = np.linalg.eigh(projector @ change @ projector)
    # The top eigenvector, unless others rival it; then the filter chooses among them.
    pattern = projector @ vectors @ (values.clip(0) ** 2 * (vectors.T @ w))
    return _unit(pattern) if values[-1] > 1e-6 * np.abs(values).max() else w


def _source(z: Array, w: Array) -> Array:
    return (w.astype(z.dtype) @ z.reshape(len(z), -1)).reshape(
        *w.shape[:-1], *z.shape[1:]
    )


def _powers(people: Sequence[Person], filters: Sequence[Array]) -> list[Array]:
    return [person.power(w) for person, w in zip(people, filters, strict=True)]


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
