"""NLCCA by the procedure of Campi et al. (2013), to reproduce and compare with.

The energy ``h * (w' z)^2`` is linear in the smoothed products of all components. So
the covariance of two energies is ``(w1 x w1)' C (w2 x w2)``, where C is the covariance
between the two people's products. A power iteration on C gives the filters (eqs. 7 to
9), and each window's lag is then chosen near that of the window before.
"""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from ..linalg import whitener
from .energies import EnergyAxis, LaggedBins
from .search import NLCCA, EnergyPair
from .sources import Components, unit

_N_ROUNDS, _N_ITERATIONS = 5, 100
_MOST_STEP = 0.2  # seconds by which the lag may change from one window to the next


class PaperNLCCA(NLCCA):
    """The search of Campi et al., with the settings of :class:`NLCCA`."""

    def track_lags(self, axis: EnergyAxis, energies: Sequence[Array]) -> Array:
        """Give each window the best lag, in bins, near the previous window's lag."""
        table = axis.correlation_table(*energies)
        reach = max(round(_MOST_STEP * self.bin_rate), 1)
        lags: list[int] = []
        for row, continues in zip(table, axis.continues, strict=True):
            is_near = np.abs(axis.lags - lags[-1]) <= reach if continues else True
            lags.append(axis.lags[np.where(is_near, row, -np.inf).argmax()])
        return np.array(lags, float)

    def solve(
        self, people: Sequence[Components], axis: EnergyAxis, with_patterns: bool = True
    ) -> list[EnergyPair]:
        """Extract the components one by one, each orthogonal to those before."""
        rng = np.random.default_rng(0)
        whiteners, products = zip(
            *(_products(p.z[:, p.order], axis) for p in people), strict=True
        )
        products = tuple(axis.clean(products))
        projectors, pairs = [np.eye(W.shape[1]) for W in whiteners], []
        for _ in range(self.n_components):
            w1, w2 = (unit(P @ rng.standard_normal(len(P))) for P in projectors)
            lags = np.zeros(len(axis.windows))
            for _ in range(_N_ROUNDS):
                alignment = LaggedBins(axis, lags)
                C = products[0][:, alignment.first] @ products[1][:, alignment.second].T
                C = C.astype(float)
                for _ in range(_N_ITERATIONS):
                    w1 = unit(
                        projectors[0] @ (C @ np.kron(w2, w2)).reshape(len(w1), -1) @ w1
                    )
                    w2 = unit(
                        projectors[1] @ (np.kron(w1, w1) @ C).reshape(len(w2), -1) @ w2
                    )
                filters = [
                    unit(W @ w) for W, w in zip(whiteners, (w1, w2), strict=True)
                ]
                powers = list(map(Components.power, people, filters))
                energies = axis.clean(map(axis.energy, powers))
                lags = self.track_lags(axis, energies)
            patterns = [
                unit(np.linalg.pinv(W).T @ w)
                for W, w in zip(whiteners, (w1, w2), strict=True)
            ]
            r = LaggedBins(axis, lags).correlation(*energies)
            pairs.append(EnergyPair(filters, powers, lags, r, patterns))
            projectors = [
                P - np.outer(w, w) for P, w in zip(projectors, (w1, w2), strict=True)
            ]
        return sorted(pairs, key=lambda pair: -pair.correlation)


def _products(z: Array, axis: EnergyAxis) -> tuple[Array, Array]:
    """Give a whitener for the axis's bins, and the smoothed, centred products."""
    flat = z[:, axis.bins].reshape(len(z), -1)
    W = whitener((flat @ flat.T).astype(float) / flat.shape[1])[0]
    white = (
        (W.T.astype(z.dtype) @ z.reshape(len(z), -1))
        .reshape(-1, *z.shape[1:])
        .swapaxes(0, 1)
    )
    products = (white @ white.mT / z.shape[2]).reshape(len(white), -1).T
    return W, axis.centre(axis.smooth(products))
