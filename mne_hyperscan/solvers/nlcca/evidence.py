"""Weigh the evidence that one of each person's candidate sources is coupled.

There are thousands of pairs and dozens of lags, so the best of them is mostly chance.
Instead each pair gets a likelihood ratio, averaged over the lags, and a prior. The pair
to start from is the one that the posterior expects to correlate best.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import logsumexp

from ..._typing import Array
from .energies import Centring, EnergyAxis
from .lags import EVIDENCE_FOR_CHANGE, best_total
from .sources import Components

# The two hypotheses: coupling at one lag that is just detectable, with this z-value,
# and coupling whose lag moves, which can be followed only from about this r.
_STEADY_Z, _MOVING_R = 2.5, 0.35
# Added to each scale's log odds. Where none is clear, it favours the smoother ones.
_BENEFIT_OF_DOUBT = 1.5


class Evidence(NamedTuple):
    """What the data say of all pairs of starts, on one axis."""

    axis: EnergyAxis
    #: The log odds that each pair is the coupled one, (n_first, n_second).
    odds: Array
    #: Each pair's z-value at its best steady lag.
    z: Array
    #: About the r that is left after the cost of the search, to compare scales by.
    promise: float

    @classmethod
    def weigh(cls, people: Sequence[Components], axis: EnergyAxis) -> "Evidence":
        """Compare every start of one person with every start of the other."""
        # Smooth energies lose little on a coarser grid, of times and of lags alike.
        longest = max(int(np.median(axis.sizes)) // 16, 1)
        stride = int(np.clip(round(4 / 3 * axis.smoothing), 1, longest))
        kept, centre = axis.every(stride)
        energies = axis.clean(person.energies_in(axis) for person in people)
        priors = people[0].priors[:, None] + people[1].priors
        if len(kept) < 2:
            return cls(axis, priors, 0 * priors, -np.inf)
        x, y = (_standardise(axis, centre, e.T[kept].T) for e in energies)
        x, y = (
            u * axis.steadiness(e)[:, None]
            for u, e in zip((x, y), energies, strict=True)
        )
        error, r = _standard_error(x, y), np.zeros((), np.float32)

        def moving_odds() -> Iterator[Array]:
            nonlocal r
            for share, part in _parts_of_r(axis, stride, x, y):
                r = r + part
                part -= share * _MOVING_R / 2
                part *= _MOVING_R / error**2
                yield part

        changes = EVIDENCE_FOR_CHANGE * axis.continues[centre.windows]
        moving = priors + best_total(moving_odds(), changes).T - EVIDENCE_FOR_CHANGE
        z = r / error
        steady = priors + _average_over_lags(_STEADY_Z * (z - _STEADY_Z / 2)).T
        promise = error * (logsumexp(steady) + _BENEFIT_OF_DOUBT) / _STEADY_Z
        return cls(axis, np.logaddexp(steady, moving), z.max(axis=0).T, promise)

    def best_pair(self, people: Sequence[Components]) -> tuple[int, int]:
        """Give the starts whose energies are expected to correlate most.

        A start's energy follows a source's by about their squared cosine.
        """
        first, second = ((p.starts @ p.starts.T) ** 2 for p in people)
        expected = first @ np.exp(self.odds - self.odds.max()) @ second
        i, j = np.unravel_index(expected.argmax(), expected.shape)
        return int(i), int(j)


def _standardise(axis: EnergyAxis, centre: Centring, energies: Array) -> Array:
    """Centre, and scale to length 1. If they count alone, all windows count alike."""
    x = centre(energies.astype(np.float32, order="C"))
    if axis.timescale == "within":
        power = np.add.reduceat(x**2, centre.firsts, axis=1) / centre.sizes
        x /= np.repeat(np.sqrt(power).clip(1e-10), centre.sizes, axis=1)
    return x / np.linalg.norm(x, axis=1, keepdims=True).clip(1e-10)


def _standard_error(x: Array, y: Array) -> float:
    """Give the spread by chance of a typical pair's r (Bartlett).

    Each pair's own would be noisy, and would count against the slow rhythms of the
    brain in favour of noise.
    """
    size = fft.next_fast_len(x.shape[1], real=True)
    first, second = (np.mean(np.abs(fft.rfft(u, size)) ** 2, axis=0) for u in (x, y))
    return max(float(np.sqrt(2 * first @ second / size / x.shape[1])), 1e-4)


def _parts_of_r(
    axis: EnergyAxis, stride: int, x: Array, y: Array
) -> Iterator[tuple[float, Array]]:
    """Yield each window's share of the time, and its part of r; (n_lags, n_y, n_x)."""
    kept, centre = axis.every(stride)
    slots, reach = axis.slots[kept] // stride, axis.max_lag // stride
    padded = np.zeros((slots[-1] + reach + 1, len(y)), np.float32)
    padded[slots] = y.T
    # Shape (n_slots, n_lags * n_y).
    lagged = sliding_window_view(padded.ravel(), (2 * reach + 1) * len(y))[:: len(y)]
    for start, size in zip(centre.firsts, centre.sizes.tolist(), strict=True):
        later = lagged[slots[start] - reach :][:size].copy()
        products = later.T @ x[:, start : start + size].T.astype(np.float32)
        yield size / len(kept), products.reshape(-1, len(y), len(x))


def _average_over_lags(log_ratios: Array) -> Array:
    """Average over the first axis. No lag at all is as likely as all others."""
    weights = np.full(len(log_ratios), 0.5 / len(log_ratios), np.float32)
    weights[len(weights) // 2] += 0.5
    top = log_ratios.max(axis=0)
    return top + np.log(np.tensordot(weights, np.exp(log_ratios - top), 1))
