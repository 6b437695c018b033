"""Real dyads against people who never met."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any, TypeVar

import mne
import numpy as np

from .. import viz
from .._checks import as_generator, check_count
from .._keywords import check_limits, check_size, fill_doc, plain
from .._messages import Notes, listing, progress
from .._typing import Array, Insts, PlotAxes, Seed, Verbose
from ..data.dataset import check_offsets
from ..data.recording import Recording, share_clock
from ..engine.method import Method, method_named
from ..engine.parallel import check_n_jobs
from ..io.files import list_entries
from ..results.result import Result, data_frame, format_value
from ..stats.glm import orders
from ..stats.significance import p_values
from ..viz.report import Rows, Section
from .cohort import score_name
from .runner import Batch, GroupFit, Outcome, People, score_groups
from .store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


_Value = TypeVar("_Value")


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
    def plot_matrix(self, *, axes: PlotAxes = None, show: bool = True) -> Figure:
        """Draw the correlation of every pairing; real dyads are on the diagonal.

        %(plot_sections)s
        """
        rows, columns = zip(*self.names, strict=True)
        label = f"C0: {score_name(self.params)}"
        return viz.plot_matrix(
            self.matrix, rows, columns, label=label, axes=axes, show=show
        )

    @fill_doc
    def plot_null(self, *, axes: PlotAxes = None, show: bool = True) -> Figure:
        """Draw the real dyads' mean correlation, and a histogram of what chance gives.

        %(plot_sections)s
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

    def to_data_frame(self) -> DataFrame:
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


@mne.verbose
@fill_doc
def pseudo_pair_test(
    dyads: Sequence[Insts],
    method: str,
    *,
    n_permutations: int = 9999,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **params: Any,
) -> PseudoPairResult:
    """Test whether real partners are more coupled than people who never met.

    Use it to tell interaction from a stimulus or task that everyone had. A dyad is two
    people who were recorded together. Each dyad's first member is fitted with its real
    partner, and with every other dyad's second member (the pseudo-pairs). A common
    stimulus couples all these pairs alike, but interaction only the real ones.

    The p-value tells how often the mean correlation is at least as high when the
    partners are dealt out at random. The pseudo-pairs are not simply pooled, because
    pairs that share a person are not independent.

    Parameters
    ----------
    dyads : list of list
        Two recordings per dyad, with the roles in the same order throughout. Raws
        must start at the same point of the task, and are cropped to the shortest.
    %(method)s
    n_permutations : int
        How many times to deal out the partners. If there are no more ways than this,
        each is used once. A larger number needs no further fits.
    %(rng)s
    %(n_jobs)s
    %(verbose)s
    **params
        The method's keywords.

    Returns
    -------
    result : PseudoPairResult
        The ``p_value``, and a ``matrix`` of shape (n_dyads, n_dyads) with the first
        component's correlation for every pairing.
    """
    check_limits(locals())
    check_count("n_permutations", n_permutations)
    check_n_jobs(n_jobs)
    chosen = method_named(method, params)
    notes = Notes()
    couples = _open_dyads(chosen, dyads, notes)
    n_dyads = len(couples)
    n_orders = min(n_permutations, math.factorial(n_dyads))
    check_size(24 * n_dyads, n_permutations=n_orders)
    outcomes = _score_pairings(chosen, couples, n_jobs, notes)
    notes.repeat_warnings(outcome.notes for outcome in outcomes)
    matrix = np.reshape([outcome.scores[0] for outcome in outcomes], (n_dyads, n_dyads))
    sizes = [outcome.n_samples for outcome in outcomes]
    if np.mean(sizes[:: n_dyads + 1]) > 1.1 * np.mean(sizes):
        notes.warn(
            "Real dyads keep over a tenth more data than pseudo-pairs, which alone can "
            "raise their scores. Reject the same epochs or spans in everyone."
        )
    deals = orders(n_dyads, n_permutations, as_generator(rng))[1:]
    if len(deals) < 19:
        notes.warn(
            f"With {n_dyads} dyads and {len(deals)} reassignments, p cannot be below "
            f"{1 / (len(deals) + 1):.2f}. A test at 5% needs at least four dyads."
        )
    null = matrix[np.arange(n_dyads), deals].mean(axis=1)
    return PseudoPairResult(
        method=method,
        params=chosen.params
        | plain({"n_permutations": n_permutations, "test_rng": rng}),
        notes=list(notes),
        names=[[person.name for person in couple] for couple in couples],
        matrix=matrix,
        null_distribution=null,
        p_value=float(p_values(np.diag(matrix).mean(keepdims=True), null)[0]),
    )


def _open_dyads(
    method: Method, dyads: Sequence[Insts], notes: Notes
) -> list[list[Recording]]:
    """Open each dyad, and raise if its members do not go together."""
    couples, known = [], {"0", "1"}
    for number, (dyad_name, dyad) in enumerate(list_entries(dyads)):
        entries = list_entries(dyad)
        if len(entries) != 2:
            raise ValueError(f"Dyad {number + 1} has {len(entries)} members, not two.")
        couple = []
        for position, (role, entry) in enumerate(entries):
            name = f"{dyad_name or f'Dyad {number + 1}'}, {role or 'AB'[position]}"
            keys = [name, role or name, str(position)]
            known.update(keys)
            selection = replace(
                method.selection,
                picks=_part(method.picks, keys),
                confounds=_part(method.confounds, keys),
            )
            couple.append(Recording(entry, position, selection, name))
        method.gather(couple)
        check_offsets(couple, notes)
        couples.append(couple)
    if len(couples) < 2:
        raise ValueError(f"pseudo_pair_test needs several dyads, got {len(couples)}.")
    for keyword, value in (("picks", method.picks), ("confounds", method.confounds)):
        for key in value if isinstance(value, Mapping) else ():
            if str(key) not in known:
                raise ValueError(
                    f"{keyword} has the key {key!r}, which is no position in a dyad "
                    "and no person's name. Use one of "
                    f"{listing(map(repr, sorted(known)))}."
                )
    share_clock([person for couple in couples for person in couple])
    return couples


def _part(
    value: _Value | Mapping[int | str, _Value], keys: Sequence[str]
) -> _Value | None:
    """Give a person's part of a keyword that may be a dict, by the first key found."""
    if not isinstance(value, Mapping):
        return value
    parts = {str(key): part for key, part in value.items()}
    return next((parts[key] for key in keys if key in parts), None)


def _score_pairings(
    method: Method, couples: list[list[Recording]], n_jobs: int | None, notes: Notes
) -> list[Outcome]:
    """Score every first member with every second one, row by row."""
    dyads, people = list(map(str, range(len(couples)))), People(method)
    recordings = _equally_long([each for couple in couples for each in couple], notes)
    for person, recording in zip(
        product(dyads, "AB"), progress(recordings, "Preparing"), strict=True
    ):
        people.add(person, recording, notes)
    rows = [Batch([GroupFit([(a, "A"), (b, "B")]) for b in dyads]) for a in dyads]
    outcomes = []
    for first, row in enumerate(score_groups(people, rows, Store(None, n_jobs))):
        for second, outcome in enumerate(row):
            if isinstance(outcome, Outcome):
                outcomes.append(outcome)
            elif (
                first != second
                and recordings[0].kind == "Epochs"
                and isinstance(outcome, ValueError)
            ):
                raise ValueError(
                    f"{outcome} Strangers' epochs must pair up too: if they do not, "
                    "call pair_epochs once, on all the people together."
                )
            else:  # the test needs every pairing
                raise outcome
    return outcomes


def _equally_long(people: list[Recording], notes: Notes) -> list[Recording]:
    """Crop all Raws alike, so that real pairs have no more data than pseudo-pairs."""
    if people[0].kind != "Raw" or len({len(person.runs) for person in people}) > 1:
        return people
    durations = np.array([[r.n_times / p.sfreq for r in p.runs] for p in people])
    shortest = durations.min(axis=0)
    if (lost := (durations - shortest).sum(axis=1).max()) > 0:
        notes.add(
            f"Using the first {shortest.sum():.1f} s of every recording, the length of "
            f"the shortest; up to {lost:.1f} s are left out."
        )
    return [person.cropped(shortest) for person in people]
