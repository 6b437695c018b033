"""Score a group and its pseudo-groups in each condition, on held-out data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._messages import USER_ERRORS, Notes
from .._typing import Array
from ..engine.tallies import Tallies, divide_bins, group_scores
from ..methods.by_name import Method
from ..methods.engine import Engine, analyse
from ..methods.keywords import Keywords
from ..methods.problem import Problem
from .lineup import Cast, Lineup
from .partners import Family

#: Plain values, to be stored: the ``group``, its ``result``, and the ``casts`` that
#: were scored with their ``scores`` by condition; or the ``error`` that stopped it.
Outcome = dict[str, Any]
#: For each condition, its correlations, shape (n_components,), and its seconds.
_Scores = dict[str, tuple[Array, float]]

_FAULTS = (*USER_ERRORS, ArithmeticError)
_MOST_IN_ONE_FOLD = 0.9


def fit_family(method: Method, family: Family, pooled: Any = None) -> Outcome:
    """Score every cast: with its own filters, or with those of a ``pooled`` fit."""
    notes, result = Notes(), pooled
    casts, scores = [], []
    try:
        lineup = Lineup(family, vars(method.keywords), notes)
    except _FAULTS as error:
        return {"group": family.name, "error": str(error)}
    for index, cast in enumerate(family.casts):
        try:
            if pooled is not None:
                own = _apply(pooled, lineup, index)
            elif index == 0:
                result = analyse(_prepare(method, lineup, index))
                own = _by_condition(result.tallies)
                _check_folds(result.tallies, notes)
            else:  # the same folds and tallies, without the final fit and its maps
                own = _by_condition(Engine(_prepare(method, lineup, index)).tallies())
        except MemoryError:
            raise
        except _FAULTS as error:
            if index == 0:
                return {"group": family.name, "error": str(error)}
            people = ", ".join(f"{role} of {name}" for role, name in cast.items())
            notes.warn(f"The pseudo-group ({people}) was left out: {error}")
            continue
        casts.append(cast)
        scores.append(own)
    return {
        "group": family.name,
        "result": result,
        "casts": casts,
        "scores": scores,
        "seconds": lineup.seconds(),
        "notes": list(notes),
    }


def fit_pooled(
    method: Method, training: Sequence[Family], families: Sequence[Family]
) -> list[Outcome]:
    """Fit one filter per role to some groups, and score others with it."""
    values = vars(method.keywords)
    insts: Cast = {}
    for family in training:
        for role, runs in Lineup(family, values, Notes()).cast(0).items():
            insts.setdefault(role, []).extend(runs)
    whole = Method(method.kind, Keywords(values | {"cv": None}))
    pooled = analyse(whole.prepare(insts))
    return [fit_family(method, family, pooled) for family in families]


def _prepare(method: Method, lineup: Lineup, index: int) -> Problem:
    insts = lineup.cast(index)
    if (confounds := lineup.confounds(index)) is not None:
        keywords = Keywords(vars(method.keywords) | {"confounds": confounds})
        method = Method(method.kind, keywords)
    return method.prepare(insts)


def _by_condition(tallies: Tallies) -> _Scores:
    names, shares = divide_bins(tallies, "condition", None, None)
    r, _, seconds = group_scores(tallies, shares)
    return {name: (r[:, k], float(seconds[k])) for k, name in enumerate(names)}


def _check_folds(tallies: Tallies, notes: Notes) -> None:
    """Warn of a condition that the filters which score it have hardly seen."""
    names, shares = divide_bins(tallies, "condition", None, None)
    for name, own in zip(names, shares.toarray() * tallies.counts, strict=True):
        if np.bincount(tallies.folds, own).max() > _MOST_IN_ONE_FOLD * own.sum():
            notes.warn(
                f"The condition {name} lies almost wholly in one fold, so it is scored "
                "with filters from the other conditions. Coupling that only it has "
                "will be missed. Raise cv."
            )


def _apply(result: Any, lineup: Lineup, index: int) -> _Scores:
    model, scores = result._model(), {}
    for condition in lineup.conditions:
        dataset = model.open(lineup.cast(index, condition))
        seconds = dataset.timeline().n_samples / dataset.sfreq
        scores[condition] = (model.score(dataset), seconds)
    return scores
