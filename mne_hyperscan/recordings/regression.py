"""Fit a run's channels with its confounds, in one pass over its good data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._checks import check_memory
from .._typing import Array
from .design import Design
from .run import Run, Stretch

#: From a reader of samples and a stretch, pieces of it filtered, and their samples.
Pipeline = Callable[
    [Callable[[int, int], Array], Stretch], Iterable[tuple[Array, Array]]
]
#: From a stretch and some of its samples, which of them to use.
Choice = Callable[[Stretch, Array], Array]

# Of a lagged confound's variance, the least that the band must hold of a mixture of
# lags. Fitting less takes weights so large that the ends of a stretch would ring.
_LEAST_IN_BAND = 1e-5


@dataclass(frozen=True, eq=False)
class Regression:
    """What the confounds add to the unfiltered channels of a run."""

    design: Design
    #: Shapes (n_columns, 1) and (n_columns, n_channels).
    means: Array
    weights: Array
    #: The independent regressors, and the seconds that they were fitted to.
    rank: int
    duration: float
    #: The share of each channel's variance that they account for.
    explained: Array

    @classmethod
    def fit(
        cls,
        run: Run,
        design: Design,
        stretches: Sequence[Stretch],
        pipeline: Pipeline,
        most_samples: int,
        choose: Choice | None = None,
    ) -> "Regression":
        """Regress the filtered channels on the regressors, filtered in the same way.

        Subtracting the fit before the filters is then exact, at the ends too.
        """
        n, n_rows = design.n_columns, design.n_columns + len(run.ch_names)
        longest = max((s.stop - s.start for s in stretches), default=0)
        check_memory(
            40.0 * n_rows * (min(most_samples, longest) + n),
            f"The {n} regressors of {run.label}",
            "Narrow confound_lags, give fewer confounds, or lower fmax.",
        )
        reader = _Reader(run, design)
        sums: dict[int, Array] = {}
        products, squares = np.zeros((n, n_rows)), np.zeros(n_rows)
        for stretch in stretches:
            # Offsets jump at a seam, so each part has a mean of its own.
            part = sum(seam <= stretch.start for seam in run.breaks.seams)
            for piece, samples in pipeline(partial(reader, stretch.epoch), stretch):
                is_used = np.abs(piece[-1]) < 1e-9
                x = piece[
                    :-1, is_used & choose(stretch, samples) if choose else is_used
                ]
                products += x[:n] @ x.T
                squares += np.einsum("ct,ct->c", x, x)
                own = sums.setdefault(part, np.zeros(n_rows + 1))
                own += np.r_[x.sum(axis=1), x.shape[1]]
        count = max(sum(own[-1] for own in sums.values()), 1)
        for own in sums.values():
            products -= np.outer(own[:n], own[:-1]) / max(own[-1], 1)
            squares -= own[:-1] ** 2 / max(own[-1], 1)

        means, floors = reader.means_and_floors()
        floors = np.maximum(floors * count, 1e-10 * squares[:n])
        scales = np.divide(1, np.sqrt(floors), np.zeros(n), where=floors > 0)
        values, vectors = np.linalg.eigh(products[:, :n] * np.outer(scales, scales))
        is_kept = values > max(1, 1e-12 * values[-1])
        whitener = scales[:, None] * vectors[:, is_kept] / np.sqrt(values[is_kept])
        loadings = whitener.T @ products[:, n:]
        totals = np.where(squares[n:] > 0, squares[n:], np.inf)
        return cls(
            design,
            means,
            whitener @ loadings,
            rank=int(is_kept.sum()),
            duration=sum(s.stop - s.start for s in stretches) / run.inst.info["sfreq"],
            explained=np.sum(loadings**2, axis=0) / totals,
        )

    def beats(self, smaller: "Regression", independent: float) -> bool:
        """Tell whether further regressors gain more than chance, in so many samples."""
        gain = (self.explained - smaller.explained) / max(self.rank - smaller.rank, 1)
        noise = (1 - self.explained).clip(1e-12) / max(independent - self.rank, 1)
        ratios = gain / noise  # F, which is about 1 by chance
        return bool(ratios.mean() > 1.5 or ratios.max() > 5)

    def predict(
        self, epoch: int | None, start: int, stop: int, filters: Array | None
    ) -> Array:
        """Give the confounds' part in some samples of the channels, or of filters."""
        weights = self.weights if filters is None else self.weights @ filters
        return weights.T @ (self.design.read(epoch, start, stop) - self.means)


class _Reader:
    """Stacks the regressors, the channels, and a row that marks NaN among those.

    A partner's BAD span may cover the NaN; if not, the method itself reports them.
    """

    def __init__(self, run: Run, design: Design) -> None:
        self._run, self._design = run, design
        self._origin: Array | None = None
        self._sums, self._count = np.zeros((2, design.n_columns)), 0

    def __call__(self, epoch: int | None, start: int, stop: int) -> Array:
        data = self._run.read(epoch, start, stop)
        if np.iscomplexobj(data):
            self._run.refuse(data, epoch, start)
        is_lost = ~np.isfinite(data.sum(axis=0))
        x = np.vstack([self._design.read(epoch, start, stop), data, is_lost])
        if self._origin is None:  # offsets must go before anything is squared
            self._origin = np.nan_to_num(x[:, [is_lost.argmin()]], posinf=0, neginf=0)
            self._origin[-1] = 0
        x -= self._origin
        own = x[: self._design.n_columns]
        self._sums += own.sum(axis=1), np.einsum("ct,ct->c", own, own)
        self._count += stop - start
        x[:-1, is_lost] = 0
        return x

    def means_and_floors(self) -> tuple[Array, Array]:
        """Give each unfiltered regressor's mean, and the least variance to fit."""
        means, squares = self._sums / max(self._count, 1)
        terms = self._design.terms
        shares = np.repeat(
            [
                _LEAST_IN_BAND if len(term.lags) > 1 or term.band else 1e-10
                for term in terms
            ],
            [term.n_columns for term in terms],
        )
        floors = shares * (squares - means**2).clip(0)
        origin = 0 if self._origin is None else self._origin[: len(means)]
        return means[:, None] + origin, floors
