"""Weights that change over the trial, for methods that correlate over trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Inst
from ..data.dataset import Dataset
from ..data.stepped import trials_inst
from ..data.trials import read_trials, trial_times
from ..engine.model import Model
from ..solvers.dkcca import Partners, component_maps
from ..solvers.kernels import Kernel


@dataclass(frozen=True, kw_only=True, eq=False)
class TrialModel(Model):
    """The weights are (n_times, n_channels, K) or, with kernels, on the trials."""

    times: Array
    sfreq: float
    partners: Partners
    #: For a non-linear kernel: each recording's ``basis``, ``gamma`` and ``trials``.
    kernels: list[dict[str, Any]] | None

    @property
    def period(self) -> int:
        """The samples of a trial."""
        return len(self.times)

    def _projections(self, dataset: Dataset) -> list[Array]:
        times = trial_times(dataset)
        if len(times) != len(self.times) or not np.allclose(
            times, self.times, atol=0.5 / self.sfreq
        ):
            raise ValueError(
                f"The filters are for {len(self.times)} times from {self.times[0]:g} "
                f"s, but these epochs have {len(times)} from {times[0]:g} s. Cut them "
                "alike."
            )
        if self.kernels is None:
            return [
                read_trials(dataset, k) @ w for k, w in enumerate(self.filters(dataset))
            ]
        bases = self._as_read([own["basis"] for own in self.kernels], dataset)
        projections = []
        for k, own in enumerate(self.kernels):
            kernel = Kernel(self.params["kernel"], own["gamma"], self.params["degree"])
            similarities = kernel(read_trials(dataset, k) @ bases[k], own["trials"])
            projections.append(similarities @ self.weights[k])
        return projections

    def sources(self, dataset: Dataset) -> list[Inst]:
        """Give each recording's projections as Epochs."""
        return [
            trials_inst(dataset, index, values.transpose(1, 2, 0))
            for index, values in enumerate(self._projections(dataset))
        ]

    def score(self, dataset: Dataset) -> Array:
        """Give each component's correlation, between the times that the fit paired."""
        return self.partners.correlations(component_maps(*self._projections(dataset)))

    def excerpt(
        self, dataset: Dataset, start: float | None, duration: float | None
    ) -> tuple[Array, Array]:
        """Give times, and the projections of a few trials end to end."""
        values = np.array(self._projections(dataset)).transpose(0, 3, 2, 1).copy()
        values[..., -1] = np.nan  # so that no line joins two trials
        traces = values.reshape(*values.shape[:2], -1)
        first = round((start or 0) * self.sfreq)
        last = first + (
            round(duration * self.sfreq) if duration else 4 * len(self.times)
        )
        if not 0 <= first < traces.shape[2] - 1:
            raise ValueError(f"start={start} lies outside the trials, laid end to end.")
        times = np.arange(traces.shape[2]) / self.sfreq
        return times[first:last], traces[..., first:last]
