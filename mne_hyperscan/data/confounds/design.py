"""The regressors of one run: each confound at each lag."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._typing import Array
from ...io.files import kind_of
from ..filters import BandPass
from ..run import Run
from .inputs import is_fnirs
from .tracks import Track

_NEURAL_LAGS = (-0.1, 0.8)  # a zero-phase filter makes a response start early
_BLOOD_LAGS = (0.0, 20.0)
_BLOOD_SPACING = 1.5  # seconds; a haemodynamic response has no finer detail
_N_SHAPES = 4
_SLOW_RATE = 15  # Hz; images, and other signals too slow for an evoked response
_MARGIN = 1.25  # at exactly two lags a cycle, a delay between them needs endless lags
_MOST_COLUMNS = 2000


class Design:
    """All regressors of a run whose band-pass ends at ``highest`` Hz.

    With ``is_usual``, a few usual shapes of the blood's response stand for its lags.
    Slow data hold so few independent samples that every regressor counts.
    """

    def __init__(
        self,
        run: Run,
        tracks: Sequence[Track],
        lags: Sequence[float] | None,
        fmin: float | None,
        highest: float,
        is_usual: bool = False,
    ) -> None:
        self._is_usual = is_usual
        ranges = [lag_range(track, run, lags) for track in tracks]
        self.has_blood_lags = any(seconds is _BLOOD_LAGS for seconds in ranges)
        self._run = run
        self._sfreq = run.inst.info["sfreq"]
        self.terms = [
            term for track in tracks for term in self._terms(track, lags, fmin, highest)
        ]
        self.n_columns = sum(term.n_columns for term in self.terms)
        _check_size(self.n_columns, f"the confounds of {run.label}")

    def step(self, highest: float) -> int:
        """Give the samples between lags that can delay anything up to a frequency."""
        return max(int(self._sfreq / (2 * _MARGIN * highest)), 1)

    def _terms(
        self,
        track: Track,
        asked: Sequence[float] | None,
        fmin: float | None,
        highest: float,
    ) -> list[_Term]:
        """Return one track's regressors, for the lags ``asked`` or the usual ones."""
        seconds = lag_range(track, self._run, asked)
        sfreq = self._sfreq
        step = self.step(min(highest, track.highest))
        if seconds[0] == seconds[1]:
            step = 1
        wide = int(_BLOOD_SPACING * sfreq)
        # Motion shows at once and sharply, and the blood's answer late and smooth.
        now = np.zeros(1, int)
        if seconds is _BLOOD_LAGS and self._is_usual:
            terms = [
                _Term(track, now, shape)
                for shape in (None, *_haemodynamic_basis(sfreq))
            ]
        elif seconds is _BLOOD_LAGS and step < wide:
            lags = spaced_lags(track, seconds, sfreq, wide)
            terms = [_Term(track, now), _Term(track, lags, _blur(wide))]
        else:
            terms = [_Term(track, spaced_lags(track, seconds, sfreq, step))]
        # An earlier high-pass took the slow part of the response out of the data, and
        # reaches too far for the lags to imitate. The fit can do the same with this.
        edge = self._run.inst.info["highpass"]
        duration = len(self._run.inst.times) / sfreq
        is_felt = (fmin or 0) < 2 * edge < sfreq / 2 and (
            edge * duration > 1 or kind_of(self._run.inst) == "Epochs"
        )
        if is_felt and not track.is_instant:
            info = {"sfreq": sfreq, "lowpass": None}
            taps = -BandPass.design(info, edge, None, self._run.label).taps
            taps[len(taps) // 2] += 1
            step = min(self.step(2 * edge), max(int(np.ptp(seconds) * sfreq / 2), 1))
            lags = spaced_lags(track, seconds, sfreq, step)
            is_raw = kind_of(self._run.inst) == "Raw"
            n_times = len(self._run.inst.times) if is_raw else None
            terms.append(_Term(track, lags, BandPass(taps, edge), n_times))
        return terms

    def read(self, epoch: int | None, start: int, stop: int) -> Array:
        """Give the regressors, shape (n_columns, n_times)."""
        blocks = [term.read(epoch, start, stop) for term in self.terms]
        if baseline := getattr(self._run.inst, "baseline", None):
            # The response lost its mean in the baseline, so the regressors must too.
            low, high = (np.array(baseline) - self._run.inst.times[0]) * self._sfreq
            span = int(np.ceil(low - 1e-6)), int(np.floor(high + 1e-6)) + 1
            for block, term in zip(blocks, self.terms, strict=True):
                if not term.track.is_instant:
                    block -= term.read(epoch, *span).mean(axis=1, keepdims=True)
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks)


@dataclass(frozen=True, eq=False)
class _Term:
    """A track, perhaps filtered, at some lags in samples."""

    track: Track
    lags: Array
    band: BandPass | None = None
    #: If the filter is to pad a Raw's ends as MNE does, that Raw's samples.
    n_times: int | None = None

    @property
    def n_columns(self) -> int:
        """The number of regressors."""
        return self.track.n_signals * len(self.lags)

    def read(self, epoch: int | None, start: int, stop: int) -> Array:
        """Give the regressors, shape (n_columns, n_times)."""
        reach = self.band.reach if self.band else 0
        last = self.lags[-1]
        if self.band and self.n_times:
            low, high = max(start - reach, 0), min(stop + reach, self.n_times)
            missing = reach - (start - low), reach - (high - stop)
            x = _Term(self.track, self.lags).read(epoch, low, high)
            return self.band.apply(x, missing, True)
        x = self.track.read(epoch, start - last - reach, stop - self.lags[0] + reach)
        if self.band:
            x = self.band.apply(x, (0, 0), True)
        return np.vstack([x[:, k : k + stop - start] for k in last - self.lags])


def follows_blood(run: Run) -> bool:
    """Tell whether a run answers a stimulus over seconds."""
    types = run.inst.get_channel_types(run.indices)
    return run.inst.info["sfreq"] < _SLOW_RATE or any(map(is_fnirs, types))


def lag_range(track: Track, run: Run, asked: Sequence[float] | None) -> Sequence[float]:
    """Give the least and the most seconds by which a run may follow a track."""
    if asked is not None:
        return asked
    if track.is_instant:
        return 0.0, 0.0
    return _BLOOD_LAGS if follows_blood(run) else _NEURAL_LAGS


def spaced_lags(
    track: Track, seconds: Sequence[float], rate: float, step: int
) -> Array:
    """Cover a range with multiples of ``step`` samples, at ``rate`` Hz."""
    low, high = np.multiply(seconds, rate / step)
    first, last = np.floor(low + 1e-6), np.ceil(high - 1e-6)
    _check_size((last - first + 1) * track.n_signals, track.name)
    lags = step * np.arange(first, last + 1).astype(int)
    return np.union1d(lags, [0]) if track.is_instant else lags


def _check_size(n_columns: float, what: str) -> None:
    if n_columns > _MOST_COLUMNS:
        raise ValueError(
            f"Removing {what} at every lag would take {n_columns:.0f} regressors; the "
            f"most is {_MOST_COLUMNS}. Narrow confound_lags, which is in seconds, give "
            "fewer confounds, or set fmax, so that the lags can lie further apart."
        )


def _haemodynamic_basis(sfreq: float) -> list[BandPass]:
    """Give the main shapes among responses that peak after 4 to 8 s, and may dip."""
    times = np.arange(np.ceil(32 * sfreq)) / sfreq

    def bump(peak: float, power: int) -> Array:
        curve = (times / peak * np.exp(1 - times / peak)) ** power
        return curve / curve.sum()

    family = [
        bump(peak, 5) - dip * bump(peak + 10, 15)
        for peak in np.linspace(4, 8, 9)
        for dip in (0, 0.3)
    ]
    shapes = np.linalg.svd(family, full_matrices=False)[2][:_N_SHAPES]
    return [BandPass(np.r_[np.zeros(len(times) - 1), x], np.inf) for x in shapes]


def _blur(step: int) -> BandPass:
    """Give a Gaussian whose copies, ``step`` samples apart, make any smooth curve."""
    impulse = np.zeros(6 * step + 1)
    impulse[3 * step] = 1
    return BandPass(gaussian_filter1d(impulse, 0.7 * step), np.inf)
