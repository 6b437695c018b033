"""Fit many pairs, preparing each recording once: a cohort, or dyads and strangers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import TYPE_CHECKING, Any, TypeVar, cast

import mne
import numpy as np

from .. import viz
from .._checks import as_generator, check_count
from .._keywords import check_limits, check_size, fill_doc, plain
from .._messages import USER_ERRORS, Notes, listing, progress
from .._typing import Array, Insts, Params, PlotAxes, Seed, Verbose
from ..data.dataset import check_offsets
from ..data.recording import FOR_EACH, Recording, share_clock
from ..engine.method import Method, method_named
from ..engine.parallel import check_n_jobs
from ..io.files import list_entries, name_recording
from ..methods.permutation import PermutationTest
from ..results.averaging import RolePattern, average_patterns, average_roles
from ..results.component import ComponentResult
from ..results.result import Result, data_frame, format_value
from ..stats.glm import orders
from ..stats.significance import p_values
from ..viz.patterns import PairPanel, plot_pattern_grid
from ..viz.report import Rows, Section
from .runner import Batch, GroupFit, Outcome, People, score_groups
from .store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: Two recordings, by position or by name.
Pair = tuple[int | str, int | str]
_Value = TypeVar("_Value")


def score_name(params: Params) -> str:
    """Name the correlation that a fit with these keywords quotes."""
    return "in-sample r" if params["cv"] is None else "held-out r"


@dataclass(kw_only=True, eq=False, repr=False)
class CohortResult(Result):
    """The results of one method for many pairs of recordings, from :func:`fit_pairs`.

    ``cohort[0, 2]`` gives the result for the first and third recordings; their names
    work too. A loop over the cohort gives each pair's result in turn.

    Attributes
    ----------
    names : list of str
        The name of each recording.
    pairs : list of tuple of int
        The pairs that were fitted, as positions in ``names``.
    results : list of ComponentResult
        Each pair's result, in the order of ``pairs``.
    failures : list of str
        The recordings and pairs that were left out, and why.
    """

    names: list[str]
    pairs: list[tuple[int, int]]
    results: list[ComponentResult]
    failures: list[str]

    def __post_init__(self) -> None:
        self.pairs = [(first, second) for first, second in self.pairs]

    def __len__(self) -> int:
        return len(self.pairs)

    def __iter__(self) -> Iterator[ComponentResult]:
        return iter(self.results)

    def __getitem__(self, pair: Pair) -> ComponentResult:
        return self.results[self.pairs.index(self._positions(pair))]

    def _positions(self, pair: Pair) -> tuple[int, int]:
        members = pair if np.iterable(pair) else ()
        key = tuple(self.names.index(k) if k in self.names else k for k in members)
        if key not in self.pairs:
            raise KeyError(f"{pair} was not fitted, in this order. See .pairs.")
        return self.pairs[self.pairs.index(key)]

    @fill_doc
    def get_matrix(self, component: int = 0) -> Array:
        """Give one component's correlation for every pair.

        Parameters
        ----------
        %(component)s

        Returns
        -------
        matrix : ndarray, shape (n_recordings, n_recordings)
            Entry ``[i, j]`` is the correlation of recordings i and j, or NaN if they
            were not fitted. It is held-out (measured on data that the fit did not see)
            unless ``cv`` was None. The matrix is symmetric unless a pair was fitted in
            both orders.
        """
        check_limits(locals())
        matrix = np.full((len(self.names),) * 2, np.nan)
        for pair, result in zip(self.pairs, self.results, strict=True):
            matrix[pair] = result._scores_to_quote()[1][result._chosen(component)[0]]
        return np.where(np.isnan(matrix), matrix.T, matrix)

    def get_average_patterns(
        self, by_role: bool = False
    ) -> list[mne.Evoked] | dict[str, mne.Evoked]:
        """Average each component's pattern over pairs, and then over people.

        A pattern shows how strongly a source reaches each sensor. Its sign and size are
        arbitrary, so they are matched before averaging. The average means something
        only if the pairs found the same source: check with :meth:`plot_pair_patterns`.

        Parameters
        ----------
        by_role : bool
            If True, give one average for the pairs' first members and one for their
            second. Components are matched between pairs by their patterns, and each
            counts more the further its held-out correlation is clear of zero.
            Use this if the members had different tasks, or some pairs are uncoupled.

        Returns
        -------
        patterns : list of Evoked | dict
            One for each set of sensors in the cohort, so usually one, on the channels
            common to its recordings. ``nave`` counts the people. With ``by_role``, a
            dict from ``"first"`` and ``"second"`` to an Evoked.
        """
        if by_role:
            return {role: each.mean for role, each in self._role_patterns().items()}
        per_person: dict[int, list[mne.Evoked]] = {}
        for pair, result in zip(self.pairs, self.results, strict=True):
            for person, pattern in zip(pair, result._component_patterns(), strict=True):
                if isinstance(pattern, mne.Evoked):
                    per_person.setdefault(person, []).append(pattern)
        return average_patterns(
            [average_patterns(patterns)[0] for patterns in per_person.values()]
        )

    def get_pattern_spread(self) -> dict[str, mne.Evoked]:
        """Give how much the patterns differ from pair to pair, at each sensor.

        This is their standard deviation about ``get_average_patterns(by_role=True)``.

        Returns
        -------
        spread : dict
            From ``"first"`` and ``"second"`` to an Evoked, scaled as the average is.
        """
        return {role: each.spread for role, each in self._role_patterns().items()}

    def _role_patterns(self) -> dict[str, RolePattern]:
        count = min(result.n_components for result in self.results)
        pairs = [
            dict(zip(("first", "second"), result._component_patterns(), strict=True))
            for result in self.results
        ]
        evidence = np.array([result._evidence()[:count] for result in self.results])
        return average_roles(pairs, evidence, self.method)

    @fill_doc
    def plot_matrix(
        self, component: int = 0, *, axes: PlotAxes = None, show: bool = True
    ) -> Figure:
        """Draw one component's correlation for every pair.

        Parameters
        ----------
        %(component)s
        %(axes_show_returns)s
        """
        check_limits(locals())
        label = f"C{component}: {score_name(self.params)}"
        matrix = self.get_matrix(component)
        return viz.plot_matrix(matrix, self.names, label=label, axes=axes, show=show)

    @fill_doc
    def plot_patterns(
        self, *, ch_type: str | None = None, axes: PlotAxes = None, show: bool = True
    ) -> Figure:
        """Draw the cohort's average patterns, for up to three components.

        These are the maps of :meth:`get_average_patterns`.

        Parameters
        ----------
        ch_type : str | None
            Draw only this channel type; None is each type present.
        %(axes_show_returns)s
        """
        patterns = cast(list[mne.Evoked], self.get_average_patterns())
        return viz.plot_patterns(
            patterns,
            components=range(min(3, *(len(pattern.times) for pattern in patterns))),
            ch_type=ch_type,
            names=[f"Mean of {pattern.nave}" for pattern in patterns],
            axes=axes,
            show=show,
        )

    @fill_doc
    def plot_pair_patterns(
        self,
        component: int = 0,
        *,
        pairs: Sequence[Pair] | None = None,
        ch_type: str | None = None,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw every pair's two patterns in a grid, to see whether the pairs agree.

        A pattern shows how strongly a source reaches each sensor. Each pair is a
        column, with its first member above its second, and is grey if its component is
        no more than chance. Each map has its own colour scale. Neither signs nor the
        order of the components are matched between pairs.

        Parameters
        ----------
        component : int
            Which component to draw; 0 is each pair's strongest.
        pairs : sequence of tuple | None
            The pairs to draw, as positions in ``names`` or as names. None is all.
        ch_type : str | None
            The channel type to draw. None is the first that each recording has.
        axes : array of Axes, shape (2, n_pairs) | None
            Axes to draw in. None makes a new figure, with five pairs to a row.
        %(show_returns)s
        """
        check_limits(locals())
        panels = []
        for pair in self.pairs if pairs is None else pairs:
            result = self[pair]
            chosen = result._chosen(component)
            panels.append(
                PairPanel(
                    result._component_patterns(),
                    [self.names[k] for k in self._positions(pair)],
                    result._titles(chosen)[0],
                    result._greyed(chosen)[0],
                )
            )
        return plot_pattern_grid(panels, component, ch_type, axes, show)

    def to_data_frame(self) -> DataFrame:
        """Give the findings as a table.

        Returns
        -------
        table : pandas.DataFrame
            A row per pair and component: ``first``, ``second``, ``n_samples``, and
            the columns of each pair's own table.
        """
        columns: dict[str, list[object]] = {}
        for (first, second), result in zip(self.pairs, self.results, strict=True):
            names = {"first": self.names[first], "second": self.names[second]}
            row = names | result._columns() | {"n_samples": result.n_samples}
            for key, value in row.items():
                cells = np.asarray(np.nan if value is None else value)
                cells = np.broadcast_to(cells, result.n_components)
                columns.setdefault(key, []).extend(cells.tolist())
        return data_frame(columns)

    def _headline(self) -> str:
        mean = np.mean([result._scores_to_quote()[1][0] for result in self.results])
        failed = f", {len(self.failures)} failures" if self.failures else ""
        return (
            f"{len(self)} pairs{failed} | mean {score_name(self.params)} = {mean:z.2f}"
        )

    def _facts(self) -> Rows:
        counts = f"{len(self)}, from {len(self.names)} recordings"
        rows = [("Method", self.method), ("Pairs", counts)]
        return rows + [("Left out", failure) for failure in self.failures]

    def _table(self) -> Rows:
        rows = [["First", "Second", *self.results[0]._table()[0]]]
        for (first, second), result in zip(self.pairs, self.results, strict=True):
            rows.append([self.names[first], self.names[second], *result._table()[1]])
        return rows

    def _advice(self) -> str:
        return (
            "The table gives each pair's first component. Pairs that share a person "
            "are not independent, so do not test these values as a sample."
        )

    def _add_figures(self, section: Section) -> None:
        caption = "The first component of each pair."
        section.add_figure("Pairs", self.plot_matrix(show=False), caption)
        caption = "Averaged over pairs and then people, with signs and sizes matched."
        section.add_figure("Average patterns", self.plot_patterns(show=False), caption)


@mne.verbose
@fill_doc
def fit_pairs(
    insts: Insts,
    method: str,
    *,
    pairs: Sequence[Pair] | None = None,
    n_permutations: int = 0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **params: Any,
) -> CohortResult:
    """Fit a method to every pair among several recordings, or to the pairs you list.

    Each recording is read and filtered only once, if memory allows. If a recording
    cannot be read or a pair cannot be fitted, you get a warning, and the other pairs
    are still fitted.

    Parameters
    ----------
    %(insts)s
    %(method)s
    pairs : sequence of tuple | None
        The pairs to fit, by position in ``insts`` or by name, such as
        ``[(0, 1), (2, 3)]``. None is all pairs.
    n_permutations : int
        If above 0, each pair is tested as by :func:`permutation_test`, with this many
        surrogates. You may then also give ``surrogate``, ``stop_early`` and ``rng``.
        The p-values are corrected for the number of components, but not of pairs.
    %(n_jobs)s
    %(verbose)s
    **params
        The method's keywords.

    Returns
    -------
    cohort : CohortResult
        Each pair's result. It can also give a table or a matrix of the pairs'
        correlations, and the average patterns.
    """
    check_limits(locals())
    check_n_jobs(n_jobs)
    check_count("n_permutations", n_permutations, least=0)
    test = None
    if n_permutations:
        seed = int(as_generator(params.pop("rng", None)).integers(2**62))
        surrogate = params.pop("surrogate", "auto")
        stop_early = params.pop("stop_early", False)
        test = PermutationTest(n_permutations, surrogate, stop_early, seed)
    chosen, notes = method_named(method, params), Notes()
    if test:
        test.check(chosen)
    selections = chosen.selection.for_each(insts)
    entries = list_entries(insts)
    names = [name_recording(e, k, name)[0] for k, (name, e) in enumerate(entries)]
    if all(
        n is None and isinstance(e, list | tuple) and len(e) == 2 for n, e in entries
    ):
        notes.warn(
            "insts looks like a list of dyads, but fit_pairs takes each inner list for "
            "one person's runs, and so correlates dyad with dyad. For dyads, use "
            "run_study, or list the people and give pairs. If these are runs, pass a "
            "dict of names to silence this."
        )
    wanted = _resolve_pairs(pairs, names)
    recordings, errors = {}, {}
    for index in sorted({k for pair in wanted for k in pair}):
        name, entry = entries[index]
        try:
            recordings[index] = Recording(entry, index, selections[index], name)
        except USER_ERRORS as error:
            errors[index] = error
    share_clock(list(recordings.values()))
    people = People(chosen)
    for index in progress(list(recordings), "Preparing"):
        try:
            people.add((str(index), ""), recordings[index], notes)
        except USER_ERRORS as error:
            errors[index] = error

    fits = {
        pair: GroupFit(
            [(str(index), "") for index in pair],
            wants_result=True,
            test=test and test._replace(rng=[seed, *pair]),
        )
        for pair in wanted
        if errors.keys().isdisjoint(pair)
    }
    batches = [Batch([fit]) for fit in fits.values()]
    scored = score_groups(people, batches, Store(None, n_jobs))
    results, failed = {}, {}
    for pair, (outcome,) in zip(fits, scored, strict=True):
        if isinstance(outcome, Exception):
            failed[pair] = outcome
        else:
            results[pair] = cast(ComponentResult, outcome.result)
    if not results:
        raise [*errors.values(), *failed.values()][0]
    failures = [f"{names[index]}: {error}" for index, error in errors.items()]
    failures += [f"{names[a]} with {names[b]}: {e}" for (a, b), e in failed.items()]
    for failure in failures:
        notes.warn(f"Left out {failure}")
    notes.repeat_warnings(result.notes for result in results.values())
    return CohortResult(
        method=method,
        params=chosen.params,
        notes=list(notes),
        names=names,
        pairs=list(results),
        results=list(results.values()),
        failures=failures,
    )


def _resolve_pairs(
    pairs: Sequence[Pair] | None, names: list[str]
) -> list[tuple[int, int]]:
    def position(member: int | str) -> int:
        if isinstance(member, str) and names.count(member) == 1:
            return names.index(member)
        if isinstance(member, int | np.integer) and 0 <= member < len(names):
            return int(member)
        raise ValueError(
            f"pairs holds {member!r}, which is neither a position from 0 to "
            f"{len(names) - 1} nor the name of one recording ({listing(names)})."
        )

    resolved = []
    for pair in combinations(range(len(names)), 2) if pairs is None else pairs:
        members = [position(member) for member in pair] if np.iterable(pair) else []
        if len(members) != 2 or members[0] == members[1]:
            raise ValueError(f"A pair is two different recordings; got {pair!r}.")
        resolved.append((members[0], members[1]))
    if not resolved:
        raise ValueError("There is no pair to fit. Give two or more recordings.")
    return list(dict.fromkeys(resolved))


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
        Two recordings per dyad, with the roles in the same order throughout. Dyads
        that are dicts with the same keys all take the order of the first. Raws must
        start at the same point of the task, and are cropped to the shortest.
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
    role_orders: dict[frozenset[str | None], list[str | None]] = {}
    for number, (dyad_name, dyad) in enumerate(list_entries(dyads)):
        entries = list_entries(dyad)
        if len(entries) != 2:
            raise ValueError(f"Dyad {number + 1} has {len(entries)} members, not two.")
        roles = [role for role, _ in entries]
        if roles != role_orders.setdefault(frozenset(roles), roles):
            entries = entries[::-1]
        couple = []
        for position, (role, entry) in enumerate(entries):
            name = f"{dyad_name or f'Dyad {number + 1}'}, {role or 'AB'[position]}"
            keys = [name, role or name, str(position)]
            known.update(keys)
            parts: Params = {
                k: _part(getattr(method.selection, k), keys) for k in FOR_EACH
            }
            selection = replace(method.selection, **parts)
            couple.append(Recording(entry, position, selection, name))
        method.gather(couple)
        check_offsets(couple, notes)
        couples.append(couple)
    if len(couples) < 2:
        raise ValueError(f"pseudo_pair_test needs several dyads, got {len(couples)}.")
    for keyword in FOR_EACH:
        value = getattr(method, keyword)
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
