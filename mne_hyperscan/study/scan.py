"""Scan a whole study. Nothing is fitted, so every stranger is a pseudo-partner."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .._messages import USER_ERRORS, listing
from .._typing import Array, Params
from ..data.recording import open_recordings
from ..methods.rhythms import (
    Bins,
    common_places,
    find_places,
    orthonormal,
    strengths_at,
)
from ..methods.scan import Scan
from ..results.scan import ScanResult
from ..solvers.scan import BIN, TIMESCALES, quick_fluctuations
from ..stats.views import (
    NO_SOURCE,
    OWN_SOURCE,
    SIGNS,
    VIEWS,
    Profile,
    correlations_where_both,
    standard_error,
    view_scores,
)
from .gathering import Study, warnings_among
from .lineup import match_blocks
from .runner import Files
from .store import Store
from .survey import StudyBlock, Survey

_SURROGATES_PER_GROUP = 199
_FEWEST_BINS = 10

#: Who is in a real group or a pseudo-group: each role's number of a real group.
Members = dict[str, int]


class GroupRhythms(NamedTuple):
    """All that is kept of a group's recordings. The dicts are by role."""

    result: ScanResult
    #: For each bin: its block in the group's survey, and its number within that.
    blocks: Array
    numbers: Array
    #: The ``units`` and the ``repeats`` of ``Bins``.
    units: list[Array]
    repeats: list[Array]
    places: dict[str, list[str]]
    #: For each band, the ``changes``, ``levels`` and ``strengths`` of a ``Rhythm``.
    changes: dict[str, list[dict[str, Array]]]
    levels: dict[str, list[Array]]
    strengths: dict[str, list[Array]]
    #: The ``confounds`` of a ``Rhythm``, which are the same in all bands.
    confounds: dict[str, Array]


def scan_groups(
    method: Scan,
    study: Study,
    files: Mapping[str, Files],
    store: Store,
    causes: Mapping[str, object],
) -> Params:
    """Find everyone's rhythms, compare all pairings, and give a result's fields."""
    found, errors = _read_groups(method, study.surveys, files, store, causes)
    kept, failures = study.usable(errors)
    names = [group.name for group in kept]
    groups, surveys = [found[n] for n in names], [study.surveys[n] for n in names]
    roles = list(dict.fromkeys(role for group in kept for role in group.files))
    places = common_places(
        [*dict.fromkeys(p for group in groups for p in group.places.get(role, ()))]
        for role in roles
    )
    conditions = study.in_order({c for each in surveys for c in each.conditions})
    members = _all_members([list(group.places) for group in groups])
    by_condition = list(_positions(surveys, groups, conditions))
    # Confounds are fitted to all conditions at once, so gaps in any of them matter.
    has_confounds = any(len(x) for group in groups for x in group.confounds.values())
    joined = _end_to_end(by_condition) if has_confounds else None
    scored = [
        _Condition(method, groups, at, joined or at, places).score(members)
        for at in by_condition
    ]
    scores, seconds = (np.stack(each, axis=1) for each in zip(*scored, strict=True))

    bands, edges = list(method.named_bands), list(method.named_bands.values())
    links = method.links(len(bands), len(roles)).tolist()
    warnings = {
        name: [
            *warnings_among(groups[k].result.notes),
            *_lacks(conditions, seconds, members, k),
        ]
        for k, name in enumerate(names)
    }
    return study.fields(kept, conditions, warnings) | {
        "bands": [" with ".join(bands[k] for k in dict.fromkeys(x)) for x in links],
        "edges": np.array(
            [[edges[x[k]][role] for k, role in enumerate(roles)] for x in links]
        ),
        "signs": method.signs,
        "views": [*VIEWS, *(f"at {place}" for place in places)],
        "members": [{role: names[k] for role, k in m.items()} for m in members],
        "scores": scores.astype(float),
        "durations": np.repeat(seconds[..., None], len(links), axis=2).astype(float),
        "available": np.array([len(group.blocks) * BIN for group in groups]),
        "results": {},
        "scans": {name: found[name].result for name in names},
        "failures": failures,
    }


def _lacks(
    conditions: Sequence[str], seconds: Array, members: Sequence[Members], number: int
) -> Iterator[str]:
    """Say what one group has no scores for."""
    is_scored = np.isfinite(seconds)
    if lacking := [c for k, c in enumerate(conditions) if not is_scored[number, k]]:
        yield f"There are no data of the condition {listing(lacking)}."
    is_member = [number in each.values() for each in members]
    if is_scored[is_member].any(axis=1).sum() < 2:
        yield (
            "No pseudo-group could be scored, so the statistics leave this out. That "
            "takes a group for each role, all with its roles and conditions."
        )


def _read_groups(
    method: Scan,
    surveys: Mapping[str, Survey],
    files: Mapping[str, Files],
    store: Store,
    causes: Mapping[str, object],
) -> tuple[dict[str, GroupRhythms], dict[str, str]]:
    """Give the groups that can be read, and the errors of the others."""
    if len({each.kind for each in surveys.values()}) > 1:
        raise TypeError("A scan needs one kind of data in all groups: Raw, or Epochs.")
    tasks = [(files[name], each.blocks) for name, each in surveys.items()]
    shared = [method.named_bands, GroupRhythms._fields]
    reasons = [[causes[name], *shared, each.blocks] for name, each in surveys.items()]
    outputs = store.run(
        _read_group, method, tasks, reasons, GroupRhythms._make, "Finding rhythms"
    )
    found, errors = {}, {}
    for name, (output,) in zip(surveys, outputs, strict=True):
        if isinstance(output, MemoryError):  # no fault of this group
            raise output
        if isinstance(output, Exception):
            errors[name] = str(output)
        else:
            found[name] = output
    return found, errors


def _read_group(
    method: Scan, task: tuple[Files, Sequence[StudyBlock]]
) -> list[GroupRhythms | Exception]:
    """Find one group's rhythms in its blocks, and scan it alone for maps and flags."""
    (files, blocks), roles = task, list(task[0].insts)
    bands = np.array([[band[r] for r in roles] for band in method.named_bands.values()])
    spans = np.array([(b.origin + b.start, b.origin + b.stop) for b in blocks])
    # What lies beside a block differs between groups, and so must not reach into it.
    _, units = np.unique([f"{b.run} {b.label}" for b in blocks], return_inverse=True)
    alone = replace(method, n_permutations=_SURROGATES_PER_GROUP, rng=0)
    try:
        dataset = method.gather(open_recordings(*files), met=True)
        dataset.describe_confounds(dataset.notes)
        bins = Bins.cut(dataset, spans, units)
        people = method.read(dataset, bins, bands)
        result = alone.test(dataset, bins, bands, people)
    except USER_ERRORS as error:
        return [error.with_traceback(None)]
    group = GroupRhythms(
        result, bins.blocks, bins.numbers, bins.units, bins.repeats, {}, {}, {}, {}, {}
    )
    for role, recording, rhythms in zip(roles, dataset.recordings, people, strict=True):
        group.places[role] = find_places(recording.info)[0]
        group.changes[role] = [rhythm.changes for rhythm in rhythms]
        group.confounds[role] = rhythms[0].confounds
        group.levels[role] = [rhythm.levels for rhythm in rhythms]
        group.strengths[role] = [rhythm.strengths for rhythm in rhythms]
    return [group]


def _all_members(roles_by_group: Sequence[Sequence[str]]) -> list[Members]:
    """List the real groups, and then pseudo-groups in which everyone meets everyone."""
    n = len(roles_by_group)
    members = [dict.fromkeys(roles, k) for k, roles in enumerate(roles_by_group)]
    for k, roles in enumerate(roles_by_group):
        following = np.roll(np.arange(n), -k)[1:].tolist()
        suited = [j for j in following if {*roles} <= {*roles_by_group[j]}]
        strangers = np.random.default_rng(k).permutation(suited).tolist()
        if len(strangers) >= len(roles) - 1:
            for turn in range(len(strangers)):
                seated = [k, *strangers[turn:], *strangers[:turn]]
                members.append(dict(zip(roles, seated, strict=False)))
    return members


def _positions(
    surveys: Sequence[Survey], groups: Sequence[GroupRhythms], conditions: Sequence[str]
) -> Iterator[list[Array]]:
    """Put every group's bins on one axis for each condition; -1 for its other bins."""
    slots = match_blocks(surveys)[0]
    longest = 1 + max(group.numbers.max() for group in groups)
    for condition in conditions:
        numbers: dict[Hashable, int] = {}
        codes = []
        for survey, its_slots, group in zip(surveys, slots, groups, strict=True):
            number_of = {
                id(block): numbers.setdefault(slot, len(numbers))
                for slot, block in its_slots.items()
                if block.condition == condition
            }
            by_block = np.array([number_of.get(id(b), -1) for b in survey.blocks])
            by_bin = by_block[group.blocks]
            codes.append(np.where(by_bin < 0, -1, by_bin * longest + group.numbers))
        used = np.unique(np.concatenate([[-1], *codes]))
        yield [used.searchsorted(each) - 1 for each in codes]


def _end_to_end(by_condition: Sequence[Sequence[Array]]) -> list[Array]:
    """Put every group's bins of all conditions on one axis."""
    step = 1 + max(at.max() for positions in by_condition for at in positions)
    starts = step * np.arange(len(by_condition))[:, None]
    return [
        np.where(at < 0, -1, at + starts).max(axis=0)
        for at in map(np.array, zip(*by_condition, strict=True))
    ]


class _Cut(NamedTuple):
    """Some of a group's bins. ``units`` and ``repeats`` count within ``kept``."""

    group: GroupRhythms
    kept: Array
    units: list[Array]
    repeats: list[Array]

    @classmethod
    def of(cls, group: GroupRhythms, positions: Array, shared: Array) -> _Cut:
        """Keep the bins at the ``shared`` positions, in the order of those."""
        is_kept = np.isin(positions, shared)
        kept, places = np.empty(len(shared), int), shared.searchsorted(positions)
        kept[places[is_kept]] = np.flatnonzero(is_kept)

        def within(sets: Sequence[Array], fewest: int) -> list[Array]:
            left = [places[bins[is_kept[bins]]] for bins in sets]
            return [bins for bins in left if len(bins) >= fewest]

        return cls(group, kept, within(group.units, 1), within(group.repeats, 2))

    def changes(self, role: str, band: int, timescale: str) -> Array:
        """Give one person's fluctuations, as if there were no other bins."""
        values = self._filtered(self.group.levels[role][band], timescale)
        if len(confounds := self.group.confounds[role]):
            curves = orthonormal(self._filtered(confounds, timescale))
            values -= values @ curves.T @ curves
        return values

    def _filtered(self, values: Array, timescale: str) -> Array:
        values = values[:, self.kept]
        for bins in [*self.units, *self.repeats]:
            values[:, bins] -= values[:, bins].mean(axis=1, keepdims=True)
        return quick_fluctuations(values, self.units, timescale)


def _on_partners_scale(shared: Array, real: Array) -> Array:
    """Give two groups' two pairs of strangers what partners gain from their own bins.

    ``shared``, (2, 2, ...), scores all four pairings on the bins that both groups have,
    and ``real``, (2, ...), the partners on all of theirs. Scores depend on the amount
    and the part of the data, so only the differences within ``shared`` are fair.
    """
    gains = real - shared[[0, 1], [0, 1]]
    gain = np.nansum(gains, axis=0) / np.isfinite(gains).sum(axis=0).clip(1)
    return (shared[[0, 1], [1, 0]] + gain).clip(-1, 1)


@dataclass(frozen=True, eq=False)
class _Condition:
    """Everyone's rhythms in one condition, lined up in time."""

    method: Scan
    groups: Sequence[GroupRhythms]
    positions: Sequence[Array]
    #: Likewise for all bins that have a part in this condition's fluctuations.
    context: Sequence[Array]
    places: Sequence[str]

    def score(self, members: Sequence[Members]) -> tuple[Array, Array]:
        """Give each group's mean over its pairs: the scores, and their seconds."""
        compare = cache(self._compare)
        scores, seconds = [], []
        for group in members:
            pairs = [
                [values[group[a], group[b]] for values in compare(a, b)]
                for a, b in combinations(group, 2)
            ]
            scores.append(np.mean([pair[0] for pair in pairs], axis=0))
            seconds.append(np.mean([pair[1] for pair in pairs]))
        return np.array(scores), np.array(seconds)

    def _compare(self, role: str, other: str) -> tuple[Array, Array]:
        """Score everyone in one role with everyone in another.

        Gives the scores, (n_groups, n_groups, n_bands, n_ways), and their seconds.
        """
        n, method = len(self.groups), self.method
        presences = self._presence(role), self._presence(other)
        overlaps = presences[0] @ presences[1].T
        links = method.links(len(method.named_bands), 2).tolist()
        scores: list[Array] = []
        stacked = lru_cache(2 * len(TIMESCALES))(self._stacked)
        for (band, other_band), timescale in product(links, TIMESCALES):
            firsts = stacked(role, band, timescale)
            seconds = stacked(other, other_band, timescale)
            r = correlations_where_both(firsts.series, seconds.series, *presences)
            scores += self._views(r, firsts, seconds)
        by_band = np.stack(scores, axis=2).reshape(n, n, len(links), -1).clip(-1, 1)
        is_short = overlaps < _FEWEST_BINS
        by_band[is_short] = overlaps[is_short] = np.nan
        bins = [np.sort(at[at >= 0]) for at in self.context]
        for pair in map(list, combinations(range(n), 2)):
            is_same = np.array_equal(bins[pair[0]], bins[pair[1]])
            if not (is_same or is_short[pair, pair[::-1]].all()):
                shared = self._on_shared_bins(pair, role, other)
                shared[np.isnan(by_band[np.ix_(pair, pair)])] = np.nan
                strangers = _on_partners_scale(shared, by_band[pair, pair])
                by_band[pair, pair[::-1]] = strangers
        return by_band, overlaps * BIN

    def _views(self, r: Array, firsts: Profile, seconds: Profile) -> Iterator[Array]:
        """Score all pairings of two stacks of profiles, for each sign."""
        firsts = Profile(*(each[:, None] for each in firsts))
        is_covered = np.logical_and(firsts.mixtures.any(-1), seconds.mixtures.any(-1))
        error = standard_error(firsts, seconds)
        for sign in self.method.signs:
            views = view_scores(SIGNS[sign] * r, firsts, seconds, error)
            views[..., len(VIEWS) :][~is_covered[..., OWN_SOURCE:]] = np.nan
            yield views

    def _on_shared_bins(self, pair: Sequence[int], role: str, other: str) -> Array:
        """Score two groups' four pairings as if both had the gaps of either.

        Gaps shape the filter, and so what is left of a stimulus. It must be the same
        for strangers as for partners. Gives (2, 2, n_bands, n_ways).
        """
        positions = [self.context[k] for k in pair]
        shared = np.setdiff1d(np.intersect1d(positions[0], positions[1]), [-1])
        cuts = [
            _Cut.of(self.groups[k], at, shared)
            for k, at in zip(pair, positions, strict=True)
        ]
        # What was taken out beside one group's gaps must leave the other group too.
        repeats = [bins for cut in cuts for bins in cut.repeats]
        cuts = [cut._replace(repeats=repeats) for cut in cuts]

        is_used = self.positions[pair[0]][cuts[0].kept] >= 0
        n_bins = int(is_used.sum())

        @lru_cache(2 * len(TIMESCALES))
        def stacked(role: str, band: int, timescale: str) -> Profile:
            profiles = {}
            for k, cut in enumerate(cuts):
                if role in cut.group.places:
                    changes = cut.changes(role, band, timescale)[:, is_used]
                    profiles[k] = self._profile(cut.group, role, band, changes)
            return self._stack(profiles, [np.arange(n_bins)] * 2, n_bins)

        links = self.method.links(len(self.method.named_bands), 2).tolist()
        scores: list[Array] = []
        for (band, other_band), timescale in product(links, TIMESCALES):
            firsts = stacked(role, band, timescale)
            seconds = stacked(other, other_band, timescale)
            r = firsts.series[:, None] @ seconds.series.swapaxes(1, 2) / n_bins
            scores += self._views(r, firsts, seconds)
        return np.stack(scores, axis=2).reshape(2, 2, len(links), -1).clip(-1, 1)

    def _presence(self, role: str) -> Array:
        """Mark where each group's member has data, shape (n_groups, n_positions)."""
        length = 1 + max(0, *(at.max() for at in self.positions))
        is_there = np.zeros((len(self.groups), length), np.float32)
        for k, (group, at) in enumerate(zip(self.groups, self.positions, strict=True)):
            if role in group.places and np.sum(at >= 0) >= _FEWEST_BINS:
                is_there[k, at[at >= 0]] = 1
        return is_there

    def _stacked(self, role: str, band: int, timescale: str) -> Profile:
        """Give all groups' profiles, each from all of its own bins."""
        presence, profiles = self._presence(role), {}
        for k in np.flatnonzero(presence.any(axis=1)).tolist():
            group, is_used = self.groups[k], self.positions[k] >= 0
            changes = group.changes[role][band][timescale][:, is_used]
            profiles[k] = self._profile(group, role, band, changes)
        return self._stack(profiles, self.positions, presence.shape[1])

    def _profile(
        self, group: GroupRhythms, role: str, band: int, changes: Array
    ) -> Profile:
        own = group.strengths[role][band], group.places[role]
        return Profile.of(changes, strengths_at(self.places, *own))

    def _stack(
        self, profiles: Mapping[int, Profile], positions: Sequence[Array], length: int
    ) -> Profile:
        """Pad profiles with zeros to the same sources and bins."""
        n = len(positions)
        n_sources = max((len(each.priors) for each in profiles.values()), default=1)
        n_mixtures = OWN_SOURCE + len(self.places)
        stack = Profile(
            series=np.zeros((n, n_sources, length), np.float32),
            mixtures=np.zeros((n, n_mixtures, n_sources), np.float32),
            priors=np.full((n, n_sources), NO_SOURCE, np.float32),
            n_independent=np.ones(n),
            freedom=np.ones(n),
        )
        for k, profile in profiles.items():
            sources, at = slice(len(profile.priors)), positions[k]
            stack.series[k][sources, at[at >= 0]] = profile.series
            stack.mixtures[k, :, sources] = profile.mixtures
            stack.priors[k, sources] = profile.priors
            stack.n_independent[k] = profile.n_independent
        return stack
