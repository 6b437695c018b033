"""Multimodal source power co-modulation (Dähne et al., 2013).

With ``C(e)`` the covariance of the oscillatory recording in step e::

    p(e) = wx' C(e) wx     q(e) = sum_l wt[l] p(e - lag_l)     maximise corr(q, wy' y)

by alternating a ridge CCA for ``wt`` and ``wy`` with an eigenproblem for ``wx``.
Covariances are kept as their upper triangles, one row per step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .linalg import centre_parts, divide, paired_correlations, unpack, whitener

_N_STARTS = 10
_MOST_ROUNDS = 30
_TOLERANCE = 1e-4


class Shrinkage(NamedTuple):
    """How far to shrink the lagged powers' covariance, and the slow recording's."""

    temporal: float
    spatial: float


class Filters(NamedTuple):
    """One column per component."""

    wx: Array
    wt: Array
    wy: Array


def powers(covariances: Array, wx: Array) -> Array:
    """Give ``w' C(e) w`` for each row of ``wx``, shape (n_filters, n_steps)."""
    i, j = np.triu_indices(wx.shape[1])
    return (wx[:, i] * wx[:, j] * np.where(i == j, 1, 2)) @ covariances.T


def filtered_power(p: Array, wt: Array, rows: Array, lags: Array) -> Array:
    """Give ``q`` at some steps, from each source's power ``p`` in all steps."""
    return np.einsum("lk,kln->kn", wt, p[:, rows - lags[:, None]])


@dataclass(frozen=True, eq=False)
class MSPoC:
    """The oscillatory recording, and the settings of a fit."""

    covariances: Array
    #: Shape (n_channels, rank): the space to search for ``wx``.
    basis: Array
    lags: Array
    n_components: int
    seed: int

    def correlations(
        self, y: Array, rows: Array, parts: Array, filters: Filters
    ) -> Array:
        """Correlate each component's filtered power with its slow source."""
        wx, wt, wy = filters
        q = filtered_power(powers(self.covariances, wx.T), wt, rows, self.lags)
        return paired_correlations(q, wy.T @ y[:, rows], parts)

    def mean_covariance(self, rows: Array) -> Array:
        """Average the steps' covariances."""
        weights = np.bincount(rows, minlength=len(self.covariances)) / len(rows)
        return unpack(weights @ self.covariances)

    def solve(
        self, y: Array, rows: Array, parts: Array, regs: Sequence[Shrinkage]
    ) -> list[Filters]:
        """Fit some rows for each shrinkage; the most correlated component first."""
        Mx, _ = whitener(self.basis.T @ self.mean_covariance(rows) @ self.basis)
        Y = centre_parts(y[:, rows], parts)
        My, variances = whitener(Y @ Y.T / len(rows))
        fit = _Fit(self, self.basis @ Mx, My.T @ Y, variances, rows, parts)
        # One search from random starts; the other shrinkages start from its answer.
        shape = (self.n_components, _N_STARTS, len(self.basis))
        sensors = np.random.default_rng(self.seed).standard_normal(shape)
        middle = regs[len(regs) // 2]
        first = fit.components(middle, sensors[..., : Mx.shape[1]])
        solutions = []
        for reg in regs:
            starts = first.wx.T[:, None]
            ux, wt, uy = first if reg == middle else fit.components(reg, starts)
            filters = Filters(fit.Mx @ ux, wt, My @ uy)
            r = self.correlations(y, rows, parts, filters)
            order = np.argsort(-r, kind="stable")
            solutions.append(Filters(*(w[:, order] for w in filters)))
        return solutions


@dataclass(frozen=True, eq=False)
class _Fit:
    """One set of rows, with both recordings whitened on them."""

    model: MSPoC
    Mx: Array
    Y: Array
    #: The slow recording's variance along each row of ``Y``.
    variances: Array
    rows: Array
    parts: Array

    def components(self, reg: Shrinkage, starts: Array) -> Filters:
        """Extract the components in turn, each orthogonal to those before."""
        ridge = reg.spatial * self.variances.mean() / self.variances
        root = 1 / np.sqrt(1 - reg.spatial + ridge)
        rest_x, rest_y = np.eye(self.Mx.shape[1]), np.eye(len(root))
        Y = root[:, None] * self.Y
        found = []
        for component_starts in starts:
            ux, wt, v = self._alternate(
                component_starts @ rest_x, rest_x, Y, reg.temporal
            )
            sign = np.sign(wt.sum()) or 1.0
            uy = _unit(root * v)
            found.append((ux, sign * _unit(wt), sign * uy))
            rest_x = rest_x - np.outer(ux, ux)
            taken = _unit(rest_y @ (root * uy))
            rest_y = rest_y - np.outer(taken, taken)
            Y = Y - np.outer(taken, taken @ Y)
        return Filters(*(np.column_stack(each) for each in zip(*found, strict=True)))

    def _alternate(
        self, ux: Array, rest: Array, Y: Array, shrinkage: float
    ) -> tuple[Array, Array, Array]:
        """Run all starts side by side, and give the best one's ux, wt and wy."""
        covariances, lags = self.model.covariances, self.model.lags
        Mx = self.Mx @ rest
        best: tuple[float, tuple[Array, Array, Array]] | None = None
        previous = np.full(len(ux), -1.0)
        for n_left in reversed(range(_MOST_ROUNDS)):
            p = powers(covariances, ux @ Mx.T)
            P = centre_parts(p[:, self.rows - lags[:, None]], self.parts)
            wt, wy, strength = _ridge_cca(P, Y, shrinkage)
            s = wy @ Y
            r = paired_correlations(np.einsum("sl,sln->sn", wt, P), s, self.parts)
            is_done = (np.abs(r - previous) < _TOLERANCE) | (n_left == 0)
            for k in np.flatnonzero(is_done):
                # With many slow channels any start reaches a high r; the shrunk
                # objective still tells them apart.
                if best is None or strength[k] > best[0]:
                    best = (strength[k], (_unit(ux[k]), wt[k], wy[k]))
            if is_done.all():
                break
            # H = sum_e s(e) sum_l wt[l] C(e - lag_l), as one weight for each step.
            wt, s, previous = wt[~is_done], s[~is_done], r[~is_done]
            weights = np.zeros((len(s), len(covariances)))
            for column, lag in enumerate(lags):
                weights[:, self.rows - lag] += wt[:, [column]] * s
            values, vectors = np.linalg.eigh(Mx.T @ unpack(weights @ covariances) @ Mx)
            ux = vectors[np.arange(len(s)), :, np.abs(values).argmax(axis=1)]
        assert best is not None
        return best[1]


def _ridge_cca(P: Array, Y: Array, shrinkage: float) -> tuple[Array, Array, Array]:
    """Give each start's wt, wy and objective, for lagged powers P and a whitened Y."""
    PP = P @ P.mT
    identity = np.eye(P.shape[1])
    mean = np.trace(PP, axis1=1, axis2=2)[:, None, None] / len(identity)
    Bp = (1 - shrinkage) * PP + ((shrinkage + 1e-12) * mean + 1e-300) * identity
    root = np.linalg.inv(np.linalg.cholesky(Bp))
    white = root @ (P @ Y.T)
    values, vectors = np.linalg.eigh(white @ white.mT)
    top = vectors[:, :, -1:]
    return (root.mT @ top)[..., 0], (white.mT @ top)[..., 0], values[:, -1]


def _unit(vector: Array) -> Array:
    return divide(vector, np.sqrt(vector @ vector))
