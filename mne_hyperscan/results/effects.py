"""Compare two conditions within one dyad or group."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import as_generator, check_count
from .._keywords import check_limits
from .._messages import listing, warn
from .._typing import Seed
from ..data.output import component_name
from ..engine.tallies import condition_pieces, divide_bins, group_scores
from ..stats.glm import Effects, difference_effects
from .result import data_frame

if TYPE_CHECKING:
    from .component import ComponentResult


def find_name(what: str, name: Any, names: Sequence[str]) -> int:
    """Give the place of a name, whatever its letter case."""
    for spell in (str, lambda text: "_".join(str(text).casefold().split())):
        if spell(name) in (spelled := [spell(own) for own in names]):
            return spelled.index(spell(name))
    raise ValueError(
        f"There is no {what} {name!r}. Choose among: {listing(names, 20) or 'none'}."
    )


def find_two(a: str, b: str, names: Sequence[str]) -> tuple[int, int]:
    """Give the places of two different conditions."""
    first, second = (find_name("condition", name, names) for name in (a, b))
    if first == second:
        raise ValueError(f"A contrast needs two different conditions, got {a!r} twice.")
    return first, second


def effects_table(labels: dict[str, Any], effects: Effects, units: str) -> Any:
    """Make a table of effects, and warn if no p-value could be significant."""
    if effects.floor > 0.05:
        warn(
            f"There are too few {units} ({effects.n.max()}) or permutations to reach "
            f"0.05: no p-value can be below {effects.floor:.2g}."
        )
    names = ("effect", "ci_low", "ci_high", "p_value", f"n_{units}")
    return data_frame(labels | dict(zip(names, effects, strict=False)))


def contrast(
    self: "ComponentResult",
    a: str,
    b: str,
    *,
    conditions: Any = None,
    n_permutations: int = 9999,
    rng: Seed = 0,
) -> Any:
    """Test whether these recordings are more coupled in one condition than another.

    A stimulus in only one condition also makes a difference. To tell it from
    interaction, or to generalise to other people, use :func:`~mne_hyperscan.run_study`.

    Parameters
    ----------
    a, b : str
        The conditions, as :meth:`get_scores` names them.
    conditions : Annotations | None
        Annotations that mark the conditions, to use in place of the recording's own.
    n_permutations : int
        How often to shuffle the conditions among pieces of the data. A piece is a
        block or a run of epochs or, if those are few, a part of one.
    rng : int | Generator | RandomState | None
        The seed of the shuffles. The same seed gives the same p-values.

    Returns
    -------
    table : pandas.DataFrame
        A row per ``component``. The ``effect`` is the held-out correlation in ``a``
        minus the one in ``b``, with a 95% interval from ``ci_low`` to ``ci_high``. The
        ``p_value`` is for a difference in either direction, and is corrected for the
        number of rows. ``n_pieces`` counts the pieces that were shuffled.
    """
    check_limits(locals())
    check_count("n_permutations", n_permutations)
    tallies = self._kept("contrast")
    names, shares = divide_bins(tallies, "condition", None, conditions)
    chosen = list(find_two(a, b, names))
    shares = shares[chosen]
    if shares.sum(axis=0).max() > 1.5:
        raise ValueError(f"{a} and {b} overlap in time. Choose conditions that do not.")
    values = []
    for name, own, r in zip(
        (a, b), shares.toarray(), group_scores(tallies, shares)[0].T, strict=True
    ):
        pieces = group_scores(tallies, condition_pieces(tallies, own))[0].T
        if len(pieces) < 2:
            raise ValueError(
                f"The condition {name} is too short to tell how much its score varies. "
                "Give more data, or a higher fmin."
            )
        # The pieces give the error; the whole condition gives the better score.
        values.append(pieces - pieces.mean(axis=0) + r)
    is_first = np.repeat([True, False], [len(own) for own in values])
    effects = difference_effects(
        np.vstack(values), is_first, n_permutations, as_generator(rng)
    )
    labels = {"component": [component_name(k) for k in range(self.n_components)]}
    return effects_table(labels, effects, "pieces")
