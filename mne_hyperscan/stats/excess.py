"""What real groups score beyond what their members score with strangers.

Someone who follows a film closely scores high with any partner. So the pseudo-groups'
scores are split into a part for each person, and a real group's chance level is the sum
of its own members' parts.
"""

import numpy as np

from .._typing import Array


def chance_levels(scores: Array, people: Array, n_real: int) -> tuple[Array, Array]:
    """Give each real group's chance level, and the excess made ready for a mean's test.

    ``scores`` has shape (n_groups, n_tests), with the real groups first and NaN for
    what is missing. ``people``, (n_groups, n_people), marks each one's members.
    """
    levels, evened = np.full((2, n_real, scores.shape[1]), np.nan)
    for k, column in enumerate(scores.T):
        is_there = np.isfinite(column)
        pseudo = n_real + np.flatnonzero(is_there[n_real:])
        is_matched = people[:n_real] @ people[pseudo].any(axis=0) > 0
        real = np.flatnonzero(is_there[:n_real] & is_matched)
        if len(real) == 0:
            continue
        centre = people[pseudo].mean(axis=0)
        design, y = people[pseudo] - centre, column[pseudo]
        inverse = np.linalg.pinv(design, rcond=1e-8)
        weights = 1 / len(y) + (people[real] - centre) @ inverse
        levels[real, k] = weights @ y
        freedom = len(y) - 1 - round(np.trace(design @ inverse))
        misfit = np.sum((y - y.mean() - design @ (inverse @ y)) ** 2)
        noise = misfit / freedom if freedom > 0 else None
        evened[real, k] = _even(column[real] - levels[real, k], weights, noise)
    return levels, evened


def _even(excess: Array, weights: Array, noise: float | None) -> Array:
    """Scale the spread about the mean, so that it tells the mean's true error.

    Groups share pseudo-groups, so the errors of their chance levels are dependent: they
    add to the spread between groups, but partly cancel in the mean.
    """
    n = len(excess)
    if n < 2 or (spread := excess.var(ddof=1)) == 0:
        return excess
    in_mean = n * np.sum(weights.mean(axis=0) ** 2)
    in_spread = np.sum(weights.var(axis=0, ddof=1))
    # Real scores vary at least as much as those of pseudo-groups do.
    most = spread / (1 + in_spread)
    if noise is None:  # unknown, so take whichever gives the wider interval
        noise = most * (in_mean > in_spread)
    factor = np.sqrt(1 + (in_mean - in_spread) * min(noise, most) / spread)
    return excess.mean() + factor * (excess - excess.mean())
