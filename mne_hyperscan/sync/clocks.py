"""Weigh the ways of matching two recordings' triggers, and fit a clock to the best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, NoReturn

import numpy as np

from .._messages import Notes
from .._typing import Array
from .trains import Match, Train, search
from .triggers import Triggers, shared_codes

_WRONG_HEADER = 5e-3  # no crystal drifts by this many seconds per second
_GIVE_TIMES = "Name the stim_channel, or give the shared triggers as times, one to one."


class Device(NamedTuple):
    """What one recording knows about time."""

    label: str
    sfreq: float
    triggers: Triggers
    #: Spans in which it could not have seen a trigger, in seconds, shape (n, 2).
    blind: Array


class Clock(NamedTuple):
    """A recording's time as ``offset + rate * t``, with t the first one's time."""

    offset: float
    rate: float
    #: The shared triggers on the first clock and on this one, shape (n, 2).
    times: Array
    #: False if the rate is only assumed.
    has_rate: bool = True

    @classmethod
    def through(cls, times: Array) -> Clock:
        """Fit a line to pairs of times, shape (n, 2)."""
        ours, theirs = (times - times.mean(axis=0)).T
        has_rate = bool(np.ptp(ours) > 0)
        rate = ours @ theirs / (ours @ ours) if has_rate else 1.0
        offset = float(np.mean(times[:, 1] - rate * times[:, 0]))
        return cls(offset, rate, times, has_rate)

    @property
    def errors(self) -> Array:
        """How late each trigger is after aligning, in seconds."""
        return (self.times[:, 1] - self.offset) / self.rate - self.times[:, 0]


class UnsettledError(ValueError):
    """The triggers match in no way, or in several."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two recordings, of which the second is to get the clock of the first."""

    first: Device
    other: Device
    #: The largest error that a trigger may keep, in seconds.
    allowed: float
    notes: Notes

    @property
    def _counts(self) -> str:
        devices = self.first, self.other
        return ", ".join(f"{len(d.triggers)} in {d.label}" for d in devices)

    def clock(self, are_given: bool = False) -> Clock:
        """Fit the clock. Times that the user gave one to one need no matching."""
        ours, theirs = self.first.triggers.times, self.other.triggers.times
        if not (are_given and len(ours) == len(theirs) > 0):
            return self._accept(self._match())
        times = np.column_stack([ours, theirs])
        if np.abs(Clock.through(times).errors).max() > self.allowed:
            try:  # each may lack a different trigger
                times = self._match()
            except UnsettledError:
                self._refuse_jump(times)
        return self._accept(times)

    def _match(self) -> Array:
        """Match by code or, where a device tells no codes apart, by time alone."""
        codes = shared_codes(self.first.triggers, self.other.triggers)
        try:
            return self._weigh(*codes)
        except UnsettledError:
            n_codes = [
                len(set(d.triggers.labels[:, 0])) for d in (self.first, self.other)
            ]
            if np.any(codes[0] >= 0) and (min(n_codes) > 1 or max(n_codes) == 1):
                raise
        return self._weigh(*map(np.zeros_like, codes))

    def _weigh(self, *codes: Array) -> Array:
        first, other = (
            Train(d.triggers.times[own >= 0], own[own >= 0], d.blind, 2 * self.allowed)
            for d, own in zip((self.first, self.other), codes, strict=True)
        )
        if min(len(first), len(other)) == 0:
            self._refuse_few(0)
        matches = search(first, other)
        if not any(_is_sound(m) and m.n_missed <= len(m) / 4 for m in matches):
            # A free rate fits any two triggers, and three by chance.
            matches += [
                match
                for match in search(first, other, any_rate=True)
                if len(match) >= max(4, match.n_missed)
            ]
        if not matches:
            self._refuse_few(0)
        sound = [match for match in matches if _is_sound(match)]
        n_markers = max((match.n_markers for match in sound), default=0)
        rivals = [m for m in sound if 2 * m.n_markers > n_markers or n_markers == 0]
        best = (
            min(rivals, key=lambda match: (match.n_missed, -len(match)))
            if rivals
            else max(matches, key=len)
        )
        across, private = _across_jump(best, matches), _private_codes(best)
        # Among triggers that match by chance, some jump always gains a few.
        needed = 0.6 if not rivals else 0.9 if private else 0
        if len(across) > needed * min(len(first), len(other)):
            self._refuse_jump(across)
        if not rivals:
            self._refuse_few(len(best))
        if private:
            return self._weigh(*(np.where(np.isin(c, private), -1, c) for c in codes))
        if n_markers == 0:
            rivals += best.shifted()
        self._check_margin(best, rivals)
        self._check_leftovers(best)
        return best.times

    def _check_margin(self, best: Match, rivals: list[Match]) -> None:
        """Require that every other offset leaves more triggers unexplained."""
        pairs = set(map(tuple, best.pairs.tolist()))
        margins = [
            rival.n_missed - best.n_missed
            for rival in rivals
            if 2 * len(pairs & set(map(tuple, rival.pairs.tolist()))) < len(rival)
        ]
        margin = min(margins, default=np.inf)
        if margin <= 0:
            raise UnsettledError(
                f"The triggers ({self._counts}) are evenly spaced or repeat, and fit "
                "equally well at several offsets. Give some that you know to be the "
                "same as times, one to one."
            )
        if margin == 1:
            self.notes.warn(
                f"The triggers ({self._counts}) are evenly spaced or repeat, and only "
                "one of them decides the offset. If a device missed the first or the "
                "last, the offset is wrong by a whole interval. Check it, or give "
                "triggers that you know to be the same as times."
            )

    def _check_leftovers(self, best: Match) -> None:
        """Warn if both recordings have triggers that tell another story."""
        trains = best.first, best.other
        # How many triggers each has to itself between two matched ones.
        stretches = [
            np.bincount(np.searchsorted(own, train.times[missed]), None, len(best) + 1)
            for own, train, missed in zip(
                best.times.T, trains, best.missed, strict=True
            )
        ]
        worst = np.minimum(*stretches)
        n_markers = min(
            np.sum(missed & (train.periods == 0))
            for train, missed in zip(trains, best.missed, strict=True)
        )
        if worst.max() >= 4:
            edges = np.r_[0, best.times[:, 0], best.first.times[-1]]
            where = edges[worst.argmax() :][:2]
        elif 2 * n_markers >= max(best.n_markers, min(len(best), 4)):
            where = best.first.times[best.missed[0]][[0, -1]]
        else:
            return
        self.notes.warn(
            f"{self.first.label} and {self.other.label} both have triggers between "
            f"{where[0]:.1f} and {where[1]:.1f} s that match none of the other's. If "
            "those were sent to both, the clocks are out of step there. Look at the "
            "alignment's plot, and crop the recordings or give times."
        )

    def _accept(self, times: Array) -> Clock:
        clock, label = Clock.through(times), self.other.label
        if np.abs(clock.errors).max() > self.allowed:
            self._refuse_jump(times)
        span, lags = np.ptp(times[:, 0]), times[:, 1] - times[:, 0]
        sample = 1 / min(self.first.sfreq, self.other.sfreq)
        # Over a short span, rounding to samples would pass for a huge drift.
        if span < min(30, 1e3 * sample) and np.ptp(lags) <= 2.5 * sample:
            clock = Clock(lags.mean(), 1.0, times, has_rate=False)
        drift = f"{(clock.rate - 1) * 1e6:.1f} ppm" if clock.has_rate else "unknown"
        self.notes.add(
            f"Aligning {label} by {len(times)} triggers ({self._counts}): offset "
            f"{clock.offset:.4f} s, drift {drift}, worst residual "
            f"{np.abs(clock.errors).max():.4f} s."
        )
        shared = f"The shared triggers of {label} span only {span:.1f} s"
        if not clock.has_rate:
            self.notes.warn(
                f"{shared if len(times) > 1 else f'{label} shares only one trigger'}, "
                "so its drift is unknown, and only the offset was removed. Clocks that "
                "differ by 50 ppm slide apart by 30 ms in 10 minutes. Use triggers "
                "from both ends of the recording if you have them."
            )
        elif span < 30:
            self.notes.warn(
                f"{shared}, so its drift is poorly known. Use triggers from both ends "
                "of the recording."
            )
        if abs(clock.rate - 1) > _WRONG_HEADER:
            self.notes.warn(
                f"By the clock of {self.first.label}, the true rate of {label} is "
                f"{self.other.sfreq * clock.rate:.6g} Hz, but its header says "
                f"{self.other.sfreq:.6g} Hz. The true rate was used. If the wrong "
                "header is the first one's, put another recording first."
            )
        return clock

    def _refuse_few(self, n_matched: int) -> NoReturn:
        raise UnsettledError(
            f"Only {n_matched} triggers match in code and spacing ({self._counts}). "
            f"Alignment needs half of them, and no doubt which they are. {_GIVE_TIMES}"
        )

    def _refuse_jump(self, times: Array) -> NoReturn:
        ours, errors = times[:, 0], np.abs(Clock.through(times).errors)
        steps = np.diff(times, axis=0)
        is_step = steps[:, 0] > 0
        rate = np.median(steps[is_step, 1] / steps[is_step, 0]) if len(ours) > 3 else 1
        jumps = steps[:, 1] - rate * steps[:, 0]
        k = np.argmax(np.abs(jumps))
        raise ValueError(
            f"No steady clock fits the triggers of {self.other.label}: the worst "
            f"residual is {errors.max():.3f} s, at {ours[errors.argmax()]:.1f} s in "
            f"{self.first.label}. The timestamps jump by {jumps[k]:+.3f} s between "
            f"{ours[k]:.1f} and {ours[k + 1]:.1f} s. Crop the recordings there and "
            "align each part or, if this is only jitter, raise max_residual."
        )


def _is_sound(match: Match) -> bool:
    """Tell whether a match explains too many triggers to be chance."""
    trains = match.first, match.other
    if len(match) == 1:  # any two triggers match, so there must be no choice
        code = match.first.codes[match.pairs[0, 0]]
        is_unique = all(np.sum(train.codes == code) == 1 for train in trains)
        return is_unique and match.n_missed == 0
    n_markers = min(np.sum(train.periods == 0) for train in trains)
    n_missed = min(missed.sum() for missed in match.missed)
    return bool(
        2 * len(match) >= min(map(len, trains))
        or (match.n_markers >= 3 and 2 * match.n_markers > n_markers)
        # Recordings that overlap only in part share few of their triggers.
        or (match.n_markers >= 1 and len(match) >= 6 + 4 * n_missed)
    )


def _private_codes(match: Match) -> list[int]:
    """Find codes that meet only by chance, such as each person's own responses."""
    first, other = match.first, match.other
    n_codes = max(first.codes.max(), other.codes.max()) + 1
    matched = np.bincount(first.codes[match.pairs[:, 0]], minlength=n_codes)
    missed = np.minimum(
        np.bincount(first.codes[match.missed[0]], minlength=n_codes),
        np.bincount(other.codes[match.missed[1]], minlength=n_codes),
    )
    is_private = (missed >= 2) & (2 * missed >= matched)
    return np.flatnonzero(is_private).tolist() if matched[~is_private].any() else []


def _across_jump(best: Match, matches: list[Match]) -> Array:
    """Give the matched times on both sides of a jump, if one explains more."""
    found, most, nothing = None, len(best), np.zeros((0, 2))
    longest = sorted(matches, key=len, reverse=True)[:6]
    mains = dict.fromkeys([best, *longest]) if best.n_missed else {}
    for main, second, is_later in product(mains, matches, (True, False)):
        is_parallel = abs(main.rate - second.rate) < 2 * _WRONG_HEADER
        if main is second or len(main) + len(second) <= most or not is_parallel:
            continue
        early, late = (main, second) if is_later else (second, main)
        n_early, n_skipped = _best_switch(early, late)
        pairs = np.vstack([early.pairs[:n_early], late.pairs[n_skipped:]])
        n_markers = early.is_marker[:n_early].sum() + late.is_marker[n_skipped:].sum()
        if (
            len(pairs) > max(most, n_early)
            and n_markers >= best.n_markers
            and _is_jump(best if best.n_markers else main, pairs, n_early, is_later)
        ):
            found, most = pairs, len(pairs)
    if found is None:
        return nothing
    times = replace(best, pairs=found).times
    is_line = np.abs(Clock.through(times).errors).max() <= best.first.jitter / 2
    return nothing if is_line and len(times) > 2 else times


def _is_jump(match: Match, pairs: Array, n_early: int, is_later: bool) -> bool:
    """Tell whether pairs with a switch explain what a match misses, beyond chance."""
    sizes = np.array([len(match.first), len(match.other)])
    far = pairs[n_early:] if is_later else pairs[:n_early]
    n_explained = np.sum(match.missed[0][pairs[:, 0]] | match.missed[1][pairs[:, 1]])
    if n_explained and np.all(sizes == len(pairs)):
        return True
    # Scattered misses line up by chance; the far side of a jump is a run.
    n_beyond = min(sizes - pairs[n_early - 1] - 1 if is_later else pairs[n_early])
    n_steps = np.sum(np.diff(far, axis=0).max(axis=1) == 1)
    is_run = len(far) > 0.6 * n_beyond or n_steps >= max(3, len(far) / 2)
    return bool(n_explained >= 2 and len(far) >= 2 and is_run)


def _best_switch(early: Match, late: Match) -> tuple[int, int]:
    """Find how many pairs to keep of one match, and to skip of the next, in order."""
    worth = []
    for match in (early, late):
        ours, theirs = match.times.T
        errors = np.abs(theirs - match.offset - match.rate * ours)
        # Of two pairs that compete, the closer is less likely to be chance.
        worth.append(np.cumsum(np.r_[0, 1 - 0.1 * errors / match.first.jitter]))
    n_skipped = np.maximum(
        *(np.searchsorted(late.pairs[:, k], early.pairs[:, k], "right") for k in (0, 1))
    )
    best = int(np.argmax(worth[0][1:] - worth[1][n_skipped]))
    return best + 1, int(n_skipped[best])
