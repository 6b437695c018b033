"""Pass each moment of the fitted data through the weights that did not see it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array, Inst, Runs, SensorMap
from ..data.dataset import Dataset
from ..data.output import like, source_info
from .model import Fold, Model


@dataclass(frozen=True, kw_only=True, eq=False)
class FoldWeights:
    """Every fold's weights, and when each was held out.

    Its methods take the final ``model`` as it is stored, on the result's ``sensors``.
    """

    #: Laid out like ``Model.weights``, with the folds' components side by side.
    weights: list[Array]
    #: From ``starts[k]`` on, in seconds, the fold ``numbers[k]`` applies.
    starts: Array
    numbers: Array
    #: If each fold fitted the confounds too, the spans that it used, in seconds.
    trained: list[Array] | None = None

    @classmethod
    def of(
        cls, folds: Sequence[Fold], dataset: Dataset, trained: list[Array] | None
    ) -> "FoldWeights":
        """Join the folds' weights, and find when each was tested."""
        timeline, division = folds[0].views.timeline, folds[0].split.folds
        cuts = np.union1d(division.edges, timeline.edges)[:-1]
        cells = division.cells[np.searchsorted(division.edges, cuts, "right") - 1]
        numbers = np.argmax([fold.split.test for fold in folds], axis=0)[cells]
        # A segment's first fold also takes the start that the lags leave unscored.
        firsts = dataset.segment_times()[timeline.origins[timeline.segment_at(cuts)]]
        starts = np.where(np.isin(cuts, timeline.edges), firsts, timeline.seconds(cuts))
        is_new = np.r_[True, np.diff(numbers) != 0]
        by_fold = [fold.model.as_stored(dataset).weights for fold in folds]
        return cls(
            weights=[np.concatenate(w, axis=-1) for w in zip(*by_fold, strict=True)],
            starts=starts[is_new],
            numbers=numbers[is_new],
            trained=trained,
        )

    def sources(
        self, model: Model, sensors: Sequence[SensorMap], dataset: Dataset
    ) -> list[Runs]:
        """Give the held-out sources as MNE objects."""
        of_all_folds = self._with_all(model).as_read(dataset, sensors)
        entries = of_all_folds.sources(dataset)
        people = _as_runs(entries)
        times, values = [_times(runs, dataset) for runs in people], _values(people)
        for rows, cleaned in self._cleaned(model, dataset):
            refitted = _values(_as_runs(of_all_folds.sources(cleaned)))
            for x, new in zip(values, refitted, strict=True):
                x[rows] = new[rows]
        chosen = self._choose(model, values, times, model.has_free_signs, model.period)
        wrapped = [_wrap(*pair) for pair in zip(people, chosen, strict=True)]
        return [
            runs if isinstance(entry, list) else runs[0]
            for runs, entry in zip(wrapped, entries, strict=True)
        ]

    def excerpt(
        self,
        model: Model,
        sensors: Sequence[SensorMap],
        dataset: Dataset,
        start: float | None,
        duration: float | None,
    ) -> tuple[Array, Array]:
        """Give times and held-out traces, to draw."""
        of_all_folds = self._with_all(model).as_read(dataset, sensors)
        times, traces = of_all_folds.excerpt(dataset, start, duration)
        for rows, cleaned in self._cleaned(model, dataset):
            traces[:, rows] = of_all_folds.excerpt(cleaned, start, duration)[1][:, rows]
        traces = traces - np.nanmean(_or_zeros(traces), axis=2, keepdims=True)
        all_times = [times] * len(traces)
        chosen = self._choose(
            model, list(traces), all_times, is_energy=model.is_centred
        )
        return times, np.array(chosen)

    def _cleaned(
        self, model: Model, dataset: Dataset
    ) -> Iterator[tuple[slice, Dataset]]:
        """Yield each fold's components, and the data as it cleaned them."""
        count = model.weights[0].shape[-1]
        for k, spans in enumerate(self.trained or ()):
            rows = slice(k * count, (k + 1) * count)
            yield rows, dataset.with_confounds_fitted_on(spans)

    def _with_all(self, model: Model) -> Model:
        pairs = zip(self.weights, model.weights, strict=True)
        return replace(model, weights=[np.concatenate(pair, axis=-1) for pair in pairs])

    def _choose(
        self,
        model: Model,
        values: Sequence[Array],
        times: Sequence[Array],
        are_free: bool = False,
        period: int = 1,
        is_energy: bool = False,
    ) -> list[Array]:
        """Take each time from its own fold, with the sign of the final fit's source."""
        count = model.weights[0].shape[-1]
        values = [x.reshape(-1, count, x.shape[-1]) for x in values]
        agreement = np.array([_agreement(x, period) for x in values])
        if is_energy:  # its sign is not arbitrary
            agreement[:] = 1
        elif not are_free:
            agreement[:] = agreement.sum(axis=0)
        chosen = []
        for x, at, signs in zip(
            values, times, np.where(agreement < 0, -1, 1), strict=True
        ):
            folds = self.numbers[
                (np.searchsorted(self.starts, at + 1e-9, "right") - 1).clip(0)
            ]
            index = np.arange(len(at))
            chosen.append((x[folds, :, index] * signs[folds, :, index % period]).T)
        return chosen


def _agreement(sources: Array, period: int) -> Array:
    """Correlate each fold's sources with the last ones, robustly to bad spans."""
    middle = (~np.isnan(sources)).sum(axis=2, keepdims=True) // 2
    median = np.take_along_axis(np.sort(sources), middle, axis=2)  # NaN sorts last
    signs = (sources > median).astype(np.int8) - (sources < median)
    products = signs[:-1] * signs[-1]
    return products.reshape(*products.shape[:2], -1, period).mean(axis=2)


def _or_zeros(sources: Array) -> Array:
    """Replace by zeros the sources of someone who is bad all through an excerpt."""
    return np.where(np.isnan(sources).all(axis=-1, keepdims=True), 0, sources)


def _as_runs(entries: Sequence[Runs]) -> list[list[Inst]]:
    return [entry if isinstance(entry, list) else [entry] for entry in entries]


def _values(people: Sequence[Sequence[Inst]]) -> list[Array]:
    return [np.hstack([_end_to_end(inst) for inst in runs]) for runs in people]


def _end_to_end(inst: Inst) -> Array:
    data = inst.get_data()
    return np.hstack(data) if data.ndim == 3 else data


def _times(runs: Sequence[Inst], dataset: Dataset) -> Array:
    """Give the time of each sample of a recording, with runs or epochs end to end."""
    if dataset.kind == "Raw":
        offsets = np.cumsum([0, *dataset.run_lengths()]) / dataset.sfreq
        lasts = offsets[1:] - 0.5 / dataset.sfreq
        return np.concatenate(
            [np.minimum(offsets[k] + raw.times, lasts[k]) for k, raw in enumerate(runs)]
        )
    timeline = dataset.timeline()
    within = [runs[s.run].times - runs[s.run].times[0] for s in dataset.segments]
    lasts = (timeline.lengths - 0.5) / timeline.sfreq
    return np.concatenate(
        [timeline.starts[k] + np.minimum(t, lasts[k]) for k, t in enumerate(within)]
    )


def _wrap(runs: Sequence[Inst], values: Array) -> list[Inst]:
    outputs = []
    for inst in runs:
        shape = inst.get_data(0).shape
        part, values = np.split(values, [np.prod(shape)], axis=1)
        if len(shape) == 3:
            part = part.reshape(len(part), shape[0], -1).swapaxes(0, 1)
        outputs.append(like(inst, part, source_info(part, inst.info["sfreq"])))
    return outputs
