"""One person's components, and the energy of any mixture of them.

``z`` has shape (n_components, n_bins, samples per bin), and is white.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, linalg
from scipy.ndimage import gaussian_filter1d
from scipy.special import log_softmax

from ..._typing import Array
from ..linalg import ceil_div
from .energies import EnergyAxis, bin_power

_N_SWEEPS = 6  # enough to seed crowded_directions, which carries on from there
_MOST_BLOCKS = 2000  # more would cost time without finding other sources
_MOST_VALUES = 10**7  # in all the blocks' covariances together
_N_EARLY_STEPS, _N_STEPS = 14, 32  # each costs 2% of a fit
_REPULSION = 0.5  # 0.3 and 0.8 find as many; without it all go to the strongest
_EXCERPT = 20  # blocks, within which the background is taken to be steady
_MOST_KEPT = 32e6  # bytes of short-time covariances
_BLOCKS_AT_ONCE = 128
_RIDGE = 1.0  # on the regression of one energy on the others
_MODULATION = 2  # a start's prior goes by this power of its energy's variance
_MOST_SENSORS = 32


def modulated_directions(
    series: Array, weights: Array, block: int, n_sweeps: int = _N_SWEEPS
) -> tuple[Array, Array]:
    """Give a whitening, and a rotation after it whose rows are sources.

    ``series``, shape (n_components, n_samples), is whitened under the sample weights.
    The rotation minimises the mean log power in blocks of ``block`` samples, which is
    the likelihood of independent sources whose variances change. The most modulated
    come first.
    """
    size = len(series)
    identity = np.eye(size)
    if series.shape[1] < 2 * block or size == 1:
        return identity, identity
    halves = _half_block_covariances(series, weights, block // 2)
    values, vectors = np.linalg.eigh(halves.mean(axis=(0, 1), dtype=float))
    whitening = vectors / np.sqrt(values.clip(1e-3)) @ vectors.T
    covariances = halves.mean(axis=1).reshape(-1, size)

    rotation = _persistent_directions(halves, whitening)
    step = np.zeros_like(identity)
    for _ in range(n_sweeps):
        filters = (rotation @ whitening).astype(series.dtype)
        projected = (covariances @ filters.T).reshape(-1, size, size)
        power = np.einsum("bci,ci->bi", projected, filters.T.copy()).clip(0) + 0.01
        gradient = filters @ np.einsum("bci,bi->ci", projected, 1 / power) / len(power)
        # Newton's step for each pair of sources, with momentum. Even steady sources
        # have ratios above 1, from sampling alone; that part is no curvature.
        ratios = (1 / power).T @ power / len(power)
        ratios = (ratios + ratios.T) / 2
        curvature = 2 * ratios / min(np.quantile(ratios, 0.05), 1.2) - 2
        step = (gradient - gradient.T) / curvature.clip(0.05) + step / 2
        rotation = np.linalg.solve(identity - step / 2, identity + step / 2) @ rotation
    return whitening, rotation[np.argsort(-np.log(power).var(axis=0))]


def crowded_directions(
    series: Array, weights: Array, block: int, starts: Array
) -> Array:
    """Move filters, which may outnumber the components, each to a modulated source.

    A rotation has room for one source per component, at right angles. A head has more,
    and those left out are smeared over several rows. Here each row of ``starts``, shape
    (n_filters, n_components), descends its own mean log power, and a penalty on
    ``cosine**4`` keeps it off the sources of the others. Power counts relative to its
    mean in each excerpt, so silencing a part of the recording gains nothing.

    Hidden sources need many steps, in which the penalty pushes some filters off theirs.
    So the filters are given twice: after a few steps, and after all.

    ``series``, shape (n_components, n_samples), is white under the sample weights.
    """
    size = block // 4  # samples that share one power
    length = min(4 * _EXCERPT, series.shape[1] // size)
    if length < 8 or len(series) == 1:
        return starts
    n_excerpts = series.shape[1] // (length * size)
    samples = np.arange(n_excerpts * length * size).reshape(n_excerpts, -1)
    kept = samples[:: ceil_div(n_excerpts * _EXCERPT, _MOST_BLOCKS)].ravel()
    x = np.ascontiguousarray(series.T[kept])
    x *= np.sqrt(weights[kept, None]).astype(x.dtype)
    h = gaussian_filter1d(np.eye(length, dtype=x.dtype), 1.5)  # about a block wide

    filters = starts.astype(x.dtype)
    step = 0.0
    for count in range(_N_STEPS):
        if count == _N_EARLY_STEPS:
            early = filters.copy()
        sources = (x @ filters.T).reshape(-1, length, size, len(filters))
        power = np.einsum("ebtk,ebtk->ebk", sources, sources) / size + 0.01
        slope = h @ (1 / (h @ power)) - 1 / power.mean(axis=1, keepdims=True)
        sources *= slope[:, :, None]
        gradient = sources.reshape(len(x), -1).T @ x / len(x)
        # The mean slope is the curvature towards steady noise: a Newton step.
        gradient /= slope.mean(axis=(0, 1)).clip(0.05)[:, None]
        gradient += _REPULSION * (filters @ filters.T) ** 3 @ filters
        gradient -= filters * np.sum(gradient * filters, axis=1, keepdims=True)
        step = 0.6 * step - 0.7 * gradient
        filters += step
        filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    return np.vstack([early, filters]).astype(float)


def spectral_directions(
    pieces: Iterable[Array], band: Sequence[float], sfreq: float
) -> Array:
    """Give the two filters that have most power in a band, over that in its flanks.

    This is spatio-spectral decomposition (Nikulin et al., 2011). ``pieces`` hold the
    components with no band-pass.
    """
    low, high = band
    flank = np.clip(high - low, 2, 4)
    moments = []
    for piece in pieces:
        size = piece.shape[1]
        freqs = fft.rfftfreq(size, 1 / sfreq)
        spectrum = fft.rfft(
            (piece - piece.mean(axis=1, keepdims=True)) * np.hanning(size)
        )
        parts = (
            spectrum[:, (freqs >= low - w) & (freqs <= high + w)] for w in (0, flank)
        )
        both = np.array([(part @ part.conj().T).real for part in parts])
        moments.append(
            both * size / (np.trace(both[1]) + 1e-30)
        )  # bursts count no more
    inside, around = np.sum(moments, axis=0)
    ridge = (1e-3 * np.trace(around) / len(around) + 1e-30) * np.eye(len(around))
    return unit(linalg.eigh(inside, around + ridge)[1][:, ::-1][:, :2].T)


def sharpened_directions(fields: Array) -> Array:
    """Give filters that each see one sensor, and as little of the others as can be.

    They are rows of the symmetric whitener, for as many sensors as there are
    components. ``fields``, shape (n_sensors, n_components), are the white components'.
    """
    U, s, Vt = np.linalg.svd(fields, full_matrices=False)
    rows = U * (s / np.sqrt(s**2 + 0.02 * np.mean(s**2))) @ Vt
    sensors = linalg.qr(rows.T, mode="r", pivoting=True)[1]
    return unit(rows[sensors[: min(len(s) + 1, _MOST_SENSORS)]] + 1e-12)


def _half_block_covariances(series: Array, weights: Array, half: int) -> Array:
    """Give weighted covariances, shape (n_blocks, 2, n_components, n_components)."""
    n_blocks = series.shape[1] // (2 * half)
    most = min(_MOST_BLOCKS, max(_MOST_VALUES // len(series) ** 2, 200))
    kept = slice(None, None, ceil_div(n_blocks, most))
    shape = (n_blocks, 2, half)
    z = series[:, : np.prod(shape)].reshape(-1, *shape)[:, kept].transpose(1, 2, 0, 3)
    gains = (weights[: np.prod(shape)] / half).astype(series.dtype).reshape(shape)[kept]
    return (z * gains[:, :, None]) @ z.mT


def _persistent_directions(halves: Array, whitening: Array) -> Array:
    """Diagonalise the covariance between neighbouring half-blocks' covariances."""
    size = len(whitening)
    gains = 1 / (np.trace(halves, axis1=2, axis2=3) / size + 0.01).ravel()
    stacked = halves.reshape(-1, size, size)
    products = np.zeros((size, size))
    for start in range(0, len(stacked) - 1, 256):
        scaled = stacked[start : start + 257] * gains[start : start + 257, None, None]
        products += scaled[:-1].reshape(-1, size).T @ scaled[1:].reshape(-1, size)
    mean = np.tensordot(gains, stacked, 1) / len(stacked)
    lasting = (products + products.T) / 2 / (len(stacked) - 1) - mean @ mean
    return np.linalg.eigh(whitening @ lasting @ whitening)[1].T


def apply_filters(z: Array, w: Array) -> Array:
    """Give the sources of one filter or of several, in the bins of ``z``."""
    flat = w.astype(z.dtype) @ z.reshape(len(z), -1)
    return flat.reshape(*w.shape[:-1], *z.shape[1:])


def unit(vectors: Array) -> Array:
    """Scale a vector, or each row, to length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Components:
    """One recording, with all that is the same for every fold, surrogate and partner.

    A surrogate moves none of the arrays. It changes ``order``, through which they
    are read.
    """

    z: Array
    #: All of the recording's bins, at each smoothing that may be chosen.
    wholes: Sequence[EnergyAxis]
    #: The filters that the search starts from, shape (n_starts, n_components).
    starts: Array
    #: The log of each one's prior chance to be the coupled source.
    priors: Array
    #: At each smoothing: their energies, and what those have of their own. The shape is
    #: (2, n_bins, n_starts).
    start_energies: Sequence[Array]
    #: The power of all components together, in each bin.
    loudness: Array
    #: For each place in time, the bin that stands there.
    order: Array
    _covariances: Array | None = None

    @classmethod
    def of(
        cls,
        z: Array,
        starts: Array,
        wholes: Sequence[EnergyAxis],
        priors: Array | float = 0.0,
    ) -> "Components":
        """Do the work that needs no partner.

        The log ``priors`` are raised for starts whose energy changes much.
        """
        loudness = np.einsum("cbt,cbt->b", z, z) / z.shape[2]
        energies, variances = zip(*_energies(z, starts, wholes), strict=True)
        chances = log_softmax(priors + _MODULATION * np.log(variances[0] + 1e-12))
        return cls(
            z, wholes, starts, chances, energies, loudness, np.arange(z.shape[1])
        )

    def without(self, projector: Array) -> "Components":
        """Take the earlier sources out of the starts."""
        left = self.starts @ projector
        shares = np.sum(left**2, axis=1)
        is_kept = shares >= shares.max() / 2  # the others were those sources
        left, priors = unit(left[is_kept]), self.priors[is_kept]
        energies = [e for e, _ in _energies(self.z, left, self.wholes)]
        return replace(self, starts=left, priors=priors, start_energies=energies)

    def power(self, w: Array) -> Array:
        """Give a source's power at each place in time."""
        return bin_power(apply_filters(self.z, w))[self.order].astype(float)

    def energies_in(self, axis: EnergyAxis, own_part: bool = False) -> Array:
        """Give the starts' energies, shape (n_starts, n_bins of the axis)."""
        k = [whole.smoothing for whole in self.wholes].index(axis.smoothing)
        return (
            self.start_energies[k][int(own_part)].take(self.order[axis.bins], axis=0).T
        )

    @property
    def block(self) -> int:
        """The bins that share a short-time covariance."""
        return max(round(2 * self.wholes[0].smoothing), 1)

    def covariances(self) -> Iterable[Array]:
        """Give each block's upper triangle, a few blocks at a time."""
        if self._covariances is None:
            return _block_covariances(self.z, self.block)
        return [self._covariances]

    def for_many_fits(self) -> "Components":
        """Keep the short-time covariances, if they are small enough."""
        size = 2 * len(self.z) ** 2 * self.z.shape[1] / self.block
        is_short = self.z.shape[1] < self.block
        if self._covariances is not None or is_short or size > _MOST_KEPT:
            return self
        return replace(self, _covariances=np.vstack(list(self.covariances())))


class Source:
    """What one filter gives on an axis."""

    def __init__(self, person: Components, axis: EnergyAxis, w: Array) -> None:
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


def _energies(
    z: Array, filters: Array, wholes: Sequence[EnergyAxis]
) -> Iterator[tuple[Array, Array]]:
    """Yield ``start_energies`` at each smoothing, and the energies' variances.

    What a person's rhythms do together hides what one of them shares with a partner.
    An energy's own part is what the components unlike it cannot predict.
    """
    pieces = np.array_split(z, z.shape[1] // 2048 + 1, axis=1)
    powers = np.hstack([bin_power(apply_filters(piece, filters)) for piece in pieces])
    n, unlike = len(z), (1 - filters**2).astype(z.dtype)
    powers = np.vstack([bin_power(z), powers])
    for whole in wholes:
        some = np.array_split(powers, len(powers) // 16 + 1)
        e = np.vstack([whole.energy(rows) for rows in some])
        kept, centre = whole.every(max(round(2 * whole.smoothing), 1))
        centred = centre(e[:, kept])
        C = centred @ centred[:n].T
        ridge = np.diag(_RIDGE * np.diag(C) + 1e-12)
        normal = unlike[:, :, None] * C[:n] * unlike[:, None] + ridge
        slopes = unlike * np.linalg.solve(normal, (unlike * C[n:])[..., None])[..., 0]
        both = np.stack([e[n:].T, (e[n:] - slopes @ e[:n]).T])
        yield np.ascontiguousarray(both), np.vecdot(centred[n:], centred[n:])


def _block_covariances(z: Array, size: int) -> Iterator[Array]:
    blocks = z[:, : z.shape[1] // size * size].reshape(len(z), -1, size * z.shape[2])
    upper = np.flatnonzero(np.tri(len(z)).T)
    for start in range(0, blocks.shape[1], _BLOCKS_AT_ONCE):
        x = blocks[:, start : start + _BLOCKS_AT_ONCE].transpose(1, 0, 2)
        products = x @ np.ascontiguousarray(x.mT)
        yield products.reshape(len(x), -1).take(upper, axis=1)
