"""Held-out scores, with any tuning nested inside the training data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from .._typing import Array

Solution = TypeVar("Solution")
Blocks = tuple[int, ...]

#: The shrinkages that ``reg="auto"`` chooses from.
SHRINKAGES: tuple[float, ...] = (0.0, 0.001, 0.01, 0.05, 0.2, 0.5, 0.9)


def count_blocks(cv: int | None, is_tuned: bool) -> int:
    """Give the number of blocks to summarise, so that training data can be tuned on."""
    if is_tuned and cv in (None, 2):
        return 5 if cv is None else 4
    return cv or 1


@dataclass(eq=False)
class Validation(Generic[Solution]):
    """Cross-validation over the blocks of a summary.

    Parameters
    ----------
    fit : callable
        From training blocks and regularisations, one solution for each.
    score : callable
        From test blocks and solutions, correlations (n_solutions, n_components).
    regs : sequence
        The regularisations to choose from.
    cv : int | None
        The number of folds.
    margin : float
        A later regularisation must beat an earlier one's correlation by this much.
    least_evidence : float
        The first regularisation is kept unless the best one's correlations are this
        many standard errors above zero.
    """

    fit: Callable[[Blocks, Sequence[Any]], Sequence[Solution]]
    score: Callable[[Blocks, Sequence[Solution]], Array]
    regs: Sequence[Any]
    cv: int | None
    margin: float = 0.0
    least_evidence: float = 0.0

    def __post_init__(self) -> None:
        self._blocks = tuple(range(count_blocks(self.cv, len(self.regs) > 1)))
        self._fits: dict[Blocks, Sequence[Solution]] = {}

    def _scores(self, train: Blocks, test: Blocks) -> Array:
        if train not in self._fits:  # nested folds meet each training set twice
            self._fits[train] = self.fit(train, self.regs)
        return self.score(test, self._fits[train])

    def _choose(self, blocks: Blocks) -> int:
        if len(self.regs) == 1:
            return 0
        scores = [self._scores(_without(blocks, (k,)), (k,)) for k in blocks]
        mean = np.mean(scores, axis=0)
        # Squaring lets the real components decide, not the ones that are noise.
        totals = np.sum(mean * np.abs(mean), axis=1)
        totals = np.sign(totals) * np.sqrt(np.abs(totals))
        best = int(np.argmax(totals >= totals.max() - self.margin))
        if self.least_evidence:
            variances = np.var(scores, axis=0, ddof=1)[best] / len(blocks)
            if totals[best] < self.least_evidence * np.sqrt(variances.sum()):
                return 0
        return best

    def best_reg(self, train: Blocks | None = None) -> Any:
        """Choose the regularisation for a fit on these blocks, or on all the data."""
        return self.regs[self._choose(train or self._blocks)]

    def splits(self) -> list[tuple[Blocks, Blocks]]:
        """List the training and the test blocks of each fold."""
        folds = np.array_split(self._blocks, self.cv) if self.cv else []
        tests = [tuple(fold.tolist()) for fold in folds]
        return [(_without(self._blocks, test), test) for test in tests]

    def training_sets(self) -> set[Blocks | None]:
        """List the blocks of each fit in :meth:`statistic`; None is all data."""
        outer = [train for train, _ in self.splits()]
        tuned_on = (outer or [self._blocks]) if len(self.regs) > 1 else []
        inner = [_without(blocks, (k,)) for blocks in tuned_on for k in blocks]
        return {*outer, *inner} | (set() if outer else {None})

    def fold_scores(self) -> Array | None:
        """Give held-out correlations, shape (n_folds, n_components), if cv is set."""
        scores = [
            self._scores(train, test)[self._choose(train)]
            for train, test in self.splits()
        ]
        return np.array(scores) if scores else None

    def statistic(self, in_sample: Callable[[Any], Array]) -> Array:
        """Give the held-out correlations or, without folds, ``in_sample(reg)``."""
        scores = self.fold_scores()
        return in_sample(self.best_reg()) if scores is None else scores.mean(axis=0)


def _without(blocks: Blocks, left_out: Blocks) -> Blocks:
    return tuple(block for block in blocks if block not in left_out)
