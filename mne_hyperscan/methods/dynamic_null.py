"""The correlogram of dynamic CCA, for trials in another order."""

from dataclasses import dataclass

import numpy as np

from .._checks import check_memory
from .._typing import Array
from ..solvers import dkcca
from ..solvers.dkcca import Eigenpairs, contributions
from ..solvers.excursion import FEWEST_MAPS, PIXEL_LEVEL
from .null import NullProblem, Surrogate


@dataclass(kw_only=True, eq=False)
class DynamicNull(NullProblem):
    """Each window's decomposition, which a new order of the trials leaves valid."""

    surrogates = ("trial", "condition")

    eigenpairs: list[Eigenpairs]
    #: From a window's coefficients to the projection at each time.
    loadings: list[Array]
    nearest: Array
    reg: float
    n_components: int

    def trial_features(self) -> list[Array]:
        """Give each window's strongest components over trials."""
        return [own.U[:: -(-len(own.U) // 16)].T for own in self.eigenpairs]

    def check_count(self, count: int) -> None:
        """Refuse too few maps for a threshold, and too many for memory."""
        if count < FEWEST_MAPS:
            raise ValueError(
                "The excursion test thresholds each pixel at its top "
                f"{PIXEL_LEVEL:.0%}, so n_permutations must be at least "
                f"{FEWEST_MAPS}; got {count}."
            )
        check_memory(
            12 * len(self.nearest) ** 2 * (PIXEL_LEVEL * count + 10),
            f"The excursion test on {len(self.nearest)} x {len(self.nearest)} times",
            "Decimate or crop the epochs, or use fewer permutations.",
        )

    def statistic(self, surrogate: Surrogate) -> Array:
        """Solve every window again, and give the size of the total correlation."""
        order = surrogate(1, self.series[1])[0]
        first, second = self.eigenpairs
        coefficients = dkcca.solve(first, second, self.reg, self.n_components, order)
        x, y = (
            L @ c[self.nearest]
            for L, c in zip(self.loadings, coefficients, strict=True)
        )
        return np.abs(contributions(x, y[:, order]).sum(axis=0)).astype(np.float32)
