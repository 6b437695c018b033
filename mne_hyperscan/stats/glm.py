"""One permutation test for every question about independent units, such as groups.

The general linear model (GLM) is ``y = design @ coefficients + noise``, and the effect
that is tested is ``contrast @ coefficients``.
"""

import math
from itertools import permutations, product
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._typing import Array

#: As in MNE: 1 tests for an effect above zero, -1 for one below, and 0 for either.
Tail = Literal[-1, 0, 1]

_BATCH = 500
#: A number this much smaller than those that it was computed from is a rounded zero.
_ROUNDING = 1e-10


class Effects(NamedTuple):
    """The findings of :func:`glm_test`. Each array has shape (n_tests,)."""

    effect: Array
    #: The effect's 95% interval, which is not corrected for the number of tests.
    ci_low: Array
    ci_high: Array
    p_value: Array
    t: Array
    n_units: Array
    #: The smallest p-value that so few units, or permutations, can give.
    p_floor: float


def glm_test(
    y: Array,
    design: Array,
    contrast: Array,
    *,
    tail: Tail,
    n_permutations: int,
    rng: np.random.Generator,
    variance_groups: Array | None = None,
    families: Array | None = None,
) -> Effects:
    """Test a contrast in each column of ``y``, corrected by the largest t statistic.

    The rows of the design are shuffled among the units. No shuffle can change a mean,
    so if the effect includes the mean of ``y``, the units' signs are flipped instead.

    Parameters
    ----------
    y : ndarray, shape (n_units, n_tests)
        The values. A unit is left out of each test in which it is NaN.
    design : ndarray, shape (n_units, n_regressors) or (n_units, n_tests, n_regressors)
        The regressors of all tests, or of each. NaN leaves a unit out, as in ``y``.
    contrast : ndarray, shape (n_regressors,)
        Each coefficient's weight in the effect.
    tail : -1 | 0 | 1
        The sign of the effect that is looked for; 0 is either.
    n_permutations : int
        How many random arrangements to try. If there are no more, each is tried once.
    rng : Generator
        Draws the arrangements.
    variance_groups : ndarray, shape (n_units,) | None
        Labels that are equal for units whose noise has the same variance. None is one
        variance for all. Two samples with a label each give Welch's t.
    families : ndarray, shape (n_tests,) | None
        As for :func:`weigh_families`. None lets every test count alike.

    Returns
    -------
    effects : Effects
        NaN for a test with too few units to estimate its effect and its error.
    """
    n_tests = y.shape[1]
    if design.ndim == 2:
        design = np.broadcast_to(design[:, None], (*y.shape, len(contrast)))
    labels = np.zeros(len(y)) if variance_groups is None else variance_groups
    is_complete = np.isfinite(y) & np.isfinite(design).all(axis=2)
    is_used = is_complete.any(axis=1)
    y, design, labels = y[is_used], design[is_used], labels[is_used]
    membership = labels[:, None] == np.unique(labels)

    # Tests with the same design and the same missing units share one pseudo-inverse.
    alike: dict[bytes, list[int]] = {}
    for k in range(n_tests):
        pattern = design[:, k].tobytes() + np.isfinite(y[:, k]).tobytes()
        alike.setdefault(pattern, []).append(k)

    def fit(tests: list[int], rows: Array, signs: Array) -> _Fit:
        arranged = design[:, tests[0]][rows] * signs[..., None]
        return _fit(y[:, tests], arranged, contrast, membership[rows])

    unmoved = np.arange(len(y))[None]
    observed = [
        (tests, fit(tests, unmoved, np.ones(unmoved.shape))) for tests in alike.values()
    ]
    observed = [pair for pair in observed if not np.isnan(pair[1].t).all()]
    if any(_includes_mean(first.weights) for _, first in observed):
        signs = _sign_flips(len(y), n_permutations, rng)
        rows = np.broadcast_to(unmoved, signs.shape)
    else:
        rows = orders(len(y), n_permutations, rng)
        signs = np.ones(rows.shape)

    effect, margin = np.full((2, n_tests), np.nan)
    t = np.full((len(rows), n_tests), np.nan)
    p_floor = 1.0
    for tests, first in observed:
        effect[tests] = first.effect[0]
        quantile = stdtrit(first.freedom[0], 0.975)
        margin[tests] = np.where(first.error[0] == 0, 0, quantile * first.error[0])
        n_ties = 0
        for start in range(0, len(rows), _BATCH):
            batch = slice(start, start + _BATCH)
            arranged = fit(tests, rows[batch], signs[batch])
            t[batch, tests] = arranged.t
            n_ties += _count_ties(arranged.weights, first.weights, tail)
        p_floor = min(p_floor, n_ties / len(rows))
    return Effects(
        effect=effect,
        ci_low=effect - margin,
        ci_high=effect + margin,
        p_value=max_statistic_p(
            weigh_families(np.abs(t) if tail == 0 else tail * t, families)
        ),
        t=t[0],
        n_units=is_complete.sum(axis=0),
        p_floor=p_floor,
    )


def slopes_as_correlations(slopes: Effects) -> Effects:
    """Restate the slopes of straight lines as Pearson's r, with Fisher's interval."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # Fisher's z, as t = sinh(z) * sqrt(n - 2). A flat y has no correlation.
        z = np.arcsinh(slopes.t / np.sqrt(slopes.n_units - 2)).clip(-20, 20)
        z[(slopes.ci_low == 0) & (slopes.ci_high == 0)] = np.nan
        margin = 1.96 / np.sqrt((slopes.n_units - 3).clip(0))
    return slopes._replace(
        effect=np.tanh(z),
        ci_low=np.tanh(z - margin),
        ci_high=np.tanh(z + margin),
        p_value=np.where(np.isnan(z), np.nan, slopes.p_value),
    )


def weigh_families(statistics: Array, families: Array | None) -> Array:
    """Rescale tests so that each family has the same chance to hold the largest.

    ``statistics`` has a row per arrangement. Tests with the same label in ``families``
    ask one question, such as whether there is coupling at any one place.
    """
    if families is None:
        return statistics
    weighed = np.full(statistics.shape, np.nan, np.float32)
    for family in np.unique(families):
        tests = statistics[:, families == family].clip(-1e6, 1e6)
        largest = np.fmax.reduce(tests, axis=1)
        if len(largest := largest[np.isfinite(largest)]):
            spread = largest.std() or 1.0
            weighed[:, families == family] = (tests - largest.mean()) / spread
    return weighed


def orders(n_units: int, n_permutations: int, rng: np.random.Generator) -> Array:
    """Give orders of the units, one per row. The first row leaves them in place.

    ``n_permutations`` random orders follow or, if there are no more, each other one.
    """
    if math.factorial(n_units) <= n_permutations + 1:
        return np.array(list(permutations(range(n_units))), int)
    rows = np.tile(np.arange(n_units), (n_permutations + 1, 1))
    rows[1:] = rng.permuted(rows[1:], axis=1)
    return rows


def _sign_flips(n_units: int, n_permutations: int, rng: np.random.Generator) -> Array:
    """Give rows of signs, all or a random choice. The first row flips no unit."""
    if 2**n_units <= n_permutations + 1:
        return np.array(list(product((1.0, -1.0), repeat=n_units)))
    drawn = rng.choice([1.0, -1.0], (n_permutations, n_units))
    return np.vstack([np.ones(n_units), drawn])


class _Fit(NamedTuple):
    """Least-squares fits, as arrays of shape (n_arrangements, n_tests)."""

    effect: Array
    error: Array
    t: Array
    #: The error's degrees of freedom.
    freedom: Array
    #: Each unit's weight in the effect, shape (n_arrangements, n_units).
    weights: Array


def _fit(y: Array, designs: Array, contrast: Array, membership: Array) -> _Fit:
    """Fit several arrangements of a design to tests that lack the same units.

    ``designs`` has shape (n_arrangements, n_units, n_regressors). ``membership``,
    (n_arrangements, n_units, n_variance_groups), marks each unit's variance group.
    """
    is_there = np.isfinite(designs.sum(axis=2) + y[:, 0])
    designs = np.where(is_there[..., None], designs, 0)
    y = np.nan_to_num(y)  # a missing unit has no weight, and is in no variance group
    groups = (membership & is_there[..., None]).mT.astype(float)
    inverse = np.linalg.pinv(designs, rcond=_ROUNDING)
    coefficients = inverse @ y
    weights = contrast @ inverse

    # A variance group's noise is estimated from its own residuals.
    leverages = np.vecdot(designs, inverse.mT)
    freedoms = groups @ (1 - leverages)[..., None]
    has_freedom = freedoms > _ROUNDING
    freedoms = np.where(has_freedom, freedoms, np.nan)
    noise = groups @ (y - designs @ coefficients) ** 2 / freedoms
    variances = noise * (groups @ weights[..., None] ** 2)
    variance = variances.sum(axis=1)

    is_estimable = np.isclose(np.vecdot(designs.mT, weights[:, None]), contrast)
    is_testable = is_estimable.all(axis=1) & has_freedom.all(axis=(1, 2))
    effect = np.where(is_testable[:, None], contrast @ coefficients, np.nan)
    rounding = _ROUNDING * np.abs(weights) @ np.abs(y)
    effect[np.abs(effect) <= rounding] = 0
    error = np.sqrt(variance)
    error[error <= rounding] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.where(effect == 0, 0, effect / error)
        # Satterthwaite's formula, which for one variance group gives its own freedom.
        freedom = variance**2 / np.sum(variances**2 / freedoms, axis=1)
    return _Fit(effect, error, t, freedom, weights)


def _includes_mean(weights: Array) -> bool:
    """Tell whether adding a constant to every unit would change the effect."""
    return bool(abs(weights.sum()) > 1e-6 * np.abs(weights).sum())


def _count_ties(weights: Array, observed: Array, tail: Tail) -> int:
    """Count the arrangements that match the observed effect, whatever the data."""
    tolerance = _ROUNDING * np.abs(observed).max()
    return sum(
        int(np.all(np.abs(weights - sign * observed) <= tolerance, axis=1).sum())
        for sign in ((1, -1) if tail == 0 else (1,))
    )


def max_statistic_p(statistics: Array) -> Array:
    """Give the share of rows whose largest value reaches each value of the first."""
    largest = np.where(np.isnan(statistics), -np.inf, statistics).max(axis=1)
    observed = statistics[0]
    is_as_large = (largest[:, None] >= observed) | np.isclose(
        largest[:, None], observed, rtol=1e-9, atol=1e-12
    )
    return np.where(np.isnan(observed), np.nan, is_as_large.mean(axis=0))
