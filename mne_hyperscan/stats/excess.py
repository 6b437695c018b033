"""What real groups score beyond what their members score with strangers.

Someone who follows a film closely scores high with any partner. So the pseudo-groups'
scores are split into a part for each person, and a real group's chance level is the sum
of its own members' parts.

``scores`` are correlations of shape (n_groups, n_tests), with the real groups first and
NaN for what is missing. ``people``, (n_groups, n_people), marks each group's members.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..solvers.linalg import divide

# If two people follow a stimulus with correlation a and all others with b, the two get
# the level 2ab - b². That exceeds the best pseudo-group, ab, by a quarter at most.
_MOST_EXTRAPOLATED = 0.25


def chance_levels(scores: Array, people: Array, n_real: int) -> Array:
    """Give the correlation that each real group's members reach with strangers.

    The shape is (n_real, n_tests), with NaN where no pseudo-group tells.
    """
    levels = np.full((n_real, scores.shape[1]), np.nan)
    for model in _additive_models(scores, people, n_real):
        limit = min(np.abs(model.pseudo_scores).max() + _MOST_EXTRAPOLATED, 1)
        predicted = model.weights @ model.pseudo_scores
        levels[model.real, model.test] = _clip_keeping_mean(predicted, limit)
    return levels


def correct_for_shared_pseudo_groups(
    excess: Array, scores: Array, people: Array
) -> Array:
    """Scale the spread of ``excess``, (n_real, n_tests), to tell its mean's true error.

    A test of the mean takes the groups to be independent. But they share pseudo-groups,
    so the errors of their chance levels add to the spread between groups, while partly
    cancelling in the mean. The mean itself is left as it is.
    """
    corrected = excess.copy()
    for model in _additive_models(scores, people, len(excess)):
        values = excess[model.real, model.test]
        if len(values) < 2 or (variance := values.var(ddof=1)) == 0:
            continue
        # How much of one pseudo-group's noise variance enters each estimate.
        in_mean = len(values) * np.sum(model.weights.mean(axis=0) ** 2)
        in_spread = np.sum(model.weights.var(axis=0, ddof=1))
        # Real scores vary at least as much as those of pseudo-groups do.
        most_noise = variance / (1 + in_spread)
        if model.noise is not None:
            noise = min(model.noise, most_noise)
        else:  # unknown, so take whichever gives the wider interval
            noise = most_noise if in_mean > in_spread else 0
        factor = np.sqrt(1 + (in_mean - in_spread) * noise / variance)
        mean = values.mean()
        corrected[model.real, model.test] = mean + factor * (values - mean)
    return corrected


def dealt_partners(pairings: Array, deals: Array) -> Array:
    """Give how far the dyads of each deal of partners exceed chance, as z-values.

    ``pairings``, (n, n, n_tests), scores every first member with every second one. Each
    row of ``deals`` gives the first members their partners. Each person's own part in
    the scores is taken out first. Gives (n_deals, n_tests), NaN where nothing tells.
    """
    is_there = np.isfinite(pairings)
    residuals = np.nan_to_num(pairings)
    for axis in (0, 1) * (1 if is_there.all() else 10):
        counts = is_there.sum(axis, keepdims=True).clip(1)
        residuals = residuals - is_there * residuals.sum(axis, keepdims=True) / counts
    variance = np.sum(residuals**2, axis=(0, 1)) / is_there.sum(axis=(0, 1)).clip(1)
    sums, counts = np.zeros((2, len(deals), pairings.shape[2]), np.float32)
    for first, partners in enumerate(deals.T):
        sums += residuals[first].astype(np.float32)[partners]
        counts += is_there[first, partners]
    return np.where(variance > 0, divide(sums, np.sqrt(counts * variance)), np.nan)


class _AdditiveModel(NamedTuple):
    """One test's pseudo-scores, fitted by a sum with a term for each person."""

    test: int
    #: The real groups that have a score, and a member in a pseudo-group with one.
    real: Array
    pseudo_scores: Array
    #: Turns the pseudo-scores into those groups' chance levels.
    weights: Array
    #: The variance of the residuals; None if the model can fit any scores exactly.
    noise: float | None


def _additive_models(
    scores: Array, people: Array, n_real: int
) -> Iterator[_AdditiveModel]:
    """Fit each test in which some real group can be compared with pseudo-groups."""
    patterns, alike = np.unique(np.isfinite(scores), axis=1, return_inverse=True)
    for number, is_there in enumerate(patterns.T):
        pseudo = n_real + np.flatnonzero(is_there[n_real:])
        is_matched = people[:n_real] @ people[pseudo].any(axis=0) > 0
        real = np.flatnonzero(is_there[:n_real] & is_matched)
        if len(real) == 0:
            continue
        centre = people[pseudo].mean(axis=0)
        design = people[pseudo] - centre
        inverse = np.linalg.pinv(design, rcond=1e-8)
        weights = 1 / len(pseudo) + (people[real] - centre) @ inverse
        freedom = len(pseudo) - 1 - round(np.trace(inverse @ design))
        for test in np.flatnonzero(alike.ravel() == number).tolist():
            y = scores[pseudo, test]
            misfit = np.sum((y - y.mean() - design @ (inverse @ y)) ** 2)
            noise = misfit / freedom if freedom > 0 else None
            yield _AdditiveModel(test, real, y, weights, noise)


def _clip_keeping_mean(levels: Array, limit: float) -> Array:
    """Give the nearest values from ``-limit`` to ``limit`` that have the same mean.

    Clipping alone would move the mean, and so give uncoupled groups an excess.
    """
    if np.abs(levels).max() <= limit:
        return levels
    # Shift all alike. The clipped mean is linear until another level meets a limit.
    shifts = np.sort(np.r_[-limit - levels, limit - levels])
    means = np.clip(levels + shifts[:, None], -limit, limit).mean(axis=1)
    return np.clip(levels + np.interp(levels.mean(), means, shifts), -limit, limit)
