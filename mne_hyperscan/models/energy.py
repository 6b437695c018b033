"""Spatial filters whose outputs' energies correlate, at a lag that changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._messages import Notes
from .._typing import Array
from ..data.binning import Binning
from ..data.dataset import Dataset
from ..data.timeline import Timeline
from ..engine.folds import Folds, Subset, even_borders
from ..engine.gaps import longest_gap
from ..engine.model import Model, Variates
from ..solvers.linalg import divide
from ..solvers.nlcca.energies import (
    EnergyAxis,
    EnergyDesign,
    LaggedBins,
    Windows,
    bin_power,
    count_independent,
)
from ..solvers.nlcca.search import NLCCA, track_lags
from ..stats.autocorrelation import correlation_times
from ..stats.correlation import correlate


def as_applied(params: Mapping[str, Any]) -> dict[str, Any]:
    """Give the keywords with what ``algorithm`` and ``timescale`` imply for others."""
    if params.get("algorithm") == "paper":
        return {
            **params,
            "energy": "power",
            "timescale": "all",
            "n_pca": min(params["n_pca"], 30),
        }
    # The mean of a whole window has no lag.
    return (
        {**params, "max_lag": 0}
        if params.get("timescale") == "between"
        else dict(params)
    )


def whole_axis(timeline: Timeline, params: Mapping[str, Any]) -> EnergyAxis:
    """Cut all of a timeline into windows."""
    size = max(params["window"] * timeline.sfreq, 4)
    windows = Windows.cut(timeline.edges, timeline.parts, size)
    return NLCCA.in_seconds(1, timeline.sfreq, params).axis(windows)


def window_folds(
    timeline: Timeline,
    axis: EnergyAxis,
    energies: Sequence[Array],
    window: float,
    cv: int | None,
) -> Folds:
    """Deal windows to the folds in turn, so that each has neighbours for its lag."""
    if cv is None:
        return Folds.cut(timeline, even_borders(timeline, 1), 1, None, 0)
    n_epochs, windows = len(timeline.lengths), axis.windows
    if timeline.is_epoched and n_epochs >= cv and len(windows) == n_epochs:
        count = np.clip(timeline.n_samples / timeline.sfreq // window, cv, n_epochs)
        borders = even_borders(timeline, int(count))
    else:
        starts = (
            windows.starts + (timeline.clock - timeline.edges[:-1])[windows.segments]
        )
        borders = np.r_[np.sort(starts), timeline.n_samples]
    if (count := len(borders) - 1) < 2:
        raise ValueError(
            f"Held-out scores need at least two windows, but the "
            f"{timeline.n_samples / timeline.sfreq:.1f} s of data hold one of "
            f"{window:g} s. Give longer data or, when fitting, shorten window or set "
            "cv=None."
        )
    # Centring in windows leaves no long tail, so two memories are enough.
    memory = min(np.median(correlation_times(axis.centre(e[:8]))) for e in energies)
    gap = max(int(2 * memory) + axis.max_lag, axis.radius)
    cv = min(cv, count)
    longest = longest_gap(cv * timeline.n_samples / count, cv)
    return Folds.cut(timeline, borders, cv, cv, min(gap, longest))


def windows_in(windows: Windows, folds: Folds, subset: Subset) -> Windows:
    """Give what a subset holds of each window, unless that is a mere scrap."""
    rows, labels = folds.rows(subset)
    rows, labels = np.sort(rows), labels[np.argsort(rows)]
    first, last = np.searchsorted(rows, [windows.starts, windows.stops])
    kept = last - first >= np.maximum((windows.stops - windows.starts) / 4, 2)
    starts, stops = rows[first[kept]], rows[last[kept] - 1] + 1
    return Windows(
        starts, stops, windows.segments[kept], windows.parts[kept], labels[first[kept]]
    )


def energy_designs(
    binning: Binning, solver: NLCCA, windows: Windows, notes: Notes
) -> dict[int, EnergyDesign]:
    """Give the confounds, in the bins, of each recording that has any."""
    designs, lengths = {}, binning.timeline.lengths
    size = binning.decim * binning.size
    for index, recording in enumerate(binning.dataset.recordings):
        if (removal := recording.removal) is None:
            continue
        stretches = binning.stretches(index)
        edges = [
            binning.decim * -(-stretch.start // binning.decim) + size * np.arange(n + 1)
            for stretch, n in zip(stretches, lengths, strict=True)
        ]
        step = size * max(round(solver.smoothing), 1)
        designs[index] = design = EnergyDesign.of(
            removal.lagged_moments(stretches, edges, step),
            np.repeat([stretch.run for stretch in stretches], lengths),
            solver.smoothing,
        )
        count = len(design.fit(solver.axis(windows)).basis)
        independent = count_independent(lengths.sum(), solver.smoothing)
        if solver.timescale == "between":
            independent = len(windows)
        removal.warn_of_cost(count, independent, notes, " for the energies", 0.2)
    return designs


def held_out_energies(
    powers: Sequence[Array], fitted: EnergyAxis, test: EnergyAxis
) -> list[Array]:
    """Give both energies in test windows, less the confounds as fitted in others."""
    removals = fitted.removals
    return [
        removals[k].held_out(power, test) if k in removals else test.energy(power)
        for k, power in enumerate(powers)
    ]


def lagged_energies(
    powers: Sequence[Array], fitted: EnergyAxis, lags: Array, test: EnergyAxis
) -> Variates:
    """Line up the energies of test windows, each at its nearest training window's lag.

    ``powers`` holds each recording's (n_components, n_bins), and ``lags`` has shape
    (n_components, n_train). Bins whose partner lies outside the windows get zero.
    """
    windows, train = test.windows, fitted.windows
    energies = held_out_energies(powers, fitted, test)
    distances = np.abs(
        (windows.starts + windows.stops)[:, None] - (train.starts + train.stops)
    )
    distances += (windows.parts[:, None] != train.parts) * (distances.max() + 1)
    values = np.zeros((2, len(lags), len(test.bins)))
    for k, own in enumerate(lags):
        alignment = LaggedBins(test, own[distances.argmin(axis=1)])
        values[:, k, alignment.first] = alignment.centred(*(e[k] for e in energies))
    centred_in = (
        np.arange(len(windows)) if test.timescale == "within" else 0 * test.sizes
    )
    return Variates(values, test.bins, 0 * test.bins, test.spread(centred_in))


@dataclass(frozen=True, kw_only=True, eq=False)
class EnergyModel(Model):
    """The filters of nlcca. Its lags are not kept, but found anew in any new data."""

    has_free_signs = True

    def score(self, dataset: Dataset) -> Array:
        """Correlate the energies, with each fold's lags found in the other folds."""
        params, count = as_applied(self.params), self.weights[0].shape[1]
        binning = Binning.plan(dataset, params["lag_step"], params["max_lag"])
        timeline = binning.timeline
        powers = [
            bin_power(binning.read(k, w)) for k, w in enumerate(self.filters(dataset))
        ]
        for part in np.unique(timeline.parts):
            own = np.repeat(timeline.parts == part, timeline.lengths)
            for power in powers:
                typical = np.median(power[:, own], axis=1, keepdims=True)
                power[:, own] /= np.where(typical > 0, typical, 1)
        solver = NLCCA.in_seconds(count, timeline.sfreq, params)
        axis = whole_axis(timeline, params)
        windows, whole = axis.windows, list(map(axis.energy, powers))
        folds = window_folds(timeline, axis, whole, params["window"], params["cv"] or 5)
        designs, scores = energy_designs(binning, solver, windows, Notes()), []
        for blocks in folds.tested:
            train = solver.axis(windows_in(windows, folds, folds.train(blocks)))
            train = train.without(designs)
            test = solver.axis(windows_in(windows, folds, folds.test(blocks)))
            energies = zip(*train.clean(map(train.energy, powers)), strict=True)
            lags = np.array([track_lags(train, pair) for pair in energies])
            values, _, parts, _ = lagged_energies(powers, train, lags, test)
            scores.append(correlate(values, parts, False))
        return np.mean(scores, axis=0)

    def excerpt(
        self, dataset: Dataset, start: float | None, duration: float | None
    ) -> tuple[Array, Array]:
        """Give times, and the sources' envelopes."""
        times, sources = super().excerpt(dataset, start, duration or 30.0)
        is_data = np.isfinite(sources)
        power = np.nan_to_num(
            (sources - np.nanmean(sources, axis=2, keepdims=True)) ** 2
        )
        width = max(self.params["smoothing"] * dataset.sfreq, 0.1)
        power, coverage = (gaussian_filter1d(x, width) for x in (power, 1.0 * is_data))
        envelopes = np.where(is_data, np.sqrt(divide(power, coverage)), np.nan)
        step = max(int(width / 5), 1)
        return times[::step], envelopes[..., ::step]
