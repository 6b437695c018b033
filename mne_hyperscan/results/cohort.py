"""The result of fitting many pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .. import viz
from .._docs import fill_doc
from .._limits import check_limits
from .._typing import Array
from ..viz.pattern_grid import PairPanel, plot_pattern_grid
from ..viz.report import Rows, Section
from .averaging import average_patterns
from .averaging_roles import RolePattern, average_roles
from .component import ComponentResult
from .result import Result, data_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def score_name(params: dict[str, Any]) -> str:
    """Name the correlation that a fit with these keywords quotes."""
    return "in-sample r" if params["cv"] is None else "held-out r"


@dataclass(kw_only=True, eq=False, repr=False)
class CohortResult(Result):
    """The results of one method for many pairs of recordings, from :func:`fit_pairs`.

    ``cohort[0, 2]`` gives the result for the first and third recordings; their names
    work too. A loop over the cohort gives each pair's result in turn.

    Attributes
    ----------
    names : list of str
        The name of each recording.
    pairs : list of tuple of int
        The pairs that were fitted, as positions in ``names``.
    results : list of ComponentResult
        Each pair's result, in the order of ``pairs``.
    failures : list of str
        The recordings and pairs that were left out, and why.
    """

    names: list[str]
    pairs: list[tuple[int, int]]
    results: list[ComponentResult]
    failures: list[str]

    def __post_init__(self) -> None:
        self.pairs = [(first, second) for first, second in self.pairs]

    def __len__(self) -> int:
        return len(self.pairs)

    def __iter__(self) -> Any:
        return iter(self.results)

    def __getitem__(self, pair: tuple[int | str, int | str]) -> ComponentResult:
        return self.results[self.pairs.index(self._positions(pair))]

    def _positions(self, pair: tuple[int | str, int | str]) -> tuple[int, int]:
        members = pair if np.iterable(pair) else ()
        key = tuple(self.names.index(k) if k in self.names else k for k in members)
        if key not in self.pairs:
            raise KeyError(f"{pair} was not fitted, in this order. See .pairs.")
        return self.pairs[self.pairs.index(key)]

    def get_matrix(self, component: int = 0) -> Array:
        """Give one component's correlation for every pair.

        Parameters
        ----------
        component : int
            Which component.

        Returns
        -------
        matrix : ndarray, shape (n_recordings, n_recordings)
            Entry ``[i, j]`` is the correlation of recordings i and j, or NaN if they
            were not fitted. It is held-out (measured on data that the fit did not see)
            unless ``cv`` was None. The matrix is symmetric unless a pair was fitted in
            both orders.
        """
        check_limits(locals())
        matrix = np.full((len(self.names),) * 2, np.nan)
        for pair, result in zip(self.pairs, self.results, strict=True):
            matrix[pair] = result._scores_to_quote()[1][result._chosen(component)[0]]
        return np.where(np.isnan(matrix), matrix.T, matrix)

    def get_average_patterns(self, by_role: bool = False) -> Any:
        """Average each component's pattern over pairs, and then over people.

        A pattern shows how strongly a source reaches each sensor. Its sign and size are
        arbitrary, so they are matched before averaging. The average means something
        only if the pairs found the same source: check with :meth:`plot_pair_patterns`.

        Parameters
        ----------
        by_role : bool
            If True, give one average for the pairs' first members and one for their
            second. Components are matched between pairs by their patterns, and each
            counts more the further its held-out correlation is clear of zero.
            Use this if the members had different tasks, or some pairs are uncoupled.

        Returns
        -------
        patterns : list of Evoked | dict
            One for each set of sensors in the cohort, so usually one, on the channels
            common to its recordings. ``nave`` counts the people. With ``by_role``, a
            dict from ``"first"`` and ``"second"`` to an Evoked.
        """
        if by_role:
            return {role: own.mean for role, own in self._role_patterns().items()}
        per_person: dict[int, list[mne.Evoked]] = {}
        for pair, result in zip(self.pairs, self.results, strict=True):
            for person, pattern in zip(pair, result._component_patterns(), strict=True):
                if isinstance(pattern, mne.Evoked):
                    per_person.setdefault(person, []).append(pattern)
        return average_patterns(
            [average_patterns(own)[0] for own in per_person.values()]
        )

    def get_pattern_spread(self) -> dict[str, mne.Evoked]:
        """Give how much the patterns differ from pair to pair, at each sensor.

        This is their standard deviation about ``get_average_patterns(by_role=True)``.

        Returns
        -------
        spread : dict
            From ``"first"`` and ``"second"`` to an Evoked, scaled as the average is.
        """
        return {role: own.spread for role, own in self._role_patterns().items()}

    def _role_patterns(self) -> dict[str, RolePattern]:
        count = min(result.n_components for result in self.results)
        pairs = [
            dict(zip(("first", "second"), result._component_patterns(), strict=True))
            for result in self.results
        ]
        evidence = np.array([result._evidence()[:count] for result in self.results])
        return average_roles(pairs, evidence, self.method)

    @fill_doc
    def plot_matrix(
        self, component: int = 0, *, axes: Any = None, show: bool = True
    ) -> Figure:
        """Draw one component's correlation for every pair.

        Parameters
        ----------
        component : int
            Which component.
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        label = f"C{component}: {score_name(self.params)}"
        matrix = self.get_matrix(component)
        return viz.plot_matrix(matrix, self.names, label=label, axes=axes, show=show)

    @fill_doc
    def plot_patterns(
        self, *, ch_type: str | None = None, axes: Any = None, show: bool = True
    ) -> Figure:
        """Draw the cohort's average patterns, for up to three components.

        These are the maps of :meth:`get_average_patterns`.

        Parameters
        ----------
        ch_type : str | None
            Draw only this channel type; None is each type present.
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        patterns = self.get_average_patterns()
        return viz.plot_patterns(
            patterns,
            components=range(min(3, *(len(pattern.times) for pattern in patterns))),
            ch_type=ch_type,
            names=[f"Mean of {pattern.nave}" for pattern in patterns],
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_pair_patterns(
        self,
        component: int = 0,
        *,
        pairs: Sequence[tuple[int | str, int | str]] | None = None,
        ch_type: str | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> Figure:
        """Draw every pair's two patterns in a grid, to see whether the pairs agree.

        A pattern shows how strongly a source reaches each sensor. Each pair is a
        column, with its first member above its second, and is grey if its component is
        no more than chance. Each map has its own colour scale. Neither signs nor the
        order of the components are matched between pairs.

        Parameters
        ----------
        component : int
            Which component to draw; 0 is each pair's strongest.
        pairs : sequence of tuple | None
            The pairs to draw, as positions in ``names`` or as names. None is all.
        ch_type : str | None
            The channel type to draw. None is the first that each recording has.
        axes : array of Axes, shape (2, n_pairs) | None
            Axes to draw in. None makes a new figure, with five pairs to a row.
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        panels = []
        for pair in self.pairs if pairs is None else pairs:
            result = self[pair]
            chosen = result._chosen(component)
            panels.append(
                PairPanel(
                    result._component_patterns(),
                    [self.names[k] for k in self._positions(pair)],
                    result._titles(chosen)[0],
                    result._greyed(chosen)[0],
                )
            )
        return plot_pattern_grid(panels, component, ch_type, axes, show)

    def to_data_frame(self) -> Any:
        """Give the findings as a table.

        Returns
        -------
        table : pandas.DataFrame
            A row per pair and component: ``first``, ``second``, ``n_samples``, and
            the columns of each pair's own table.
        """
        columns: dict[str, list[Any]] = {}
        for (first, second), result in zip(self.pairs, self.results, strict=True):
            row = {"first": self.names[first], "second": self.names[second]}
            for key, value in (
                row | result._columns() | {"n_samples": result.n_samples}
            ).items():
                cells = np.broadcast_to(
                    np.nan if value is None else value, result.n_components
                )
                columns.setdefault(key, []).extend(cells.tolist())
        return data_frame(columns)

    def _headline(self) -> str:
        mean = np.mean([result._scores_to_quote()[1][0] for result in self.results])
        failed = f", {len(self.failures)} failures" if self.failures else ""
        return (
            f"{len(self)} pairs{failed} | mean {score_name(self.params)} = {mean:z.2f}"
        )

    def _facts(self) -> Rows:
        counts = f"{len(self)}, from {len(self.names)} recordings"
        rows = [("Method", self.method), ("Pairs", counts)]
        return rows + [("Left out", failure) for failure in self.failures]

    def _table(self) -> Rows:
        rows = [["First", "Second", *self.results[0]._table()[0]]]
        for (first, second), result in zip(self.pairs, self.results, strict=True):
            rows.append([self.names[first], self.names[second], *result._table()[1]])
        return rows

    def _advice(self) -> str:
        return (
            "The table gives each pair's first component. Pairs that share a person "
            "are not independent, so do not test these values as a sample."
        )

    def _add_figures(self, section: Section) -> None:
        caption = "The first component of each pair."
        section.add_figure("Pairs", self.plot_matrix(show=False), caption)
        caption = "Averaged over pairs and then people, with signs and sizes matched."
        section.add_figure("Average patterns", self.plot_patterns(show=False), caption)
