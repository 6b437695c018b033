"""The figures that every component result can draw."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import viz
from .._checks import check_positive
from .._docs import fill_doc
from .._typing import Array, Insts
from ..recordings.output import component_name
from .fitted import FittedComponents

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Components = int | Sequence[int] | None

_USUALLY_SHOWN = 4


class DrawnComponents(FittedComponents):
    """Labels the components, and hands them to the functions in ``viz``."""

    _trace_kind = "Source"

    def _chosen(self, components: Components) -> list[int]:
        if components is None:
            return list(range(min(self.n_components, _USUALLY_SHOWN)))
        chosen = np.atleast_1d(components).tolist()
        if not chosen or not set(chosen) <= set(range(self.n_components)):
            raise ValueError(
                f"components must be from 0 to {self.n_components - 1}, got "
                f"{components!r}."
            )
        return chosen

    def _titles(self, chosen: Sequence[int]) -> list[str]:
        kind, values = self._quoted()
        titles = [f"{component_name(k)}: {kind} r = {values[k]:z.2f}" for k in chosen]
        if (p_values := self._component_p_values) is None:
            return titles
        pairs = zip(titles, p_values[list(chosen)], strict=True)
        return [f"{title}, p = {p:.2g}" for title, p in pairs]

    def _pattern_titles(self, chosen: Sequence[int]) -> list[str]:
        return self._titles(chosen)

    @property
    def _component_p_values(self) -> Array | None:
        return self.p_values

    @fill_doc
    def plot_patterns(
        self,
        components: Components = None,
        *,
        ch_type: str | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Draw the patterns: a row per recording, a column per component and type.

        Parameters
        ----------
        %(components)s
        ch_type : str | None
            Draw only this channel type; None is each type present. Gradiometers are
            drawn as the RMS of each pair, which has no sign.
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        chosen = self._chosen(components)
        return viz.plot_patterns(
            self._component_patterns(),
            components=chosen,
            ch_type=ch_type,
            names=self.names,
            titles=self._pattern_titles(chosen),
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_sources(
        self,
        insts: Insts = None,
        *,
        components: Components = None,
        start: float | None = None,
        duration: float | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Draw the recordings' sources, or their envelopes, over one another.

        Parameters
        ----------
        insts : list | None
            The recordings to draw. None draws the start of the fitted data, which
            the result keeps.
        %(components)s
        start, duration : float | None
            The stretch of ``insts`` to draw, in seconds; epochs lie end to end.
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        if duration is not None:
            check_positive("duration", duration)
        if insts is not None:
            times, traces = self._excerpt(self._dataset(insts), start, duration)
        elif start is None and duration is None:
            times, traces = self.excerpt
        else:
            raise ValueError("To choose start or duration, pass the recordings too.")
        chosen = self._chosen(components)
        return viz.plot_sources(
            times,
            traces[:, chosen],
            kind=self._trace_kind,
            names=self.names,
            titles=self._titles(chosen),
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_correlations(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw held-out beside in-sample correlations, and the null once tested.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        return viz.plot_correlations(
            self.correlations,
            self.fold_correlations,
            null=None if self._component_p_values is None else self.null_distribution,
            p_values=self._component_p_values,
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_null(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw the surrogates' largest correlations, and the components among them.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        if self.null_distribution is None:
            raise ValueError("This result has no null. Get it from permutation_test.")
        observed, markers, statistic = self._tested()
        return viz.plot_null(
            self.null_distribution,
            observed,
            statistic=statistic,
            label=f"Largest in each {self.surrogate} surrogate",
            markers=markers,
            axes=axes,
            show=show,
        )

    def _tested(self) -> tuple[Array, list[str], str]:
        """Give the values that were tested, a label for each, and what they are."""
        (kind, values), chosen = self._quoted(), self._chosen(None)
        return values[chosen], self._titles(chosen), f"{kind} correlation"

    def _component_patterns(self) -> list[Any]:
        """Give the patterns with one column per component."""
        return self.patterns
