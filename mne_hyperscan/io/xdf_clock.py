"""From a stream's timestamps to the times at which its samples were taken.

A stamp says when a sample reached the computer. It jitters, and a wireless link
delivers late and then catches up. Only a delay that is never made up is lost data.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy  # its slow modules load on first use

from .._typing import Array

_WINDOW = 2.0  # seconds over which delivery is expected to catch up
_MOST_OVERLAP = 1.0  # seconds by which the stamps may step back


class SampleTimes(NamedTuple):
    """When a stream's samples were taken."""

    #: In seconds, shape (n_samples,). They rise within each piece.
    times: Array
    #: The runs of samples between which none was lost.
    pieces: list[slice]
    #: Samples per second within the pieces.
    rate: float


def dejitter(stamps: Array, is_regular: bool, label: str) -> SampleTimes:
    """Remove the jitter from two or more timestamps, and find the gaps."""
    steps = np.diff(stamps)
    if not np.isfinite(stamps).all() or not np.any(steps > 0):
        raise ValueError(
            f"The timestamps of {label} do not advance, or are not numbers. Leave it "
            "out with streams."
        )
    usual = float(np.median(steps))
    if not is_regular and steps.min() > 0.1 * usual > 0:  # the stamps are the times
        return SampleTimes(stamps, _split_at(steps > 5 * usual), 1 / usual)
    period = _first_period(stamps)
    stamps = _without_strays(stamps, period)
    for _ in range(3):  # the period and the gaps each sharpen the other
        pieces, is_late = _find_pieces(stamps, period)
        period = _common_slope(stamps, pieces, is_late) or period
    times = np.concatenate([_smooth(stamps[p], is_late[p], period) for p in pieces])
    for piece in pieces[1:]:
        back = times[piece.start - 1] - times[piece.start]
        if back > _MOST_OVERLAP:
            raise ValueError(
                f"The timestamps of {label} jump back by {back:.1f} s, "
                f"{times[piece.start - 1] - times[0]:.1f} s after its start, and the "
                "file's clock offsets do not explain it. Leave it out with streams."
            )
    return SampleTimes(times, pieces, 1 / period)


def _split_at(is_break: Array) -> list[slice]:
    """Return the runs of samples, given a flag for each step that breaks one."""
    edges = [0, *(np.flatnonzero(is_break) + 1).tolist(), len(is_break) + 1]
    return [slice(*pair) for pair in pairwise(edges)]


def _window_length(period: float) -> int:
    """Return the number of samples over which delivery is expected to catch up."""
    return max(round(_WINDOW / period), 8)


def _first_period(stamps: Array) -> float:
    """Estimate the period well enough to tell gaps from jitter."""
    steps = np.diff(stamps)
    mean = np.mean(np.clip(steps, 0, max(_WINDOW, np.median(steps))))
    lag = max(min(_window_length(mean), len(steps) // 4), 1)
    broad = float(np.median(stamps[lag:] - stamps[:-lag]) / lag)
    broad = broad if broad > 0 else float(mean)
    rises = _floor_rises(stamps - broad * np.arange(len(stamps)), _window_length(broad))
    if len(rises):  # the lower ones are free of losses
        broad = max(broad + np.percentile(rises, 30) / _window_length(broad), broad / 2)
    fine = float(np.median(steps))
    if not 0.5 * broad < fine < broad:  # stamped in bursts
        return broad
    # Frequent losses lengthen the broad estimate. But the fine one is too short if
    # the stamps in each chunk were counted back at a nominal rate that is too high,
    # and then every chunk seems to follow a gap in proportion to its length.
    pieces = _find_pieces(stamps, fine)[0][1:]
    lengths = np.array([piece.stop - piece.start for piece in pieces])
    if len(pieces) >= 8 and np.median(lengths) < _window_length(fine):
        shares = (steps[[piece.start - 1 for piece in pieces]] - fine) / lengths
        low, high = np.percentile(shares, [25, 75])
        if high - low < 0.4 * high:
            return broad
    return fine


def _floor_rises(delay: Array, width: int) -> Array:
    """Give the change in the least delay from window to window, if there are many."""
    starts = np.arange(0, len(delay), width)
    return np.diff(np.minimum.reduceat(delay, starts)[:-1] if len(starts) > 12 else [])


def _without_strays(stamps: Array, period: float) -> Array:
    """Replace single stamps that are far from those on both sides."""
    ramp = period * np.arange(len(stamps))
    expected = scipy.ndimage.median_filter(stamps - ramp, 3, mode="mirror") + ramp
    is_stray = np.abs(stamps - expected) > max(_WINDOW, 5 * period)
    return np.where(is_stray, expected, stamps)


def _find_pieces(stamps: Array, period: float) -> tuple[list[slice], Array]:
    """Cut where the delay changes for good, and flag the samples that came late."""
    width = _window_length(period)
    delay = stamps - stamps[0] - period * np.arange(len(stamps))
    # The least delay from each sample on: late delivery does not raise it; loss does.
    floor = scipy.ndimage.minimum_filter1d(
        delay, width, mode="nearest", origin=-(width // 2)
    )
    lateness = delay - floor
    jitter = np.median(np.maximum.reduceat(lateness, np.arange(0, len(delay), width)))
    is_break = _find_losses(delay, np.diff(floor), period, jitter)
    for k in np.flatnonzero(np.diff(stamps) < -2 * jitter):  # the clock stepped back?
        first = max(k - 30 * width, 0)  # from before any stall that is being made up
        first += np.flatnonzero(np.r_[True, is_break[first:k]])[-1]
        drop = delay[first : k + 1].min() - np.median(delay[k + 1 : k + 1 + width])
        is_break[k] |= drop > max(period / 2, 2 * jitter)
    return _split_at(is_break), lateness > max(3 * jitter, 3 * period)


def _find_losses(delay: Array, jumps: Array, period: float, jitter: float) -> Array:
    """Flag the samples after which the floor of the delay jumps more than by chance."""
    width, least = _window_length(period), 0.75 * jitter
    if len(
        rises := _floor_rises(delay, width)
    ):  # packets jitter more than their floor does
        least = min(least, 20 * np.percentile(np.abs(rises), 25))
    least = max(least, period / 2)
    found, start = [], 0
    for k in np.flatnonzero(jumps > least).tolist():
        # A long stall takes as long again to be made up.
        reach = width + int(2 * (delay[k + 1] - delay[k]) / period)
        recent = delay[max(k - width, start) : k + 1]
        before = np.median(recent[-5:])  # one early stamp is no gap
        if least < 0.75 * jitter:
            before = min(before, np.percentile(recent, 10))
        if delay[k + 1 : k + 1 + reach].min() - before > least / 2:
            found.append(k)
            start = k + 1
    is_loss = np.zeros(len(jumps), bool)
    for k, end in pairwise([*found, len(jumps)]):
        # Just before a gap or the end, too few samples are left to show the floor.
        is_loss[k] = end - k > width / 2 or jumps[k] > 0.6 * jitter
    return is_loss


def _on_time(is_late: Array) -> Array:
    """Give the numbers of a piece's samples whose stamps can be believed."""
    return np.flatnonzero(~is_late | (np.sum(~is_late) < 2))


def _common_slope(stamps: Array, pieces: list[slice], is_late: Array) -> float | None:
    """Fit one period to all pieces, each with its own start."""
    products = squares = 0.0
    for piece in pieces:
        numbers = _on_time(is_late[piece])
        centred = numbers - numbers.mean()
        products += centred @ (stamps[piece][numbers] - stamps[piece.start])
        squares += centred @ centred
    return products / squares if products > 0 else None


def _smooth(stamps: Array, is_late: Array, period: float) -> Array:
    """Fit a line to one piece, and bend it where the rate clearly wanders."""
    numbers, every = _on_time(is_late), np.arange(len(stamps))
    n_blocks = len(numbers) // (_window_length(period) // 2)
    if n_blocks >= 8:  # long enough to have a rate of its own
        period = _common_slope(stamps, [slice(0, len(stamps))], is_late) or period
    delay = stamps[numbers] - period * numbers
    line = delay.mean() + period * every
    if n_blocks < 8:
        return line
    centres = [block.mean() for block in np.array_split(numbers, n_blocks)]
    levels = np.array([np.median(block) for block in np.array_split(delay, n_blocks)])
    # Second differences see the jitter of the levels, but hardly their wander.
    noise = np.median(np.abs(np.diff(levels, 2))) / np.sqrt(6)
    if np.median(np.abs(levels - np.median(levels))) <= 3 * noise + period / 100:
        return line
    wander = scipy.interpolate.make_interp_spline(centres, levels, k=1)(every)
    return np.maximum.accumulate(wander + period * every)
