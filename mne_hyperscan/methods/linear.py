"""Linear filters, found from moments that are gathered as the data stream by."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import ClassVar, NamedTuple, Self, cast

import numpy as np

from .._checks import check_memory
from .._messages import Notes
from .._typing import Array, Series
from ..data.dataset import Dataset, largest_decimation, with_common_channels
from ..data.own_spans import OwnSpans, join_group
from ..data.recording import Recording
from ..data.series import in_chunks, map_rows
from ..data.subspace import channel_scales, check_amplitudes, find_basis
from ..engine.folds import (
    Folds,
    Reach,
    Split,
    Subset,
    count_blocks,
    cut_folds,
    even_borders,
)
from ..engine.method import Method, Solution, Summary, Surrogate
from ..engine.model import Model, SpatialFilters, Views, Waveforms
from ..engine.surrogates import TABLE_SIZE, Shift
from ..solvers.cca import CCA
from ..solvers.corrca import CorrCA
from ..solvers.linalg import SHRINKAGES, forward_model, peak_signs, whitener
from ..solvers.moments import Moments
from ..solvers.rotations import Ring, Rotations
from ..stats.autocorrelation import AutocorrelationSketch, common_autocorrelation_time

# With this many samples left, decimation moves a fold's correlation by about 1e-4.
_FEWEST_SURROGATE_SAMPLES = 2**15
# Rings that have no table keep their samples: this many, or a tenth of the data.
_MOST_UNTABULATED = 2**14


class Spaces(NamedTuple):
    """Each recording's covariance, and the unit-free space in which it is solved."""

    covariances: list[Array]
    bases: list[Array]
    ranks: list[int]

    def on_sensors(self, filters: Sequence[Array]) -> list[Array]:
        """Turn filters in these spaces into filters on the sensors."""
        return [basis @ w for basis, w in zip(self.bases, filters, strict=True)]

    def signs(self, patterns: Array, dataset: Dataset) -> Array:
        """Give the signs that make the first recording's patterns peak upwards."""
        variances = np.diag(self.covariances[0])
        scales = channel_scales(variances, dataset.recordings[0].info)
        return peak_signs(patterns / scales[:, None])


@dataclass(frozen=True, kw_only=True, eq=False)
class CovarianceSummary(Summary[Solution]):
    """The moments of each cell, from which fits and scores follow in closed form."""

    solver: CCA | CorrCA
    moments: Moments
    n_components: int
    rotations: Rotations | None = None
    #: For each training set, the eigenpairs of the first few recordings' covariances.
    eigenpairs: Mapping[Subset, list[tuple[Array, Array]]] | None = None

    def covariance(self, subset: Subset) -> Array:
        """Give the covariance of some data, as the solver lays it out."""
        return self.moments.covariance(subset)

    def closed_form(self, train: Subset, regs: Sequence[float]) -> list[list[Array]]:
        """Give each ``reg``'s filters, in the space of the moments."""
        known = [self.eigenpairs[train]] if self.eigenpairs else []
        return self.solver.solve(
            self.covariance(train), regs, self.n_components, *known
        )

    def solve(self, train: Subset, regs: Sequence[float]) -> Sequence[Solution]:
        """Solve in closed form."""
        return cast(list[Solution], self.closed_form(train, regs))

    def filters(self, solution: Solution) -> list[Array]:
        """Give a solution's filters, in the space of the moments."""
        return cast(list[Array], solution)

    def scores(self, solutions: Sequence[Solution], split: Split) -> Array:
        """Read the correlations off the covariance."""
        return self._correlations(list(map(self.filters, solutions)), split)

    def tuning_scores(self, split: Split) -> Array:
        """Score the closed form, also for a method that goes on to iterate."""
        return self._correlations(self.candidates(self.closed_form, split.train), split)

    def _correlations(self, filters: Sequence[list[Array]], split: Split) -> Array:
        scores = self.solver.scores(self.covariance(split.test), filters)
        return self.views.as_if_complete(scores, split, isinstance(self.solver, CorrCA))

    def under(self, surrogate: Surrogate) -> Self:
        """Gather the surrogate's moments, or look them up."""
        if self.rotations is not None:
            amounts = cast(Shift, surrogate).amounts[0]
            return replace(self, moments=self.rotations.moments_at(amounts))
        series = [surrogate(k, x) for k, x in enumerate(self.series)]
        if (good := self.views.good_samples) is not None:
            cuts = self.folds.block_edges
            series = [
                map_rows(partial(good.centred, k, cuts), x)
                for k, x in enumerate(series)
            ]
        return replace(self, moments=self._collect(series))

    def _collect(self, series: Sequence[Series]) -> Moments:
        return Moments.collect(
            in_chunks(series), self.folds.layout, self.solver.product
        )

    def with_eigenpairs(self, moments: Moments, count: int) -> Self:
        """Decompose, once, the first few covariances, which no surrogate changes."""
        splits = self.folds.splits or [self.folds.whole]
        sets = {split.train for split in splits}
        if len(self.regs) > 1:
            sets |= {s.train for split in splits for s in self.folds.inner(split.held)}
        eigenpairs = {}
        for train in sets:
            covariances = self.solver.own_covariances(moments.covariance(train))
            eigenpairs[train] = [np.linalg.eigh(c) for c in covariances[:count]]
        return replace(self, eigenpairs=cast(Mapping, eigenpairs))


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearSummary(CovarianceSummary[Solution]):
    """The moments of recordings that are each reduced to their rank."""

    spaces: Spaces
    #: How many of the recordings' samples one sample of the moments stands for.
    decim: int = 1

    def model(self, solution: Solution) -> Model:
        """Give the filters on the sensors."""
        weights = self.spaces.on_sensors(self.filters(solution))
        return SpatialFilters(weights=weights, is_isc=isinstance(self.solver, CorrCA))

    def fields(
        self, solution: Solution, reg: float, dataset: Dataset
    ) -> dict[str, object]:
        """Give the filters, and the patterns that go with them."""
        filters = self.model(solution).weights
        patterns = list(map(forward_model, self.spaces.covariances, filters))
        signs = self.spaces.signs(patterns[0], dataset)
        return self.signed_maps(dataset, patterns, filters, signs)

    def signed_maps(
        self,
        dataset: Dataset,
        patterns: list[Array],
        filters: list[Array],
        signs: Array,
    ) -> dict[str, object]:
        """Give the fields that every result has."""
        return {"ranks": self.spaces.ranks} | self.method.sensor_maps(
            dataset,
            patterns=[pattern * signs for pattern in patterns],
            filters=[w * signs for w in filters],
        )

    def for_surrogates(self) -> Self:
        """Read the reduced signals, and decimate long ones as the band allows."""
        dataset, before = cast(Waveforms, self.views).dataset, self.views.timeline
        decim, good_samples = 1, None
        if self.method.fmax is not None and dataset.kind == "Raw":
            most = max(before.n_samples // _FEWEST_SURROGATE_SAMPLES, 1)
            decim = min(largest_decimation(dataset.recordings), most)
        if isinstance(dataset, OwnSpans):
            good_samples = dataset.good_samples_at(decim)
        timeline = dataset.timeline(decim)
        return replace(
            self,
            views=Views(timeline=timeline, good_samples=good_samples),
            folds=self.folds.decimated(before, timeline, decim),
            series=dataset.read(self.spaces.bases, decim),
            decim=decim,
        )

    @property
    def ring_cuts(self) -> Array | None:
        """The cells' edges, for a pair of continuous recordings."""
        timeline = self.views.timeline
        if (
            not isinstance(self.solver, CCA)
            or len(self.series) > 2
            or timeline.is_epoched
        ):
            return None
        # Without folds, thirds of the data give enough combinations of shifts.
        thirds = np.arange(4 * (self.folds.n_blocks == 1)) * timeline.n_samples // 3
        return np.union1d(self.folds.edges, thirds)

    def prepared_for(self, surrogates: Sequence[Surrogate]) -> Self:
        """Tabulate the shifts of a pair, if every ring lies within one cell."""
        first, folds = surrogates[0], self.folds
        if (
            self.ring_cuts is None
            or not isinstance(first, Shift)
            or not np.isin(folds.edges, first.edges).all()
        ):
            return self
        amounts = np.array([cast(Shift, shift).amounts[0] for shift in surrogates])
        lengths = np.diff(first.edges)
        steps, rests = np.divmod(lengths, TABLE_SIZE)
        has_table = (
            (steps > 1) & (rests == 0) & ~np.any(amounts % steps.clip(1), axis=0)
        )
        if lengths[~has_table].sum() > max(_MOST_UNTABULATED, lengths.sum() / 10):
            return self
        cells = folds.cells[folds.edges.searchsorted(first.edges[:-1], "right") - 1]
        rings = [
            Ring.tabulate(self.series, cells[k], start, steps[k], TABLE_SIZE)
            if has_table[k]
            else Ring.keep(self.series, cells[k], start, stop)
            for k, (start, stop) in enumerate(pairwise(first.edges.tolist()))
        ]
        moments = self._collect(self.series)
        tabulated = replace(self, series=(), rotations=Rotations(moments, rings))
        return tabulated.with_eigenpairs(moments, 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearMethod(Method):
    """Each recording is reduced to its rank, or all of them to one common space."""

    solver_type: ClassVar[type[CCA] | type[CorrCA]] = CCA
    summary_type: ClassVar[type[LinearSummary]] = LinearSummary
    #: Whether all recordings are solved in one space, at their own amplitudes.
    has_same_sensors: ClassVar[bool] = False
    #: Whether the common space is the sensors themselves, where they have full rank.
    as_sensors: ClassVar[bool] = False
    auto_regs: ClassVar[Sequence[float]] = SHRINKAGES

    bad_spans: str = "all"

    def join(self, recordings: Sequence[Recording], notes: Notes) -> Dataset:
        """Keep the channels that all recordings have, if the method needs that."""
        if self.has_same_sensors:
            recordings = with_common_channels(recordings, notes)
        return join_group(recordings, notes, self.bad_spans)

    def rejoin(self, recordings: Sequence[Recording], sfreq: float) -> Dataset:
        """Let filters from Raws apply to Epochs too, which are paired as usual."""
        bad_spans = self.bad_spans if recordings[0].kind == "Raw" else "all"
        return join_group(recordings, Notes(), bad_spans)

    def view(self, dataset: Dataset) -> Waveforms:
        """Give the waveforms."""
        return Waveforms(
            timeline=dataset.timeline(),
            good_samples=dataset.good_samples,
            dataset=dataset,
        )

    @property
    def regs(self) -> Sequence[float]:
        """The shrinkages to choose from, if the data allow all."""
        return self.auto_regs if isinstance(self.reg, str) else (float(self.reg or 0),)

    @property
    def n_blocks(self) -> int:
        """The number of blocks that folds and tuning need."""
        return count_blocks(self.cv, len(self.regs) > 1)

    def summarise(self, dataset: Dataset, folds: Folds | None = None) -> Summary:
        """Read the data once, and the gaps between the folds once more."""
        views = self.view(dataset)
        spaces, moments, correlation_time = self.read_blocks(dataset, self.n_blocks)
        solver = self.solver_type([basis.shape[1] for basis in spaces.bases])
        n_components = self.count_components(dataset, spaces.ranks)
        folds = folds or self.cut_folds(dataset, correlation_time, solver.n_free)
        regs = self.safe_regs(dataset, correlation_time, solver.n_free)
        moments = moments.reduced(spaces.bases, solver.reduce)
        if isinstance(dataset, OwnSpans):
            sets = [
                folds.rows(split.train)[0] for split in folds.splits or [folds.whole]
            ]
            dataset.check_training(sets, spaces.ranks)
        return self.summary_type(
            method=self,
            views=views,
            folds=folds,
            regs=regs,
            solver=solver,
            moments=_with_margins(moments, folds, dataset, spaces.bases),
            n_components=n_components,
            spaces=spaces,
        )

    def read_blocks(
        self, dataset: Dataset, n_blocks: int
    ) -> tuple[Spaces, Moments, float]:
        """Give the spaces, the blocks' moments, and the autocorrelation time."""
        timeline, recordings = dataset.timeline(), dataset.recordings
        solver = self.solver_type([len(recording.ch_names) for recording in recordings])
        check_memory(
            8 * solver.n_moments * (4 * n_blocks + 2),
            f"The covariances of {sum(solver.sizes)} channels",
            "Pick fewer channels or recordings, or use corrca.",
        )
        blocks = Folds.cut(
            timeline, even_borders(timeline, n_blocks), n_blocks, None, 0
        )
        if isinstance(dataset, OwnSpans):
            dataset.centre_between(blocks.block_edges)
        sketch, has_folds = AutocorrelationSketch(timeline.edges), self.n_blocks > 1
        moments = Moments.collect(
            sketch.watch(dataset.chunks()) if has_folds else dataset.chunks(),
            (blocks.edges, blocks.blocks[blocks.cells], blocks.parts),
            solver.product,
        )
        covariances = solver.own_covariances(moments.covariance())
        bases = [
            find_basis(covariance, [recording], self.rank, dataset.notes)
            for covariance, recording in zip(covariances, recordings, strict=True)
        ]
        spaces = Spaces(covariances, bases, [basis.shape[1] for basis in bases])
        if self.has_same_sensors:
            check_amplitudes(covariances, recordings, dataset.notes)
            pooled = np.mean(covariances, axis=0)
            basis = find_basis(
                pooled, recordings, self.rank, dataset.notes, self.as_sensors
            )
            spaces = spaces._replace(bases=[basis] * len(bases))
        if not has_folds:
            return spaces, moments, 0.0
        whiteners = [
            b @ whitener(b.T @ c @ b)[0]
            for b, c in zip(bases, covariances, strict=True)
        ]
        times = sketch.autocorrelation_times(
            whiteners, timeline.parts, timeline.ranks, timeline.is_epoched
        )
        return spaces, moments, common_autocorrelation_time(times)

    def cut_folds(
        self, dataset: Dataset, correlation_time: float, n_free: int
    ) -> Folds:
        """Cut folds that the band-pass does not ring across."""
        ringing = max(recording.band.ringing for recording in dataset.recordings)
        reach = Reach(correlation_time, ringing, n_free=n_free)
        return cut_folds(
            dataset.timeline(), self.cv, self.n_blocks, reach, dataset.notes
        )

    def safe_regs(
        self, dataset: Dataset, correlation_time: float, n_free: int
    ) -> Sequence[float]:
        """Insist on shrinkage where there are nearly more weights than evidence."""
        timeline, regs = dataset.timeline(), self.regs
        self.check_determined(timeline, n_free, "samples")
        n_independent = timeline.n_samples / max(correlation_time, 1)
        if n_independent > 2 * n_free:
            return regs
        if len(regs) > 1:
            return tuple(reg for reg in regs if reg >= 0.01)
        if regs[0] == 0 and self.cv is not None:
            dataset.notes.warn(
                f"reg=0 fits {n_free} weights to about {n_independent:.0f} independent "
                "samples. Even held-out correlations can then be too high. Use "
                "reg='auto' or a lower rank, or give more data."
            )
        return regs


def _with_margins(
    moments: Moments, folds: Folds, dataset: Dataset, bases: Sequence[Array]
) -> Moments:
    """Divide the blocks' moments into the folds' cells."""
    is_margin = folds.cells >= folds.n_blocks
    if not is_margin.any():
        return moments
    n_margins = len(folds.blocks) - folds.n_blocks
    spans = folds.spans((-1,) * folds.n_blocks + (0,) * n_margins)
    edges = np.cumsum([0, *np.diff(folds.edges)[is_margin]])
    layout = edges, folds.cells[is_margin], folds.parts[is_margin]
    margins = Moments.collect(dataset.chunks(bases, spans), layout, moments.product)
    return moments.divided(margins, folds.blocks)
