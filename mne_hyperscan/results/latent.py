"""The results of the Bayesian methods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .. import viz
from .._docs import fill_doc
from .._limits import check_limits
from .._typing import Array
from ..recordings.output import component_name
from ..viz.report import Rows, Section
from .component import ComponentResult
from .figures import Components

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
class BCorrCAResult(_Inference, ComponentResult):
    """A :class:`ComponentResult` with a group pattern, and each person's departure.

    Attributes
    ----------
    similarity : float | ndarray, shape (n_components,) or (n_recordings, n_components)
        Lambda: the inverse variance of the departures, with the group scaled to unit
        power. It has no unit. NaN for components that were dropped.
    shared_pattern : Evoked
        The group's patterns, channels x components, in sensor units.
    noise_precisions : ndarray, shape (n_recordings, n_channels, n_channels)
        The inverse of each recording's noise covariance, in sensor units, with the
        channels in the first recording's order.
    active : ndarray of bool, shape (n_components,)
        False for components that were switched off. Their patterns and filters are
        zero, except that the first keeps its direction as a best guess.
    latent : ndarray, shape (n_components, n_samples)
        The sources, inferred from all recordings together.
    lower_bound : ndarray, shape (n_sweeps,)
        The variational bound after each sweep, up to a constant. It never falls.
    converged : bool
        Whether the bound settled within ``max_iter``.
    """

    similarity: float | Array
    shared_pattern: mne.Evoked
    noise_precisions: Array

    @fill_doc
    def plot_departures(
        self, component: int = 0, *, ch_type: str | None = None, show: bool = True
    ) -> Figure:
        """Draw the group pattern beside each person's departure, on one colour scale.

        Parameters
        ----------
        component : int
            Which component.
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
class GFAResult(_Inference, ComponentResult):
    """A :class:`ComponentResult` that says which recordings each component is in.

    Attributes
    ----------
    relevance : ndarray, shape (n_recordings, n_components)
        The share of each recording's variance that each component explains.
    active, latent, lower_bound, converged
        As in :class:`BCorrCAResult`.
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
