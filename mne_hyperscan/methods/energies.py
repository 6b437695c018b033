"""What nlcca sees of a pair, and how its filters turn that into lagged energies."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol, cast

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._messages import Notes
from .._typing import Array, Rank, Series
from ..data.binning import Binning
from ..data.dataset import Dataset
from ..data.filters import narrow_transition
from ..data.recording import Recording
from ..data.run import Stretch
from ..data.subspace import channel_scales, find_basis, weighted_covariance
from ..data.timeline import Timeline
from ..engine.folds import Folds, Split, Subset, even_borders, longest_gap
from ..engine.model import Fold, Model, Variates, Views
from ..solvers.linalg import ceil_div, divide, peak_signs
from ..solvers.nlcca.energies import (
    EnergyAxis,
    EnergyDesign,
    LaggedBins,
    Windows,
    bin_power,
    count_independent,
)
from ..solvers.nlcca.lags import lag_intervals, unbroken_table
from ..solvers.nlcca.search import NLCCA
from ..solvers.nlcca.sources import (
    Components,
    crowded_directions,
    modulated_directions,
    sharpened_directions,
    spectral_directions,
    unit,
)
from ..stats.autocorrelation import correlation_times

_N_PRINCIPAL_STARTS = 6
_LESS_LIKELY, _MORE_LIKELY = 2.0, 1.5  # log odds
_SURPLUS = 0.625  # further filters per component; 0.4 finds fewer sources, 1 no more


class Scale(NamedTuple):
    """Which changes of an energy count."""

    #: In seconds.
    smoothing: float
    timescale: str


class PowerSource(Protocol):
    """One recording, as the power of any of its sources."""

    def powers(self, filters: Array) -> Array:
        """Give the power of sensor filters' outputs, about 1; (n_filters, n_bins)."""


@dataclass(frozen=True, eq=False)
class SensorPower:
    """A recording that is read through the filters."""

    binning: Binning
    index: int

    def powers(self, filters: Array) -> Array:
        """Give each source's power, relative to its median in each part."""
        power, timeline = (
            bin_power(self.binning.read(self.index, filters)),
            self.binning.timeline,
        )
        for part in np.unique(timeline.parts):
            bins = np.repeat(timeline.parts == part, timeline.lengths)
            typical = np.median(power[:, bins], axis=1, keepdims=True)
            power[:, bins] /= np.where(typical > 0, typical, 1)
        return power


@dataclass(frozen=True, eq=False)
class EnergySpace:
    """One recording's white, modulated components, and the way back to its sensors."""

    #: The components, of typical power 1 in every part, and where the search starts.
    components: Components
    #: Both of shape (n_channels, n_pca).
    to_filter: Array
    to_pattern: Array
    #: The covariance of the components at their true size.
    covariance: Array
    scales: Array
    rank: int
    notes: Notes

    @classmethod
    def find(
        cls,
        binning: Binning,
        index: int,
        wholes: Sequence[EnergyAxis],
        rank: Rank,
        n_pca: int,
        is_robust: bool,
    ) -> EnergySpace:
        """Whiten a recording's leading components, and rotate them to its sources.

        The partner plays no part in this, so it cannot create a correlation.
        """
        recording, notes = binning.dataset.recordings[index].with_own_store(), Notes()
        stretches, timeline = binning.stretches(index), binning.timeline
        weighted, weights = weighted_covariance(
            recording, stretches, binning.decim, is_robust
        )
        basis = find_basis(weighted, [recording], rank, notes)
        scales = channel_scales(np.diag(weighted), recording.info)
        values, vectors = np.linalg.eigh(basis.T @ weighted @ basis)
        kept = np.flatnonzero(values > 1e-14 * values[-1])[::-1][:n_pca]
        whitener = basis @ vectors[:, kept] / np.sqrt(values[kept])
        whitener *= peak_signs(whitener * scales[:, None])

        series = binning.cut(
            recording.read_centred(stretches, binning.decim, whitener)[:, :]
        )
        flat, weights = series.reshape(len(series), -1), binning.cut(weights)
        covariance = (flat @ flat.T).astype(float) / flat.shape[1]
        # People joined as a group differ in amplitude; each should count the same.
        part_of_bin = np.repeat(timeline.parts, timeline.lengths)
        for part in np.unique(timeline.parts):
            bins = slice(*np.searchsorted(part_of_bin, [part, part + 1]))
            gain = np.median(weights[bins])
            series[:, bins] *= np.float32(np.sqrt(gain))
            weights[bins] = np.minimum(weights[bins] / gain, 4)

        block = max(round(0.5 * timeline.sfreq) * binning.size, 16)
        whitening, rotation = modulated_directions(flat, weights.ravel(), block)
        unmixing = rotation @ whitening
        for start in range(0, flat.shape[1], 2**16):
            columns = flat[:, start : start + 2**16]
            columns[:] = unmixing.astype(np.float32) @ columns
        to_filter = whitener @ unmixing.T
        to_pattern = weighted @ whitener @ np.linalg.inv(unmixing)
        principal = rotation.T
        seeds = np.vstack([np.eye(len(flat)), principal[: int(_SURPLUS * len(flat))]])
        others = [
            crowded_directions(flat, weights.ravel(), block, seeds),
            principal[:_N_PRINCIPAL_STARTS],  # these serve if no source is modulated
        ]
        fields = to_pattern / scales[:, None]
        starts, priors = _all_starts(recording, stretches, to_filter, fields, others)
        return cls(
            components=Components.of(series, starts, wholes, priors),
            to_filter=to_filter,
            to_pattern=to_pattern,
            covariance=unmixing @ covariance @ unmixing.T,
            scales=scales,
            rank=basis.shape[1],
            notes=notes,
        )

    def on_sensors(self, filters: Array, patterns: Array) -> tuple[Array, Array]:
        """Give sensor filters and patterns for sources of unit variance."""
        deviations = np.sqrt(np.sum(filters * (self.covariance @ filters), axis=0))
        # The size that a regression of the sensors on the source gives the pattern.
        sizes = np.sum(patterns * (self.covariance @ filters), axis=0) / deviations
        sensor_patterns = self.to_pattern @ patterns * sizes
        signs = peak_signs(sensor_patterns / self.scales[:, None])
        return self.to_filter @ filters * signs / deviations, sensor_patterns * signs

    def powers(self, filters: Array) -> Array:
        """Give the power of sensor filters that lie within this space."""
        white = unit(filters.T @ self.to_pattern)
        return np.array([self.components.power(w) for w in white])

    def for_many_fits(self) -> EnergySpace:
        """Keep what every fold, surrogate and partner would compute again."""
        return replace(self, components=self.components.for_many_fits())

    def moved(self, move: Callable[[Series], Series]) -> EnergySpace:
        """Give a surrogate, which reads the same bins in another order."""
        order = move(self.components.order[None])[:, :][0]
        return replace(self, components=replace(self.components, order=order))


def _all_starts(
    recording: Recording,
    stretches: Sequence[Stretch],
    to_filter: Array,
    fields: Array,
    others: Sequence[Array],
) -> tuple[Array, Array]:
    """Give the filters that a search starts from, and the log of each one's prior.

    A prior goes by the start's amplitude at the sensors. The components themselves are
    likelier than the rest. In a narrow band, what peaks there is likelier still.
    """
    (fmin, fmax), n = recording.edges, fields.shape[1]
    spectral = np.zeros((0, n))
    if fmin and fmax:
        frames = recording.frames(stretches, max(8 / (fmax - fmin), 4), to_filter)
        spectral = spectral_directions(frames, (fmin, fmax), recording.sfreq)
    starts = np.vstack([np.eye(n), spectral, *others, sharpened_directions(fields)])
    priors = np.log(np.linalg.norm(fields @ starts.T, axis=0))
    priors[n:] -= _LESS_LIKELY
    if narrow_transition(fmin, fmax):
        priors[n : n + len(spectral)] = priors.max() + _MORE_LIKELY
    is_copy = np.any(np.tril(starts @ starts.T, -1) ** 2 > 0.97, axis=1)
    is_copy[n : n + len(spectral)] = False
    return starts[~is_copy], priors[~is_copy]


@dataclass(frozen=True, kw_only=True, eq=False)
class Energies(Views):
    """A pair in bins, which are grouped into windows that each have one lag."""

    people: Sequence[PowerSource]
    #: The scales that a fit may choose from, the quickest first.
    solvers: Mapping[Scale, NLCCA]
    #: Of all bins.
    windows: Windows
    #: The confounds of each recording that has any.
    designs: Mapping[int, EnergyDesign]
    #: The axes of some subsets of the folds' cells. Surrogates share them.
    axes: dict[tuple[Subset, Scale], EnergyAxis] = field(default_factory=dict)
    _training_axes: dict[Subset, dict[Scale, EnergyAxis]] = field(
        default_factory=dict, init=False
    )

    def affordable(self, notes: Notes) -> Energies:
        """Drop the smoothings that leave too few independent values for the confounds.

        Both people's errors of removal follow the same curves, and pass for coupling.
        """
        (quickest, solver), *others = self.solvers.items()
        if not (self.designs and others):
            return self
        axis = solver.axis(self.windows)
        count = max(len(design.fit(axis).basis) for design in self.designs.values())
        solvers = {
            scale: each
            for scale, each in self.solvers.items()
            if scale.smoothing == quickest.smoothing
            or 20 * count <= count_independent(len(axis.bins), each.smoothing)
        }
        if len(solvers) < len(self.solvers):
            notes.add(
                f"Smoothing is at most {max(solvers).smoothing:g} s: with more, the "
                "data would be too short to remove the confounds safely."
            )
        return replace(self, solvers=solvers)

    @cached_property
    def slowest(self) -> EnergyAxis:
        """All bins, at the scale that needs the widest gaps between folds."""
        return [*self.solvers.values()][-1].axis(self.windows)

    def powers(self, filters: Sequence[Array]) -> list[Array]:
        """Give each recording's (n_components, n_bins)."""
        pairs = list(zip(self.people, filters, strict=True))
        return self.once(filters, lambda: [person.powers(w) for person, w in pairs])

    def axis(self, folds: Folds, subset: Subset, scale: Scale) -> EnergyAxis:
        """Lay out what a subset holds of each window."""
        if (subset, scale) not in self.axes:
            windows = windows_in(self.windows, folds, subset)
            self.axes[subset, scale] = self.solvers[scale].axis(windows)
        return self.axes[subset, scale]

    def training_axis(self, folds: Folds, train: Subset, scale: Scale) -> EnergyAxis:
        """Lay out training windows, and fit the confounds in them."""
        if train not in self._training_axes:
            self._training_axes.clear()
        if scale not in (fitted := self._training_axes.setdefault(train, {})):
            fitted[scale] = self.axis(folds, train, scale).without(self.designs)
        return fitted[scale]


@dataclass(frozen=True, kw_only=True, eq=False)
class EnergyFilters(Model[Energies]):
    """Filters whose outputs' energies correlate, at a lag that changes over time.

    The lags belong to the data. They are tracked in each split's training windows.
    """

    has_free_signs = is_centred = True
    rhythms = (0, 1)

    smoothing: float
    timescale: str = "within"
    #: For each component, -1 if the second energy falls as the first rises.
    signs: Array | int = 1

    @property
    def scale(self) -> Scale:
        """The changes of the energies that are correlated."""
        return Scale(self.smoothing, self.timescale)

    def _signed(self, energies: Sequence[Array]) -> list[Array]:
        """Turn the second energy of each opposite component upside down."""
        first, second = energies
        return [first, second * np.reshape(self.signs, (-1, 1))]

    def lags(self, views: Energies, split: Split) -> Array:
        """Give each training window's lag in bins, shape (n_components, n_windows)."""
        train = views.training_axis(split.folds, split.train, self.scale)
        energies = train.clean(map(train.energy, views.powers(self.weights)))
        pairs, solver = (
            zip(*self._signed(energies), strict=True),
            views.solvers[self.scale],
        )
        return np.array([solver.track_lags(train, pair) for pair in pairs])

    def variates(self, views: Energies, split: Split) -> Variates:
        """Line up each test window's energies by the nearest training window's lag.

        Bins whose partner lies outside the windows get zero.
        """
        fitted = views.training_axis(split.folds, split.train, self.scale)
        test = views.axis(split.folds, split.test, self.scale)
        powers = views.powers(self.weights)
        energies = self._signed(held_out_energies(powers, fitted, test))
        windows, train = test.windows, fitted.windows
        distances = np.abs(
            (windows.starts + windows.stops)[:, None] - (train.starts + train.stops)
        )
        distances += (windows.parts[:, None] != train.parts) * (distances.max() + 1)
        values = np.zeros((2, len(energies[0]), len(test.bins)))
        for k, lags in enumerate(self.lags(views, split)):
            paired = LaggedBins(test, lags[distances.argmin(axis=1)])
            values[:, k, paired.first] = paired.centred(*(e[k] for e in energies))
        centred_in = np.arange(len(windows)) * (test.timescale == "within")
        return Variates(values, test.bins, 0 * test.bins, test.spread(centred_in))

    def findings(self, final: Fold, folds: Sequence[Fold]) -> dict[str, object]:
        """Give each window's lag, judged by the window's held-out correlations."""
        views, division = cast(Energies, final.views), final.split.folds
        solver, rate = views.solvers[self.scale], views.timeline.sfreq
        lags = self.lags(views, final.split)
        windows = views.axis(division, final.split.train, self.scale).windows
        tables = np.zeros((len(lags), 2, len(windows), 2 * solver.max_lag + 1))
        variances = np.ones(lags.shape)
        within = replace(solver, timescale="within")
        whole = within.axis(windows)
        for fold_model, _, split in folds or [final]:
            model = cast(EnergyFilters, fold_model)
            tested = windows_in(windows, division, split.test)
            rows = np.searchsorted(windows.starts, tested.starts, "right") - 1
            fitted = views.training_axis(division, split.train, self.scale)
            powers, axis = views.powers(model.weights), within.axis(tested)
            energies = model._signed(held_out_energies(powers, fitted, axis))
            for k, pair in enumerate(zip(*energies, strict=True)):
                tables[k, 0, rows] = axis.correlation_table(*pair)
                variances[k, rows] = max(axis.table_variance(*pair), 1e-6) / axis.shares
            energies = model._signed(held_out_energies(powers, fitted, whole))
            for k, pair in enumerate(zip(*energies, strict=True)):
                tables[k, 1, rows] = unbroken_table(whole, pair)[rows]
        intervals, is_coupled = zip(
            *map(lag_intervals, tables, lags + solver.max_lag, variances), strict=True
        )
        starts = views.timeline.seconds(windows.starts)
        signs = {
            np.min(cast(EnergyFilters, fold.model).signs) for fold in [final, *folds]
        }
        return {
            "has_mixed_signs": len(signs) > 1,
            "window_lags": lags / rate,
            "window_spans": np.c_[
                starts, starts + (windows.stops - windows.starts) / rate
            ],
            "lag_intervals": (np.array(intervals) - solver.max_lag) / rate,
            "coupled_windows": np.array(is_coupled),
        }

    def excerpt(
        self, dataset: Dataset, start: float | None, duration: float | None
    ) -> tuple[Array, Array]:
        """Give times, and the sources' envelopes."""
        times, sources = super().excerpt(dataset, start, duration or 30.0)
        is_data = np.isfinite(sources)
        power = np.nan_to_num(
            (sources - np.nanmean(sources, axis=2, keepdims=True)) ** 2
        )
        width = max(self.smoothing * dataset.sfreq, 0.1)
        power, coverage = (gaussian_filter1d(x, width) for x in (power, 1.0 * is_data))
        envelopes = np.where(is_data, np.sqrt(divide(power, coverage)), np.nan)
        step = max(int(width / 5), 1)
        return times[::step], envelopes[..., ::step]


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
    # Centring in windows leaves no long tail, so two autocorrelation times are enough.
    time = min(np.median(correlation_times(axis.centre(e[:8]))) for e in energies)
    gap = max(int(2 * time) + axis.max_lag, axis.radius)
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
            binning.decim * ceil_div(stretch.start, binning.decim)
            + size * np.arange(n + 1)
            for stretch, n in zip(stretches, lengths, strict=True)
        ]
        step = size * max(round(solver.smoothing), 1)
        designs[index] = design = EnergyDesign.of(
            recording.confound_moments(stretches, edges, step),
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
