"""The figures of a study, as its methods."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import check_count
from .._keywords import check_limits, fill_doc
from .._typing import Array
from ..viz import study as viz
from .result_effects import Condition, choose, covariate, find_covariate, split_scores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .result import StudyResult


def _check_component(component: int, count: int) -> None:
    check_count("component", component, least=0)
    if component >= count:
        raise ValueError(f"component must be from 0 to {count - 1}, got {component}.")


def _scores(self: "StudyResult", scores: Array, component: int) -> tuple[Array, Array]:
    """Give real scores and chance levels, shape (n_groups, n_conditions, n_bands)."""
    _check_component(component, scores.shape[3])
    return split_scores(self, scores[..., component])[:2]


def _titles(self: "StudyResult", component: int) -> list[str]:
    return [f"{band}, C{component}" for band in self.bands]


@fill_doc
def plot_test(
    self: "StudyResult", *, component: int = 0, axes: Any = None, show: bool = True
) -> "Figure":
    """Draw each group's coupling beside what its members reach with strangers.

    Each band gets a panel.

    Parameters
    ----------
    component : int
        Which component to draw, counted from 0.
    %(axes)s
    %(show)s

    Returns
    -------
    %(fig)s
    """
    check_limits(locals())
    real, levels = _scores(self, self.scores, component)
    titles = _titles(self, component)
    return viz.plot_real_and_pseudo(real, levels, self.conditions, titles, axes, show)


@fill_doc
def plot_contrast(
    self: "StudyResult",
    a: str,
    b: str,
    *,
    component: int = 0,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw each group's coupling beyond that of strangers in two conditions, per band.

    Parameters
    ----------
    a, b : str
        The names of the two conditions.
    component : int
        Which component to draw, counted from 0.
    %(axes)s
    %(show)s

    Returns
    -------
    %(fig)s
    """
    check_limits(locals())
    (places,) = choose(self, (a, b))[2]
    real, levels = _scores(self, self.scores[:, places], component)
    rows = self.contrast(a, b).query(f"component == 'C{component}'")
    remarks = [
        f"difference {row.effect:z.2f} [{row.ci_low:z.2f}, {row.ci_high:z.2f}], "
        f"p = {row.p_value:.2g}"
        for row in rows.itertuples()
    ]
    names, titles = [self.conditions[k] for k in places], _titles(self, component)
    return viz.plot_paired(real - levels, names, titles, remarks, axes, show)


@fill_doc
def plot_covariate(
    self: "StudyResult",
    column: str,
    condition: Condition = None,
    *,
    component: int = 0,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw each group's coupling beyond that of strangers against a covariate.

    Parameters
    ----------
    column : str
        A column of the study's table, with numbers or kinds of group. Each band gets a
        panel.
    condition : str | tuple of str | None
        One condition, or ``(a, b)`` for ``a`` minus ``b``. None draws each condition.
    component : int
        Which component to draw, counted from 0.
    %(axes)s
    %(show)s

    Returns
    -------
    %(fig)s
    """
    check_limits(locals())
    scores, names, places = choose(self, condition)
    real, levels = _scores(self, scores, component)
    rows = find_covariate(self, column)
    kinds = list(dict.fromkeys(v for row in rows for v in row if isinstance(v, str)))
    if kinds:
        numbers = {kind: k for k, kind in enumerate(kinds)}
        x = np.array(
            [[numbers.get(row[at[0]]) for at in places] for row in rows], float
        )
    else:
        x = covariate(self, column, places)
    titles = _titles(self, component)
    return viz.plot_scatter(x, real - levels, column, kinds, names, titles, axes, show)


@fill_doc
def plot_patterns(
    self: "StudyResult",
    band: str | None = None,
    *,
    component: int = 0,
    ch_type: str | None = None,
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw each role's average sensor map, and how much it varies between groups.

    The average and the standard deviation share one colour scale.

    Parameters
    ----------
    band : str | None
        As for :meth:`get_average_patterns`.
    component : int
        Which component to draw, counted from 0.
    ch_type : str | None
        The channel type to draw; None is each role's first.
    %(axes)s
    %(show)s

    Returns
    -------
    %(fig)s
    """
    check_limits(locals())
    band = self.bands[self._band(band)]
    patterns = self._role_patterns(band)
    _check_component(component, min(len(p.mean.times) for p in patterns.values()))
    title = f"{band}, C{component}"
    return viz.plot_roles(patterns, component, ch_type, title, axes, show)
