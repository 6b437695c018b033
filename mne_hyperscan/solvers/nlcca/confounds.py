"""Take out of a source's power what a confound's size and power can account for.

A stimulus that makes two rhythms wax and wane leaves no trace in their waveforms that a
regression could find, so the energies need one of their own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..linalg import divide
from .energies import EnergyAxis

_N_CURVES = 4  # for each confound and lag
_LEAST = 1e-4  # of a regressor's variance, in a mixture that counts as another one
_LEAST_BETWEEN = 0.02  # windows are few, and their means hardly depend on a lag
_WIDTHS_PER_SAMPLE = 3.5  # smoothed white noise has one independent value in 2 sqrt(pi)


def standardise(moments: Array) -> Array:
    """Rescale means and variances, (2, n_columns, n_bins), to be free of any unit.

    Each column then starts at 0 and has a variance of 1, within and between bins.
    """
    means, variances = moments
    total = means.var(axis=1, keepdims=True) + variances.mean(axis=1, keepdims=True)
    total[total < 1e-24 * np.mean(means**2, axis=1, keepdims=True)] = 0
    means = divide(means - means.min(axis=1, keepdims=True), np.sqrt(total))
    return np.array([means, divide(variances, total)])


def whitener_of(regressors: Array, least: float = _LEAST) -> Array:
    """Give the mixtures of centred regressors, one per row, that are orthonormal."""
    products = regressors @ regressors.T
    sizes = np.sqrt(np.diag(products))
    scales = divide(1.0 * (sizes > 1e-6 * sizes.max()), sizes)
    values, vectors = np.linalg.eigh(products * np.outer(scales, scales))
    return (vectors[:, values > least] / np.sqrt(values[values > least])).T * scales


def clean_covariances(covariances: Array, moments: Array) -> int:
    """Regress confounds out of (n_steps, n_pairs) in place, and count the regressors.

    The mean covariance stays.
    """
    means, variances = standardise(moments)
    centred = means - means.mean(axis=1, keepdims=True)
    regressors = np.vstack([centred, centred**2, centred**3, variances])
    regressors -= regressors.mean(axis=1, keepdims=True)
    basis = whitener_of(regressors) @ regressors
    for first in range(0, covariances.shape[1], 1024):
        block = covariances[:, first : first + 1024]
        block -= basis.T @ (basis @ block)
    return len(basis)


@dataclass(frozen=True, eq=False)
class EnergyDesign:
    """One person's confounds at every lag, in the bins of the energies."""

    #: Standardised means above mean squares, shape (2 * n_columns, n_bins).
    moments: Array
    #: Which bins share their coefficients, shape (n_bins,).
    groups: Array

    @classmethod
    def of(cls, moments: Array, runs: Array, smoothing: float) -> "EnergyDesign":
        """Give each run its own coefficients, if all are long enough for that."""
        shortest = np.unique(runs, return_counts=True)[1].min()
        is_enough = count_independent(shortest, smoothing) > 3 * _N_CURVES * len(
            moments[0]
        )
        groups, scaled = runs * is_enough, np.empty(moments.shape)
        for group in np.unique(groups):
            scaled[..., groups == group] = standardise(moments[..., groups == group])
        return cls(np.vstack([scaled[0], scaled[0] ** 2 + scaled[1]]), groups)

    def moved(self, move: Callable[[Array], Array]) -> "EnergyDesign":
        """Give a surrogate's design: moved with its person, and also where it was.

        In the data, both people's errors of removal follow the same curves, so their
        correlation strays further from zero. A surrogate must have that too.
        """
        if np.array_equal(moved := move(self.moments), self.moments):
            return self
        means, squares = zip(np.split(moved, 2), np.split(self.moments, 2), strict=True)
        return replace(self, moments=np.vstack([*means, *squares]))

    def regressors(self, axis: EnergyAxis) -> Array:
        """Give curves of the confounds, smoothed and centred as the energies are."""
        means, squares = np.split(axis.average(self.moments), 2)
        variances = (squares - means**2).clip(0)
        level = np.log(squares + 0.1)
        if axis.is_log:  # steeper curves overshoot at a peak that training lacked
            curves = [np.sqrt(squares), level, level**2, np.log(variances + 0.1)]
        else:
            curves = [means, squares, level, variances]
        return axis.centre(np.vstack(curves))

    def fit(self, axis: EnergyAxis) -> "EnergyRemoval":
        """Prepare the regression in some training windows."""
        regressors, groups = self.regressors(axis), self.groups[axis.bins]
        least = _LEAST_BETWEEN if axis.timescale == "between" else _LEAST
        whiteners = {
            group: whitener_of(regressors[:, groups == group], least)
            for group in np.unique(groups)
        }
        return EnergyRemoval(
            self, axis, whiteners, _mixed(whiteners, regressors, groups)
        )


@dataclass(frozen=True, eq=False)
class EnergyRemoval:
    """The regression of energies on a design, in the windows of ``axis``."""

    design: EnergyDesign
    axis: EnergyAxis
    whiteners: dict[int, Array]
    #: Orthonormal, shape (n_regressors, n_bins of the axis).
    basis: Array

    def __call__(self, energy: Array) -> Array:
        """Give the residual. Being a projection, this also carries a gradient back."""
        return energy - (energy @ self.basis.T @ self.basis).astype(energy.dtype)

    def held_out(self, power: Array, test: EnergyAxis) -> Array:
        """Give the energy in other windows, less what the coefficients predict there.

        Fitting the few test windows afresh would use up much of what they hold.
        """
        design = self.design
        basis = _mixed(
            self.whiteners, design.regressors(test), design.groups[test.bins]
        )
        return test.energy(power) - self.axis.energy(power) @ self.basis.T @ basis


def count_independent(n_bins: int, smoothing: float) -> float:
    """Give the most independent values that a smoothed energy can hold."""
    return n_bins / max(_WIDTHS_PER_SAMPLE * smoothing, 1)


def _mixed(whiteners: dict[int, Array], regressors: Array, groups: Array) -> Array:
    return np.vstack([w @ regressors * (groups == k) for k, w in whiteners.items()])
