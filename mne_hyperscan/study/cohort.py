"""Fit many pairs, preparing each recording once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any, cast

import mne
import numpy as np

from .. import viz
from .._checks import as_generator, check_count
from .._keywords import check_limits, fill_doc
from .._messages import USER_ERRORS, Notes, listing, progress
from .._typing import Array, Insts, Params, PlotAxes, Verbose
from ..data.recording import Recording, share_clock
from ..engine.method import method_named
from ..engine.parallel import check_n_jobs
from ..io.files import list_entries, name_recording
from ..methods.permutation import PermutationTest
from ..results.averaging import RolePattern, average_patterns, average_roles
from ..results.component import ComponentResult
from ..results.result import Result, data_frame
from ..viz.patterns import PairPanel, plot_pattern_grid
from ..viz.report import Rows, Section
from .runner import Batch, GroupFit, People, score_groups
from .store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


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

    def __getitem__(self, pair: tuple[int | str, int | str]) -> ComponentResult:
        return self.results[self.pairs.index(self._positions(pair))]

    def _positions(self, pair: tuple[int | str, int | str]) -> tuple[int, int]:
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
        pairs: Sequence[tuple[int | str, int | str]] | None = None,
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
            row = {"first": self.names[first], "second": self.names[second]}
            for key, value in (
                row | result._columns() | {"n_samples": result.n_samples}
            ).items():
                cells = np.broadcast_to(
                    np.nan if value is None else value, result.n_components
                )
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


Pair = tuple[int, int]


@mne.verbose
@fill_doc
def fit_pairs(
    insts: Insts,
    method: str,
    *,
    pairs: Sequence[tuple[int | str, int | str]] | None = None,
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
        surrogate, stop_early = (
            params.pop("surrogate", "auto"),
            params.pop("stop_early", False),
        )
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
    pairs: Sequence[tuple[int | str, int | str]] | None, names: list[str]
) -> list[Pair]:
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
