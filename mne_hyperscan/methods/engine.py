"""Tune, fit and score any method: the same way for the data and for surrogates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._messages import progress
from .._typing import Array, Insts
from ..data.confounds.inputs import pack
from ..data.filters import upper_transition
from ..data.fingerprint import take_fingerprint
from ..data.images import ImageRecording
from ..engine.fold_weights import FoldWeights
from ..engine.folds import Blocks, Subset
from ..engine.tallies import Tallier, Tallies
from ..flags.examiner import Examiner
from ..stats.correlation import standardise
from .keywords import Keywords
from .problem import Fold, Problem


class Engine:
    """Held-out scores, with any tuning nested inside the training data."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._folds = problem, problem.folds
        self._tuning_fit, self._tuning_scores = problem.tuner()
        self._fits: dict[Subset, Sequence[Any]] = {}

    def _candidates(self, train: Subset) -> Sequence[Any]:
        if train not in self._fits:  # nested folds meet each training set twice
            self._fits[train] = self._tuning_fit(train, self._problem.regs)
        return self._fits[train]

    def choose(self, held: Blocks = ()) -> Any:
        """Choose among the regularisations, without seeing the held blocks.

        Gives a position, or one for each pair if the problem scores many.
        """
        problem = self._problem
        splits = self._folds.inner(held) if len(problem.regs) > 1 else []
        if len(splits) < 2:  # the gaps leave nothing to tune on
            return 0 if problem.least_evidence else len(problem.regs) // 2
        scores = [
            self._tuning_scores(self._candidates(train), test) for train, test in splits
        ]
        mean = np.mean(scores, axis=0)
        # Squaring lets the real components decide, not the ones that are noise.
        totals = np.sum(mean * np.abs(mean), axis=-1)
        totals = np.sign(totals) * np.sqrt(np.abs(totals))
        best = np.argmax(totals >= totals.max(axis=0) - problem.margin, axis=0)
        if not problem.least_evidence:
            return best
        error = np.sqrt(np.var(scores, axis=0, ddof=1)[best].sum() / len(scores))
        return best if totals[best] >= problem.least_evidence * error else 0

    def folds(self) -> Iterator[Fold]:
        """Fit without each fold in turn, and score there."""
        for blocks in self._folds.tested:
            own = self._problem.fitted_on(self._folds.train(blocks))
            if own is self._problem:
                yield self._fold(blocks)
            else:
                yield Engine(own)._fold(blocks)._replace(problem=own)

    def _fold(self, blocks: Blocks) -> Fold:
        problem, k = self._problem, self.choose(blocks)
        train, test = self._folds.train(blocks), self._folds.test(blocks)
        if self._tuning_fit == problem.fit and len(problem.regs) > 1:
            model = self._candidates(train)[k]
        else:
            (model,) = problem.fit(train, problem.regs[k : k + 1])
        return Fold(model, test, problem.scores([model], test)[0])

    def final(self) -> tuple[Fold, Any]:
        """Give the fit to all data, with in-sample scores, and its regularisation."""
        problem, everything = self._problem, self._folds.train()
        reg = problem.regs[self.choose()]
        (model,) = problem.fit(everything, [reg])
        return Fold(model, everything, problem.scores([model], everything)[0]), reg

    def tallies(self) -> Tallies:
        """Give what the folds found, without the final fit that a result needs."""
        return _tally(self._problem, list(self.folds()))

    def statistic(self) -> Array:
        """Give the held-out correlations or, without folds, the in-sample ones."""
        if scores := [fold.scores for fold in self.folds()]:
            return np.mean(scores, axis=0)
        return self.final()[0].scores


def run(kind: type[Problem], insts: Insts, **values: Any) -> Any:
    """Run a method from its public function."""
    keywords = Keywords(values)
    kind.check(keywords)
    return analyse(kind(kind.open(insts, keywords), keywords))


def analyse(problem: Problem, will_test: bool = False) -> Any:
    """Fit a prepared problem, and make its result.

    Before a test it is not yet known what is supported, so no flag warns.
    """
    engine, dataset, keywords = Engine(problem), problem.dataset, problem.keywords
    folds = list(progress(engine.folds(), "Held-out folds", len(problem.folds.tested)))
    final, reg = engine.final()
    fields = {
        "method": problem.name,
        "params": keywords.params,
        "names": [recording.name for recording in dataset.recordings],
        "n_samples": dataset.timeline().n_samples,
        "n_epochs": dataset.n_epochs,
        "sfreq": dataset.sfreq,
        "transition": upper_transition(keywords.fmax),
        "confounds": pack([own.confounds for own in dataset.recordings]),
        "reg": reg,
        "correlations": final.scores,
        "fold_correlations": np.array([f.scores for f in folds]) if folds else None,
        "fingerprints": [
            None
            if isinstance(own, ImageRecording)
            else take_fingerprint(own, dataset.stretches(k))
            for k, own in enumerate(dataset.recordings[:2])
        ],
    }
    fields |= problem.describe(final.model, reg, folds)
    result = problem.result_type(notes=list(problem.notes), **fields)
    if folds or will_test:
        _go_through_variates(problem, folds or [final], result)
    result._keep_excerpt(dataset)
    if not will_test:
        result._warn_of_flags()
    return result


def _tally(problem: Problem, folds: Sequence[Fold], *watchers: Examiner) -> Tallies:
    """Sum up the folds' variates, and show them to any watchers on the way."""
    timeline, cut = problem.timeline, problem.folds
    tallier = Tallier(problem.dataset, timeline, problem.is_isc, problem.is_centred)
    for model, test, _, own in folds:
        variates = (own or problem).variates(model, test)
        z = standardise(variates.values, variates.parts, problem.is_isc)
        for add in (tallier.add, *(each.add for each in watchers)):
            add(variates._replace(values=z))
    trained = np.mean([cut.count(cut.train(blocks)) for blocks in cut.tested or [()]])
    return tallier.finish(float(trained) / timeline.n_samples)


def _go_through_variates(problem: Problem, folds: Sequence[Fold], result: Any) -> None:
    """Give a result what its folds found, and its flags."""
    dataset, timeline, cut = problem.dataset, problem.timeline, problem.folds
    kind = {"is_isc": problem.is_isc, "is_centred": problem.is_centred}
    examiner = Examiner(dataset, timeline, problem.rhythms, **kind)
    tallies = _tally(problem, folds, examiner)
    scores = np.array([fold.scores for fold in folds])
    r = scores.mean(axis=0)
    is_worth = r > 0
    if cut.tested:
        result.tallies = tallies
        result.fold_weights = _fold_weights(problem, folds)
        # Nothing carries a correlation that is lost in its own noise.
        is_worth = r > np.minimum((r - result.cv_interval[:, 0]) / 2, 0.2)
    result.findings = examiner.flags(result, scores, is_worth)
    result.spectra = examiner.spectra()


def _fold_weights(problem: Problem, folds: Sequence[Fold]) -> FoldWeights:
    cut, tests = problem.folds, [fold.test for fold in folds]
    each = [(fold.problem or problem).weights(fold.model) for fold in folds]
    weights = FoldWeights.of(each, tests, cut, problem.timeline, problem.dataset)
    if folds[0].problem is None:
        return weights
    return replace(weights, trained=[problem.seconds(cut.train(b)) for b in cut.tested])
