"""Remove a line and its harmonics, by fitting them in overlapping frames.

A filter would ring at the ends of the data, in everyone alike, and needs more samples
than an epoch has. A fit has neither fault.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander

from .._typing import Array

_FRAME = 2.0  # seconds; the notch is then about 1.5 Hz wide
_FEWEST_CYCLES = 20  # in a frame, so that most of the spectrum lies between the lines


@dataclass(frozen=True)
class Notch:
    """A line at ``frequency`` in data sampled at ``sfreq``, both in Hz."""

    frequency: float
    sfreq: float

    @property
    def n_harmonics(self) -> int:
        """The number of multiples of the frequency that the data can hold."""
        return int(self.sfreq / 2 / self.frequency + 1e-6)

    @property
    def frame(self) -> int:
        """The samples in a full frame."""
        return round(max(_FRAME, _FEWEST_CYCLES / self.frequency) * self.sfreq)

    def apply(
        self,
        read: Callable[[int, int], Array],
        segment: tuple[int, int],
        start: int,
        stop: int,
    ) -> Array:
        """Give samples ``start`` to ``stop`` of an unbroken segment, without the line.

        ``read`` gives any samples of it, shape (n_signals, n_times). The frames depend
        on the segment alone, so it does not matter in which pieces it is asked for.
        """
        size = min(self.frame, segment[1] - segment[0])
        n_hops = -(-2 * (segment[1] - segment[0] - size) // size)
        firsts = np.linspace(segment[0], segment[1] - size, n_hops + 1).round()
        firsts = firsts[(firsts < stop) & (firsts + size > start)].astype(int)
        low = int(firsts[0])
        data = read(low, int(firsts[-1]) + size)
        fit, waves = _waves(self, size)
        taper = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
        line, coverage = np.zeros(data.shape), np.zeros(data.shape[1])
        for first in firsts - low:
            own = slice(first, first + size)
            line[:, own] += data[:, own] @ fit @ waves * taper
            coverage[own] += taper
        return (data - line / coverage)[:, start - low : stop - low]


@lru_cache(maxsize=4)
def _waves(notch: Notch, size: int) -> tuple[Array, Array]:
    """Give the map from a frame to amplitudes, and the waves that these scale."""
    # Amplitudes that bend follow a mains frequency that is a little off.
    degree = min(int(3.5 * size / notch.frame), 2)
    polynomials = legvander(np.linspace(-1, 1, size), 2).T
    harmonics = notch.frequency * np.arange(1, notch.n_harmonics + 1)
    phases = 2 * np.pi * np.outer(harmonics, np.arange(size) / notch.sfreq)
    carriers = np.vstack([np.cos(phases), np.sin(phases)])
    waves = (carriers[:, None] * polynomials[: degree + 1]).reshape(-1, size)
    # An offset or a drift is no part of the line, and stays in the data.
    trends = np.linalg.qr(polynomials.T)[0]
    free = waves - waves @ trends @ trends.T
    values, vectors = np.linalg.eigh(free @ free.T)
    is_kept = values > 1e-6 * size
    vectors = vectors[:, is_kept]
    return free.T @ (vectors / values[is_kept]), vectors.T @ waves
