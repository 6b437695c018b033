"""Many pairs at once: all pairs of a cohort, and real dyads against pseudo-pairs."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, permutations, product
from typing import Any

import mne
import numpy as np

from .._checks import as_generator, check_count, fits_in_memory
from .._docs import fill_doc
from .._messages import USER_ERRORS, Notes, listing, logger, progress
from .._typing import Array, Insts, Seed, Verbose
from ..methods.analysis import Analysis, plain
from ..methods.by_name import make_analysis
from ..methods.null import p_values
from ..recordings.files import check_pick_keys, list_entries, name_recording
from ..recordings.recording import Recording
from ..results import CohortResult, ComponentResult, PseudoPairResult
from .parallel import check_n_jobs, run_tasks

Pair = tuple[int, int]


@mne.verbose
@fill_doc
def fit_pairs(
    insts: Insts,
    method: str,
    *,
    pairs: Sequence[tuple[int | str, int | str]] | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **params: Any,
) -> CohortResult:
    """Fit every pair of a cohort, or the listed ones.

    Each recording is read and filtered once, if memory allows. A recording that cannot
    be read, or a pair that cannot be fitted, is reported and loses no other pair.

    Parameters
    ----------
    %(insts)s
    method : str
        The name of a method's function, such as ``"cca"`` or ``"nlcca"``.
    pairs : sequence of tuple | None
        Pairs of positions in ``insts``, or of names. None is all pairs.
    %(n_jobs)s
    %(verbose)s
    **params
        The method's keywords.

    Returns
    -------
    cohort : CohortResult
        Each pair's result, a table, a matrix and the average patterns.
    """
    check_n_jobs(n_jobs)
    analysis = make_analysis(None, method, params)
    check_pick_keys(analysis.picks, insts)
    entries = list_entries(insts)
    names = [name_recording(e, k, name)[0] for k, (name, e) in enumerate(entries)]
    wanted = _resolve_pairs(pairs, names)
    recordings, errors = {}, {}
    for index in progress(sorted({k for pair in wanted for k in pair}), "Preparing"):
        name, entry = entries[index]
        try:
            recordings[index] = _prepare(
                analysis, analysis.open_one(entry, index, name)
            )
        except USER_ERRORS as error:
            errors[index] = error

    tasks = [pair for pair in wanted if set(pair) <= recordings.keys()]
    outputs = _fit_all(analysis, recordings, tasks, n_jobs)
    results = {p: out for p, out in outputs.items() if not isinstance(out, Exception)}
    if not results:
        raise [*errors.values(), *outputs.values()][0]
    failures = [f"{names[index]}: {error}" for index, error in errors.items()]
    failures += [
        f"{names[first]} with {names[second]}: {output}"
        for (first, second), output in outputs.items()
        if isinstance(output, Exception)
    ]
    for failure in failures:
        analysis.notes.warn(f"Left out {failure}")
    analysis.notes.repeat_warnings(result.notes for result in results.values())
    return CohortResult(
        method=method,
        params=analysis.params,
        notes=list(analysis.notes),
        names=names,
        pairs=list(results),
        results=list(results.values()),
        failures=failures,
    )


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

    Every dyad's first member is fitted with every dyad's second member. A stimulus or
    task that all dyads had couples all these pairs alike; only interaction favours
    the real ones. Pairs that share a person are not independent, so the null comes
    from giving everyone another partner, not from pooling the pseudo-pairs.

    Parameters
    ----------
    dyads : list of list
        Two recordings per dyad, with the roles in the same order throughout. Raws
        must start at the same point of the task, and are cropped to the shortest.
    method : str
        The name of a method's function, such as ``"cca"`` or ``"nlcca"``.
    n_permutations : int
        Reassignments of partners to draw. If there are no more than this, all are
        used. They need no further fits.
    %(rng)s
    %(n_jobs)s
    %(verbose)s
    **params
        The method's keywords.

    Returns
    -------
    result : PseudoPairResult
        The first component's correlation for every pairing, and the p-value.
    """
    check_count("n_permutations", n_permutations)
    check_n_jobs(n_jobs)
    analysis = make_analysis(None, method, params)
    couples = _open_dyads(analysis, dyads)
    n_dyads, notes = len(couples), analysis.notes
    people = _equally_long([person for couple in couples for person in couple], notes)
    recordings = {
        index: _prepare(analysis, person)
        for index, person in enumerate(progress(people, "Preparing"))
    }
    tasks = list(product(range(0, len(people), 2), range(1, len(people), 2)))
    outputs = _fit_all(analysis, recordings, tasks, n_jobs, brief=True).values()
    for output in outputs:
        if isinstance(output, Exception):  # the test needs every pairing
            if "pair_epochs" in str(output):
                raise ValueError(
                    f"{output} Strangers' epochs must pair up too, so call it once, on "
                    "all the people together."
                )
            raise output
    scores, sizes, remarks = zip(*outputs, strict=True)
    notes.repeat_warnings(remarks)
    matrix = np.reshape(scores, (n_dyads, n_dyads))
    if np.mean(sizes[:: n_dyads + 1]) > 1.1 * np.mean(sizes):
        notes.warn(
            "Real dyads keep over a tenth more data than pseudo-pairs, which alone can "
            "raise their scores. Reject the same epochs or spans in everyone."
        )
    orders = _partner_orders(n_dyads, n_permutations, as_generator(rng))
    if len(orders) < 19:
        notes.warn(
            f"With {n_dyads} dyads and {len(orders)} reassignments, p cannot be below "
            f"{1 / (len(orders) + 1):.2f}. A test at 5% needs at least four dyads."
        )
    null = matrix[np.arange(n_dyads), orders].mean(axis=1)
    return PseudoPairResult(
        method=method,
        params=analysis.params
        | plain({"n_permutations": n_permutations, "test_rng": rng}),
        notes=list(notes),
        names=[[person.name for person in couple] for couple in couples],
        matrix=matrix,
        null_distribution=null,
        p_value=float(p_values(np.diag(matrix).mean(keepdims=True), null)[0]),
    )


def _resolve_pairs(pairs: Any, names: list[str]) -> list[Pair]:
    def position(member: Any) -> int:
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


def _open_dyads(analysis: Analysis, dyads: Sequence[Insts]) -> list[list[Recording]]:
    couples = []
    for number, (dyad_name, dyad) in enumerate(list_entries(dyads)):
        entries = list_entries(dyad)
        if len(entries) != 2:
            raise ValueError(f"Dyad {number + 1} has {len(entries)} members, not two.")
        couple = []
        for role, (name, entry) in enumerate(entries):
            name = f"{dyad_name or f'Dyad {number + 1}'}, {name or 'AB'[role]}"
            couple.append(analysis.open_one(entry, role, name))
        _ = replace(analysis, insts=couple).dataset  # raises if they do not agree
        couples.append(couple)
    if len(couples) < 2:
        raise ValueError(f"pseudo_pair_test needs several dyads, got {len(couples)}.")
    return couples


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


def _prepare(analysis: Analysis, recording: Recording) -> Recording:
    """Do the work that does not depend on the partner, if there is room to keep it."""
    if fits_in_memory(4 * analysis.prepared_size(recording)):
        # Whatever fails here fails again, by name, in the pairs that it really affects.
        with suppress(ValueError):
            analysis.prepare(recording)
    else:
        analysis.notes.add(f"Memory is short, so {recording.label} is read per pair.")
    return recording


def _fit_all(
    analysis: Analysis,
    recordings: dict[int, Recording],
    pairs: list[Pair],
    n_jobs: int | None,
    brief: bool = False,
) -> dict[Pair, Any]:
    shared = (analysis, recordings, brief)
    with mne.use_log_level(logger.level):  # threads may restore it out of turn
        outputs = list(run_tasks(_fit_pair, shared, pairs, n_jobs, "Pairs"))
    return dict(zip(pairs, outputs, strict=True))


def _fit_pair(
    shared: tuple[Analysis, dict[int, Recording], bool], pair: Pair
) -> ComponentResult | tuple[float, int, list[str]] | Exception:
    analysis, recordings, brief = shared
    try:
        with mne.use_log_level("error"):  # the caller repeats any warning, once
            result = replace(analysis, insts=[recordings[k] for k in pair]).fit()
    except USER_ERRORS as error:
        return error
    return (result._quoted()[1][0], result.n_samples, result.notes) if brief else result


def _partner_orders(n_dyads: int, count: int, rng: np.random.Generator) -> Array:
    if math.factorial(n_dyads) <= count + 1:
        return np.array(list(permutations(range(n_dyads)))[1:])
    return rng.permuted(np.tile(np.arange(n_dyads), (count, 1)), axis=1)
