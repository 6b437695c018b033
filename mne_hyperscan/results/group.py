"""Means over people, for the results in which all share the same sources."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._docs import fill_doc
from .._limits import check_limits
from .._messages import warn
from .._typing import Array, Insts
from ..models.fold_weights import unfitted_recording
from ..models.group_sources import GroupSources
from ..recordings.output import component_evoked, component_name, source_info
from ..viz.group import plot_evoked, plot_grand_average
from .applying import has_seen, open_for
from .result import data_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _sources(
    result: Any, insts: Insts, confounds: Any, component: int = 0
) -> tuple[GroupSources, str]:
    """Give the sources, held-out if they can be, and a title that says if they are."""
    dataset = open_for(result, insts, confounds)[1]
    is_fitted = result.fold_weights is not None and not unfitted_recording(
        result.fingerprints, dataset
    )
    title = f"{component_name(component)}: new data"
    if is_fitted:
        title = result._titles([component])[0]
    elif has_seen(result, dataset):
        title = f"{component_name(component)}: in-sample"
        warn(
            "The filters were fitted on these data, so people look more alike than "
            "they are. Fit with cv set, and pass the very recordings that were "
            "fitted, or entirely new ones."
        )
    entries = result.get_sources(insts, is_fitted, confounds=confounds)
    return GroupSources(dataset, entries), title


def _standard_error(people: Array) -> Array:
    return people.std(axis=0, ddof=1) / np.sqrt(len(people))


def _mean_and_error(
    people: Array, info: mne.Info, *timing: float
) -> tuple[mne.Evoked, mne.Evoked]:
    mean = component_evoked(people.mean(axis=0), info, "grand average", *timing)
    error = component_evoked(_standard_error(people), info, "standard error", *timing)
    mean.nave = error.nave = len(people)
    return mean, error


class GroupSummaries:
    """Means over people, for the results in which all share the same sources."""

    @fill_doc
    def get_grand_average(
        self, insts: Insts, *, confounds: Any = None
    ) -> tuple[mne.Evoked, mne.Evoked]:
        """Give the group's mean map of each component, and its standard error.

        Each person's map is measured anew, as what their sensors show of the *other*
        people's mean held-out source. The fitted ``patterns`` would give too small an
        error, since the fit makes them alike. Noise in that mean source makes these
        maps weaker than ``patterns``, and near zero if nothing is shared.

        Parameters
        ----------
        insts : list
            The recordings that were fitted, or new ones with the same channels.
        %(new_confounds)s

        Returns
        -------
        mean : Evoked
            The channels that all have x components, with component k at time k, in
            sensor units per standard deviation of the source.
        error : Evoked
            The standard error of that mean over people, laid out the same way.
        """
        return _mean_and_error(*_sources(self, insts, confounds)[0].patterns())

    @fill_doc
    def plot_grand_average(
        self: Any,
        insts: Insts,
        component: int = 0,
        *,
        ch_type: str | None = None,
        confounds: Any = None,
        axes: Any = None,
        show: bool = True,
    ) -> Figure:
        """Draw the mean map of :meth:`get_grand_average` beside its standard error.

        Parameters
        ----------
        insts : list
            The recordings that were fitted, or new ones with the same channels.
        component : int
            The component to draw, counted from 0.
        ch_type : str | None
            The channel type to draw; None is the first.
        %(new_confounds)s
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        (k,) = self._chosen(component)
        sources, title = _sources(self, insts, confounds, k)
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
        self, insts: Insts, *, condition: str | None = None, confounds: Any = None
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
        sources = _sources(self, insts, confounds)[0]
        (times, people), sfreq = sources.responses(condition), sources.dataset.sfreq
        return _mean_and_error(people, source_info(people, sfreq), sfreq, times[0])

    @fill_doc
    def plot_evoked(
        self: Any,
        insts: Insts,
        component: int = 0,
        *,
        condition: str | None = None,
        confounds: Any = None,
        axes: Any = None,
        show: bool = True,
    ) -> Figure:
        """Draw the response of :meth:`get_evoked`, its error, and each person's own.

        Parameters
        ----------
        insts : list of Epochs
            The recordings that were fitted, or new ones with the same channels.
        component : int
            The component to draw, counted from 0.
        condition : str | None
            The name of the event whose epochs to average. None is all epochs.
        %(new_confounds)s
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        (k,) = self._chosen(component)
        sources, title = _sources(self, insts, confounds, k)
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
    def get_variances(self, insts: Insts, *, confounds: Any = None) -> Any:
        """Compare the variance within a person with the variance between people.

        This is Table I of Poulsen et al., on held-out sources.

        Parameters
        ----------
        insts : list
            The recordings that were fitted, or new ones with the same channels.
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
        found = _sources(self, insts, confounds)[0].variances()
        rows = [
            (component_name(k), name, *pair)
            for k, own in enumerate(found)
            for name, pair in own.items()
        ]
        keys = "component", "quantity", "within", "between"
        table = data_frame(dict(zip(keys, zip(*rows, strict=True), strict=True)))
        return table.assign(ratio=table["between"] / table["within"])
