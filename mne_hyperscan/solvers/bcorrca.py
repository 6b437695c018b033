"""Bayesian correlated component analysis (Poulsen, Kamronn, Parra and Hansen).

For M recordings of D channels and K sources::

    z ~ N(0, I)                   x_m ~ N(A_m z, inv(Psi_m))
    u_k ~ N(0, I / alpha_k)       a_mk ~ N(u_k, I / lambda)

with Gamma priors on ``alpha`` and ``lambda``, and a Wishart prior on each ``Psi_m``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import gammaln

from .._typing import Array
from .corrca import CorrCA
from .variational import Data, cca_loadings, loadings_of, log_determinant

_A0 = _B0 = 1e-3  # shape and rate of the Gamma priors

#: Over which axes of (recordings, sources) one lambda is shared.
SHARING = {"shared": (0, 1), "component": (0,), "recording": ()}


@dataclass(frozen=True, eq=False)
class BCorrCA:
    """The posterior means, and the covariances of the rows of each ``A_m``."""

    data: Data
    sharing: tuple[int, ...]
    #: The number of sources asked for; the bound's constant is zero for that many.
    n_asked: int
    A: Array  # (M, D, K)
    S: Array  # (M, D, K, K)
    U: Array  # (D, K)
    alpha: Array  # (K,)
    lam: Array  # (M, K)
    Psi: Array  # (M, D, D)
    bound: float = -np.inf
    power: Array = field(default_factory=lambda: np.ones(1))
    to_latent: Array = field(default_factory=lambda: np.ones(1))

    @classmethod
    def starts(
        cls, data: Data, count: int, others: Sequence[list[Array]], sharing: str
    ) -> list["BCorrCA"]:
        """Start from both ends of the model: equal patterns, and unrelated ones."""
        M, D = len(data.sizes), data.sizes[0]
        within = np.array(data.own_covariances)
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
                    data,
                    SHARING[sharing],
                    count,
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

    def sweep(self) -> "BCorrCA":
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
        within = np.array(self.data.own_covariances)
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

    def without(self, source: int) -> "BCorrCA":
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
