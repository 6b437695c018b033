"""The statistics of a study, as its methods. The group is the unit."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from .._messages import listing, warn
from .._typing import Array
from ..data.output import component_name
from ..results.effects import effects_table, find_name, find_two
from ..stats.excess import chance_levels
from ..stats.glm import correlation_effects, difference_effects, mean_effects

if TYPE_CHECKING:
    from .result import StudyResult

#: One condition, two whose difference is meant, or None for each.
Condition = str | tuple[str, str] | None

_FEWEST_TO_JUDGE = 6


def split_scores(self: "StudyResult", scores: Array) -> tuple[Array, Array, Array]:
    """Give the real scores, their chance levels, and the excess for a mean's test."""
    people = list(dict.fromkeys(p for cast in self.members for p in cast.items()))
    marks = np.array([[c.get(r) == g for r, g in people] for c in self.members], float)
    n = len(self.groups)
    levels, evened = chance_levels(scores.reshape(len(scores), -1), marks, n)
    return scores[:n], levels.reshape(scores[:n].shape), evened


def choose(self: "StudyResult", condition: Condition) -> tuple[Array, list[str], Any]:
    """Give scores, (n_members, n_chosen, n_bands, n_components), names and places."""
    if condition is None:
        return self.scores, self.conditions, [[k] for k in range(len(self.conditions))]
    if isinstance(condition, tuple | list) and len(condition) == 2:
        a, b = find_two(*condition, self.conditions)
        name = f"{self.conditions[a]} - {self.conditions[b]}"
        return self.scores[:, [a]] - self.scores[:, [b]], [name], [[a, b]]
    k = find_name("condition", condition, self.conditions)
    return self.scores[:, [k]], [self.conditions[k]], [[k]]


def find_covariate(self: "StudyResult", column: str) -> list[list[Any]]:
    """Give a covariate's values, by group and then condition."""
    names = list(self.covariates)
    return self.covariates[names[find_name("covariate", column, names)]]


def covariate(self: "StudyResult", column: str, places: Any) -> Array:
    """Give a covariate as numbers, shape (n_groups, n_chosen)."""
    rows = find_covariate(self, column)
    cells = [(v, g) for g, row in zip(self.groups, rows, strict=True) for v in row]
    if words := [(v, g) for v, g in cells if isinstance(v, str)]:
        value, group = min(words, key=lambda cell: not cell[0].strip("0123456789.,-"))
        raise ValueError(
            f"{column} is not all numbers: group {group} has {value!r}. Mend the "
            "table, leaving missing values empty. For two kinds of group use compare."
        )
    values = np.array(rows, float)
    differs = np.ptp(np.nan_to_num(values), axis=1).any()
    return np.column_stack(
        [
            # A score per condition is subtracted just as the coupling is.
            values[:, at[0]] - (values[:, at[1]] if len(at) == 2 and differs else 0)
            for at in places
        ]
    )


def _labels(self: "StudyResult", conditions: list[str]) -> dict[str, Any]:
    components = map(component_name, range(self.scores.shape[3]))
    columns = zip(*product(conditions, self.bands, components), strict=True)
    return dict(zip(("condition", "band", "component"), columns, strict=True))


def _draws(self: "StudyResult") -> tuple[int, np.random.Generator]:
    return self.params["n_permutations"], np.random.default_rng(self.seed)


def _excess(self: "StudyResult", scores: Array) -> Array:
    real, levels, _ = split_scores(self, scores)
    return (real - levels).reshape(len(real), -1)


def _for_mean(self: "StudyResult", scores: Array) -> Array:
    """Give the excess, with a spread that tells the true error of its mean."""
    excess = split_scores(self, scores)[2]
    if self.params["filters"] == "own":
        return excess
    # Each two groups train for one another, which can double the mean's variance.
    mean = np.nansum(excess, axis=0) / np.isfinite(excess).sum(axis=0).clip(1)
    return mean + np.sqrt(2) * (excess - mean)


def _note_missing(self: "StudyResult", column: str, is_missing: Any) -> None:
    if is_missing.any():
        names = np.array(self.groups)[is_missing]
        warn(f"Left out the groups with no {column}: {listing(names, 12)}.")


def _warn_of_stimulus(self: "StudyResult", places: tuple[int, int]) -> None:
    """Warn where a stimulus and an interaction compete for the same components."""
    real, levels, _ = split_scores(self, self.scores[:, places])
    is_whole = np.isfinite(levels).all(axis=(1, 2, 3))
    if is_whole.sum() < _FEWEST_TO_JUDGE:
        return

    def is_clear(x: Array) -> Array:
        """Tell, for each band, whether a mean is well above zero."""
        x = x[is_whole]
        least = np.maximum(4 * x.std(axis=0, ddof=1) / np.sqrt(len(x)), 0.05)
        return np.any(x.mean(axis=0) > least, axis=(0, 2))

    if (bands := is_clear(levels) & is_clear(real - levels)).any():
        warn(
            f"In {listing(np.array(self.bands)[bands])}, strangers are coupled too, so "
            "a stimulus competes with the interaction for the real groups' filters. "
            "That lowers the excess where the stimulus is, and can pass for a "
            "contrast. Remove the stimulus with confounds."
        )


def test(self: "StudyResult") -> Any:
    """Test whether real groups are more coupled than people who never met.

    Returns
    -------
    table : pandas.DataFrame
        A row per ``condition``, ``band`` and ``component``. The ``effect`` is the mean
        excess: a group's held-out correlation minus what its members reach with
        strangers. Its 95% interval is ``ci_low`` to ``ci_high``. The ``p_value`` is for
        an effect above zero, and is corrected for the number of rows. ``n_groups``
        counts the groups.
    """
    effects = mean_effects(_for_mean(self, self.scores), False, *_draws(self))
    return effects_table(_labels(self, self.conditions), effects, "groups")


def contrast(self: "StudyResult", a: str, b: str) -> Any:
    """Test whether the groups are more coupled in one condition than in another.

    Parameters
    ----------
    a, b : str
        The names of the two conditions.

    Returns
    -------
    table : pandas.DataFrame
        Like the table of :meth:`test`, with a row per band and component. The
        ``effect`` is the excess (coupling beyond what strangers reach) in ``a`` minus
        the excess in ``b``. The ``p_value`` is for a difference in either direction.
    """
    scores, names, _ = choose(self, (a, b))
    excess = _for_mean(self, scores)
    if not np.isfinite(excess).any():
        raise ValueError(
            f"No group has both {a} and {b}. To compare kinds of group, name the kind "
            "in a column other than condition, and use compare."
        )
    _warn_of_stimulus(self, find_two(a, b, self.conditions))
    labels = _labels(self, names)
    del labels["condition"]
    return effects_table(labels, mean_effects(excess, True, *_draws(self)), "groups")


def compare(self: "StudyResult", column: str, condition: Condition = None) -> Any:
    """Compare two kinds of group, such as friends and strangers.

    Parameters
    ----------
    column : str
        The column of the study's table that says which of two kinds each group is.
    condition : str | tuple of str | None
        One condition, or ``(a, b)`` for ``a`` minus ``b``. None takes each in turn.

    Returns
    -------
    table : pandas.DataFrame
        Like the table of :meth:`test`; the columns ``first`` and ``second`` name the
        two kinds. The ``effect`` is the first's excess (coupling beyond what strangers
        reach) minus the second's. The ``p_value`` is for either direction.
    """
    rows = find_covariate(self, column)
    values = [set(row) - {None} for row in rows]
    for group, own in zip(self.groups, values, strict=True):
        if len(own) > 1:
            raise ValueError(
                f"{column} differs between the conditions of group {group}. Give each "
                "group one value, or use contrast."
            )
    labels = [value for own in values for value in own]
    kinds = list(dict.fromkeys(labels))
    if len(kinds) != 2 or min(map(labels.count, kinds)) < 2:
        counts = listing(f"{kind} ({labels.count(kind)})" for kind in kinds)
        raise ValueError(
            f"compare needs two kinds of group, with two or more of each, but {column} "
            f"has: {counts}. Check the spelling or, for numbers, use correlate."
        )
    is_known = np.array([bool(own) for own in values])
    _note_missing(self, column, ~is_known)
    scores, names, _ = choose(self, condition)
    is_first = np.array([label == kinds[0] for label in labels])
    effects = difference_effects(
        _excess(self, scores)[is_known], is_first, *_draws(self)
    )
    sides = {"first": kinds[0], "second": kinds[1]}
    return effects_table(_labels(self, names) | sides, effects, "groups")


def correlate(self: "StudyResult", column: str, condition: Condition = None) -> Any:
    """Relate the groups' coupling to a covariate, such as a behavioural score.

    Parameters
    ----------
    column : str
        A column of the study's table that holds numbers.
    condition : str | tuple of str | None
        One condition, or ``(a, b)`` for ``a`` minus ``b``. None takes each in turn. If
        the covariate has a value per condition, it too becomes ``a`` minus ``b``.

    Returns
    -------
    table : pandas.DataFrame
        Like the table of :meth:`test`. The ``effect`` is Pearson's correlation, over
        groups, of the covariate with the excess (coupling beyond what strangers reach).
        The ``p_value`` is for a correlation of either sign.
    """
    scores, names, places = choose(self, condition)
    values = covariate(self, column, places)
    _note_missing(self, column, np.isnan(values).all(axis=1))
    varies = [
        np.sum(np.isfinite(x)) > 2 and np.nanmax(x) > np.nanmin(x) for x in values.T
    ]
    if not any(varies):
        raise ValueError(
            f"correlate needs three or more groups that differ in {column}. Check that "
            "column of the table."
        )
    values = np.repeat(np.where(varies, values, np.nan), scores[0, 0].size, axis=1)
    effects = correlation_effects(_excess(self, scores), values, *_draws(self))
    return effects_table(_labels(self, names), effects, "groups")
