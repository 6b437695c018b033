"""Score every first person with every second one.

Pairs of ``cca`` that keep the same samples are solved together. All others are fitted
one by one, which gives the same scores.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import isqrt
from typing import Any, NamedTuple

import mne
import numpy as np

from .._messages import USER_ERRORS, Notes, logger
from .._typing import Array
from ..data.confounding import is_leaky
from ..data.dataset import Dataset
from ..data.recording import Recording
from ..engine.parallel import run_tasks
from ..methods.by_name import Method
from ..methods.cca import CCAProblem
from ..methods.engine import Engine
from ..methods.keywords import Keywords
from ..solvers.cca import CCA
from ..solvers.pairings import Pairings
from ..stats.autocorrelation import common_autocorrelation_time

Pair = tuple[int, int]

# Of a tile of pairs: its side, and the channels squared of all its pairs (400 MB).
_MOST_PEOPLE, _MOST_PRODUCTS = 20, 1_250_000


class Score(NamedTuple):
    """A pair's first correlation, its samples, and what was noted of it."""

    r: float
    n_samples: int
    notes: list[str]


def score_pairings(
    method: Method, people: Sequence[Recording], n_jobs: int | None
) -> list[Score]:
    """Score each person at an even position with each at an odd one, row by row."""
    side, n_dyads = 1, len(people) // 2
    if method.kind is CCAProblem and len({(*p.own_stretches(),) for p in people}) == 1:
        n_channels = max(len(person.ch_names) for person in people)
        side = int(np.clip(isqrt(_MOST_PRODUCTS) // n_channels, 1, _MOST_PEOPLE))
    dyads = np.array_split(2 * np.arange(n_dyads), -(-n_dyads // side))
    tiles = [list(product(a.tolist(), (b + 1).tolist())) for a in dyads for b in dyads]
    scores: dict[Pair, Score] = {}
    with mne.use_log_level(logger.level):  # threads may restore it out of turn
        if len(tiles) == 1:  # with no work to share out, BLAS may use every core
            outputs = [_score_tile((method, people), tiles[0])]
        else:
            shared = method, people
            outputs = list(run_tasks(_score_tile, shared, tiles, n_jobs, "Pairs"))
    for output in outputs:
        if isinstance(output, Exception):
            raise output
        scores |= output
    return [scores[pair] for pair in sorted(scores)]


def _score_tile(
    shared: tuple[Method, Sequence[Recording]], pairs: list[Pair]
) -> dict[Pair, Score] | Exception:
    (kind, keywords), people = shared
    try:
        with mne.use_log_level("error"):  # the caller repeats any warning, once
            datasets = {p: kind.open([people[k] for k in p], keywords) for p in pairs}
            if len(pairs) > 1 and _are_alike(list(datasets.values())):
                return dict(_AllPairs(datasets, keywords).each_score())
            scores = {}
            for pair, dataset in datasets.items():
                problem = kind(dataset, keywords)
                r, size = Engine(problem).statistic()[0], problem.timeline.n_samples
                scores[pair] = Score(r, size, problem.notes)
            return scores
    except USER_ERRORS as error:
        return error


def _are_alike(datasets: Sequence[Dataset]) -> bool:
    """Tell whether pairs have the same samples, and would cut them in the same way."""

    def layout(dataset: Dataset) -> Hashable:
        timeline = dataset.timeline()
        return *dataset.segments, timeline.ranks.tobytes(), timeline.overlaps.tobytes()

    return len(set(map(layout, datasets))) == 1 and not any(map(is_leaky, datasets))


class _AllPairs(CCAProblem):
    """Reads each person once. Each pair still has its own folds and shrinkage."""

    solver: Any

    def __init__(self, datasets: dict[Pair, Dataset], keywords: Keywords) -> None:
        self._datasets = datasets
        firsts = {pair[0]: own.recordings[0] for pair, own in datasets.items()}
        seconds = {pair[1]: own.recordings[1] for pair, own in datasets.items()}
        order = [*firsts, *seconds]
        self._pairs = np.array([list(map(order.index, pair)) for pair in datasets]).T
        everyone = next(iter(datasets.values())).with_many(
            list(firsts.values()), list(seconds.values())
        )
        super().__init__(everyone, keywords)

    def new_solver(self, sizes: Sequence[int]) -> Any:
        return Pairings(sizes, self._pairs)

    def prepare(self) -> None:
        moments, self._memories = self.read_blocks(self.n_blocks)
        self.moments = moments.reduced(self.bases, self.new_solver(self.ranks).reduce)

    def each_score(self) -> Iterator[tuple[Pair, Score]]:
        """Solve together the pairs that come to the same plan."""
        known: dict[Hashable, CCAProblem] = {}
        batches: dict[Hashable, dict[int, CCAProblem]] = {}
        for number, dataset in enumerate(self._datasets.values()):
            plan = self._plan(dataset, self._pairs[:, number], known)
            key = plan.folds.gap, plan.regs, plan.n_components
            batches.setdefault(key, {})[number] = plan
        pairs = list(self._datasets.items())
        for plans in batches.values():
            scores = self._solve(next(iter(plans.values())), list(plans))
            for (number, plan), r in zip(plans.items(), scores, strict=True):
                pair, dataset = pairs[number]
                notes = [*dataset.notes, *self.notes, *plan.notes]
                yield pair, Score(r, self.timeline.n_samples, notes)

    def _plan(
        self, dataset: Dataset, pair: Array, known: dict[Hashable, CCAProblem]
    ) -> CCAProblem:
        """Settle a pair's folds and shrinkages, as a fit of its own would."""
        ranks = [self.ranks[k] for k in pair]
        memory = common_autocorrelation_time(self._memories[pair])
        key = memory, *ranks, *(own.band.ringing for own in dataset.recordings)
        if key not in known:
            known[key] = self.but(
                dataset=dataset, notes=Notes(), ranks=ranks, solver=CCA(ranks)
            )
            known[key].plan(memory)
        return known[key]

    def _solve(self, plan: CCAProblem, numbers: list[int]) -> Array:
        n_people, solver = (
            len(self.ranks),
            Pairings(self.ranks, self._pairs[:, numbers]),
        )
        kept = np.r_[:n_people, np.add(numbers, n_people)]
        scatter = {cell: own[kept] for cell, own in self.moments.scatter.items()}
        moments = replace(self.moments, product=solver.product, scatter=scatter)
        batch: Any = plan.but(dataset=self.dataset, solver=solver)
        batch.moments = batch.with_margins(moments)
        engine, folds, scores = Engine(batch), batch.folds, []
        for blocks in folds.tested or [()]:
            reg = np.take(batch.regs, engine.choose(blocks))
            test = folds.test(blocks) if blocks else folds.train()
            scores.append(batch.scores(batch.fit(folds.train(blocks), [reg]), test))
        return np.mean(scores, axis=0)[0, :, 0]
