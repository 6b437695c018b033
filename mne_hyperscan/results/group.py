"""Means over people, for the results in which all share the same sources."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._checks import check_option
from .._keywords import check_limits, fill_doc
from .._messages import warn
from .._typing import Array, Confounds, Insts, PlotAxes, Runs
from ..data.channels import common_channels
from ..data.dataset import Dataset
from ..data.output import component_evoked, component_name, source_info
from ..data.subspace import channel_scales
from ..solvers.linalg import centre_parts, divide, regression
from ..viz.patterns import plot_grand_average
from ..viz.traces import plot_evoked
from .component import ComponentResult
from .result import data_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class GroupSources:
    """Everyone's sources, from ``get_sources``, at unit variance and on one clock."""

    def __init__(self, dataset: Dataset, entries: Sequence[Runs]) -> None:
        self.dataset = dataset
        self.values, self.places, self.parts = zip(
            *(self._read(*each) for each in enumerate(entries)), strict=True
        )
        length = max(places.max() for places in self.places) + 1
        self.total = np.zeros((len(self.values[0]), length))
        self.count = np.zeros(length)
        for values, places in zip(self.values, self.places, strict=True):
            self.total[:, places] += values
            self.count[places] += 1

    def _read(self, index: int, entry: Runs) -> tuple[Array, Array, Array]:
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
        for k, (recording, places) in enumerate(
            zip(recordings, self.places, strict=True)
        ):
            others = (self.total[:, places] - self.values[k]) / (self.count[places] - 1)
            data = recording.read(self.dataset.stretches(k))
            rows = [recording.ch_names.index(name) for name in names[k]]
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
            quantities = {
                "pattern": _variances(maps / channel_scales(np.mean(maps**2, 0), info)),
                "source": (np.mean([x[k].var() for x in self.values]), between),
            }
            if self.dataset.kind == "Epochs":
                quantities["evoked response"] = _variances(
                    self.responses(None)[1][:, k]
                )
            found.append(quantities)
        return found


def _variances(people: Array) -> tuple[float, float]:
    return people.var(axis=1, ddof=1).mean(), people.var(axis=0, ddof=1).mean()


def _standardise(values: Array, parts: Array) -> Array:
    centred = centre_parts(values, parts)
    return divide(centred, centred.std(axis=1, keepdims=True))


def _standard_error(people: Array) -> Array:
    return people.std(axis=0, ddof=1) / np.sqrt(len(people))


def _mean_and_error(
    people: Array, info: mne.Info, *timing: float
) -> tuple[mne.Evoked, mne.Evoked]:
    mean = component_evoked(people.mean(axis=0), info, "grand average", *timing)
    error = component_evoked(_standard_error(people), info, "standard error", *timing)
    mean.nave = error.nave = len(people)
    return mean, error


@dataclass(kw_only=True, eq=False, repr=False)
class GroupResult(ComponentResult):
    """A result in which all people share the same sources, and so can be averaged."""

    @fill_doc
    def get_grand_average(
        self, insts: Insts, *, confounds: Confounds = None
    ) -> tuple[mne.Evoked, mne.Evoked]:
        """Give the group's mean map of each component, and its standard error.

        Each person's map is measured anew, as what their sensors show of the *other*
        people's mean held-out source. The fitted ``patterns`` would give too small an
        error, since the fit makes them alike. Noise in that mean source makes these
        maps weaker than ``patterns``, and near zero if nothing is shared.

        Parameters
        ----------
        %(fitted_insts)s
        %(new_confounds)s

        Returns
        -------
        mean : Evoked
            The channels that all have x components, with component k at time k, in
            sensor units per standard deviation of the source.
        error : Evoked
            The standard error of that mean over people, laid out the same way.
        """
        return _mean_and_error(*self._group_sources(insts, confounds)[0].patterns())

    @fill_doc
    def plot_grand_average(
        self,
        insts: Insts,
        component: int = 0,
        *,
        ch_type: str | None = None,
        confounds: Confounds = None,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw the mean map of :meth:`get_grand_average` beside its standard error.

        Parameters
        ----------
        %(fitted_insts)s
        %(component)s
        %(ch_type)s
        %(new_confounds)s
        %(axes_show_returns)s
        """
        check_limits(locals())
        (k,) = self._chosen(component)
        sources, title = self._group_sources(insts, confounds, k)
        return plot_grand_average(
            *_mean_and_error(*sources.patterns()),
            k,
            ch_type=ch_type,
            title=title,
            is_grey=self._greyed([k])[0],
            axes=axes,
            show=show,
        )

    @fill_doc
    def get_evoked(
        self, insts: Insts, *, condition: str | None = None, confounds: Confounds = None
    ) -> tuple[mne.Evoked, mne.Evoked]:
        """Give each component's evoked response in the group, and its standard error.

        Each person's held-out source is averaged over epochs. Its mean before time 0
        is subtracted, or its whole mean if the epochs start at 0 or later.

        Parameters
        ----------
        insts : list of Epochs
            The recordings that were fitted, or new ones with the same channels.
        condition : str | None
            The name of the event whose epochs to average. None is all epochs.
        %(new_confounds)s

        Returns
        -------
        mean : Evoked
            Components x times: the mean over people, in standard deviations of each
            person's source over all their epochs.
        error : Evoked
            The standard error of that mean over people, laid out the same way.
        """
        sources = self._group_sources(insts, confounds)[0]
        (times, people), sfreq = sources.responses(condition), sources.dataset.sfreq
        return _mean_and_error(people, source_info(people, sfreq), sfreq, times[0])

    @fill_doc
    def plot_evoked(
        self,
        insts: Insts,
        component: int = 0,
        *,
        condition: str | None = None,
        confounds: Confounds = None,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw the response of :meth:`get_evoked`, its error, and each person's own.

        Parameters
        ----------
        insts : list of Epochs
            The recordings that were fitted, or new ones with the same channels.
        %(component)s
        condition : str | None
            The name of the event whose epochs to average. None is all epochs.
        %(new_confounds)s
        %(axes_show_returns)s
        """
        check_limits(locals())
        (k,) = self._chosen(component)
        sources, title = self._group_sources(insts, confounds, k)
        times, people = sources.responses(condition)
        return plot_evoked(
            times,
            people[:, k],
            _standard_error(people[:, k]),
            title=title,
            is_grey=self._greyed([k])[0],
            axes=axes,
            show=show,
        )

    @fill_doc
    def get_variances(self, insts: Insts, *, confounds: Confounds = None) -> DataFrame:
        """Compare the variance within a person with the variance between people.

        This is Table I of Poulsen et al., on held-out sources.

        Parameters
        ----------
        %(fitted_insts)s
        %(new_confounds)s

        Returns
        -------
        table : pandas.DataFrame
            A row per ``component`` and ``quantity``: the ``"pattern"`` (the maps of
            :meth:`get_grand_average`, scaled to a mean square of 1), the ``"source"``
            (scaled to a variance of 1) and, for Epochs, its ``"evoked response"``.
            ``within`` is one person's variance over channels or times, averaged over
            people. ``between`` is the variance over people at one channel or time,
            averaged over those. ``ratio`` is between over within: 0 if everyone is
            the same, and about 1 if people are unrelated.
        """
        found = self._group_sources(insts, confounds)[0].variances()
        rows = [
            (component_name(k), name, *pair)
            for k, quantities in enumerate(found)
            for name, pair in quantities.items()
        ]
        keys = "component", "quantity", "within", "between"
        table = data_frame(dict(zip(keys, zip(*rows, strict=True), strict=True)))
        return table.assign(ratio=table["between"] / table["within"])

    def _group_sources(
        self, insts: Insts, confounds: Confounds, component: int = 0
    ) -> tuple[GroupSources, str]:
        """Give the sources, held-out if they can be, and a title that says so."""
        dataset = self._open(insts, confounds)
        title = f"{component_name(component)}: new data"
        if held_out := self._can_hold_out(dataset):
            title = self._titles([component])[0]
        elif self._has_seen(dataset):
            title = f"{component_name(component)}: in-sample"
            warn(
                "The filters were fitted on these data, so people look more alike than "
                "they are. Pass entirely new recordings, or the very ones of a fit "
                "that had cv set and enough data for folds in time."
            )
        return GroupSources(dataset, self._sources(dataset, held_out)), title
