"""What mSPoC and tkCCA share: two rates, a range of lags, and perhaps an image."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._messages import Notes
from .._typing import Array
from ..data.images import ImageRecording
from ..data.lagging import lag_span, lagged_rows
from ..data.output import sensor_evoked
from ..data.recording import Recording, Selection
from ..data.subspace import channel_scales, find_basis
from ..data.timeline import Timeline
from ..data.two_rates import TwoRates
from ..engine.gaps import autocorrelation_time
from ..io.files import is_image
from ..solvers.linalg import centre_parts
from .keywords import Keywords
from .problem import Problem


class SlowSpace(NamedTuple):
    """The unit-free, full-rank space of one recording's means in the steps."""

    basis: Array
    #: Takes patterns from this space back to the sensors.
    to_sensors: Array
    scales: Array


class TwoRateProblem(Problem):
    """A method in which the first recording's past and future predict the second."""

    is_pairwise = True

    @classmethod
    def open_one(
        cls, entry: Any, index: int, name: str | None, *, keywords: Keywords
    ) -> Recording:
        """Open a recording or an image."""
        selection = cls.selection(keywords)
        if is_image(entry):
            return ImageRecording(
                entry, index, selection, name, mask=keywords.mask, tr=keywords.tr
            )
        return Recording(entry, index, selection, name)

    @classmethod
    def selection(cls, keywords: Keywords) -> Selection:
        """Say which data to take from either recording."""
        return keywords.selection

    @classmethod
    def join(
        cls,
        recordings: list[Recording],
        keywords: Keywords,
        notes: Notes,
        n_periods: int = 1,
    ) -> TwoRates:
        """Cut both recordings into steps of ``n_periods`` samples of the slower one."""
        first, second = (isinstance(own, ImageRecording) for own in recordings)
        if first:
            raise ValueError(
                f"{cls.name} takes the image as the second recording. Swap the two; a "
                "positive lag then means that the image follows."
            )
        if not second and (keywords.mask is not None or keywords.tr is not None):
            raise ValueError(
                f"mask and tr are for images, but {recordings[1].label} is none."
            )
        return TwoRates(recordings, notes, n_periods)

    def __init__(self, dataset: TwoRates, keywords: Keywords) -> None:
        super().__init__(dataset, keywords)
        rate, self._steps = dataset.sfreq, dataset.timeline()
        high = 10 / rate if keywords.max_lag is None else keywords.max_lag
        low = -high if keywords.min_lag is None else keywords.min_lag
        lags = np.arange(np.ceil(low * rate - 1e-4), np.floor(high * rate + 1e-4) + 1)
        if len(lags) == 0:
            raise ValueError(
                f"No multiple of the step, {1 / rate:g} s, lies from min_lag={low:g} "
                f"to max_lag={high:g}. Widen the range; both are in seconds."
            )
        #: The lags in steps, and the steps that are predicted.
        self.lags, self.lag_range = lags.astype(int), (lags[0] / rate, lags[-1] / rate)
        self.rows, self.timeline = lagged_rows(self._steps, self.lags)
        if n_edges := self._steps.n_samples - len(self.rows):
            self.notes.add(
                f"{n_edges} of {self._steps.n_samples} steps are not predicted, as "
                "their lags reach beyond a start, an end, a seam or a bad span."
            )

    @property
    def series_timeline(self) -> Timeline:
        """All steps, predicted or not."""
        return self._steps

    def read_slow(self, index: int) -> tuple[Array, SlowSpace]:
        """Read a recording's mean in each step, centred and reduced to its rank."""
        recording, steps = self.dataset.recordings[index], self._steps
        data = centre_parts(
            self.dataset.means(index), np.repeat(steps.parts, steps.lengths)
        )
        covariance = data @ data.T / data.shape[1]
        basis = find_basis(covariance, [recording], self.keywords.rank, self.notes)
        scales = channel_scales(np.diag(covariance), recording.info)
        return basis.T @ data, SlowSpace(basis, basis * scales[:, None] ** 2, scales)

    def cut_lagged_folds(self) -> None:
        """Cut folds that neither a lag nor the memory of ``series`` reaches across."""
        memory = (
            autocorrelation_time(self.series, self._steps) if self.n_blocks > 1 else 0
        )
        ringing = max(r.band.ringing / r.sfreq for r in self.dataset.recordings)
        self.folds = self.cut_folds(
            memory, ringing * self._steps.sfreq, lag_span(self.lags)
        )

    def as_owned(self, arrays: Any) -> list[Array]:
        """Put channels in their owners' order, and an image's weights in its voxels."""
        first, second = arrays
        if isinstance(image := self.dataset.recordings[1], ImageRecording):
            volumes = np.asarray(image.as_image(second).dataobj, np.float32)
            return [*super().as_owned([first]), volumes]
        return super().as_owned([first, second])

    def wrap(self, arrays: Sequence[Array], what: str) -> list[Any]:
        """Put values on the sensors, or in the voxels."""
        return [
            own.as_image(x)
            if isinstance(own, ImageRecording)
            else sensor_evoked(x, own, f"{self.name} {what}")
            for x, own in zip(arrays, self.dataset.recordings, strict=True)
        ]
