"""Linear filters, found from moments that are gathered as the data stream by."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from .._checks import check_memory
from .._messages import Notes
from .._typing import Array
from ..data.binning import largest_decimation
from ..data.dataset import Dataset, with_common_channels
from ..data.own_spans import OwnSpans, join_group
from ..data.recording import Recording
from ..data.subspace import channel_scales, check_amplitudes, find_basis
from ..engine.folds import Folds, Subset, even_borders
from ..engine.model import Variates
from ..solvers.cca import CCA
from ..solvers.linalg import SHRINKAGES, forward_model, peak_signs, whitener
from ..solvers.moments import Moments
from ..stats.autocorrelation import AutocorrelationSketch, common_autocorrelation_time
from .covariance import CovarianceProblem
from .keywords import Keywords
from .problem import Fold

# With this many samples left, decimation moves a fold's correlation by about 1e-4.
_FEWEST_SURROGATE_SAMPLES = 2**15


class LinearProblem(CovarianceProblem):
    """Each recording is reduced to its rank, or all of them to one common space."""

    #: Makes the solver, given the recordings' dimensions.
    new_solver: Any = CCA
    #: Whether all recordings are solved in one space, at their own amplitudes.
    has_same_sensors: ClassVar[bool] = False
    #: Whether the common space is the sensors themselves, where they have full rank.
    as_sensors: ClassVar[bool] = False
    auto_regs: ClassVar[Sequence[float]] = SHRINKAGES
    #: How many of the recordings' samples one sample of the moments stands for.
    decim = 1

    @classmethod
    def join(
        cls, recordings: list[Recording], keywords: Keywords, notes: Notes
    ) -> Dataset:
        """Keep the channels that all recordings have, if the method needs that."""
        if cls.has_same_sensors:
            recordings = with_common_channels(recordings, notes)
        return join_group(recordings, notes, getattr(keywords, "bad_spans", "all"))

    def __init__(self, dataset: Dataset, keywords: Keywords) -> None:
        super().__init__(dataset, keywords)
        reg, self.timeline = getattr(keywords, "reg", 0), dataset.timeline()
        self.regs = self.auto_regs if isinstance(reg, str) else (float(reg),)
        self.presence = dataset.presence
        self.prepare()

    def prepare(self) -> None:
        """Read the data once, and the gaps between the folds once more."""
        moments, memories = self.read_blocks(self.n_blocks)
        self.solver = self.new_solver([basis.shape[1] for basis in self.bases])
        self.plan(common_autocorrelation_time(memories))
        self.moments = self.with_margins(
            moments.reduced(self.bases, self.solver.reduce)
        )
        if isinstance(self.dataset, OwnSpans):
            folds = self.folds
            sets = [folds.rows(folds.train(b))[0] for b in folds.tested or [()]]
            self.dataset.check_training(sets, self.ranks)

    def plan(self, memory: float) -> None:
        """Settle the number of components, the folds and the shrinkages."""
        self.n_components = self.count_components(self.ranks)
        self.folds = self.cut_streamed_folds(memory)
        self.check_regs(memory)

    def with_margins(self, moments: Moments) -> Moments:
        """Divide the blocks' moments into the folds' cells."""
        folds = self.folds
        is_margin = folds.cells >= folds.n_blocks
        if not is_margin.any():
            return moments
        n_margins = len(folds.blocks) - folds.n_blocks
        spans = folds.spans((-1,) * folds.n_blocks + (0,) * n_margins)
        edges = np.cumsum([0, *np.diff(folds.edges)[is_margin]])
        layout = edges, folds.cells[is_margin], folds.parts[is_margin]
        chunks = self.dataset.chunks(self.bases, spans)
        margins = Moments.collect(chunks, layout, self.solver.product)
        return moments.divided(margins, folds.blocks)

    def read_blocks(self, n_blocks: int) -> tuple[Moments, Array]:
        """Find the covariances, bases and ranks; give the moments and the memories."""
        timeline, recordings = self.timeline, self.dataset.recordings
        solver = self.new_solver([len(recording.ch_names) for recording in recordings])
        check_memory(
            8 * solver.n_moments * (4 * n_blocks + 2),
            f"The covariances of {sum(solver.sizes)} channels",
            "Pick fewer channels or recordings, or use corrca.",
        )
        blocks = Folds.cut(
            timeline, even_borders(timeline, n_blocks), n_blocks, None, 0
        )
        layout = blocks.edges, blocks.blocks[blocks.cells], blocks.parts
        if isinstance(self.dataset, OwnSpans):
            self.dataset.centre_between(blocks.block_edges)
        sketch, chunks = AutocorrelationSketch(timeline.edges), self.dataset.chunks()
        has_folds = self.n_blocks > 1
        moments = Moments.collect(
            sketch.watch(chunks) if has_folds else chunks, layout, solver.product
        )
        self.covariances = solver.own_covariances(moments.covariance())
        rank, pairs = self.keywords.rank, zip(self.covariances, recordings, strict=True)
        self.bases = own = [find_basis(c, [one], rank, self.notes) for c, one in pairs]
        self.ranks = [basis.shape[1] for basis in own]
        if self.has_same_sensors:
            check_amplitudes(self.covariances, recordings, self.notes)
            pooled = np.mean(self.covariances, axis=0)
            self.bases = [
                find_basis(pooled, recordings, rank, self.notes, self.as_sensors)
            ] * len(own)
        if not has_folds:
            return moments, np.zeros(len(own))
        whiteners = [
            b @ whitener(b.T @ c @ b)[0]
            for b, c in zip(own, self.covariances, strict=True)
        ]
        return moments, sketch.autocorrelation_times(
            whiteners, timeline.parts, timeline.ranks, timeline.is_epoched
        )

    def cut_streamed_folds(self, memory: float) -> Folds:
        """Cut folds that the band-pass does not ring across."""
        ringing = max(r.band.ringing for r in self.dataset.recordings)
        return self.cut_folds(memory, ringing, n_free=self.solver.n_free)

    def check_regs(self, memory: float) -> None:
        """Insist on shrinkage where there are nearly more weights than evidence."""
        n_free = self.solver.n_free
        if hasattr(self.keywords, "reg"):
            self.check_determined(n_free, "samples")
        n_independent = self.timeline.n_samples / max(memory, 1)
        if n_independent > 2 * n_free:
            return
        if len(self.regs) > 1:
            self.regs = tuple(reg for reg in self.regs if reg >= 0.01)
        elif self.regs[0] == 0 and self.keywords.cv is not None:
            self.notes.warn(
                f"reg=0 fits {n_free} weights to about {n_independent:.0f} independent "
                "samples. Even held-out correlations can then be too high. Use "
                "reg='auto' or a lower rank, or give more data."
            )

    def filters(self, model: Any) -> list[Array]:
        """Give a model's filters on the sensors, in their order of reading."""
        return [basis @ w for basis, w in zip(self.bases, model, strict=True)]

    def weights(self, model: Any) -> list[Array]:
        """Give the filters on the sensors."""
        return self.as_owned(self.filters(model))

    def variates(self, model: Any, test: Subset) -> Variates:
        """Read the filters' outputs."""
        chunks = self.dataset.chunks(self.filters(model), self.folds.spans(test))
        return Variates(np.concatenate(list(chunks), axis=2), *self.folds.rows(test))

    def signs(self, patterns: Array) -> Array:
        """Give the signs that make the first recording's patterns peak upwards."""
        scales = channel_scales(
            np.diag(self.covariances[0]), self.dataset.recordings[0].info
        )
        return peak_signs(patterns / scales[:, None])

    def signed(
        self, patterns: list[Array], filters: list[Array], signs: Array
    ) -> dict[str, Any]:
        """Give the fields that every result has."""
        return {
            "patterns": self.wrap(
                [pattern * signs for pattern in patterns], "patterns"
            ),
            "filters": self.wrap([w * signs for w in filters], "filters"),
            "ranks": self.ranks,
        }

    def describe(self, model: Any, reg: Any, folds: Sequence[Fold]) -> dict[str, Any]:
        """Give the filters, and the patterns that go with them."""
        filters = self.filters(model)
        patterns = list(map(forward_model, self.covariances, filters))
        return self.signed(patterns, filters, self.signs(patterns[0]))

    def for_surrogates(self) -> Self:
        """Read the reduced signals, and decimate long ones as the band allows."""
        dataset, decim = self.dataset, 1
        if self.keywords.fmax is not None and dataset.kind == "Raw":
            most = max(self.timeline.n_samples // _FEWEST_SURROGATE_SAMPLES, 1)
            decim = min(largest_decimation(dataset.recordings), most)
        timeline = dataset.timeline(decim)
        folds = self.folds.decimated(self.timeline, timeline, decim)
        null = self.with_series(
            dataset.read(self.bases, decim), timeline=timeline, folds=folds, decim=decim
        )
        if isinstance(dataset, OwnSpans):
            null.presence = dataset.presence_at(decim)
        return null
