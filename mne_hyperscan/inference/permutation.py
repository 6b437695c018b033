"""Test a method's result against surrogates of the same recordings."""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import mne
import numpy as np

from .._checks import as_generator, check_count, check_memory, check_option
from .._keywords import check_limits, check_size, fill_doc, plain
from .._typing import Insts, Seed, Verbose
from ..engine.parallel import check_n_jobs, run_tasks
from ..methods.by_name import Method
from ..methods.dynamic import DCCAProblem
from ..methods.engine import Engine, analyse
from ..methods.problem import Problem, Surrogate
from ..results import ComponentResult, DKCCAResult
from ..results.wording import IGNORES_EVOKED
from ..stats.autocorrelation import all_drift
from ..stats.significance import (
    FEWEST_MAPS,
    PIXEL_LEVEL,
    excursion_test,
    p_values,
    until_hopeless,
)
from .surrogates import draw_surrogates

SURROGATES = ("auto", "shift", "phase", "trial", "condition")
_MOST_TASKS = 200


@mne.verbose
@fill_doc
def permutation_test(
    insts: Insts,
    method: str,
    *,
    n_permutations: int = 199,
    surrogate: str = "auto",
    stop_early: bool = False,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **params: Any,
) -> ComponentResult:
    """Fit a method, and test whether the coupling is more than chance.

    A surrogate is a copy of the data in which the coupling is destroyed on purpose. The
    whole fit is repeated on each, with its tuning, lag search and folds. A component's
    p-value tells how often a surrogate's best component correlates at least as well.
    Taking the best corrects for testing several components. The correlations are
    held-out, or in-sample with ``cv=None``.

    For ``dkcca`` and ``dcca``, regions of the correlogram are tested instead, by their
    mass, which grows with their size and strength. Their surrogates keep the ``reg``
    that the real fit chose.

    Parameters
    ----------
    %(insts)s
    method : str
        The name of a method's function, such as ``"cca"`` or ``"nlcca"``.
    n_permutations : int
        Number of surrogates. The smallest possible p is 1 / (n_permutations + 1).
    surrogate : "auto" | "shift" | "phase" | "trial" | "condition"
        How the relation between the recordings is broken:

        ``"shift"``
            Shift the recordings against each other in time. What falls off the end of
            an unbroken stretch comes back at its start.
        ``"phase"``
            Give each frequency a random phase, which keeps the spectrum. Not for
            ``nlcca``, ``kcca``, ``dkcca`` and ``dcca``.
        ``"trial"``
            Pair the epochs at random. A response that is the same in every trial
            survives this, and so does not count as coupling.
        ``"condition"``
            Pair the epochs at random within each event code. Each condition's own
            response then survives, and only what varies from trial to trial counts.
        ``"auto"``
            ``"trial"`` for Epochs. Otherwise ``"shift"``, or ``"phase"`` where the
            data are too short for ``n_permutations`` shifts and the method allows it.
    stop_early : bool
        Whether to save time by stopping once no component can reach p <= 0.05 (Besag
        and Clifford, 1991). Significant components get the p-values of a full test. A
        test that stops gives rougher p-values, all above 0.05, and a shorter
        ``null_distribution``. Not for ``dkcca`` and ``dcca``.
    %(rng)s
    %(n_jobs)s
    %(verbose)s
    **params
        The method's keywords.

    Returns
    -------
    result : ComponentResult
        The method's result. Its ``p_values`` has one value for each component or
        region, and its ``null_distribution`` the best score of each surrogate.

    See Also
    --------
    pseudo_pair_test : Tells interaction from a stimulus that both people received.
    """
    check_limits(locals())
    check_count("n_permutations", n_permutations)
    check_option("surrogate", surrogate, SURROGATES)
    check_n_jobs(n_jobs)
    chosen = Method.named(method, params)
    check_stop_early(chosen, stop_early)
    problem = chosen.prepare(insts)
    return test_problem(problem, n_permutations, surrogate, rng, n_jobs, stop_early)


def check_stop_early(method: Method, stop_early: bool) -> None:
    """Raise if a test is to stop early, but needs all its surrogates."""
    if not isinstance(stop_early, bool | np.bool_):
        raise TypeError(f"stop_early must be True or False, got {stop_early!r}.")
    if stop_early and issubclass(method.kind, DCCAProblem):
        raise ValueError(
            f"The test of {method.kind.name} takes its thresholds from all surrogates, "
            "so it cannot stop early. Leave stop_early as False."
        )


def test_problem(
    problem: Problem,
    n_permutations: int,
    surrogate: str,
    rng: Any,
    n_jobs: int | None = 1,
    stop_early: bool = False,
) -> ComponentResult:
    """Fit a prepared problem and its surrogates."""
    generator = as_generator(rng)
    if isinstance(problem, DCCAProblem):
        _check_excursion_size(len(problem.sliding.nearest), n_permutations)
    # Each surrogate holds a number or two per recording and segment.
    n_numbers = len(problem.dataset.recordings) * len(problem.timeline.lengths)
    check_size(500 + 16 * n_numbers, n_permutations=n_permutations)
    null = problem.for_surrogates()
    kind, surrogates = draw_surrogates(null, surrogate, n_permutations, generator)
    _remark(null, kind)
    result = analyse(problem, will_test=True)
    if isinstance(problem, DCCAProblem):
        _test_regions(result, problem, surrogates, n_jobs)
    else:
        observed, null = result._scores_to_quote()[1], null.prepared_for(surrogates)
        score = partial(_in_batches, _largest_score, null, n_jobs=n_jobs)
        if stop_early:
            found = until_hopeless(score, surrogates, observed.max())
        else:
            found = np.fromiter(score(surrogates), float)
        result.null_distribution, result.p_values = found, p_values(observed, found)
        if len(found) < n_permutations:
            result.notes.append(
                f"The test stopped after {len(found)} of {n_permutations} surrogates, "
                "once no component could be significant."
            )
    result.surrogate = kind
    settings = {
        "n_permutations": n_permutations,
        "surrogate": surrogate,
        "test_rng": rng,
    }
    result.params |= plain(settings | ({"stop_early": True} if stop_early else {}))
    result._warn_of_flags()
    return result


def _remark(problem: Problem, kind: str) -> None:
    """Say what else, besides coupling, could make this test significant."""
    codes = problem.timeline.codes
    if kind in ("trial", "condition") and "shift" in problem.surrogates:
        problem.notes.add(IGNORES_EVOKED)
    if kind == "trial" and codes is not None and 1 < len(set(codes)) <= len(codes) / 2:
        problem.notes.add(
            "Trials were paired across event codes, so a response that differs between "
            "conditions counts as coupling. With surrogate='condition' it does not."
        )
    if kind in ("shift", "phase") and all_drift(problem.series):
        # Held-out scores are much less misled by drift than in-sample ones.
        tell = problem.notes.warn if problem.keywords.cv is None else problem.notes.add
        tell(
            "Every recording drifts slowly. No surrogate keeps a trend, so the "
            "p-values may be too small. High-pass with fmin, and keep cv."
        )


def _largest_score(problem: Problem, surrogate: Surrogate) -> float:
    return Engine(problem.with_surrogate(surrogate)).statistic().max()


def _check_excursion_size(n_times: int, count: int) -> None:
    """Refuse too few maps for a threshold, and too many for memory."""
    if count < FEWEST_MAPS:
        raise ValueError(
            f"The excursion test thresholds each pixel at its top {PIXEL_LEVEL:.0%}, "
            f"so n_permutations must be at least {FEWEST_MAPS}; got {count}."
        )
    check_memory(
        12 * n_times**2 * (PIXEL_LEVEL * count + 10),
        f"The excursion test on {n_times} x {n_times} times",
        "Decimate or crop the epochs, or use fewer permutations.",
    )


def _test_regions(
    result: DKCCAResult,
    problem: DCCAProblem,
    surrogates: Sequence[Surrogate],
    n_jobs: int | None,
) -> None:
    """Give the correlogram's regions their p-values."""
    assert result.reg is not None
    orders = [surrogate(1, problem.series[1])[0] for surrogate in surrogates]
    maps = _in_batches(operator.call, problem.permuted_maps(result.reg), orders, n_jobs)
    found = excursion_test(np.abs(result.correlogram), maps, len(orders))
    result.cluster_labels, result.cluster_masses = found.labels, found.masses
    result.cluster_excess = found.excess
    result.null_distribution = found.null
    result.p_values = p_values(found.masses, found.null)


def _in_batches(
    function: Callable[[Any, Any], Any],
    shared: Any,
    items: Sequence[Any],
    n_jobs: int | None,
) -> Iterator[Any]:
    size = -(-len(items) // _MOST_TASKS)
    batches = [items[k : k + size] for k in range(0, len(items), size)]
    outputs = run_tasks(
        partial(_each, function), shared, batches, n_jobs, "Permutations"
    )
    return chain.from_iterable(outputs)


def _each(
    function: Callable[[Any, Any], Any], shared: Any, batch: Sequence[Any]
) -> list[Any]:
    return [function(shared, item) for item in batch]
