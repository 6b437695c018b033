"""Variational inference, and its two models: Bayesian CorrCA and group factor analysis.

Both work on the covariance of the stacked recordings, so a sweep costs the same for
any number of samples.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Self

import numpy as np
from scipy.special import gammaln

from .._typing import Array
from .cca import CCA
from .corrca import CorrCA
from .linalg import top_eigenvectors
from .moments import row_slices

#: A source whose posterior mean has less power than this has been switched off.
OFF = 1e-4

_TRIAL_SWEEPS = 5
_PRUNE_EVERY = 10
_A0 = _B0 = 1e-3  # shape and rate of Bayesian CorrCA's Gamma priors
_VAGUE = 1e-14  # shape and rate of GFA's
#: Over which axes of (recordings, sources) one lambda is shared.
_SHARING = {"shared": (0, 1), "component": (0,), "recording": ()}
_LEAST_NOISE = 1e-8  # part of the prior: keeps tau finite for flat or noise-free data
# Three grids of angles, each finer than the last.
_TURNS = np.outer(np.pi / 4 / 16.0 ** np.arange(3), np.linspace(-1, 1, 33))


@dataclass(frozen=True, eq=False)
class Data:
    """Centred recordings of unit power, as their stacked covariance."""

    covariance: Array
    n_samples: int
    sizes: Sequence[int]
    #: Shrinkage of the noise covariances, from 0 to below 1.
    reg: float = 0.0

    @property
    def start_reg(self) -> float:
        """The shrinkage of the closed-form solutions that inference starts from."""
        return max(self.reg, 0.01)

    @property
    def rows(self) -> list[slice]:
        """The rows of each recording."""
        return row_slices(self.sizes)

    @property
    def within(self) -> list[Array]:
        """Each recording's covariance with itself."""
        return [self.covariance[rows, rows] for rows in self.rows]


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(ABC):
    """The state of a model after a sweep."""

    data: Data
    #: The lower bound, comparable between numbers of sources.
    bound: float = -np.inf
    #: The mean square of each source's posterior mean, from 0 to 1.
    power: Array = field(default_factory=lambda: np.ones(1))
    #: Stacked filters that give the sources from all recordings together.
    to_latent: Array = field(default_factory=lambda: np.ones(1))

    @property
    @abstractmethod
    def precisions(self) -> Array:
        """The parameters that are the slowest to settle."""

    @abstractmethod
    def sweep(self) -> Self:
        """Update every factor once."""

    @abstractmethod
    def without(self, source: int) -> Self:
        """Drop a source."""

    @abstractmethod
    def loadings(self) -> list[Array]:
        """Give each recording's patterns."""

    @abstractmethod
    def filters(self) -> list[Array]:
        """Give the filters that estimate the sources from each recording alone."""


def infer(
    data: Data, starts: Sequence[Posterior], max_iter: int, tol: float
) -> tuple[Posterior, list[float], bool]:
    """Sweep the most promising start until its bound settles.

    Gives the posterior, the bound after each sweep, and whether it converged.
    """
    runs = []
    for state in starts:
        bounds = []
        for _ in range(min(_TRIAL_SWEEPS, max_iter)):
            state = state.sweep()
            bounds.append(state.bound)
        runs.append((state, bounds))
    state, bounds = max(runs, key=lambda run: run[1][-1])

    n_values = data.n_samples * sum(data.sizes)
    is_pruning = True
    while len(bounds) < max_iter:
        previous, state = state, state.sweep()
        # The bound is flat near its top, so the precisions must come to rest too.
        movement = np.abs(np.log(state.precisions / previous.precisions)).max()
        has_settled = (
            state.bound - previous.bound < tol * n_values and movement**2 < tol
        )
        # Relevance determination fades a spare source slowly. If the bound is higher
        # without it, there is no need to wait.
        is_due = is_pruning or has_settled or len(bounds) % _PRUNE_EVERY == 0
        if is_due and len(state.power) > 1:
            smaller = previous.without(int(previous.power.argmin())).sweep()
            if is_pruning := smaller.bound > state.bound:
                state, has_settled = smaller, False
        bounds.append(state.bound)
        # The last source is kept even as it fades, for its direction is the best guess.
        if has_settled or state.power.max() < OFF**2:
            return state, bounds, True
    return state, bounds, False


def cca_loadings(data: Data, n_components: int) -> list[Array]:
    """Give the patterns of CCA, as a start."""
    (filters,) = CCA(data.sizes).solve(data.covariance, [data.start_reg], n_components)
    return loadings_of(data, filters)


def loadings_of(data: Data, filters: Sequence[Array]) -> list[Array]:
    """Give the patterns that explain what these filters' outputs share."""
    shared = CCA(data.sizes).correlations(data.covariance, filters).clip(0.02, 0.95)
    loadings = []
    for C, w in zip(data.within, filters, strict=True):
        projected = C @ w
        values, vectors = np.linalg.eigh(w.T @ projected)
        inverse_root = vectors / np.sqrt(values.clip(1e-12)) @ vectors.T
        loadings.append(projected @ inverse_root * np.sqrt(shared))
    return loadings


def log_determinant(matrices: Array) -> float:
    """Sum the log determinants of one or more matrices, without overflow."""
    return float(np.linalg.slogdet(matrices)[1].sum())


@dataclass(frozen=True, eq=False)
class BCorrCA(Posterior):
    """Bayesian correlated component analysis (Poulsen, Kamronn, Parra and Hansen).

    For M recordings of D channels and K sources::

        z ~ N(0, I)                   x_m ~ N(A_m z, inv(Psi_m))
        u_k ~ N(0, I / alpha_k)       a_mk ~ N(u_k, I / lambda)

    with Gamma priors on ``alpha`` and ``lambda``, and a Wishart prior on each
    ``Psi_m``. It holds the means, and the covariances of the rows of each ``A_m``.
    """

    sharing: tuple[int, ...]
    #: The number of sources asked for; the bound's constant is zero for that many.
    n_asked: int
    A: Array  # (M, D, K)
    S: Array  # (M, D, K, K)
    U: Array  # (D, K)
    alpha: Array  # (K,)
    lam: Array  # (M, K)
    Psi: Array  # (M, D, D)

    @classmethod
    def starts(
        cls, data: Data, count: int, others: Sequence[list[Array]], sharing: str
    ) -> list[Self]:
        """Start from both ends of the model: equal patterns, and unrelated ones."""
        M, D = len(data.sizes), data.sizes[0]
        within = np.array(data.within)
        total = data.covariance.reshape(M, D, M, D).sum(axis=(0, 2))
        (shared,) = CorrCA(data.sizes).solve(
            np.array([*within, total]), [data.start_reg], count
        )
        states = []
        for loadings in (loadings_of(data, shared), cca_loadings(data, count), *others):
            A = np.array(loadings)
            U = A.mean(axis=0)
            noise = within - A @ A.mT + _prior_scale(data) / data.n_samples * np.eye(D)
            states.append(
                cls(
                    _SHARING[sharing],
                    count,
                    data=data,
                    A=A,
                    S=np.zeros((M, D, count, count)),
                    U=U,
                    alpha=1 / (np.mean(U**2, axis=0) + _B0),
                    lam=np.full((M, count), 1 / (np.mean((A - U) ** 2) + _B0)),
                    Psi=np.linalg.inv(noise),
                )
            )
        return states

    @property
    def precisions(self) -> Array:
        """Lambda: how closely each recording's patterns follow the common ones."""
        return self.lam

    def _information(self) -> Array:
        """Give ``<A_m' Psi_m A_m>``: what each recording tells about the sources."""
        uncertainty = np.einsum("mdd,mdkl->mkl", self.Psi, self.S)
        return self.A.mT @ self.Psi @ self.A + uncertainty

    def sweep(self) -> Self:
        """Update Z, A, U, alpha, lambda and Psi, in that order."""
        M, D, K = self.A.shape
        N = self.data.n_samples
        Psi, lam = self.Psi, self.lam

        # Z = V' X is linear in the data, so X Z' and Z Z' follow from the covariance.
        Sz = np.linalg.inv(np.eye(K) + self._information().sum(axis=0))
        V = (Psi @ self.A @ Sz).reshape(M * D, K)
        XZ = N * (self.data.covariance @ V)
        ZZ = V.T @ XZ
        C = N * Sz + ZZ
        XZ = XZ.reshape(M, D, K)

        # All rows of A_m at once: Psi A C + A L = Psi X Z' + U L, with L = diag(lam).
        # Updating each row from the others' old values would let the bound fall.
        root = 1 / np.sqrt(lam)[:, :, None]
        c, Q = np.linalg.eigh(root * C * root.mT)
        Q = root * Q
        H = (Psi @ XZ + self.U * lam[:, None]) @ Q
        columns = [  # in the basis Q, each has an equation of its own
            np.linalg.solve(c[:, k, None, None] * Psi + np.eye(D), H[..., [k]])
            for k in range(K)
        ]
        A = np.concatenate(columns, axis=2) @ Q.mT
        shrink = 1 / (np.einsum("mdd,mk->mdk", Psi, c) + 1)
        S = (Q[:, None] * shrink[:, :, None]) @ Q.mT[:, None]

        s = 1 / (self.alpha + lam.sum(axis=0))
        U = s * np.sum(lam[:, None] * A, axis=0)
        alpha_shape = _A0 + D / 2
        alpha_rate = _B0 + (np.sum(U**2, axis=0) + D * s) / 2

        departure = np.sum((A - U) ** 2, axis=1) + np.einsum("mdkk->mk", S) + D * s
        lam_rate = _B0 + departure.sum(axis=self.sharing, keepdims=True) / 2
        lam_shape = _A0 + M * K / lam_rate.size * D / 2

        explained = XZ @ A.mT
        within = np.array(self.data.within)
        B = N * within - explained - explained.mT + A @ C @ A.mT
        uncertainty = np.einsum("mdkl,kl->md", S, C)
        B[:, range(D), range(D)] += _prior_scale(self.data) + uncertainty
        dof = N + D + 1
        Psi = dof * np.linalg.inv(B)

        bound = (
            dof / 2 * log_determinant(Psi)
            + (log_determinant(S) + N * log_determinant(Sz) - np.trace(C)) / 2
            + D / 2 * np.log(s).sum()
            - alpha_shape * np.log(alpha_rate).sum()
            - lam_shape * np.log(lam_rate).sum()
            + self._constant(K)
            - self._constant(self.n_asked)
        )
        return replace(
            self,
            A=A,
            S=S,
            U=U,
            alpha=alpha_shape / alpha_rate,
            lam=np.broadcast_to(lam_shape / lam_rate, (M, K)),
            Psi=(Psi + Psi.mT) / 2,
            bound=float(bound),
            power=np.diag(ZZ) / N,
            to_latent=V,
        )

    def _constant(self, K: int) -> float:
        """Give the terms of the bound that depend only on the number of sources."""
        M, D, _ = self.A.shape
        N = self.data.n_samples
        n_lams = np.zeros((M, K)).sum(axis=self.sharing).size
        shapes = _A0 + D / 2 * np.r_[np.ones(K), np.full(n_lams, M * K / n_lams)]
        gammas = np.sum(_A0 * np.log(_B0) - gammaln(_A0) + gammaln(shapes))
        return K * (N + M * D + D) / 2 + gammas

    def without(self, source: int) -> Self:
        """Drop a source, and hand what it explained back to the noise."""
        kept = np.arange(len(self.alpha)) != source
        lost = self.A[:, :, [source]]
        return replace(
            self,
            A=self.A[..., kept],
            S=self.S[..., kept, :][..., kept],
            U=self.U[:, kept],
            alpha=self.alpha[kept],
            lam=self.lam[:, kept],
            Psi=np.linalg.inv(np.linalg.inv(self.Psi) + lost @ lost.mT),
        )

    def loadings(self) -> list[Array]:
        """Give each recording's patterns."""
        return list(self.A)

    def filters(self) -> list[Array]:
        """Give the filters that estimate the sources from each recording alone."""
        Sz = np.linalg.inv(np.eye(len(self.alpha)) + self._information())
        return list(self.Psi @ self.A @ Sz)


def _prior_scale(data: Data) -> float:
    """Give the Wishart prior's inverse scale, as a multiple of the identity."""
    return 1e-3 + data.n_samples * data.reg / (1 - data.reg)


@dataclass(frozen=True, eq=False)
class GFA(Posterior):
    """Group factor analysis (Virtanen, Klami, Khan and Kaski, 2012).

    For recordings of any sizes::

        z ~ N(0, I)       x_m ~ N(W_m z, I / tau_m)       w_mk ~ N(0, I / alpha_mk)

    with vague Gamma priors. A large ``alpha_mk`` switches source k off in recording m.
    It holds the posterior means, and ``G_m = <W_m' W_m>``.
    """

    W: Array  # (sum of sizes, K)
    G: Array  # (M, K, K)
    alpha: Array  # (M, K)
    tau: Array  # (M,)

    @classmethod
    def starts(
        cls, data: Data, count: int, others: Sequence[list[Array]]
    ) -> list[Self]:
        """Start from what is shared (CCA), and from what is large (PCA)."""
        vectors = top_eigenvectors(data.covariance, count)
        sizes = np.sqrt(np.sum(vectors * (data.covariance @ vectors), axis=0).clip(0))
        principal = [0.9 * vectors[rows] * sizes for rows in data.rows]
        shared = [cca_loadings(data, count)] if count <= min(data.sizes) else []
        D = np.array(data.sizes)
        states = []
        for loadings in (*shared, principal, *others):
            G = np.array([w.T @ w for w in loadings])
            noise = _total_variances(data) - np.trace(G, axis1=1, axis2=2)
            alpha = D[:, None] / (np.einsum("mkk->mk", G) + 1e-6)
            tau = D / (noise + _LEAST_NOISE * D)
            states.append(cls(np.vstack(loadings), G, alpha, tau, data=data))
        return states

    @property
    def precisions(self) -> Array:
        """The noise precisions."""
        return self.tau

    def sweep(self) -> Self:
        """Update Z and W, rotate them, then update alpha and tau."""
        data, tau = self.data, self.tau
        N, D, K = data.n_samples, np.array(data.sizes), self.W.shape[1]

        Sz = np.linalg.inv(np.eye(K) + np.tensordot(tau, self.G, 1))
        V = np.repeat(tau, D)[:, None] * self.W @ Sz
        XZ = N * (data.covariance @ V)
        ZZ = V.T @ XZ
        C = N * Sz + ZZ

        Sw = np.linalg.inv(self.alpha[:, :, None] * np.eye(K) + tau[:, None, None] * C)
        W_m = [t * XZ[rows] @ s for t, rows, s in zip(tau, data.rows, Sw, strict=True)]
        G = np.array([w.T @ w for w in W_m]) + D[:, None, None] * Sw
        W = np.vstack(W_m)
        explained = np.add.reduceat(np.sum(W * XZ, axis=1), np.cumsum(D) - D)
        residual = (
            N * _total_variances(data) + np.sum(G * C, axis=(1, 2)) - 2 * explained
        )
        tau_rate = (_LEAST_NOISE * N * D + residual) / 2

        # W R and inv(R) Z fit the data equally well, but suit the priors better.
        R = _best_rotation(C, G, D, N)
        inverse = np.linalg.inv(R)
        G = R.T @ G @ R
        C = inverse @ C @ inverse.T
        ZZ = inverse @ ZZ @ inverse.T

        alpha_shape = _VAGUE + D[:, None] / 2
        tau_shape = _VAGUE + N * D / 2
        alpha = alpha_shape / (_VAGUE + np.einsum("mkk->mk", G) / 2)
        # The priors are improper, so the bound's constant is ours to choose. With
        # this one, a source that explains nothing costs one nat in each recording.
        bound = (
            -tau_shape @ np.log(tau_rate / tau_shape)
            + np.sum(alpha_shape * np.log(alpha) - 1)
            + D @ np.linalg.slogdet(Sw)[1] / 2
            + (N * log_determinant(Sz) - np.trace(C) + N * K) / 2
            + (D.sum() - N) * log_determinant(R)
        )
        return replace(
            self,
            W=W @ R,
            G=G,
            alpha=alpha,
            tau=tau_shape / tau_rate,
            bound=float(bound),
            power=np.diag(ZZ) / N,
            to_latent=V @ inverse.T,
        )

    def without(self, source: int) -> Self:
        """Drop a source."""
        kept = np.arange(self.W.shape[1]) != source
        G = self.G[:, kept][:, :, kept]
        return replace(self, W=self.W[:, kept], G=G, alpha=self.alpha[:, kept])

    def loadings(self) -> list[Array]:
        """Give each recording's patterns."""
        return [self.W[rows] for rows in self.data.rows]

    def filters(self) -> list[Array]:
        """Give the filters that estimate the sources from each recording alone."""
        identity = np.eye(self.W.shape[1])
        return [
            tau * w @ np.linalg.inv(identity + tau * g)
            for tau, w, g in zip(self.tau, self.loadings(), self.G, strict=True)
        ]


def _total_variances(data: Data) -> Array:
    return np.array([C.trace() for C in data.within])


def _best_rotation(C: Array, G: Array, D: Array, N: int) -> Array:
    """Whiten the sources, then turn each pair so that their loadings are sparsest."""

    def gain(R: Array) -> float:
        inverse = np.linalg.inv(R)
        sizes = np.sum(R * (G @ R), axis=1)
        value = (D.sum() - N) * log_determinant(R) - np.sum(inverse * (inverse @ C)) / 2
        return value - D @ np.log(sizes).sum(axis=1) / 2

    values, vectors = np.linalg.eigh(C / N)
    R = vectors * np.sqrt(values) @ vectors.T
    for pair in map(list, combinations(range(len(C)), 2)):
        (a, b), (_, c) = (R[:, pair].T @ G @ R[:, pair]).transpose(1, 2, 0)[..., None]
        angle = 0.0
        level, half = (a + c) ** 2 / 4, (a - c) / 2
        for turns in _TURNS:
            doubled = 2 * (angle + turns)
            tilt = half * np.cos(doubled) + b * np.sin(doubled)
            angle += turns[np.argmin(D @ np.log(np.maximum(level - tilt**2, 1e-300)))]
        cos, sin = np.cos(angle), np.sin(angle)
        R[:, pair] = R[:, pair] @ [[cos, -sin], [sin, cos]]
    return max(R, np.eye(len(C)), key=gain)
