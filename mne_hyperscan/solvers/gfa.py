"""Group factor analysis (Virtanen, Klami, Khan and Kaski, 2012).

For recordings of any sizes::

    z ~ N(0, I)       x_m ~ N(W_m z, I / tau_m)       w_mk ~ N(0, I / alpha_mk)

with vague Gamma priors. A large ``alpha_mk`` switches source k off in recording m.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from .._typing import Array
from .linalg import top_eigenvectors
from .variational import Data, cca_loadings, log_determinant

_A0 = _B0 = 1e-14
_LEAST_NOISE = 1e-8  # part of the prior: keeps tau finite for flat or noise-free data
# Three grids of angles, each finer than the last.
_TURNS = np.outer(np.pi / 4 / 16.0 ** np.arange(3), np.linspace(-1, 1, 33))


@dataclass(frozen=True, eq=False)
class GFA:
    """The posterior means, and ``G_m = <W_m' W_m>``."""

    data: Data
    W: Array  # (sum of sizes, K)
    G: Array  # (M, K, K)
    alpha: Array  # (M, K)
    tau: Array  # (M,)
    bound: float = -np.inf
    power: Array = field(default_factory=lambda: np.ones(1))
    to_latent: Array = field(default_factory=lambda: np.ones(1))

    @classmethod
    def starts(
        cls, data: Data, count: int, others: Sequence[list[Array]]
    ) -> list["GFA"]:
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
            states.append(cls(data, np.vstack(loadings), G, alpha, tau))
        return states

    @property
    def precisions(self) -> Array:
        """The noise precisions."""
        return self.tau

    def sweep(self) -> "GFA":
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

        alpha_shape = _A0 + D[:, None] / 2
        tau_shape = _A0 + N * D / 2
        alpha = alpha_shape / (_B0 + np.einsum("mkk->mk", G) / 2)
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

    def without(self, source: int) -> "GFA":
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
    return np.array([C.trace() for C in data.own_covariances])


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
