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
from .energies import EnergyAxis
from .lags import CLEAR_R, EVIDENCE_FOR_CHANGE, best_total
from .sources import Components

# There are two hypotheses: coupling at one lag that is just detectable, with this
# z-value, and coupling whose lag moves, with a correlation of CLEAR_R.
_STEADY_Z = 2.5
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
        """Compare every start of one person with every start of the other.

        Coupling of many sources shows best in the whole energies, and coupling of one
        in their own parts. Either may be the case.
        """
        # Smooth energies lose little on a coarser grid, of times and of lags alike.
        longest = max(int(np.median(axis.sizes)) // 16, 1)
        stride = int(np.clip(round(4 / 3 * axis.smoothing), 1, longest))
        priors = people[0].priors[:, None] + people[1].priors
        if len(axis.every(stride)[0]) < 2:
            return cls(axis, priors, 0 * priors, -np.inf)
        whole, own = (_series(people, axis, stride, part) for part in (False, True))
        error = _standard_error(*whole)
        z = _correlations(axis, stride, *whole) / error
        own_z = _correlations(axis, stride, *own) / _standard_error(*own)
        steady = priors + np.logaddexp(_steady_odds(z), _steady_odds(own_z)) - np.log(2)
        moving = priors + _moving_odds(axis, stride, *whole, error)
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


def _series(
    people: Sequence[Components], axis: EnergyAxis, stride: int, own_part: bool
) -> tuple[Array, Array]:
    """Give both people's energies on a grid, centred and of length 1 at the most."""
    (kept, centre), series = axis.every(stride), []
    for energies in axis.clean(p.energies_in(axis, own_part) for p in people):
        x = centre(energies.T[kept].T.astype(np.float32, order="C"))
        if axis.timescale == "within":  # so that no burst decides
            power = np.add.reduceat(x**2, centre.firsts, axis=1) / centre.sizes
            x /= np.repeat(np.sqrt(power).clip(1e-10), centre.sizes, axis=1)
        x *= (axis.steadiness(energies) / np.linalg.norm(x, axis=1).clip(1e-10))[
            :, None
        ]
        series.append(x)
    return series[0], series[1]


def _standard_error(x: Array, y: Array) -> float:
    """Give the spread by chance of a typical pair's r (Bartlett).

    Each pair's own would be noisy, and would count against the slow rhythms of the
    brain in favour of noise.
    """
    size = fft.next_fast_len(x.shape[1], real=True)
    first, second = (np.mean(np.abs(fft.rfft(u, size)) ** 2, axis=0) for u in (x, y))
    return max(float(np.sqrt(2 * first @ second / size / x.shape[1])), 1e-4)


def _on_slots(axis: EnergyAxis, stride: int, y: Array) -> tuple[Array, Array, int]:
    """Give (n_slots, n_y) with zeros in the gaps, the slots of data, and max_lag."""
    slots, reach = axis.slots[axis.every(stride)[0]] // stride, axis.max_lag // stride
    padded = np.zeros((slots[-1] + reach + 1, len(y)), np.float32)
    padded[slots] = y.T
    return padded, slots, reach


def _correlations(axis: EnergyAxis, stride: int, x: Array, y: Array) -> Array:
    """Give r at each steady lag, shape (n_lags, n_y, n_x)."""
    padded, slots, reach = _on_slots(axis, stride, y)
    return np.array([padded[slots + lag].T @ x.T for lag in range(-reach, reach + 1)])


def _steady_odds(z: Array) -> Array:
    """Average the likelihood ratio over the lags. No lag is as likely as all others."""
    weights = np.full(len(z), 0.5 / len(z), np.float32)
    weights[len(z) // 2] += 0.5
    log_ratios = _STEADY_Z * (z - _STEADY_Z / 2)
    top = log_ratios.max(axis=0)
    return (top + np.log(np.tensordot(weights, np.exp(log_ratios - top), 1))).T


def _moving_odds(
    axis: EnergyAxis, stride: int, x: Array, y: Array, error: float
) -> Array:
    """Give the log likelihood ratio along each pair's best path of lags."""
    centre, (padded, slots, reach) = axis.every(stride)[1], _on_slots(axis, stride, y)
    # Shape (n_slots, n_lags * n_y).
    lagged = sliding_window_view(padded.ravel(), (2 * reach + 1) * len(y))[:: len(y)]
    gain = CLEAR_R / error**2

    def rows() -> Iterator[Array]:
        for start, size in zip(centre.firsts, centre.sizes.tolist(), strict=True):
            later = lagged[slots[start] - reach :][:size].copy()
            odds = later.T @ (gain * x[:, start : start + size].T)
            odds -= gain * CLEAR_R / 2 * size / len(slots)
            yield odds.reshape(-1, len(y), len(x))

    changes = EVIDENCE_FOR_CHANGE * axis.continues[centre.windows]
    return best_total(rows(), changes).T - EVIDENCE_FOR_CHANGE
