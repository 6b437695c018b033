"""Tune, fit and score any method: the same way for the data and for surrogates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..data.dataset import Dataset
from ..stats.correlation import standardise
from .folds import Blocks, Split
from .method import Method, Summary
from .model import Fold, Variates
from .tallies import Tallier, Tallies


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """A method's folds on one group, with any tuning nested in the training data."""

    summary: Summary
    #: If the confounds must be fitted in each fold, the data as each fold cleans them.
    cleaned: Sequence[Summary] = ()

    @classmethod
    def of(cls, method: Method, dataset: Dataset) -> CrossValidation:
        """Read and summarise a dataset."""
        dataset.describe_confounds(dataset.notes)
        summary = method.summarise(dataset)
        if method.holds_out_confounds or not dataset.has_leaky_confounds:
            return cls(summary)
        folds = summary.folds
        datasets = map(dataset.with_confounds_fitted_on, _trained_seconds(summary))
        return cls(summary, [method.summarise(each, folds) for each in datasets])

    @property
    def trained_seconds(self) -> list[Array] | None:
        """The spans in which each fold fitted the confounds, if it did."""
        return _trained_seconds(self.summary) if self.cleaned else None

    def _fits(self) -> Iterator[tuple[Summary, object, Split]]:
        """Fit without each fold in turn."""
        for k, split in enumerate(self.summary.folds.splits):
            summary = self.cleaned[k] if self.cleaned else self.summary
            reg = choose_reg(summary, split.held)
            yield summary, summary.solve(split.train, [reg])[0], split

    def folds(self) -> Iterator[Fold]:
        """Give each fold's model, with the data that it has not seen."""
        for summary, solution, split in self._fits():
            yield Fold(summary.model(solution), summary.views, split)

    def final(self) -> tuple[object, object, Array]:
        """Fit all data; give the solution, its regularisation and in-sample scores."""
        summary, whole = self.summary, self.summary.folds.whole
        reg = choose_reg(summary)
        (solution,) = summary.solve(whole.train, [reg])
        return solution, reg, summary.scores([solution], whole)[0]

    def statistic(self) -> Array:
        """Give the held-out correlations or, without folds, the in-sample ones."""
        scores = [s.scores([solution], split)[0] for s, solution, split in self._fits()]
        return np.mean(scores, axis=0) if scores else self.final()[2]

    def each(self, change: Callable[[Summary], Summary]) -> CrossValidation:
        """Change all summaries alike, as a surrogate does."""
        if self.cleaned:  # the summary of all data then plays no part in a score
            cleaned = [change(summary) for summary in self.cleaned]
            return CrossValidation(cleaned[0], cleaned)
        return CrossValidation(change(self.summary))


def _trained_seconds(summary: Summary) -> list[Array]:
    """Give each fold's training data as starts and stops in seconds."""
    timeline, spans = summary.views.timeline, []
    for split in summary.folds.splits:
        first, last = summary.folds.spans(split.train).T
        seconds = timeline.seconds(np.c_[first, last - 1])
        spans.append(seconds + np.array([0, 1 / timeline.sfreq]))
    return spans


def choose_reg(summary: Summary, held: Blocks = ()) -> object:
    """Choose among the regularisations, without seeing the held blocks."""
    regs = summary.regs
    splits = summary.folds.inner(held) if len(regs) > 1 else []
    if len(splits) < 2:  # the gaps leave nothing to tune on
        return regs[0 if summary.least_evidence else len(regs) // 2]
    scores = np.array([summary.tuning_scores(split) for split in splits])
    mean = scores.mean(axis=0)
    # Squaring lets the real components decide, not the ones that are noise.
    totals = np.sum(mean * np.abs(mean), axis=1)
    totals = np.sign(totals) * np.sqrt(np.abs(totals))
    best = int(np.argmax(totals >= totals.max() - summary.margin))
    error = np.sqrt(scores[:, best].var(axis=0, ddof=1).sum() / len(scores))
    if summary.least_evidence and totals[best] < summary.least_evidence * error:
        return regs[0]
    return regs[best]


def evaluate(
    folds: Iterable[Fold],
    dataset: Dataset,
    watchers: Sequence[Callable[[Variates], None]] = (),
) -> tuple[Array, Tallies]:
    """Give the folds' scores and tallies, and show their variates to any watchers."""
    scores, shares, tallier = [], [], None
    for fold in folds:
        model, views, split = fold
        tallier = tallier or Tallier(
            dataset, views.timeline, model.is_isc, model.is_centred
        )
        variates = fold.variates()
        scores.append(fold.correlate(variates))
        shares.append(split.folds.count(split.train) / views.timeline.n_samples)
        z = standardise(variates.values, variates.parts, model.is_isc)
        tallier.add(variates._replace(values=z), split.folds.people(split.test))
        for watch in watchers:
            watch(variates._replace(values=z))
    assert tallier is not None
    return np.array(scores), tallier.finish(float(np.mean(shares)))
