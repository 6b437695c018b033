"""One person's components, and the energy of any mixture of them.

``z`` has shape (n_components, n_bins, samples per bin), and is white.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from .energies import EnergyAxis, bin_power

_MOST_KEPT = 32e6  # bytes of short-time covariances
_BLOCKS_AT_ONCE = 128


def apply_filters(z: Array, w: Array) -> Array:
    """Give the sources of one filter or of several, in the bins of ``z``."""
    flat = w.astype(z.dtype) @ z.reshape(len(z), -1)
    return flat.reshape(*w.shape[:-1], *z.shape[1:])


def unit(vectors: Array) -> Array:
    """Scale a vector, or each row, to length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Person:
    """One recording, with all that is the same for every fold, surrogate and partner.

    A surrogate moves none of the arrays. It changes ``order``, through which they
    are read.
    """

    z: Array
    #: All of the recording's bins.
    whole: EnergyAxis
    #: The filters that the search starts from, shape (n_starts, n_components).
    starts: Array
    #: Their energies, shape (n_bins, n_starts).
    start_energies: Array
    #: The power of all components together, in each bin.
    loudness: Array
    #: For each place in time, the bin that stands there.
    order: Array
    _covariances: Array | None = None

    @classmethod
    def of(cls, z: Array, starts: Array, whole: EnergyAxis) -> "Person":
        """Do the work that needs no partner."""
        loudness = np.einsum("cbt,cbt->b", z, z) / z.shape[2]
        energies = _energies(z, starts, whole)
        return cls(z, whole, starts, energies, loudness, np.arange(z.shape[1]))

    def without(self, projector: Array) -> "Person":
        """Take the earlier sources out of the starts."""
        left = self.starts @ projector
        shares = np.sum(left**2, axis=1)
        left = unit(left[shares >= shares.max() / 2])  # the others were those sources
        energies = _energies(self.z, left, self.whole)
        return replace(self, starts=left, start_energies=energies)

    def power(self, w: Array) -> Array:
        """Give a source's power at each place in time."""
        return bin_power(apply_filters(self.z, w))[self.order].astype(float)

    def energies_in(self, axis: EnergyAxis) -> Array:
        """Give the starts' energies, shape (n_starts, n_bins of the axis)."""
        return self.start_energies.take(self.order[axis.bins], axis=0).T

    @property
    def block(self) -> int:
        """The bins that share a short-time covariance."""
        return max(round(2 * self.whole.smoothing), 1)

    def covariances(self) -> Iterable[Array]:
        """Give each block's upper triangle, a few blocks at a time."""
        if self._covariances is None:
            return _block_covariances(self.z, self.block)
        return [self._covariances]

    def for_many_fits(self) -> "Person":
        """Keep the short-time covariances, if they are small enough."""
        size = 2 * len(self.z) ** 2 * self.z.shape[1] / self.block
        is_short = self.z.shape[1] < self.block
        if self._covariances is not None or is_short or size > _MOST_KEPT:
            return self
        return replace(self, _covariances=np.vstack(list(self.covariances())))


class Source:
    """What one filter gives on an axis."""

    def __init__(self, person: Person, axis: EnergyAxis, w: Array) -> None:
        self.person, self.axis, self.filter = person, axis, w
        self._samples = apply_filters(person.z, w)
        self.power = bin_power(self._samples)[person.order].astype(float)
        self.smooth = axis.smooth(self.power)
        self.energy = np.log(self.smooth) if axis.is_log else self.smooth
        #: The mean of the smoothed power in each bin's window.
        self.level = axis.spread(axis.sum(self.smooth) / axis.sizes)

    def gradient(self, d_smooth: Array) -> Array:
        """Carry a gradient back from the smoothed power to the filter."""
        z, samples = self.person.z, self._samples
        d_power = np.empty(len(samples), z.dtype)
        d_power[self.person.order] = self.axis.smooth_gradient(d_smooth, len(samples))
        d_samples = samples.ravel() * d_power.repeat(z.shape[2])
        return z.reshape(len(z), -1) @ d_samples * (2 / z.shape[2])


def _energies(z: Array, filters: Array, whole: EnergyAxis) -> Array:
    """Give many sources' energies, without holding all their samples at once."""
    pieces = np.array_split(z, z.shape[1] // 2048 + 1, axis=1)
    powers = np.hstack([bin_power(apply_filters(piece, filters)) for piece in pieces])
    some = np.array_split(powers, len(powers) // 16 + 1)
    return np.vstack([whole.energy(rows) for rows in some]).T.copy()


def _block_covariances(z: Array, size: int) -> Iterator[Array]:
    blocks = z[:, : z.shape[1] // size * size].reshape(len(z), -1, size * z.shape[2])
    upper = np.flatnonzero(np.tri(len(z)).T)
    for start in range(0, blocks.shape[1], _BLOCKS_AT_ONCE):
        x = blocks[:, start : start + _BLOCKS_AT_ONCE].transpose(1, 0, 2)
        products = x @ np.ascontiguousarray(x.mT)
        yield products.reshape(len(x), -1).take(upper, axis=1)
