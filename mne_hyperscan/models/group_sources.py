"""What a group's sources have in common: maps, evoked responses and variances."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .._checks import check_option
from .._typing import Array
from ..recordings.channels import common_channels
from ..recordings.subspace import channel_scales
from ..solvers.linalg import centre_parts, divide, regression
from ..sync.dataset import Dataset


class GroupSources:
    """Everyone's sources, from ``get_sources``, at unit variance and on one clock."""

    def __init__(self, dataset: Dataset, entries: Sequence[Any]) -> None:
        self.dataset = dataset
        self.values, self.places, self.parts = zip(
            *(self._read(*each) for each in enumerate(entries)), strict=True
        )
        length = max(own.max() for own in self.places) + 1
        self.total = np.zeros((len(self.values[0]), length))
        self.count = np.zeros(length)
        for values, places in zip(self.values, self.places, strict=True):
            self.total[:, places] += values
            self.count[places] += 1

    def _read(self, index: int, entry: Any) -> tuple[Array, Array, Array]:
        """Give one person's good samples, their places in time, and their parts."""
        stretches = self.dataset.stretches(index)
        runs = [x.get_data() for x in (entry if isinstance(entry, list) else [entry])]
        lengths = [s.stop - s.start for s in stretches]
        if self.dataset.kind == "Epochs":
            pieces = [epoch for run in runs for epoch in run]
            places = np.arange(sum(lengths))
            parts = np.repeat([s.run for s in stretches], lengths)
        else:
            pieces = [runs[s.run] for s in stretches]
            offsets = np.cumsum([0, *self.dataset.run_lengths()])
            places = np.hstack(
                [offsets[s.run] + np.arange(s.start, s.stop) for s in stretches]
            )
            parts = np.repeat(range(len(stretches)), lengths)
        values = [
            x[:, s.start : s.stop] for x, s in zip(pieces, stretches, strict=True)
        ]
        return _standardise(np.hstack(values), parts), places, parts

    def patterns(self) -> tuple[Array, mne.Info]:
        """Regress each person's sensors on the mean source of the other people."""
        recordings, patterns = self.dataset.recordings, []
        names = common_channels([each.ch_names for each in recordings])
        if not names[0]:
            raise ValueError(
                "Patterns can be averaged only over channels that every recording has, "
                "and there are none. Rename the channels alike, or use plot_patterns."
            )
        for k, (own, places) in enumerate(zip(recordings, self.places, strict=True)):
            others = (self.total[:, places] - self.values[k]) / (self.count[places] - 1)
            data = own.read(self.dataset.stretches(k))
            rows = [own.ch_names.index(name) for name in names[k]]
            patterns.append(regression(data, _standardise(others, self.parts[k]))[rows])
        rows = [recordings[0].ch_names.index(name) for name in names[0]]
        return np.array(patterns), mne.pick_info(recordings[0].info, rows)

    def responses(self, condition: str | None) -> tuple[Array, Array]:
        """Give the times, and each person's mean epoch less its baseline."""
        dataset = self.dataset
        runs = [run.inst for run in dataset.recordings[0].runs]
        spans = {(runs[s.run].times[0], s.stop) for s in dataset.segments}
        if dataset.kind != "Epochs" or len(spans) > 1:
            raise ValueError(
                "An evoked response needs Epochs that all cover the same times. Cut "
                "them around the events with mne.Epochs."
            )
        times = runs[0].times[: spans.pop()[1]]
        epochs = np.reshape(
            self.values, (len(self.values), len(self.total), -1, len(times))
        )
        if condition is not None:
            codes = np.asarray(dataset.timeline().codes)
            check_option("condition", condition, np.unique(codes).tolist())
            epochs = epochs[:, :, codes == condition]
        means, is_baseline = epochs.mean(axis=2), (times < 0) | (times[0] >= 0)
        return times, means - means[..., is_baseline].mean(axis=2, keepdims=True)

    def variances(self) -> list[dict[str, tuple[float, float]]]:
        """Give each component's variances within and between people, by quantity."""
        (patterns, info), is_shared = self.patterns(), self.count > 1
        count, found = self.count[is_shared], []
        for k, total in enumerate(self.total[:, is_shared]):
            squares, maps = np.zeros_like(self.count), patterns[..., k]
            for values, places in zip(self.values, self.places, strict=True):
                squares[places] += values[k] ** 2
            between = np.mean((squares[is_shared] - total**2 / count) / (count - 1))
            own = {
                "pattern": _variances(maps / channel_scales(np.mean(maps**2, 0), info)),
                "source": (np.mean([x[k].var() for x in self.values]), between),
            }
            if self.dataset.kind == "Epochs":
                own["evoked response"] = _variances(self.responses(None)[1][:, k])
            found.append(own)
        return found


def _variances(people: Array) -> tuple[float, float]:
    return people.var(axis=1, ddof=1).mean(), people.var(axis=0, ddof=1).mean()


def _standardise(values: Array, parts: Array) -> Array:
    centred = centre_parts(values, parts)
    return divide(centred, centred.std(axis=1, keepdims=True))
