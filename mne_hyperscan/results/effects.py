"""Tables of effects, and the comparison of two conditions within one group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._checks import as_generator, check_count
from .._messages import listing, warn
from .._typing import Array, Seed
from ..data.output import component_name
from ..engine.tallies import Tallies, condition_pieces, divide_bins, group_scores
from ..stats.glm import Effects, glm_test
from .result import data_frame

if TYPE_CHECKING:
    from pandas import DataFrame


def find_name(what: str, name: object, names: Sequence[object]) -> int:
    """Give the position of a label among ``names``, which are those of a ``what``.

    An exact match wins. Failing one, letter case is ignored and a space may stand for
    an underscore. A number is a label like any other, and never a position.
    """
    for spell in (str, lambda label: "_".join(str(label).casefold().split())):
        matches = [k for k, other in enumerate(names) if spell(other) == spell(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            alike = " or ".join(repr(names[k]) for k in matches)
            raise ValueError(f"The {what} {name!r} may be {alike}. Spell it exactly.")
    raise ValueError(
        f"There is no {what} {name!r}. Choose among: {listing(names, 20) or 'none'}."
    )


def find_two(what: str, a: object, b: object, names: Sequence[object]) -> list[int]:
    """Give the positions of two different labels, as :func:`find_name` finds them."""
    places = [find_name(what, name, names) for name in (a, b)]
    if places[0] == places[1]:
        raise ValueError(f"A contrast needs two different {what}s, got {a!r} twice.")
    return places


def effects_table(
    labels: Mapping[str, object], effects: Effects, units: str
) -> DataFrame:
    """Make a table of effects, and warn if no p-value could be significant."""
    if effects.p_floor > 0.05:
        warn(
            f"There are too few {units} ({effects.n_units.max()}) or permutations to "
            f"reach 0.05: no p-value can be below {effects.p_floor:.2g}."
        )
    return data_frame(
        {
            **labels,
            "effect": effects.effect,
            "ci_low": effects.ci_low,
            "ci_high": effects.ci_high,
            "p_value": effects.p_value,
            f"n_{units}": effects.n_units,
        }
    )


def compare_samples(
    values: Array,
    is_first: Array,
    n_permutations: int,
    rng: np.random.Generator,
    families: Array | None = None,
) -> Effects:
    """Test the mean of the rows that ``is_first`` marks minus the others', by Welch."""
    return glm_test(
        values,
        design=np.column_stack([is_first, ~is_first]).astype(float),
        contrast=np.array([1, -1]),
        tail=0,
        n_permutations=n_permutations,
        rng=rng,
        variance_groups=is_first,
        families=families,
    )


def contrast_conditions(
    tallies: Tallies,
    a: str,
    b: str,
    conditions: mne.Annotations | None,
    n_permutations: int,
    rng: Seed,
) -> DataFrame:
    """Give the table of each component's held-out correlation in ``a`` minus ``b``."""
    check_count("n_permutations", n_permutations)
    names, shares = divide_bins(tallies, "condition", None, conditions)
    shares = shares[find_two("condition", a, b, list(names))]
    if shares.sum(axis=0).max() > 1.5:
        raise ValueError(f"{a} and {b} overlap in time. Choose conditions that do not.")
    samples = []
    for name, bin_shares, r in zip(
        (a, b), shares.toarray(), group_scores(tallies, shares)[0].T, strict=True
    ):
        pieces = group_scores(tallies, condition_pieces(tallies, bin_shares))[0].T
        if len(pieces) < 2:
            raise ValueError(
                f"The condition {name} is too short to tell how much its score varies. "
                "Give more data, or a higher fmin."
            )
        # The pieces give the error; the whole condition gives the better score.
        samples.append(pieces - pieces.mean(axis=0) + r)
    values = np.vstack(samples)
    is_first = np.arange(len(values)) < len(samples[0])
    effects = compare_samples(values, is_first, n_permutations, as_generator(rng))
    components = [component_name(k) for k in range(values.shape[1])]
    return effects_table({"component": components}, effects, "pieces")
