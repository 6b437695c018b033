"""Test a method's result against surrogates of the same recordings."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import mne
import numpy as np

from .._checks import as_generator, check_count, check_option
from .._keywords import check_limits, check_size, fill_doc, plain
from .._messages import Notes
from .._typing import Insts, Params, Seed, Verbose
from ..data.dataset import Dataset
from ..engine.cross_validation import CrossValidation
from ..engine.method import Method, Summary, Surrogate, method_named
from ..engine.parallel import check_n_jobs, run_in_batches
from ..engine.surrogates import draw_surrogates
from ..results.component import IGNORES_EVOKED, ComponentResult
from ..stats.autocorrelation import all_drift
from ..stats.significance import p_values, until_hopeless
from .fitting import analyse, warn_of_flags

SURROGATES = ("auto", "shift", "phase", "trial", "condition")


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
    check_n_jobs(n_jobs)
    chosen = method_named(method, params)
    test = PermutationTest(n_permutations, surrogate, stop_early, rng)
    test.check(chosen)
    dataset = chosen.open(insts)
    return test.run(CrossValidation.of(chosen, dataset), dataset, n_jobs)


class PermutationTest(NamedTuple):
    """The settings of a test."""

    n_permutations: int
    surrogate: str
    stop_early: bool
    rng: Seed | Sequence[int]

    def check(self, method: Method) -> None:
        """Raise unless the settings are valid, and suit the method."""
        check_count("n_permutations", self.n_permutations)
        check_option("surrogate", self.surrogate, SURROGATES)
        if not isinstance(self.stop_early, bool | np.bool_):
            raise TypeError(
                f"stop_early must be True or False, got {self.stop_early!r}."
            )
        if self.stop_early and not method.can_stop_early:
            raise ValueError(
                f"The test of {method.name} takes its thresholds from all surrogates, "
                "so it cannot stop early. Leave stop_early as False."
            )

    def run(
        self, validation: CrossValidation, dataset: Dataset, n_jobs: int | None = 1
    ) -> ComponentResult:
        """Fit the data and their surrogates."""
        count, summary = self.n_permutations, validation.summary
        summary.check_test(count)
        # Each surrogate holds a number or two per recording and segment.
        n_numbers = len(dataset.recordings) * len(summary.views.timeline.lengths)
        check_size(500 + 16 * n_numbers, n_permutations=count)
        null = validation.each(lambda each: each.for_surrogates())
        rng = as_generator(self.rng)
        kind, surrogates = draw_surrogates(null.summary, self.surrogate, count, rng)
        _remark(null.summary, kind, dataset.notes)
        result = analyse(validation, dataset, will_test=True)
        fields = summary.test_regions(result.reg, result, surrogates, n_jobs)
        fields = fields or self._test_scores(result, null, surrogates, n_jobs)
        settings = {
            "n_permutations": count,
            "surrogate": self.surrogate,
            "test_rng": self.rng,
        } | ({"stop_early": True} if self.stop_early else {})
        params = result.params | plain(settings)
        result = replace(result, surrogate=kind, params=params, **cast(Params, fields))
        warn_of_flags(result)
        return result

    def _test_scores(
        self,
        result: ComponentResult,
        null: CrossValidation,
        surrogates: Sequence[Surrogate],
        n_jobs: int | None,
    ) -> dict[str, object]:
        """Compare each component's score with the best of every surrogate."""
        observed = result._scores_to_quote()[1]
        null = null.each(lambda summary: summary.prepared_for(surrogates))
        score = partial(run_in_batches, _largest_score, null, n_jobs=n_jobs)
        if self.stop_early:
            found = until_hopeless(score, surrogates, observed.max())
        else:
            found = np.fromiter(score(surrogates), float)
        if len(found) < len(surrogates):
            result.notes.append(
                f"The test stopped after {len(found)} of {len(surrogates)} surrogates, "
                "once no component could be significant."
            )
        return {"null_distribution": found, "p_values": p_values(observed, found)}


def _largest_score(null: CrossValidation, surrogate: Surrogate) -> float:
    return null.each(lambda summary: summary.under(surrogate)).statistic().max()


def _remark(summary: Summary, kind: str, notes: Notes) -> None:
    """Say what else, besides coupling, could make this test significant."""
    codes = summary.views.timeline.codes
    if kind in ("trial", "condition") and "shift" in summary.method.surrogates:
        notes.add(IGNORES_EVOKED)
    if kind == "trial" and codes is not None and 1 < len(set(codes)) <= len(codes) / 2:
        notes.add(
            "Trials were paired across event codes, so a response that differs between "
            "conditions counts as coupling. With surrogate='condition' it does not."
        )
    if kind in ("shift", "phase") and all_drift(summary.series):
        # Held-out scores are much less misled by drift than in-sample ones.
        tell = notes.warn if summary.method.cv is None else notes.add
        tell(
            "Every recording drifts slowly. No surrogate keeps a trend, so the "
            "p-values may be too small. High-pass with fmin, and keep cv."
        )
