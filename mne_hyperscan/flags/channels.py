"""Look for one sensor that carries a component, or a channel that is no sensor."""

from functools import cache, partial

import numpy as np
from scipy.special import betaincinv

from .._typing import Array
from ..data.channels import channel_types, unit_groups
from ..data.dataset import Dataset
from ..data.recording import Recording
from ..data.run import sensors

_MOST_SUSPECTS = 8  # what carries a group's score shows in its first few members
_FEWEST_FOR_A_PATTERN = 12  # among fewer, a brain source can reach just one
_FEWEST_STEPS = 10  # fewer, as in epochs of one sample, show no regularity
_REMEDY = "Add it to info['bads'], or give it its true channel type."


class ChannelEvidence:
    """Keeps what it learns of the channels from one component to the next."""

    def __init__(self, dataset: Dataset) -> None:
        self._recordings = dataset.recordings
        self._layout = cache(lambda index: _Layout(dataset.recordings[index]))
        self._steps = cache(partial(_first_steps, dataset))

    def flag(self, maps: list[Array | None], is_sharp: bool) -> str | None:
        """Examine one component, given two rows for each recording with sensors.

        The first is each channel's filter weight times its pattern. Those products
        have no unit, and add up to the source's variance. The second is the pattern.
        If that ``is_sharp``, a source that reaches the neighbours is no lone sensor.
        """
        suspects, sentences = [], []
        for index, rows in enumerate(maps):
            if rows is None or not rows[0].any() or not len(self._layout(index).rows):
                continue
            products, pattern = rows
            layout = self._layout(index)
            shares = layout.shares(products, pattern)
            largest = layout.rows[np.argsort(-shares[layout.rows])[:2]].tolist()
            suspects += [(index, row) for row in largest if shares[row] > 0.2]
            sentence = layout.one_sensor(shares)
            is_spread = sentence and is_sharp and layout.is_spread(pattern, shares)
            sentences.append(None if is_spread else sentence)
        if sentence := self._no_sensor(suspects[:_MOST_SUSPECTS]):
            return sentence
        found = [sentence for sentence in sentences if sentence]
        # In a group, one person's loose electrode cannot carry the score.
        if not found or 2 * len(found) < len(sentences):
            return None
        return (
            f"One sensor carries it: {'; '.join(found[:3])}. A brain source reaches "
            "several neighbours, unless sensors are few. Fit again with that channel "
            "in info['bads']: if the correlation goes, it was the sensor's."
        )

    def _no_sensor(self, suspects: list[tuple[int, int]]) -> str | None:
        """Find a marker, a counter or a copy among some recordings' rows."""
        for suspect in suspects:
            if kind := _why_artificial(self._steps(*suspect)):
                name = self._name(*suspect)
                return f"Channel {name} is no brain signal: {kind}. {_REMEDY}"
        for k, suspect in enumerate(suspects):
            for other in suspects[:k]:
                if suspect[0] != other[0] and _is_copy(
                    self._steps(*suspect), self._steps(*other)
                ):
                    return (
                        f"Channel {self._name(*suspect)} is a copy of "
                        f"{self._name(*other)}. Check the wiring, and how the file was "
                        "split. Mark it bad in both."
                    )
        return None

    def _name(self, index: int, row: int) -> str:
        recording = self._recordings[index]
        return f"{recording.ch_names[row]} of {recording.label}"


class _Layout:
    """One recording's brain sensors, their units, and the sites that they belong to."""

    def __init__(self, recording: Recording) -> None:
        info, names = recording.info, recording.ch_names
        self._label = recording.label
        self.rows = sensors(info, np.arange(len(names)))
        self._groups = [g for g in unit_groups(info) if len(g) >= _FEWEST_FOR_A_PATTERN]
        # The channels of one fNIRS site count as one sensor.
        types = channel_types(info)
        sites = [
            names[k].split()[0] if types[k].startswith(("hb", "fnirs")) else names[k]
            for k in self.rows
        ]
        self._sites, self._site_of = np.unique(sites, return_inverse=True)

    def shares(self, products: Array, pattern: Array) -> Array:
        """Give each channel's share of the source."""
        shares = np.abs(products) / np.abs(products).sum()
        # In cleaned data of low rank, a filter can isolate one sensor's noise with
        # large weights on the others, whose products cancel. The pattern still shows.
        for group in self._groups:
            power = pattern[group] ** 2
            top = group[power.argmax()]
            if (
                power.max() > 0.85 * power.sum()
                and products[top] > 0.8 * products.sum() > 0
            ):
                shares[top] = max(shares[top], power.max() / power.sum())
        return shares

    def is_spread(self, pattern: Array, shares: Array) -> bool:
        """Tell whether a pattern reaches well beyond the channel of largest share."""
        for group in self._groups:
            if (row := shares.argmax()) in group:
                # The reference spreads any channel evenly over the others.
                power = (pattern - np.median(pattern[group])) ** 2
                return power[row] < 0.85 * power[group].sum()
        return False

    def one_sensor(self, shares: Array) -> str | None:
        """Name the site that gives most of the source, if one does."""
        if (count := len(self._sites)) < 4:
            return None
        totals = np.bincount(self._site_of, shares[self.rows])
        # Among few sensors, one in 200 random patterns is as lopsided as this.
        least = max(betaincinv(0.5, (count - 1) / 2, 1 - 0.005 / count), 0.6)
        if totals.max() < least:
            return None
        site = self._sites[totals.argmax()]
        return f"{site} gives {totals.max():.0%} of the source in {self._label}"


def _first_steps(dataset: Dataset, index: int, row: int) -> Array:
    """Return one channel's first few thousand steps between samples, unfiltered."""
    runs = dataset.recordings[index].runs
    steps = []
    n_left = 2**12
    for run, epoch, start, stop, _ in dataset.stretches(index)[:20]:
        if n_left > 1:
            data = runs[run].read(epoch, start, min(stop, start + n_left), [row])
            steps.append(np.diff(data[0]))
            n_left -= data.shape[1]
    return np.concatenate(steps)


def _why_artificial(steps: Array) -> str | None:
    """Say how a channel's steps are those of a marker or a counter, if they are."""
    if len(steps) < _FEWEST_STEPS:
        return None
    usual = np.partition(steps, len(steps) // 2)[len(steps) // 2]
    if (share := np.mean(np.abs(steps - usual) <= 0.01 * abs(usual))) < 0.9:
        return None
    if usual == 0:
        return f"it stays level in {share:.0%} of its samples, as a marker does"
    return f"it takes the same step in {share:.0%} of its samples, as a counter does"


def _is_copy(first: Array, second: Array) -> bool:
    """Tell whether two channels' steps are the same, but for a factor."""
    if len(first) != len(second):
        return False
    # Signs as well as sizes, or a few large knocks would pass for a copy.
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return bool(
        abs(first @ second) > 0.999 * size
        and abs(np.mean(np.sign(first * second))) > 0.8
    )
