"""The scores of real groups and of pseudo-groups, along named axes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .._typing import Array
from ..results.effects import find_name, find_two
from ..stats.excess import chance_levels, correct_for_shared_pseudo_groups


@dataclass(frozen=True, eq=False)
class Scores:
    """Held-out correlations, and how far the real groups' exceed chance.

    Attributes
    ----------
    members : list of dict
        Who is in each real group, and then in each pseudo-group. Each dict maps a role
        to the real group that the person comes from.
    n_real : int
        The number of real groups.
    values : ndarray, shape (n_members, ...)
        The scores, with a dimension for each of ``axes``; NaN where there is none.
    axes : dict
        Each axis's name, such as ``"condition"``, and the labels along it.
    """

    members: list[dict[str, str]]
    n_real: int
    values: Array
    axes: dict[str, list]
    #: If the values are a difference, the two correlations that it was taken between.
    terms: tuple[Scores, Scores] | None = None

    @property
    def real(self) -> Array:
        """The real groups' scores, shape (n_real, ...)."""
        return self.values[: self.n_real]

    def select(self, axis: str, labels: Sequence[object]) -> Scores:
        """Keep the given labels of an axis, in the order given."""
        places = [find_name(axis, label, self.axes[axis]) for label in labels]
        values = self.values.take(places, 1 + list(self.axes).index(axis))
        axes = self.axes | {axis: [self.axes[axis][k] for k in places]}
        if self.terms is None:
            return replace(self, values=values, axes=axes)
        first, second = self.terms
        terms = first.select(axis, labels), second.select(axis, labels)
        return replace(self, values=values, axes=axes, terms=terms)

    def difference(self, axis: str, a: object, b: object) -> Scores:
        """Subtract two labels of an axis, which gives NaN where either is missing."""
        names = [self.axes[axis][k] for k in find_two(axis, a, b, self.axes[axis])]
        first, second = (self.select(axis, [name]) for name in names)
        values = first.values - second.values
        axes = self.axes | {axis: [f"{names[0]} - {names[1]}"]}
        is_missing = np.isnan(values)
        first, second = (
            replace(term, values=np.where(is_missing, np.nan, term.values), axes=axes)
            for term in (first, second)
        )
        return replace(self, values=values, axes=axes, terms=(first, second))

    def chance_levels(self) -> Array:
        """Give what each real group's members score with strangers, like ``real``."""
        if self.terms is not None:  # only a correlation has known bounds
            return self.terms[0].chance_levels() - self.terms[1].chance_levels()
        levels = chance_levels(as_columns(self.values), self._people(), self.n_real)
        return levels.reshape(self.real.shape)

    def excess(self) -> Array:
        """Give each real group's scores minus their chance levels, like ``real``."""
        return self.real - self.chance_levels()

    def excess_for_mean(self, shared_filters: bool) -> Array:
        """Give the excess, with a spread that tells the true error of its mean."""
        excess = correct_for_shared_pseudo_groups(
            as_columns(self.excess()), as_columns(self.values), self._people()
        )
        if shared_filters:
            # Each group helps to fit the filters that score the others. That makes
            # their scores dependent, and can double the variance of the mean.
            variance_inflation = 2
            mean = np.nansum(excess, axis=0) / np.isfinite(excess).sum(axis=0).clip(1)
            excess = mean + np.sqrt(variance_inflation) * (excess - mean)
        return excess.reshape(self.real.shape)

    def labels(self) -> dict[str, list]:
        """Give a table's column for each axis, in the order of :func:`as_columns`."""
        cells = list(product(*self.axes.values()))
        return {axis: [cell[k] for cell in cells] for k, axis in enumerate(self.axes)}

    def _people(self) -> Array:
        """Mark who is in each group, shape (n_members, n_people)."""
        people = dict.fromkeys(seat for group in self.members for seat in group.items())
        marks = [[seat in group.items() for seat in people] for group in self.members]
        return np.array(marks, float)


def as_columns(values: Array) -> Array:
    """Flatten all dimensions but the first, which gives a column for each test."""
    return values.reshape(len(values), -1)
