"""Search for the straight lines that lay one train of triggers onto another."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from .._typing import Array

_USUAL_DRIFT = 3e-3  # seconds per second; more is looked for only if this fails
_RATES = (0.2, 5.0)  # how wrong a header's rate may be, for the search to find it
_HOLE = 3  # steady pulses this many periods apart still belong to one train
_N_SEEDS, _N_NEIGHBOURS, _N_GUESSES = 12, 8, 3


@dataclass(frozen=True, eq=False)
class Train:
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
            own = self.codes == code
            periods[own] = _period(self.times[own], self.jitter)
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
class Match:
    """Triggers that pair up if the other's time is ``offset + rate * t``."""

    first: Train
    other: Train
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
        """How many pairs are not steady pulses."""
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
        return int(sum(own.sum() for own in self.missed))

    def shifted(self) -> list[Match]:
        """Give the matches that lie one period of the steady pulses to either side."""
        found = []
        periods = self.other.periods[self.pairs[:, 1]]
        for period in np.unique(periods[periods > 0])[:_N_GUESSES]:
            for offset in (self.offset - period, self.offset + period):
                line = offset + self.rate * self.first.times
                pairs = _pair_up(self.first, self.other, line, self.first.jitter)
                found.append(Match(self.first, self.other, pairs, offset, self.rate))
        return found


def search(first: Train, other: Train, any_rate: bool = False) -> list[Match]:
    """List the different ways of matching two trains that are worth weighing."""
    found: dict[bytes, Match] = {}
    taken: set[tuple[int, int]] = set()
    for i, j, rate, doubt in _guesses(first, other, any_rate):
        if first.codes[i] == other.codes[j] and (i, j) not in taken:
            match = _grow(first, other, i, j, rate, doubt)
            found[match.pairs.tobytes()] = match
            if len(match) > max(_N_NEIGHBOURS, min(len(first), len(other)) / 4):
                taken.update(map(tuple, match.pairs.tolist()))
    return list(found.values())


def _guesses(
    first: Train, other: Train, any_rate: bool
) -> Iterator[tuple[int, int, float, float]]:
    """Yield two triggers that may be one, a rate, and how far off that may be."""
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
    """Choose a few from all along, with the first and the last."""
    places = np.linspace(0, len(indices) - 1, min(most, len(indices)))
    return indices[places.round().astype(int)].tolist()


def _best_partners(
    first: Train, other: Train, i: int, partners: Array, any_rate: bool
) -> Iterator[tuple[int, int, float, float]]:
    """Choose the partners of a trigger that also find partners for its neighbours."""
    delays = first.times - first.times[i]
    near = np.lexsort([np.abs(delays), first.periods > 0])[: _N_NEIGHBOURS + 1]
    rates, doubts = np.ones(len(partners)), np.full(len(partners), _USUAL_DRIFT)
    if any_rate:  # guess it from the time to a neighbour, on either clock
        k = next((k for k in near if abs(delays[k]) > 10 * first.jitter), None)
        if k is None:
            return
        alike = other.times[other.codes == first.codes[k]]
        places = np.searchsorted(alike, other.times[partners])[:, None] + range(-3, 4)
        if len(alike) == 0:
            return
        spans = alike[places.clip(0, len(alike) - 1)] - other.times[partners, None]
        rates = spans / delays[k]
        rows, columns = np.nonzero((rates >= _RATES[0]) & (rates <= _RATES[1]))
        partners, rates = partners[rows], rates[rows, columns]
        doubts = np.full(len(partners), first.jitter / 4 / abs(delays[k]))
    expected = other.times[partners, None] + rates[:, None] * delays[near]
    errors = other.nearest(expected, first.codes[near])[1]
    slack = first.jitter + doubts[:, None] * np.abs(delays[near])
    votes = np.maximum(1 - (errors / slack) ** 2, 0).sum(axis=1)
    for best in np.argsort(-votes, kind="stable")[:_N_GUESSES]:
        yield i, int(partners[best]), rates[best], doubts[best]


def _grow(
    first: Train, other: Train, i: int, j: int, rate: float, doubt: float
) -> Match:
    """Extend one pair outwards, mending the line as more triggers join."""
    distances = np.abs(first.times - first.times[i])
    ranked = np.sort(distances)
    pairs = np.array([[i, j]])
    offset = other.times[j] - rate * first.times[i]
    n_steps = int(np.log2(len(first))) + 3
    for step in range(1, n_steps + 1):
        known = first.times[pairs[:, 0]]
        beyond = np.abs(first.times - first.times.clip(known[0], known[-1]))
        slack = first.jitter + doubt * beyond
        slack[distances > ranked[min(2**step, len(first) - 1)]] = -1
        grown = _pair_up(first, other, offset + rate * first.times, slack)
        if len(grown) == 0:
            break
        pairs = grown
        ours, theirs = first.times[pairs[:, 0]], other.times[pairs[:, 1]]
        # A short span tells less about the rate than was known before.
        if np.ptp(ours) > 4 * first.jitter and (
            len(pairs) > 4 or first.jitter < 2 * doubt * np.ptp(ours)
        ):
            centred = ours - ours.mean()
            rate = centred @ theirs / (centred @ centred)
            doubt = min(doubt, first.jitter / np.ptp(ours))
        offset = np.mean(theirs - rate * ours)
    return Match(first, other, pairs, float(offset), float(rate))


def _pair_up(first: Train, other: Train, line: Array, slack: Array | float) -> Array:
    """Pair each trigger with the nearest of its code, if none is nearer to that."""
    partners, errors = other.nearest(line, first.codes)
    close = np.flatnonzero(errors <= slack)
    close = close[np.argsort(errors[close], kind="stable")]
    kept = np.sort(close[np.unique(partners[close], return_index=True)[1]])
    return np.column_stack([kept, partners[kept]])
