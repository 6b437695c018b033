"""The results of the Bayesian methods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .. import viz
from .._keywords import check_limits, fill_doc
from .._typing import Array
from ..data.output import component_name
from ..viz.report import Rows, Section
from .component import ComponentResult
from .figures import Components
from .group import GroupSummaries

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class _Inference:
    """The fields and table entries that both Bayesian results have."""

    active: Array
    latent: Array
    lower_bound: Array
    converged: bool

    def _chosen(self, components: Components) -> list[int]:
        chosen = super()._chosen(components)  # type: ignore[misc]
        if components is None:  # there is nothing to see of the others
            return [k for k in chosen if self.active[k]] or [0]
        return chosen

    def _columns(self) -> dict[str, Any]:
        columns = super()._columns()  # type: ignore[misc]
        return columns | {"state": np.where(self.active, "on", "switched off")}

    def _facts(self) -> Rows:
        outcome = "converged" if self.converged else "did not converge"
        facts = super()._facts()  # type: ignore[misc]
        return [*facts, ("Inference", f"{outcome} in {len(self.lower_bound)} sweeps")]


@dataclass(kw_only=True, eq=False, repr=False)
class BCorrCAResult(_Inference, GroupSummaries, ComponentResult):
    """The sources that a group shares, and how alike their maps are between people.

    It has everything that a :class:`ComponentResult` has. A person's *departure* is
    their own pattern minus the group's.

    Attributes
    ----------
    similarity : float | ndarray, shape (n_components,) or (n_recordings, n_components)
        How alike the patterns are (lambda): 1 over the variance of the departures, with
        the group's data scaled to a power of 1. Larger is more alike, and it has no
        unit. NaN for components that were dropped.
    shared_pattern : Evoked
        The group's patterns, channels x components, in sensor units.
    noise_precisions : ndarray, shape (n_recordings, n_channels, n_channels)
        The inverse of each recording's noise covariance, in 1 / (sensor units)², with
        the channels in the first recording's order. Noise is all that is not shared.
    active : ndarray of bool, shape (n_components,)
        False for components that the data did not support, and that were switched off.
        Their patterns and filters are zero, except that the first component keeps its
        direction as a best guess.
    latent : ndarray, shape (n_components, n_samples)
        The sources' time courses, inferred from all recordings together. They have no
        unit, and are not held-out.
    lower_bound : ndarray, shape (n_sweeps,)
        How well the model explains the data after each sweep (one round of updates):
        the variational lower bound, up to a constant. It never falls.
    converged : bool
        Whether the lower bound stopped rising within ``max_iter`` sweeps.
    """

    similarity: float | Array
    shared_pattern: mne.Evoked
    noise_precisions: Array

    @fill_doc
    def plot_departures(
        self, component: int = 0, *, ch_type: str | None = None, show: bool = True
    ) -> Figure:
        """Draw the group's pattern, and how each person's own differs from it.

        All maps have one colour scale, so pale differences mean similar people.

        Parameters
        ----------
        component : int
            The component to draw, counted from 0.
        ch_type : str | None
            The channel type to draw; None is the first.
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        (component,) = self._chosen(component)
        return viz.plot_departures(
            self.shared_pattern,
            self.patterns,
            component,
            ch_type=ch_type,
            names=self.names,
            show=show,
        )

    def _columns(self) -> dict[str, Any]:
        shape = (len(self.names), self.n_components)
        typical = np.median(np.broadcast_to(self.similarity, shape), axis=0)
        return super()._columns() | {
            "similarity": np.where(self.active, typical, np.nan)
        }

    def _add_own_figures(self, section: Section) -> None:
        section.add_figure(
            "Group pattern and departures",
            self.plot_departures(show=False),
            "The first component. Pale departures mean that the patterns are alike.",
        )


@dataclass(kw_only=True, eq=False, repr=False)
class GFAResult(_Inference, GroupSummaries, ComponentResult):
    """Hidden sources, and the recordings in which each of them appears.

    It has everything that a :class:`ComponentResult` has.

    Attributes
    ----------
    relevance : ndarray, shape (n_recordings, n_components)
        The share, from 0 to 1, of each recording's variance that each component
        explains. Near 0, the component is absent from that recording.
    active : ndarray of bool, shape (n_components,)
        False for components that the data did not support, and that were switched off.
    latent : ndarray, shape (n_components, n_samples)
        The sources' time courses, inferred from all recordings together. They have no
        unit, and are not held-out.
    lower_bound : ndarray, shape (n_sweeps,)
        How well the model explains the data after each sweep (one round of updates):
        the variational lower bound, up to a constant.
    converged : bool
        Whether the lower bound stopped rising within ``max_iter`` sweeps.
    """

    relevance: Array

    @fill_doc
    def plot_relevance(self, *, axes: Any = None, show: bool = True) -> Figure:
        """Draw each component's share of each recording's variance.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        components = [component_name(k) for k in range(self.n_components)]
        return viz.plot_matrix(
            self.relevance,
            self.names,
            components,
            label="Share of variance",
            signed=False,
            axes=axes,
            show=show,
        )

    def _add_own_figures(self, section: Section) -> None:
        caption = (
            "A component is shared by the recordings in which it is not near zero."
        )
        section.add_figure("Relevance", self.plot_relevance(show=False), caption)
