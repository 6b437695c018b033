"""Match two recordings' triggers, and fit a line from one clock to the other.

Either device may have missed triggers, and steady pulses fit at many offsets. So
``_search`` grows a match from each of several guesses, and ``Comparison`` takes the one
that leaves the fewest triggers unexplained, or says why none will do.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, NoReturn

import numpy as np

from .._messages import Notes
from .._typing import Array
from .triggers import Triggers, shared_codes

_USUAL_DRIFT = 3e-3  # seconds per second; more is looked for only if this fails
_RATES = (0.2, 5.0)  # how wrong a header's rate may be, for the search to find it
_HOLE = 3  # steady pulses this many periods apart still belong to one train
_N_SEEDS = 12  # triggers from which matches are grown
_N_NEIGHBOURS = 8  # triggers around a seed that vote for its partner
_N_GUESSES = 3  # partners that are tried for each seed

_WRONG_HEADER = 5e-3  # no crystal drifts by this many seconds per second
_GIVE_TIMES = "Name the stim_channel, or give the shared triggers as times, one to one."


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two recordings, of which the second is to get the clock of the first."""

    first: Device
    other: Device
    max_residual: float | None
    notes: Notes

    @property
    def allowed(self) -> float:
        """The largest error that a trigger may keep, in seconds."""
        slower = min(self.first.sfreq, self.other.sfreq)
        return self.max_residual or max(0.02, 2 / slower)

    @property
    def _counts(self) -> str:
        devices = self.first, self.other
        return ", ".join(f"{len(d.triggers)} in {d.label}" for d in devices)

    def clock(self, are_given: bool = False) -> ClockFit:
        """Fit the clock. Times that the user gave one to one need no matching."""
        ours, theirs = self.first.triggers.times, self.other.triggers.times
        if not (are_given and len(ours) == len(theirs) > 0):
            return self._accept(self._match())
        times = np.column_stack([ours, theirs])
        if np.abs(ClockFit.through(times).errors).max() > self.allowed:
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
        """Return the best match's times, (n, 2). Triggers of code -1 are left out."""
        first, other = (
            _Train(
                d.triggers.times[numbers >= 0],
                numbers[numbers >= 0],
                d.blind,
                2 * self.allowed,
            )
            for d, numbers in zip((self.first, self.other), codes, strict=True)
        )
        if min(len(first), len(other)) == 0:
            self._refuse_few(0)
        matches = _search(first, other)
        if not any(_is_sound(m) and m.n_missed <= len(m) / 4 for m in matches):
            # A free rate fits any two triggers, and three by chance.
            matches += [
                match
                for match in _search(first, other, any_rate=True)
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
        needed = 0.0
        if not rivals:
            needed = 0.6
        elif private:
            needed = 0.9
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

    def _check_margin(self, best: _Match, rivals: list[_Match]) -> None:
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

    def _check_leftovers(self, best: _Match) -> None:
        """Warn if both recordings have unmatched triggers in the same stretch."""
        trains = best.first, best.other
        # How many triggers each has to itself between two matched ones.
        counts = [
            np.bincount(
                np.searchsorted(matched, train.times[missed]), minlength=len(best) + 1
            )
            for matched, train, missed in zip(
                best.times.T, trains, best.missed, strict=True
            )
        ]
        worst = np.minimum(*counts)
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

    def _accept(self, times: Array) -> ClockFit:
        """Fit the clock to matched times, note it, and warn of what is doubtful."""
        clock = ClockFit.through(times)
        label = self.other.label
        if np.abs(clock.errors).max() > self.allowed:
            self._refuse_jump(times)
        span = np.ptp(times[:, 0])
        lags = times[:, 1] - times[:, 0]
        sample = 1 / min(self.first.sfreq, self.other.sfreq)
        # Over a short span, rounding to samples would pass for a huge drift.
        if span < min(30, 1e3 * sample) and np.ptp(lags) <= 2.5 * sample:
            clock = ClockFit(lags.mean(), 1.0, times, has_rate=False)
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
        """Raise an error that says where the matched times leave a straight line."""
        ours = times[:, 0]
        errors = np.abs(ClockFit.through(times).errors)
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


class Device(NamedTuple):
    """What one recording knows about time."""

    label: str
    sfreq: float
    triggers: Triggers
    #: Spans in which it could not have seen a trigger, in seconds, shape (n, 2).
    blind: Array


class ClockFit(NamedTuple):
    """A recording's time as ``offset + rate * t``, with t the first one's time."""

    offset: float
    rate: float
    #: The shared triggers on the first clock and on this one, shape (n, 2).
    times: Array
    #: False if the rate is only assumed.
    has_rate: bool = True

    @classmethod
    def through(cls, times: Array) -> ClockFit:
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
class _Train:
    """One recording's triggers, with codes that are numbered as the other's are."""

    times: Array
    codes: Array
    #: Spans in which the recording could not have seen a trigger, shape (n, 2).
    blind: Array
    #: How far apart two devices may place one trigger, in seconds.
    jitter: float

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def _by_code(self) -> tuple[Array, Array]:
        # Complex numbers sort by their real part first, so one search serves all codes.
        keys = self.codes + 1j * self.times
        order = np.argsort(keys, kind="stable")
        return order, keys[order]

    def nearest(self, times: Array, codes: Array) -> tuple[Array, Array]:
        """Give the index of the nearest trigger of each code, and its distance."""
        order, keys = self._by_code
        after = np.searchsorted(keys, codes + 1j * times)
        found = order[np.array([np.maximum(after - 1, 0), after % len(self)])]
        distances = np.abs(self.times[found] - times)
        distances[self.codes[found] != codes] = np.inf
        return np.where(distances[0] <= distances[1], *found), distances.min(axis=0)

    @cached_property
    def periods(self) -> Array:
        """The period of each steady pulse in seconds, and 0 for other triggers."""
        periods = np.zeros(len(self))
        codes, counts = np.unique(self.codes, return_counts=True)
        for code in codes[counts >= 3]:
            has_code = self.codes == code
            periods[has_code] = _period(self.times[has_code], self.jitter)
        return np.where(self._beats(self.times, self.codes, periods) > 0, periods, 0)

    @cached_property
    def ends(self) -> Array:
        """The steady pulses with which a train starts or stops."""
        is_inner = self._beats(self.times, self.codes, self.periods) == 2
        return np.flatnonzero((self.periods > 0) & ~is_inner)

    def _beats(self, times: Array, codes: Array, periods: Array) -> Array:
        """Count the sides of each time that have a pulse a few periods away."""
        steps = np.outer([-1, 1], np.arange(1, _HOLE + 1))[:, :, None] * periods
        is_there = self.nearest(times + steps, codes)[1] <= self.jitter
        return np.where(periods > 0, is_there.any(axis=1).sum(axis=0), 0)

    def would_see(self, times: Array, codes: Array) -> Array:
        """Tell where the lack of a trigger is evidence that there was none."""
        starts, stops = self.blind.T[:, :, None]
        unseen = (times > starts - self.jitter) & (times < stops + self.jitter)
        # A lost pulse or two look alike wherever they are, and so prove nothing.
        periods = self.periods[self.nearest(times, codes)[0]]
        in_hole = self._beats(times, codes, periods) == 2
        return ~unseen.any(axis=0) & ~in_hole


def _period(times: Array, jitter: float) -> float:
    """Give the time after which most triggers repeat, or 0 if there is none."""
    for lag in range(1, min(4, len(times) // 3) + 1):  # pulses may come in groups
        steps = times[lag:] - times[:-lag]
        is_usual = np.abs(steps - np.sort(steps)[len(steps) // 2]) <= jitter / 2
        if is_usual.mean() > 0.6:
            return float(steps[is_usual].mean())
    return 0.0


@dataclass(frozen=True, eq=False)
class _Match:
    """Triggers that pair up if the other's time is ``offset + rate * t``."""

    first: _Train
    other: _Train
    #: Indices in the two trains, shape (n_matched, 2), in order of time.
    pairs: Array
    offset: float
    rate: float

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def times(self) -> Array:
        """Each pair's time on the two clocks, shape (n_matched, 2)."""
        i, j = self.pairs.T
        return np.column_stack([self.first.times[i], self.other.times[j]])

    @cached_property
    def is_marker(self) -> Array:
        """Which pairs are not steady pulses, which would fit a period later too."""
        i, j = self.pairs.T
        return (self.first.periods[i] == 0) & (self.other.periods[j] == 0)

    @property
    def n_markers(self) -> int:
        return int(self.is_marker.sum())

    @cached_property
    def missed(self) -> tuple[Array, Array]:
        """For each train, which triggers the other should have seen but lacks."""
        a, b = self.first, self.other
        ours = b.would_see(self.offset + self.rate * a.times, a.codes)
        theirs = a.would_see((b.times - self.offset) / self.rate, b.codes)
        ours[self.pairs[:, 0]] = theirs[self.pairs[:, 1]] = False
        return ours, theirs

    @property
    def n_missed(self) -> int:
        """How many triggers speak against this match."""
        return int(sum(is_missed.sum() for is_missed in self.missed))

    def shifted(self) -> list[_Match]:
        """Give the matches that lie one period of the steady pulses to either side."""
        found = []
        periods = self.other.periods[self.pairs[:, 1]]
        for period in np.unique(periods[periods > 0])[:_N_GUESSES]:
            for offset in (self.offset - period, self.offset + period):
                line = offset + self.rate * self.first.times
                pairs = _pair_up(self.first, self.other, line, self.first.jitter)
                found.append(_Match(self.first, self.other, pairs, offset, self.rate))
        return found


def _search(first: _Train, other: _Train, any_rate: bool = False) -> list[_Match]:
    """List the different ways of matching two trains that are worth weighing."""
    found: dict[bytes, _Match] = {}
    taken: set[tuple[int, int]] = set()
    for i, j, rate, rate_error in _guesses(first, other, any_rate):
        if first.codes[i] == other.codes[j] and (i, j) not in taken:
            match = _grow(first, other, i, j, rate, rate_error)
            found[match.pairs.tobytes()] = match
            if len(match) > max(_N_NEIGHBOURS, min(len(first), len(other)) / 4):
                taken.update(map(tuple, match.pairs.tolist()))
    return list(found.values())


def _guesses(
    first: _Train, other: _Train, any_rate: bool
) -> Iterator[tuple[int, int, float, float]]:
    """Yield a trigger of each train that may be the same, a rate, and its error."""
    markers = np.flatnonzero(first.periods == 0)
    counts = np.bincount(other.codes, minlength=first.codes.max() + 1)
    rarest = markers[np.argsort(counts[first.codes[markers]], kind="stable")]
    for i in dict.fromkeys([*rarest[:4], *_spread(markers, _N_SEEDS)]):
        partners = np.flatnonzero(other.codes == first.codes[i])
        if len(partners):
            yield from _best_partners(first, other, i, partners, any_rate)
    for i, j in product(_spread(first.ends, 8), _spread(other.ends, 8)):
        rate = other.periods[j] / first.periods[i] if any_rate else 1.0
        if _RATES[0] <= rate <= _RATES[1]:
            yield i, j, rate, _USUAL_DRIFT
    if not any_rate:
        yield 0, 0, 1.0, _USUAL_DRIFT
        yield len(first) - 1, len(other) - 1, 1.0, _USUAL_DRIFT


def _spread(indices: Array, most: int) -> list[int]:
    """Choose up to ``most`` indices, evenly from the first to the last."""
    places = np.linspace(0, len(indices) - 1, min(most, len(indices)))
    return indices[places.round().astype(int)].tolist()


def _best_partners(
    first: _Train, other: _Train, i: int, partners: Array, any_rate: bool
) -> Iterator[tuple[int, int, float, float]]:
    """Choose the partners of a trigger that also find partners for its neighbours."""
    delays = first.times - first.times[i]
    near = np.lexsort([np.abs(delays), first.periods > 0])[: _N_NEIGHBOURS + 1]
    rates, rate_errors = np.ones(len(partners)), np.full(len(partners), _USUAL_DRIFT)
    if any_rate:  # guess it from the time to a neighbour, on either clock
        k = next((k for k in near if abs(delays[k]) > 10 * first.jitter), None)
        if k is None:
            return
        alike = other.times[other.codes == first.codes[k]]
        if len(alike) == 0:
            return
        places = np.searchsorted(alike, other.times[partners])[:, None] + range(-3, 4)
        spans = alike[places.clip(0, len(alike) - 1)] - other.times[partners, None]
        rates = spans / delays[k]
        rows, columns = np.nonzero((rates >= _RATES[0]) & (rates <= _RATES[1]))
        partners, rates = partners[rows], rates[rows, columns]
        rate_errors = np.full(len(partners), first.jitter / 4 / abs(delays[k]))
    expected = other.times[partners, None] + rates[:, None] * delays[near]
    errors = other.nearest(expected, first.codes[near])[1]
    slack = first.jitter + rate_errors[:, None] * np.abs(delays[near])
    votes = np.maximum(1 - (errors / slack) ** 2, 0).sum(axis=1)
    for best in np.argsort(-votes, kind="stable")[:_N_GUESSES]:
        yield i, int(partners[best]), rates[best], rate_errors[best]


def _grow(
    first: _Train, other: _Train, i: int, j: int, rate: float, rate_error: float
) -> _Match:
    """Extend one pair outwards, mending the line as more triggers join."""
    distances = np.abs(first.times - first.times[i])
    ranked = np.sort(distances)
    pairs = np.array([[i, j]])
    offset = other.times[j] - rate * first.times[i]
    n_steps = int(np.log2(len(first))) + 3
    for step in range(1, n_steps + 1):
        known = first.times[pairs[:, 0]]
        beyond = np.abs(first.times - first.times.clip(known[0], known[-1]))
        slack = first.jitter + rate_error * beyond
        slack[distances > ranked[min(2**step, len(first) - 1)]] = -1
        grown = _pair_up(first, other, offset + rate * first.times, slack)
        if len(grown) == 0:
            break
        pairs = grown
        ours, theirs = first.times[pairs[:, 0]], other.times[pairs[:, 1]]
        # A short span tells less about the rate than was known before.
        if np.ptp(ours) > 4 * first.jitter and (
            len(pairs) > 4 or first.jitter < 2 * rate_error * np.ptp(ours)
        ):
            rate = ClockFit.through(np.column_stack([ours, theirs])).rate
            rate_error = min(rate_error, first.jitter / np.ptp(ours))
        offset = np.mean(theirs - rate * ours)
    return _Match(first, other, pairs, float(offset), float(rate))


def _pair_up(first: _Train, other: _Train, line: Array, slack: Array | float) -> Array:
    """Pair triggers one to one, within ``slack`` of their expected times ``line``."""
    partners, errors = other.nearest(line, first.codes)
    close = np.flatnonzero(errors <= slack)
    close = close[np.argsort(errors[close], kind="stable")]
    kept = np.sort(close[np.unique(partners[close], return_index=True)[1]])
    return np.column_stack([kept, partners[kept]])


def _is_sound(match: _Match) -> bool:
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


def _private_codes(match: _Match) -> list[int]:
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


def _across_jump(best: _Match, matches: list[_Match]) -> Array:
    """Give the matched times on both sides of a jump, if one explains more."""
    found = None
    most = len(best)
    nothing = np.zeros((0, 2))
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
    is_line = np.abs(ClockFit.through(times).errors).max() <= best.first.jitter / 2
    return nothing if is_line and len(times) > 2 else times


def _is_jump(match: _Match, pairs: Array, n_early: int, is_later: bool) -> bool:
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


def _best_switch(early: _Match, late: _Match) -> tuple[int, int]:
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
