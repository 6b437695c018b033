"""Energy correlation with a moving lag (Campi et al., 2013).

Find filters ``w1``, ``w2`` and a lag per window that maximise the correlation of
``e_i = h * (w_i' z_i)^2``. The paper expands ``z`` into all its products; here energy
and gradient take two passes over ``z`` itself, so the cost is linear in its size.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array
from .energies import Alignment, EnergyAxis, Windows
from .energy_filters import find_pattern, refine_filters
from .energy_sources import Person, Source
from .energy_starts import (
    best_pairs,
    best_partner,
    choose_anchors,
    is_same_source,
    purest_pair,
)
from .lag_path import best_path, interpolate_path

_CLEAR_PAIR = 8.0  # standard errors of r; the best pair of strangers reaches about 5
_CLEAR_PARTNER = 2.4  # the best of all anchors and lags reaches about 2.2 by chance
_MOST_ROUNDS = 2  # of lags and filters; a third gains nothing
_EVIDENCE_FOR_CHANGE = 6.0  # the log odds that a change of lag must gain


@dataclass(eq=False)
class Pair:
    """One coupled component. Vectors are in each person's white space."""

    filters: list[Array]
    #: Each source's power at every place in time, also outside the axis.
    powers: list[Array]
    #: One per window, in bins, interpolated.
    lags: Array
    correlation: float
    patterns: list[Array] = field(default_factory=list)


@dataclass(frozen=True)
class NLCCA:
    """The settings of a fit. Times are in bins."""

    n_components: int
    max_lag: int
    smoothing: float
    is_log: bool
    timescale: str = "within"
    #: Bins per second.
    bin_rate: float = 1.0

    @classmethod
    def in_seconds(
        cls, n_components: int, bin_rate: float, params: Mapping[str, Any]
    ) -> "NLCCA":
        """Take the settings from the keywords of the public function."""
        return cls(
            n_components,
            max_lag=int(params["max_lag"] * bin_rate + 1e-6),
            smoothing=params["smoothing"] * bin_rate,
            is_log=params["energy"] == "log",
            timescale=params.get("timescale", "within"),
            bin_rate=bin_rate,
        )

    def axis(self, windows: Windows) -> EnergyAxis:
        """Lay out the energies of these windows alone."""
        return EnergyAxis(
            windows, self.smoothing, self.max_lag, self.is_log, self.timescale
        )

    def solve(
        self, people: Sequence[Person], axis: EnergyAxis, with_patterns: bool = True
    ) -> list[Pair]:
        """Extract the components one by one, and give the most correlated first."""
        # Projectors on what is left. A filter orthogonal to the earlier patterns
        # passes nothing of the earlier sources, so no component can come twice.
        projectors = [np.eye(len(person.z)) for person in people]
        pairs, left = [], people
        for n_left in reversed(range(self.n_components)):
            pair = _find_pair(left, axis, projectors)
            pairs.append(pair)
            if with_patterns or n_left:
                pair.patterns = _patterns(people, axis, pair, projectors)
            if n_left:
                for projector, pattern in zip(projectors, pair.patterns, strict=True):
                    projector -= np.outer(pattern, pattern)
                left = list(map(Person.without, people, projectors))
        return sorted(pairs, key=lambda pair: -pair.correlation)


def _find_pair(
    people: Sequence[Person], axis: EnergyAxis, projectors: Sequence[Array]
) -> Pair:
    """Refine the best pair of starts or, if that does better, a one-sided find."""
    starts = [person.starts for person in people]
    with_confounds = [person.energies_in(axis) for person in people]
    energies = axis.clean(with_confounds)
    ties, merits = best_pairs(axis, *energies)
    best = purest_pair(axis, with_confounds, ties)
    pair = _fit_pair(people, axis, [starts[k][best[k]] for k in (0, 1)], projectors)

    # Judged before the refinement, which raises even a chance correlation.
    first, second = (energies[k][best[k]].astype(float) for k in (0, 1))
    r = Alignment(axis, pair.lags).correlation(first, second)
    error = np.sqrt(axis.table_variance(first, second) / axis.shares.sum())
    if r > _CLEAR_PAIR * error:
        return pair

    # The source may stand out in one person, and be among no starts of the other.
    for own, other in ((0, 1), (1, 0)):
        anchors = choose_anchors(axis, starts[own], energies[own], merits[own])
        lead, index, partner = best_partner(
            axis, energies[own][anchors], people[other], projectors[other]
        )
        filters = [partner, partner]
        filters[own] = starts[own][anchors[index]]
        # The same sources, found this way, would win only by fitting more of chance.
        is_known = all(map(is_same_source, filters, pair.filters))
        if lead > _CLEAR_PARTNER and not is_known:
            rival = _fit_pair(people, axis, filters, projectors)
            pair = max(pair, rival, key=partial(_merit, axis))
    return pair


def _merit(axis: EnergyAxis, pair: Pair) -> float:
    if axis.timescale != "between":
        return pair.correlation
    energies = np.array(axis.clean(map(axis.energy, pair.powers)))
    return pair.correlation * axis.steadiness(energies).prod()


def _fit_pair(
    people: Sequence[Person],
    axis: EnergyAxis,
    starts: list[Array],
    projectors: Sequence[Array],
) -> Pair:
    """Alternate between the lags and the filters until the lags stay put."""
    sources: Sequence[Source] = list(map(Source, people, (axis, axis), starts))
    energies = axis.clean(source.energy for source in sources)
    lags = track_lags(axis, energies)
    for _ in range(_MOST_ROUNDS):
        alignment = Alignment(axis, lags)
        refined = refine_filters(sources, axis, alignment, starts, projectors)
        if refined is sources:
            break
        sources = refined
        energies = axis.clean(source.energy for source in sources)
        previous, lags = lags, track_lags(axis, energies)
        if np.array_equal(np.round(lags), np.round(previous)):
            break
    filters = [source.filter for source in sources]
    powers = [source.power for source in sources]
    return Pair(filters, powers, lags, Alignment(axis, lags).correlation(*energies))


def _patterns(
    people: Sequence[Person], axis: EnergyAxis, pair: Pair, projectors: Sequence[Array]
) -> list[Array]:
    alignment, powers = Alignment(axis, pair.lags), pair.powers
    # Both energies together: where coupling is weak, the partner's alone is mostly
    # noise. Each is clipped, since its bursts say nothing.
    shared = np.zeros(len(alignment.first))
    for energy in alignment.centred(*axis.clean(map(axis.energy, powers))):
        shared += np.clip(energy / (np.quantile(np.abs(energy), 0.68) or 1.0), -4, 4)
    sides = [alignment.first, alignment.second]
    patterns = []
    for person, power, own, w, projector in zip(
        people, powers, sides, pair.filters, projectors, strict=True
    ):
        # Bursts of anything but the source itself count for less.
        others = axis.smooth(person.loudness[person.order] - power)[own]
        weights = 1 / np.maximum(others, max(np.median(others), 0.01))
        bins = person.order[axis.bins[own]]
        patterns.append(find_pattern(person.z, bins, weights, shared, w, projector))
    return patterns


def track_lags(axis: EnergyAxis, energies: Sequence[Array]) -> Array:
    """Give the lag of each window, changing it only where the evidence pays for it."""
    table = axis.correlation_table(*energies)
    weighted = table * axis.shares[:, None]
    rough = best_path(weighted, 0.4 * axis.continues)
    r = np.clip(
        np.average(table[range(len(table)), rough], None, axis.shares), 0.2, 0.9
    )
    # One unit of the table is worth r / (variance * (1 - r^2)) in log likelihood.
    penalty = _EVIDENCE_FOR_CHANGE * axis.table_variance(*energies) * (1 - r**2) / r
    path = best_path(weighted, penalty * axis.continues)
    return interpolate_path(weighted, path) - axis.max_lag
