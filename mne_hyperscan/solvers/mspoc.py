"""Multimodal source power co-modulation (Dähne et al., 2013).

With ``C(e)`` the covariance of the oscillatory recording in step e::

    p(e) = wx' C(e) wx     q(e) = sum_l wt[l] p(e - lag_l)     maximise corr(q, wy' y)

by alternating a ridge CCA for ``wt`` and ``wy`` with an eigenproblem for ``wx``.
Covariances are kept as their upper triangles, one row per step.

The eigenproblem maximises a covariance, which a few loud steps can decide alone. So
bursts get little weight in it, and ``p`` is capped.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._typing import Array
from .linalg import centre_parts, divide, paired_correlations, unpack, whitener

_N_STARTS = 10
_MOST_ROUNDS = 30
_TOLERANCE = 1e-4
#: A source's power counts up to one of these multiples of its median.
CEILINGS = np.array([2.0, 4, 8, 16, 32])
_SEARCH_CEILING = 4.0
# A step is a burst if its whitened covariance is this many times the usual size.
_BURST = 1.5


class Shrinkage(NamedTuple):
    """How far to shrink the lagged powers' covariance, and the slow recording's."""

    temporal: float
    spatial: float


class Filters(NamedTuple):
    """One column per component."""

    wx: Array
    wt: Array
    wy: Array
    ceilings: Array


def powers(covariances: Array, wx: Array) -> Array:
    """Give ``w' C(e) w`` for each row of ``wx``, shape (n_filters, n_steps)."""
    i, j = np.triu_indices(wx.shape[1])
    return (wx[:, i] * wx[:, j] * np.where(i == j, 1, 2)) @ covariances.T


def _medians(values: Array, parts: Array) -> Array:
    """Replace each value by the median of its part, along the last axis."""
    pieces = np.split(values, np.flatnonzero(np.diff(parts)) + 1, axis=-1)
    medians = np.stack([np.median(piece, axis=-1) for piece in pieces], axis=-1)
    return np.repeat(medians, [piece.shape[-1] for piece in pieces], axis=-1)


def capped(p: Array, parts: Array, ceilings: Array | float) -> Array:
    """Give power in units of its part's median, up to each row's ceiling."""
    limits = np.reshape(ceilings, (-1, 1))
    return divide(p, _medians(np.abs(p), parts)).clip(-limits, limits)


class Bursts(NamedTuple):
    """How loud each step is. The slow recording has no say in this."""

    #: Each step's run, or piece between seams.
    parts: Array
    #: 1 in ordinary steps, and near 0 in bursts.
    trust: Array
    #: What brings all parts to one amplitude.
    gains: Array

    @classmethod
    def of(cls, covariances: Array, basis: Array, parts: Array) -> Self:
        """Whiten again and again, as a burst hides in a mean that it dominates."""
        trust = gains = np.ones(len(parts))
        for _ in range(_MOST_ROUNDS):
            mean = unpack((trust * gains) @ covariances)
            M = basis @ whitener(basis.T @ mean @ basis)[0]
            # Unlike the trace, this norm shows a burst in one direction out of many.
            sizes = np.array([np.linalg.norm(M.T @ unpack(C) @ M) for C in covariances])
            gains = divide(np.ones(1), _medians(sizes, parts))
            before, trust = trust, np.maximum(sizes * gains / _BURST, 1) ** -2
            if np.allclose(trust, before, rtol=0.3, atol=0):
                break
        return cls(parts, trust, gains)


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
    #: None is the authors' method: all steps count alike, and power has no ceiling.
    bursts: Bursts | None = None

    def powers(self, wx: Array, ceilings: Array | float) -> Array:
        """Give the power that is fitted, shape (n_filters, n_steps)."""
        p = powers(self.covariances, wx)
        return p if self.bursts is None else capped(p, self.bursts.parts, ceilings)

    def correlations(
        self, y: Array, rows: Array, parts: Array, filters: Filters
    ) -> Array:
        """Correlate each component's filtered power with its slow source."""
        wx, wt, wy, ceilings = filters
        q = filtered_power(self.powers(wx.T, ceilings), wt, rows, self.lags)
        return paired_correlations(q, wy.T @ y[:, rows], parts)

    def mean_covariance(self, rows: Array) -> Array:
        """Average the steps' covariances, with little weight on bursts."""
        weights = np.bincount(rows, minlength=len(self.covariances))
        if self.bursts is not None:
            weights = weights * self.bursts.trust * self.bursts.gains
        return unpack(weights @ self.covariances) / weights.sum()

    def comodulation(self, weights: Array, rows: Array) -> Array:
        """Sum the steps' covariances, once for each row of zero-sum ``weights``."""
        if self.bursts is not None:
            _, trust, gains = self.bursts
            # Centre again, or the mean covariance would enter the sum.
            weights = weights * trust
            means = weights.sum(axis=1, keepdims=True) / trust[rows].sum()
            weights[:, rows] -= means * trust[rows]
            weights *= gains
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
            white = first if reg == middle else fit.components(reg, starts)
            filters = white._replace(wx=fit.Mx @ white.wx, wy=My @ white.wy)
            r = self.correlations(y, rows, parts, filters)
            order = np.argsort(-r, kind="stable")
            solutions.append(Filters(*(w[..., order] for w in filters)))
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
        """Extract the components in turn, each orthogonal to those before.

        If the slow recording has too few dimensions for that, only the rhythms are.
        """
        ridge = reg.spatial * self.variances.mean() / self.variances
        root = 1 / np.sqrt(1 - reg.spatial + ridge)
        rest_x, rest_y = np.eye(self.Mx.shape[1]), np.eye(len(root))
        Y = root[:, None] * self.Y
        found = []
        for component_starts in starts:
            ux = self._alternate(component_starts @ rest_x, rest_x, Y, reg.temporal)
            # A high ceiling suits a signal that follows power even at its peaks.
            P = self._lagged((self.Mx @ ux)[None], CEILINGS)
            wts, vs, strengths = _ridge_cca(P, Y, reg.temporal)
            best = strengths.argmax()
            wt, v = wts[best], vs[best]
            sign = np.sign(wt.sum()) or 1.0
            uy = _unit(root * v)
            found.append((ux, sign * _unit(wt), sign * uy, CEILINGS[best]))
            rest_x = rest_x - np.outer(ux, ux)
            if len(starts) <= len(Y):
                taken = _unit(rest_y @ (root * uy))
                rest_y = rest_y - np.outer(taken, taken)
                Y = Y - np.outer(taken, taken @ Y)
        return Filters(*(np.stack(each, -1) for each in zip(*found, strict=True)))

    def _lagged(self, wx: Array, ceilings: Array | float) -> Array:
        """Give centred powers, shape (n_filters or n_ceilings, n_lags, n_rows)."""
        p = self.model.powers(wx, ceilings)
        return centre_parts(p[:, self.rows - self.model.lags[:, None]], self.parts)

    def _alternate(self, ux: Array, rest: Array, Y: Array, shrinkage: float) -> Array:
        """Run all starts side by side, and give the best one's ux."""
        covariances, lags = self.model.covariances, self.model.lags
        Mx = self.Mx @ rest
        best: tuple[float, Array] | None = None
        previous = np.full(len(ux), -1.0)
        for n_left in reversed(range(_MOST_ROUNDS)):
            P = self._lagged(ux @ Mx.T, _SEARCH_CEILING)
            wt, wy, strength = _ridge_cca(P, Y, shrinkage)
            s = wy @ Y
            r = paired_correlations(np.einsum("sl,sln->sn", wt, P), s, self.parts)
            is_done = (np.abs(r - previous) < _TOLERANCE) | (n_left == 0)
            for k in np.flatnonzero(is_done):
                # With many slow channels any start reaches a high r; the shrunk
                # objective still tells them apart.
                if best is None or strength[k] > best[0]:
                    best = (strength[k], _unit(ux[k]))
            if is_done.all():
                break
            # H = sum_e s(e) sum_l wt[l] C(e - lag_l), as one weight for each step.
            wt, s, previous = wt[~is_done], s[~is_done], r[~is_done]
            weights = np.zeros((len(s), len(covariances)))
            for column, lag in enumerate(lags):
                weights[:, self.rows - lag] += wt[:, [column]] * s
            H = self.model.comodulation(weights, self.rows)
            values, vectors = np.linalg.eigh(Mx.T @ H @ Mx)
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
