"""The two forms of dynamic CCA: from the data, and from kernels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_count, check_option, check_positive
from .._typing import Array
from ..recordings.output import owners_order
from ..solvers.dkcca import Fit
from ..solvers.kernels import KERNELS, Kernel
from ..solvers.windows import KernelSide, PrimalSide, Side
from .dynamic import DynamicAnalysis


class DCCAAnalysis(DynamicAnalysis):
    """The windows are decomposed from the data."""

    name = "dcca"

    @property
    def most_rank(self) -> int:
        """No more than a window has values."""
        n_channels = max(len(r.ch_names) for r in self.dataset.recordings)
        return min(super().most_rank, n_channels * (2 * self.sliding.half + 1))

    def make_side(self, data: Array, window: int) -> Side:
        """Keep the data."""
        return PrimalSide(data, window)


@dataclass(kw_only=True, eq=False)
class DKCCAAnalysis(DynamicAnalysis):
    """The windows are decomposed from sums of kernels."""

    name = "dkcca"

    kernel: str
    gamma: float
    degree: int

    def check(self) -> None:
        """Check the kernel too."""
        super().check()
        check_option("kernel", self.kernel, KERNELS)
        check_positive("gamma", self.gamma)
        check_count("degree", self.degree)

    def _kernel_for(self, data: Array) -> Kernel:
        variance = float(np.mean(np.sum(data**2, axis=2)))
        return Kernel.for_data(self.kernel, variance, self.gamma, self.degree)

    def make_side(self, data: Array, window: int) -> Side:
        """Keep a kernel for each time."""
        return KernelSide(data, self._kernel_for(data), window)

    def kernel_findings(self, fit: Fit, gains: list[Array]) -> dict[str, Any]:
        """Give the trials that a non-linear kernel compares new ones with."""
        if self.kernel == "linear":
            return {}
        functions = []
        for data, basis, dual, gain, recording in zip(
            self.trials,
            self.bases,
            fit.duals,
            gains,
            self.dataset.recordings,
            strict=True,
        ):
            functions.append(
                {
                    "basis": basis[owners_order(recording)],
                    "gamma": self._kernel_for(data @ basis).gamma,
                    "trials": data @ basis,
                    "duals": dual * gain,
                }
            )
        return {"kernel_functions": functions}
