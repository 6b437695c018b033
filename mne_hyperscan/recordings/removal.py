"""One recording's confounds, placed and fitted, and what to tell the user of them."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._messages import Notes
from .._typing import Array
from .confounds import Events
from .design import Design, follows_blood, lag_range, spaced_lags
from .regression import Choice, Regression
from .run import Stretch
from .tracks import Track, place
from .whitening import whitened

if TYPE_CHECKING:
    from .recording import Recording

_BLOOD_BAND = 0.2  # Hz; below it lies nearly all of a slow recording's power
# Shares of the independent samples that the regressors use up.
_LEAKY, _COSTLY = 0.03, 0.1


class Removal:
    """The regression of each run of a recording on its confounds."""

    def __init__(self, recording: "Recording") -> None:
        self._runs, self._lags = recording.runs, recording.confound_lags
        self._label, self._sfreq = recording.label, recording.sfreq
        self.tracks = place(recording.confounds, recording.runs)
        # Anything measured has noise outside the band, which must not set its weight.
        self._is_task = all(isinstance(own, Events) for own in recording.confounds)
        fmin, highest = recording.passband
        self._width = recording.band.highest - fmin
        if follows_blood(self._runs[0]):
            self._width = min(self._width, max(_BLOOD_BAND, fmin))
            if self._is_task and recording.kind == "Raw" and self._lags is None:
                fmin = 0.0  # the blood's response is fitted with no high-pass
        stretches, self.fits, self._used = recording.own_stretches(), [], []
        for index, run in enumerate(self._runs):
            design = partial(Design, run, self.tracks[index], self._lags, fmin, highest)
            own = [stretch for stretch in stretches if stretch.run == index]
            if recording.kind == "Epochs" and not run.dropped_out.all():
                own = [s for s in own if not run.dropped_out[s.epoch]]
            self._used.append(own)
            fit = self._fit(recording, index, design())
            if fit.design.has_blood_lags:
                usual = self._fit(recording, index, design(is_usual=True))
                if not fit.beats(usual, 2 * self._width * fit.duration):
                    fit = usual
            self.fits.append(fit)

    def _fit(
        self,
        recording: "Recording",
        index: int,
        design: Design,
        choose: Choice | None = None,
    ) -> Regression:
        run, stretches = self._runs[index], self._used[index]
        step = design.step(recording.passband[1])
        is_whitened = design.has_blood_lags and recording.kind == "Raw"
        if is_whitened and self._is_task:
            # No whitening fills the holes that a band-pass leaves in the spectrum.
            recording = recording.below(self._sfreq / (2 * step) if step > 1 else None)
        elif recording.passband[1] > 1.5 * _BLOOD_BAND and any(
            track.is_instant for track in self.tracks[index]
        ):  # whitened, fast noise would set a short channel's weight
            is_whitened = False
        pipeline, size = recording.pipeline(step)
        if is_whitened:
            pipeline = whitened(pipeline, run, stretches)
        return Regression.fit(run, design, stretches, pipeline, size, choose)

    @property
    def _cost(self) -> tuple[int, float]:
        """The regressors, and the most independent samples that the data can hold."""
        duration = sum(fit.duration for fit in self.fits)
        return sum(fit.rank for fit in self.fits), 2 * self._width * duration

    @property
    def leaks(self) -> bool:
        """Whether one fit to all data would carry a fold's signal into the others.

        The leak is alike in everyone who has the confound, which makes held-out data
        agree with the filters. It matters in slow data, as they hold few samples.
        """
        count, independent = self._cost
        is_shared = any(not track.is_instant for track in self.tracks[0])
        is_slow = follows_blood(self._runs[0])
        return is_shared and (is_slow or count > _LEAKY * independent)

    def fitted_on(self, recording: "Recording", train: Sequence[Stretch]) -> "Removal":
        """Give the same removal, with nothing passed between training data and others.

        A run that lies mostly outside the training data is fitted there instead.
        """
        spans: dict[tuple[int, int | None], list[Stretch]] = {}
        for own in train:
            spans.setdefault((own.run, own.epoch), []).append(own)

        def choose(side: bool, stretch: Stretch, samples: Array) -> Array:
            is_in = np.zeros(len(samples), bool)
            for own in spans.get((stretch.run, stretch.epoch), ()):
                is_in |= (samples >= own.start) & (samples < own.stop)
            return is_in == side

        other = copy.copy(self)
        other.fits = []
        for index, fit in enumerate(self.fits):
            n_trained = sum(own.stop - own.start for own in train if own.run == index)
            side = 2 * n_trained >= fit.duration * self._sfreq
            other.fits.append(
                self._fit(recording, index, fit.design, partial(choose, side))
            )
        return other

    def tell(self, notes: Notes) -> None:
        """Say what was removed, and what may have gone wrong."""
        for run, tracks, fit in zip(self._runs, self.tracks, self.fits, strict=True):
            names = "; ".join(map(self._describe, tracks))
            notes.add(
                f"Removed from {run.label}: {names}. These {fit.rank} regressors "
                f"account for about {fit.explained.mean():.1%} of its variance."
            )
            for track in tracks:
                is_cut = track.starts is None and not track.is_instant
                if is_cut and hasattr(run.inst, "events") and self._range(track)[1] > 0:
                    notes.warn(
                        f"The epochs of {run.label} do not hold what {track.name} did "
                        "before each began, so the response to that stays. Give the "
                        "confound as a Raw or as Annotations."
                    )
        self.warn_of_cost(*self._cost, notes)

    def warn_of_cost(
        self,
        n_regressors: float,
        independent: float,
        notes: Notes,
        where: str = "",
        most: float = _COSTLY,
    ) -> None:
        """Warn if the regressors use over the share ``most`` of independent samples."""
        if n_regressors > most * independent:
            notes.warn(
                f"The confounds of {self._label} take {n_regressors:.0f} regressors"
                f"{where}, from only about {independent:.0f} independent samples. That "
                "hides real coupling, makes held-out correlations noisy, and can make "
                "p-values too small. Give fewer confounds, narrower confound_lags or "
                "more data, or test with pseudo_pair_test."
            )

    def _range(self, track: Track) -> Sequence[float]:
        return lag_range(track, self._runs[0], self._lags)

    def _describe(self, track: Track) -> str:
        low, high = self._range(track)
        return track.name + (f", at lags of {low:g} to {high:g} s" * bool(low or high))

    def lagged_moments(
        self, stretches: Sequence[Stretch], edges: Sequence[Array], step: int
    ) -> Array:
        """Give the confounds' means and variances in bins, for methods on power.

        Each stretch has its bins' ``edges``, and the lags are ``step`` apart, both in
        samples. The shape is (2, n_signals * n_lags, n_bins).
        """
        if follows_blood(self._runs[0]) and self._lags is None:
            step = max(step, round(self._sfreq))
        pieces = [
            np.hstack(
                [
                    track.binned(stretch.epoch, own - lag)
                    for track in self.tracks[stretch.run]
                    for lag in spaced_lags(track, self._range(track), self._sfreq, step)
                ]
            )
            for stretch, own in zip(stretches, edges, strict=True)
        ]
        most = max(piece.shape[1] for piece in pieces)  # runs differ in bad channels
        return np.dstack(
            [np.pad(x, ((0, 0), (0, most - x.shape[1]), (0, 0))) for x in pieces]
        )
