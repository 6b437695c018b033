"""Regress a recording's confounds out of it, and tell the user what that costs."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._checks import check_memory
from ..._messages import Notes
from ..._typing import Array
from ..filters import BandPass
from ..run import Run, Stretch
from .design import Design, Track, follows_blood, lag_range, place, spaced_lags
from .inputs import Confound, Events

#: From a reader of samples and a stretch, pieces of it filtered, and their samples.
Pipeline = Callable[
    [Callable[[int, int], Array], Stretch], Iterable[tuple[Array, Array]]
]
#: From a stretch and some of its samples, which of them to use.
_Choice = Callable[[Stretch, Array], Array]

# Of a lagged confound's variance, the least that the band must hold of a mixture of
# lags. Fitting less takes weights so large that the ends of a stretch would ring.
_LEAST_IN_BAND = 1e-5

_AR_ORDER = 4  # of the autoregressive filter that whitens slow data
_RIDGE = 1e-3  # keeps what the band-pass took out from being brought back

_BLOOD_BAND = 0.2  # Hz; below it lies nearly all of a slow recording's power
# Shares of the independent samples that the regressors use up.
_LEAKY = 0.03
_COSTLY = 0.1


class Removal:
    """The regression of each run of a recording on its confounds.

    It is fitted to ``stretches``, each filtered alone; None is all the good data.
    """

    def __init__(
        self, recording: Confounded, stretches: Sequence[Stretch] | None = None
    ) -> None:
        self._runs = recording.runs
        self._lags = recording.confound_lags
        self._label = recording.label
        self._sfreq = recording.sfreq
        self.tracks = place(recording.confounds, recording.runs)
        # Anything measured has noise outside the band, which must not set its weight.
        self._is_task = all(isinstance(item, Events) for item in recording.confounds)
        fmin, highest = recording.passband
        self._bandwidth = recording.band.highest - fmin
        if follows_blood(self._runs[0]):
            self._bandwidth = min(self._bandwidth, max(_BLOOD_BAND, fmin))
            if self._is_task and recording.kind == "Raw" and self._lags is None:
                fmin = 0.0  # the blood's response is fitted with no high-pass
        # A high-pass takes away each one's level, which must then set no weight.
        self._centres_each = bool(stretches and recording.passband[0])
        stretches = stretches or recording.own_stretches()
        self.fits: list[Regression] = []
        self._used: list[list[Stretch]] = []
        for index, run in enumerate(self._runs):
            design = partial(Design, run, self.tracks[index], self._lags, fmin, highest)
            used = [stretch for stretch in stretches if stretch.run == index]
            if recording.kind == "Epochs" and not run.dropped_out.all():
                used = [s for s in used if not run.dropped_out[s.epoch]]
            self._used.append(used)
            fit = self._fit(recording, index, design())
            if fit.design.has_blood_lags:
                usual = self._fit(recording, index, design(is_usual=True))
                if not fit.beats(usual, 2 * self._bandwidth * fit.duration):
                    fit = usual
            self.fits.append(fit)

    def _fit(
        self,
        recording: Confounded,
        index: int,
        design: Design,
        choose: _Choice | None = None,
    ) -> Regression:
        """Fit run ``index``, with the filters and whitening that its confounds need."""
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
            pipeline = _whitened(pipeline, run, stretches)
        return Regression.fit(
            run, design, stretches, pipeline, size, choose, self._centres_each
        )

    @property
    def _cost(self) -> tuple[int, float]:
        """The regressors, and the most independent samples that the data can hold."""
        duration = sum(fit.duration for fit in self.fits)
        return sum(fit.rank for fit in self.fits), 2 * self._bandwidth * duration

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

    def fitted_on(self, recording: Confounded, train: Sequence[Stretch]) -> Removal:
        """Give the same removal, with nothing passed between training data and others.

        A run that lies mostly outside the training data is fitted there instead.
        """
        spans: dict[tuple[int, int | None], list[Stretch]] = {}
        for span in train:
            spans.setdefault((span.run, span.epoch), []).append(span)

        def choose(is_train: bool, stretch: Stretch, samples: Array) -> Array:
            is_in = np.zeros(len(samples), bool)
            for span in spans.get((stretch.run, stretch.epoch), ()):
                is_in |= (samples >= span.start) & (samples < span.stop)
            return is_in == is_train

        other = copy.copy(self)
        other.fits = []
        for index, fit in enumerate(self.fits):
            n_trained = sum(s.stop - s.start for s in train if s.run == index)
            is_train = 2 * n_trained >= fit.duration * self._sfreq
            other.fits.append(
                self._fit(recording, index, fit.design, partial(choose, is_train))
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
                if is_cut and run.kind == "Epochs" and self._range(track)[1] > 0:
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
        if low == high == 0:
            return track.name
        return f"{track.name}, at lags of {low:g} to {high:g} s"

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
                    track.binned(stretch.epoch, bin_edges - lag)
                    for track in self.tracks[stretch.run]
                    for lag in spaced_lags(track, self._range(track), self._sfreq, step)
                ]
            )
            for stretch, bin_edges in zip(stretches, edges, strict=True)
        ]
        most = max(piece.shape[1] for piece in pieces)  # runs differ in bad channels
        return np.dstack(
            [np.pad(x, ((0, 0), (0, most - x.shape[1]), (0, 0))) for x in pieces]
        )


class Confounded(Protocol):
    """What :class:`Removal` needs of a recording."""

    label: str
    kind: str
    sfreq: float
    band: BandPass
    passband: tuple[float, float]
    confounds: list[Confound]
    confound_lags: Sequence[float] | None

    @property
    def runs(self) -> Sequence[Run]:
        """Its runs."""

    def own_stretches(self) -> list[Stretch]:
        """List the data that are good in this recording, whoever the partner is."""

    def below(self, fmax: float | None) -> Confounded:
        """Return the recording with only a low-pass."""

    def pipeline(self, decim: int) -> tuple[Pipeline, int]:
        """Return what filters any signals as the data are, and its size in samples."""


@dataclass(frozen=True, eq=False)
class Regression:
    """What the confounds add to the unfiltered channels of a run."""

    design: Design
    #: Shapes (n_columns, 1) and (n_columns, n_channels).
    means: Array
    weights: Array
    #: The independent regressors, and the seconds that they were fitted to.
    rank: int
    duration: float
    #: The share of each channel's variance that they account for.
    explained: Array

    @classmethod
    def fit(
        cls,
        run: Run,
        design: Design,
        stretches: Sequence[Stretch],
        pipeline: Pipeline,
        most_samples: int,
        choose: _Choice | None = None,
        centres_each: bool = False,
    ) -> Regression:
        """Regress the filtered channels on the regressors, filtered in the same way.

        Subtracting the fit before the filters is then exact, at the ends too.
        """
        n = design.n_columns
        n_rows = n + len(run.ch_names)
        longest = max((s.stop - s.start for s in stretches), default=0)
        check_memory(
            40.0 * n_rows * (min(most_samples, longest) + n),
            f"The {n} regressors of {run.label}",
            "Narrow confound_lags, give fewer confounds, or lower fmax.",
        )
        reader = _Reader(run, design)
        # For each part between seams: the sum of each row, and last the sample count.
        sums: dict[int, Array] = {}
        products, squares = np.zeros((n, n_rows)), np.zeros(n_rows)
        for stretch in stretches:
            # Offsets jump at a seam, so each part has a mean of its own.
            part = sum(seam <= stretch.start for seam in run.breaks.seams)
            part = stretch.start if centres_each else part
            for piece, samples in pipeline(partial(reader, stretch.epoch), stretch):
                is_used = np.abs(piece[-1]) < 1e-9  # no NaN has leaked in here
                if choose is not None:
                    is_used &= choose(stretch, samples)
                x = piece[:-1, is_used]
                products += x[:n] @ x.T
                squares += np.einsum("ct,ct->c", x, x)
                part_sums = sums.setdefault(part, np.zeros(n_rows + 1))
                part_sums += np.r_[x.sum(axis=1), x.shape[1]]
        count = max(sum(part_sums[-1] for part_sums in sums.values()), 1)
        for part_sums in sums.values():
            products -= np.outer(part_sums[:n], part_sums[:-1]) / max(part_sums[-1], 1)
            squares -= part_sums[:-1] ** 2 / max(part_sums[-1], 1)

        means, floors = reader.means_and_floors()
        floors = np.maximum(floors * count, 1e-10 * squares[:n])
        scales = np.divide(1, np.sqrt(floors), np.zeros(n), where=floors > 0)
        values, vectors = np.linalg.eigh(products[:, :n] * np.outer(scales, scales))
        is_kept = values > max(1, 1e-12 * values[-1])
        whitener = scales[:, None] * vectors[:, is_kept] / np.sqrt(values[is_kept])
        loadings = whitener.T @ products[:, n:]
        totals = np.where(squares[n:] > 0, squares[n:], np.inf)
        return cls(
            design,
            means,
            whitener @ loadings,
            rank=int(is_kept.sum()),
            duration=sum(s.stop - s.start for s in stretches) / run.sfreq,
            explained=np.sum(loadings**2, axis=0) / totals,
        )

    def beats(self, smaller: Regression, independent: float) -> bool:
        """Tell whether this fit gains more over a smaller one than chance would.

        ``independent`` is the number of independent samples in the data.
        """
        gain = (self.explained - smaller.explained) / max(self.rank - smaller.rank, 1)
        noise = (1 - self.explained).clip(1e-12) / max(independent - self.rank, 1)
        ratios = gain / noise  # F, which is about 1 by chance
        return bool(ratios.mean() > 1.5 or ratios.max() > 5)

    def predict(
        self, epoch: int | None, start: int, stop: int, filters: Array | None
    ) -> Array:
        """Give the confounds' part in some samples of the channels, or of filters."""
        weights = self.weights if filters is None else self.weights @ filters
        return weights.T @ (self.design.read(epoch, start, stop) - self.means)


class _Reader:
    """Stacks the regressors, the channels, and a row that marks NaN among those.

    A partner's BAD span may cover the NaN; if not, the method itself reports them.
    """

    def __init__(self, run: Run, design: Design) -> None:
        self._run = run
        self._design = design
        self._origin: Array | None = None
        self._sums = np.zeros((2, design.n_columns))
        self._count = 0

    def __call__(self, epoch: int | None, start: int, stop: int) -> Array:
        data = self._run.read(epoch, start, stop)
        if np.iscomplexobj(data):
            self._run.refuse(data, epoch, start)
        is_lost = ~np.isfinite(data.sum(axis=0))
        x = np.vstack([self._design.read(epoch, start, stop), data, is_lost])
        if self._origin is None:  # offsets must go before anything is squared
            self._origin = np.nan_to_num(x[:, [is_lost.argmin()]], posinf=0, neginf=0)
            self._origin[-1] = 0
        x -= self._origin
        regressors = x[: self._design.n_columns]
        self._sums += (
            regressors.sum(axis=1),
            np.einsum("ct,ct->c", regressors, regressors),
        )
        self._count += stop - start
        x[:-1, is_lost] = 0
        return x

    def means_and_floors(self) -> tuple[Array, Array]:
        """Give each unfiltered regressor's mean, and the least variance to fit."""
        means, squares = self._sums / max(self._count, 1)
        terms = self._design.terms
        is_lagged = [len(term.lags) > 1 or term.band is not None for term in terms]
        shares = np.where(is_lagged, _LEAST_IN_BAND, 1e-10)
        shares = shares.repeat([term.n_columns for term in terms])
        floors = shares * (squares - means**2).clip(0)
        origin = 0 if self._origin is None else self._origin[: len(means)]
        return means[:, None] + origin, floors


def _whitened(pipeline: Pipeline, run: Run, stretches: Iterable[Stretch]) -> Pipeline:
    """Follow a pipeline with the filter that best whitens the run's channels.

    Without it, the slowest waves of slow data decide the regression's weights, which
    are then so noisy that they add the confound to everyone.
    """
    products = np.zeros((len(run.ch_names), _AR_ORDER + 1, _AR_ORDER + 1))
    for stretch in stretches:
        for piece, _ in pipeline(partial(run.read, stretch.epoch), stretch):
            if piece.shape[1] > 4 * _AR_ORDER and np.isfinite(piece.sum()):
                x = piece - piece.mean(axis=1, keepdims=True)
                lagged = sliding_window_view(x.real, _AR_ORDER + 1, axis=1)
                products += lagged.mT @ lagged
    is_live = products[:, -1, -1] > 0
    if not is_live.any():
        return pipeline
    mean = np.mean(products[is_live] / products[is_live, -1:, -1:], axis=0)
    past = np.linalg.solve(mean[:-1, :-1] + _RIDGE * np.eye(_AR_ORDER), mean[:-1, -1])

    def pieces(
        read: Callable[[int, int], Array], stretch: Stretch
    ) -> Iterator[tuple[Array, Array]]:
        for piece, samples in pipeline(read, stretch):
            if len(samples) > _AR_ORDER:
                lagged = sliding_window_view(piece, _AR_ORDER + 1, axis=1)
                yield lagged @ np.r_[-past, 1], samples[_AR_ORDER:]

    return pieces
