"""Look for one sensor that carries a component, or a channel that is no sensor."""

import numpy as np
from scipy.special import betaincinv

from .._typing import Array
from ..recordings.channels import channel_types, unit_groups
from ..recordings.dropouts import sensors
from ..recordings.recording import Recording
from ..sync.dataset import Dataset

_MOST_SUSPECTS = 8  # what carries a group's score shows in its first few members
_FEWEST_FOR_A_PATTERN = 12  # among fewer, a brain source can reach just one
_REMEDY = "Add it to info['bads'], or give it its true channel type."


def channel_flag(
    dataset: Dataset, maps: list[Array | None], is_sharp: bool
) -> str | None:
    """Examine one component, given two rows for each recording with sensors.

    The first is each channel's filter weight times its pattern. Those products have
    no unit, and add up to the source's variance. The second is the pattern. If
    that ``is_sharp``, a source that it shows in the neighbours too is no lone sensor.
    """
    suspects: list[tuple[Recording, str, Array]] = []
    sentences = []
    for index, own in enumerate(maps):
        recording = dataset.recordings[index]
        rows = sensors(recording.info, np.arange(len(recording.ch_names)))
        if own is None or len(rows) == 0 or not own[0].any():
            continue
        shares = _shares(recording, *own)
        for row in rows[np.argsort(-shares[rows])[:2]]:
            if shares[row] > 0.2 and len(suspects) < _MOST_SUSPECTS:
                suspects.append(
                    (recording, recording.ch_names[row], _excerpt(dataset, index, row))
                )
        is_spread = is_sharp and _is_spread(recording, own[1], shares.argmax())
        sentences.append(None if is_spread else _one_sensor(recording, rows, shares))
    for recording, name, samples in suspects:
        if kind := _artificial(samples):
            return (
                f"Channel {name} of {recording.label} is no brain signal: {kind}. "
                f"{_REMEDY}"
            )
    for k, (recording, name, samples) in enumerate(suspects):
        for other, other_name, theirs in suspects[:k]:
            if other is not recording and _is_copy(samples, theirs):
                return (
                    f"Channel {name} of {recording.label} is a copy of {other_name} of "
                    f"{other.label}. Check the wiring, and how the file was split. "
                    "Mark it bad in both."
                )
    found = [sentence for sentence in sentences if sentence]
    # In a group, one person's loose electrode cannot carry the score.
    if not found or 2 * len(found) < len(sentences):
        return None
    return (
        f"One sensor carries it: {'; '.join(found[:3])}. A brain source reaches "
        "several neighbours, unless sensors are few. Fit again with that channel in "
        "info['bads']: if the correlation goes, it was the sensor's."
    )


def _shares(recording: Recording, products: Array, pattern: Array) -> Array:
    """Give each channel's share of the source."""
    shares = np.abs(products) / np.abs(products).sum()
    # In cleaned data of low rank, a filter can isolate one sensor's noise with large
    # weights on the others, whose products cancel. The pattern still shows the sensor.
    for group in unit_groups(recording.info):
        power = pattern[group] ** 2
        top = group[power.argmax()]
        if (
            len(group) >= _FEWEST_FOR_A_PATTERN
            and power.max() > 0.85 * power.sum()
            and products[top] > 0.8 * products.sum() > 0
        ):
            shares[top] = max(shares[top], power.max() / power.sum())
    return shares


def _is_spread(recording: Recording, pattern: Array, row: np.intp) -> bool:
    """Tell whether a pattern reaches well beyond one channel."""
    (group,) = (own for own in unit_groups(recording.info) if row in own)
    # The reference spreads any channel evenly over the others.
    power = (pattern - np.median(pattern[group])) ** 2
    return (
        len(group) >= _FEWEST_FOR_A_PATTERN and power[row] < 0.85 * power[group].sum()
    )


def _one_sensor(recording: Recording, rows: Array, shares: Array) -> str | None:
    # The channels of one fNIRS site count as one sensor.
    types, names = channel_types(recording.info), recording.ch_names
    sites = [
        names[k].split()[0] if types[k].startswith(("hb", "fnirs")) else names[k]
        for k in rows
    ]
    labels, inverse = np.unique(sites, return_inverse=True)
    if (count := len(labels)) < 4:
        return None
    totals = np.bincount(inverse, shares[rows])
    # Among few sensors, one in 200 random patterns is as lopsided as this.
    least = max(betaincinv(0.5, (count - 1) / 2, 1 - 0.005 / count), 0.6)
    if totals.max() < least:
        return None
    return (
        f"{labels[totals.argmax()]} gives {totals.max():.0%} of the source in "
        f"{recording.label}"
    )


def _excerpt(dataset: Dataset, index: int, row: int) -> Array:
    """Give one channel's steps from sample to sample, unfiltered, for a while."""
    steps, n_left = [], 2**12
    for run, epoch, start, stop, _ in dataset.stretches(index)[:20]:
        if n_left > 1:
            data = (
                dataset.recordings[index]
                .runs[run]
                .read(epoch, start, min(stop, start + n_left), [row])
            )
            steps.append(np.diff(data[0]))
            n_left -= data.shape[1]
    return np.concatenate(steps)


def _artificial(steps: Array) -> str | None:
    usual = np.median(steps)
    if (share := np.mean(np.abs(steps - usual) <= 0.01 * abs(usual))) < 0.9:
        return None
    if usual == 0:
        return f"it stays level in {share:.0%} of its samples, as a marker does"
    return f"it takes the same step in {share:.0%} of its samples, as a counter does"


def _is_copy(first: Array, second: Array) -> bool:
    if len(first) != len(second):
        return False
    # Signs as well as sizes, or a few large knocks would pass for a copy.
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return bool(
        abs(first @ second) > 0.999 * size
        and abs(np.mean(np.sign(first * second))) > 0.8
    )
