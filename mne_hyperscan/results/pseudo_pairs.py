"""The result of testing real dyads against pseudo-pairs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import viz
from .._docs import fill_doc
from .._typing import Array
from ..viz.report import Rows, Section
from .cohort import score_name
from .result import Result, data_frame, format_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class PseudoPairResult(Result):
    """How real partners (dyads) compare with people who never met (pseudo-pairs).

    Attributes
    ----------
    p_value : float
        How often partners who are dealt out at random reach a mean correlation at least
        as high as the real dyads'. The real pairing counts as one of the deals.
    matrix : ndarray, shape (n_dyads, n_dyads)
        The first component's correlation between the first member of the row's dyad
        and the second member of the column's. Held-out, unless ``cv`` was None.
    null_distribution : ndarray, shape (n_permutations,)
        The mean correlation after each random deal of the partners.
    names : list of list of str
        The two names in each dyad.
    """

    p_value: float
    matrix: Array
    null_distribution: Array
    names: list[list[str]]

    @property
    def real(self) -> Array:
        """The correlation of each real dyad, shape (n_dyads,)."""
        return np.diag(self.matrix)

    @property
    def pseudo(self) -> Array:
        """The correlation of each pseudo-pair, shape (n_dyads * (n_dyads - 1),)."""
        return self.matrix[~np.eye(len(self.matrix), dtype=bool)]

    @fill_doc
    def plot_matrix(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw the correlation of every pairing; real dyads are on the diagonal.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        rows, columns = zip(*self.names, strict=True)
        label = f"C0: {score_name(self.params)}"
        return viz.plot_matrix(
            self.matrix, rows, columns, label=label, axes=axes, show=show
        )

    @fill_doc
    def plot_null(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw the real dyads' mean correlation, and a histogram of what chance gives.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        return viz.plot_null(
            self.null_distribution,
            self.real.mean(keepdims=True),
            statistic=f"mean {score_name(self.params)}",
            label="Other partners",
            markers=[f"Real dyads, p = {self.p_value:.2g}"],
            axes=axes,
            show=show,
        )

    def to_data_frame(self) -> Any:
        """Give every pairing as a table.

        Returns
        -------
        table : pandas.DataFrame
            A row per pairing: the names ``first`` and ``second``, whether they were
            partners (``is_real``), and the first component's ``correlation``.
        """
        firsts, seconds = zip(*self.names, strict=True)
        return data_frame(
            {
                "first": np.repeat(firsts, len(seconds)),
                "second": np.tile(seconds, len(firsts)),
                "is_real": np.eye(len(firsts), dtype=bool).ravel(),
                "correlation": self.matrix.ravel(),
            }
        )

    def _headline(self) -> str:
        return (
            f"{len(self.matrix)} dyads | {score_name(self.params)} = "
            f"{self.real.mean():z.2f} real, {self.pseudo.mean():z.2f} pseudo; "
            f"p = {self.p_value:.2g}"
        )

    def _facts(self) -> Rows:
        null = f"{len(self.null_distribution)} reassignments of partners"
        return [("Method", self.method), ("Null", null), ("p", f"{self.p_value:.3g}")]

    def _table(self) -> Rows:
        return [["Pairs", "Number", f"Mean {score_name(self.params)}", "SD"]] + [
            [kind, *map(format_value, (len(values), values.mean(), values.std()))]
            for kind, values in (("Real", self.real), ("Pseudo", self.pseudo))
        ]

    def _advice(self) -> str:
        return (
            "What all dyads had in common couples pseudo-pairs too. A small p says "
            "that partners share more: their interaction, but also their room, "
            "amplifier or mains noise."
        )

    def _add_figures(self, section: Section) -> None:
        caption = "The real dyads are on the diagonal."
        section.add_figure("All pairings", self.plot_matrix(show=False), caption)
        caption = "The mean over dyads, when everyone is given a partner at random."
        section.add_figure("Null", self.plot_null(show=False), caption)
