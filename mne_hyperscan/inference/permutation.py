"""Test a method's result against surrogates of the same recordings."""

from itertools import chain
from typing import Any

import mne

from .._checks import as_generator, check_count, check_option
from .._docs import fill_doc
from .._typing import Insts, Seed, Verbose
from ..methods.analysis import Analysis, plain
from ..methods.by_name import make_analysis
from ..methods.null import NullProblem, Surrogate
from ..results import ComponentResult
from .memory import all_drift
from .parallel import check_n_jobs, run_tasks
from .surrogates import draw_surrogates

_MOST_TASKS = 200


@mne.verbose
@fill_doc
def permutation_test(
    insts: Insts,
    method: str,
    *,
    n_permutations: int = 199,
    surrogate: str = "auto",
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **params: Any,
) -> ComponentResult:
    """Fit a method, and test whether the coupling is more than chance.

    Each surrogate repeats the whole fit, with its tuning, lag search and folds. A
    component's held-out correlation (in-sample with ``cv=None``) is compared with the
    largest of each surrogate, which corrects for the number of components. For
    ``dkcca`` and ``dcca`` the statistic is the mass of a region of the correlogram, at
    the one shrinkage that the fit chose.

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
            Rotate each recording in time, within its unbroken stretches.
        ``"phase"``
            Randomise its Fourier phases. Not for methods that work on power.
        ``"trial"``
            Pair the epochs at random. A response that is the same in every trial
            survives this, and so does not count as coupling.
        ``"condition"``
            The same within each event code. Each condition's own response then
            survives too, and only what varies from trial to trial counts.
        ``"auto"``
            ``"trial"`` for Epochs. Otherwise ``"shift"``, or ``"phase"`` where the
            data are too short for that many shifts.
    %(rng)s
    %(n_jobs)s
    %(verbose)s
    **params
        The method's keywords.

    Returns
    -------
    result : ComponentResult
        The method's result, with ``p_values`` and ``null_distribution``.

    See Also
    --------
    pseudo_pair_test : Tells interaction from a stimulus that both people received.
    """
    check_count("n_permutations", n_permutations)
    check_option(
        "surrogate", surrogate, ("auto", "shift", "phase", "trial", "condition")
    )
    check_n_jobs(n_jobs)
    generator = as_generator(rng)
    analysis = make_analysis(insts, method, params)
    problem = analysis.null_problem()
    problem.check_count(n_permutations)
    kind, surrogates = draw_surrogates(problem, surrogate, n_permutations, generator)
    _remark(analysis, problem, kind)
    result = analysis.fit()
    problem = problem.prepared_for(surrogates)
    size = -(-n_permutations // _MOST_TASKS)
    batches = [surrogates[k : k + size] for k in range(0, n_permutations, size)]
    outputs = run_tasks(_statistics, problem, batches, n_jobs, "Permutations")
    analysis.conclude(result, chain.from_iterable(outputs), n_permutations)
    result.surrogate = kind
    settings = {
        "n_permutations": n_permutations,
        "surrogate": surrogate,
        "test_rng": rng,
    }
    result.params |= plain(settings)
    return result


def _remark(analysis: Analysis, problem: NullProblem, kind: str) -> None:
    """Say what else, besides coupling, could make this test significant."""
    codes = problem.timeline.codes
    if kind == "trial" and codes is not None and 1 < len(set(codes)) <= len(codes) / 2:
        analysis.notes.add(
            "Trials were paired across event codes, so a response that differs between "
            "conditions counts as coupling. With surrogate='condition' it does not."
        )
    if kind in ("shift", "phase") and all_drift(problem.series):
        # Held-out scores are much less misled by drift than in-sample ones.
        tell = analysis.notes.warn if analysis.cv is None else analysis.notes.add
        tell(
            "Every recording drifts slowly. No surrogate keeps a trend, so the "
            "p-values may be too small. High-pass with fmin, and keep cv."
        )


def _statistics(problem: NullProblem, surrogates: list[Surrogate]) -> list[Any]:
    return [problem.statistic(surrogate) for surrogate in surrogates]
