"""What mSPoC and tkCCA share: two rates, a range of lags, and perhaps an image."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import check_number, check_reg
from .._typing import Array
from ..recordings.files import is_image, list_entries
from ..recordings.images import ImageRecording
from ..recordings.output import sensor_evoked
from ..recordings.recording import Recording
from ..recordings.subspace import channel_scales, find_basis
from ..solvers.linalg import centre_parts, peak_signs
from ..solvers.validation import count_blocks
from ..sync.lagging import LaggedRows
from ..sync.two_rates import TwoRates
from .analysis import Analysis


@dataclass(frozen=True, eq=False)
class SlowSeries:
    """One recording's mean in each step, centred and reduced to its rank."""

    series: Array
    basis: Array
    #: From the reduced space back to the sensors, for patterns.
    to_sensors: Array
    scales: Array


@dataclass(kw_only=True, eq=False)
class TwoRateAnalysis(Analysis):
    """A method in which the first recording's past and future predict the second."""

    is_pairwise = True

    max_lag: float | None
    min_lag: float | None
    reg: float | str
    mask: Any
    tr: float | None

    def check(self) -> None:
        """Check the lags and the regularisation."""
        check_reg(self.reg)
        for name in ("max_lag", "min_lag"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name))

    def open_one(self, entry: Any, index: int, name: str | None) -> Recording:
        """Open a recording or an image."""
        if is_image(entry):
            return ImageRecording(
                entry, index, self.selection, name, mask=self.mask, tr=self.tr
            )
        return super().open_one(entry, index, name)

    def open(self) -> list[Recording]:
        """Open both; only the second may be an image."""
        entries = list_entries(self.insts)
        if entries and is_image(entries[0][1]):
            raise ValueError(
                f"{self.name} takes the image as the second recording. Swap the two; a "
                "positive lag then means that the image follows."
            )
        recordings = super().open()
        is_for_image = self.mask is not None or self.tr is not None
        if is_for_image and not isinstance(recordings[1], ImageRecording):
            raise ValueError(
                f"mask and tr are for images, but {recordings[1].label} is none."
            )
        return recordings

    def n_periods(self, recordings: list[Recording]) -> int:
        """Give the length of a step, in samples of the slower recording."""
        return 1

    @cached_property
    def dataset(self) -> TwoRates:
        """The recordings on one grid of steps."""
        recordings = self.open()
        return TwoRates(recordings, self.notes, self.n_periods(recordings))

    @cached_property
    def lags(self) -> Array:
        """The lags, in steps."""
        rate = self.dataset.sfreq
        high = 10 / rate if self.max_lag is None else self.max_lag
        low = -high if self.min_lag is None else self.min_lag
        lags = np.arange(np.ceil(low * rate - 1e-4), np.floor(high * rate + 1e-4) + 1)
        if len(lags) == 0:
            raise ValueError(
                f"No multiple of the step, {1 / rate:g} s, lies from min_lag={low:g} "
                f"to max_lag={high:g}. Widen the range; both are in seconds."
            )
        return lags.astype(int)

    @cached_property
    def rows(self) -> LaggedRows:
        """The steps that are predicted, and their folds."""
        timeline = self.dataset.timeline()
        n_blocks = count_blocks(self.cv, self.reg == "auto")
        rows = LaggedRows.find(timeline, self.lags, n_blocks)
        if n_edges := timeline.n_samples - len(rows.rows):
            self.notes.add(
                f"{n_edges} of {timeline.n_samples} steps are not predicted, as their "
                "lags reach beyond a start, an end, a seam or a bad span."
            )
        return rows

    def slow_series(self, index: int) -> SlowSeries:
        """Read a recording as one value per channel and step."""
        recording, timeline = self.dataset.recordings[index], self.dataset.timeline()
        data = centre_parts(
            self.dataset.means(index), np.repeat(timeline.parts, timeline.lengths)
        )
        covariance = data @ data.T / data.shape[1]
        basis = find_basis(covariance, [recording], self.rank, self.notes)
        scales = channel_scales(np.diag(covariance), recording.info)
        return SlowSeries(basis.T @ data, basis, basis * scales[:, None] ** 2, scales)

    def check_determined(self, n_free: int) -> None:
        """Refuse to fit, unregularised, as many weights as there are steps."""
        if self.reg == 0 and len(self.rows.rows) <= n_free + 1:
            raise ValueError(
                f"{len(self.rows.rows)} steps are too few for {n_free} dimensions: "
                "without regularisation, unrelated recordings would correlate "
                "perfectly. Use reg='auto'."
            )

    def wrap(self, arrays: Sequence[Array], what: str) -> list[Any]:
        """Put values on the sensors, or in the voxels."""
        return [
            recording.as_image(values)
            if isinstance(recording, ImageRecording)
            else sensor_evoked(values, recording, f"{self.name} {what}")
            for values, recording in zip(arrays, self.dataset.recordings, strict=True)
        ]

    @staticmethod
    def signs(patterns: Array, scales: Array) -> Array:
        """Give the signs that make patterns peak upwards."""
        return peak_signs(patterns / scales[:, None])

    def null_fields(self, series: list[Array]) -> dict[str, Any]:
        """Give what every null problem of these methods starts with."""
        lags = self.lags / self.dataset.sfreq
        timeline = self.dataset.timeline()
        return {
            "series": series,
            "timeline": timeline,
            "lag_range": (lags[0], lags[-1]),
        }
