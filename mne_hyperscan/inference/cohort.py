"""Fit many pairs, preparing each recording once."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import mne
import numpy as np

from .._checks import as_generator, check_count, check_option, fits_in_memory
from .._docs import fill_doc
from .._limits import check_limits
from .._messages import USER_ERRORS, Notes, listing, logger, progress
from .._typing import Insts, Verbose
from ..methods.by_name import Method
from ..methods.engine import analyse
from ..recordings.files import check_pick_keys, list_entries, name_recording
from ..recordings.recording import Recording, share_clock
from ..results import CohortResult, ComponentResult
from .parallel import check_n_jobs, run_tasks
from .permutation import SURROGATES, check_stop_early, test_problem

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
    method : str
        The name of a method's function, such as ``"cca"`` or ``"nlcca"``.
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
        check_option("surrogate", kind := params.pop("surrogate", "auto"), SURROGATES)
        seed = int(as_generator(params.pop("rng", None)).integers(2**62))
        test = {"n_permutations": n_permutations, "surrogate": kind, "rng": seed}
        test["stop_early"] = stop_early = params.pop("stop_early", False)
    chosen, notes = Method.named(method, params), Notes()
    if test:
        check_stop_early(chosen, stop_early)
    check_pick_keys(chosen.keywords.picks, insts)
    check_pick_keys(chosen.keywords.confounds, insts, "confounds")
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
            recordings[index] = chosen.kind.open_one(
                entry, index, name, keywords=chosen.keywords
            )
        except USER_ERRORS as error:
            errors[index] = error
    share_clock(list(recordings.values()))
    for index in progress(list(recordings), "Preparing"):
        try:
            preload(chosen, recordings[index], notes)
        except USER_ERRORS as error:
            errors[index] = error
            del recordings[index]

    tasks = [pair for pair in wanted if set(pair) <= recordings.keys()]
    with mne.use_log_level(logger.level):  # threads may restore it out of turn
        fits = run_tasks(_fit_pair, (chosen, recordings, test), tasks, n_jobs, "Pairs")
        outputs = dict(zip(tasks, list(fits), strict=True))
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
        notes.warn(f"Left out {failure}")
    notes.repeat_warnings(result.notes for result in results.values())
    return CohortResult(
        method=method,
        params=chosen.keywords.params,
        notes=list(notes),
        names=names,
        pairs=list(results),
        results=list(results.values()),
        failures=failures,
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


def preload(method: Method, recording: Recording, notes: Notes) -> Recording:
    """Do the work that does not depend on the partner, if there is room to keep it."""
    if fits_in_memory(4 * method.kind.preload_size(recording, method.keywords)):
        # Whatever fails here fails again, by name, in the pairs that it really affects.
        with suppress(ValueError):
            method.kind.preload(recording, method.keywords)
    else:
        notes.add(f"Memory is short, so {recording.label} is read per pair.")
    return recording


def _fit_pair(
    shared: tuple[Method, dict[int, Recording], Any], pair: Pair
) -> ComponentResult | Exception:
    method, recordings, test = shared
    try:
        with mne.use_log_level("error"):  # the caller repeats any warning, once
            problem = method.prepare([recordings[k] for k in pair])
            if test:
                return test_problem(problem, **test | {"rng": [test["rng"], *pair]})
            return analyse(problem)
    except USER_ERRORS as error:
        return error
