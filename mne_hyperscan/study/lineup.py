"""Choose each group's pseudo-groups, and line their blocks up with its own.

A pseudo-group keeps the real group's first member, and its clock. The blocks of the
strangers are read where that member had the same blocks, so that a stimulus lines up
between strangers just as it does between partners.
"""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..data.conditions import Block, gather_blocks
from ..data.dataset import ChosenBlocks
from ..data.placement import Piece, PlacedRecording, Placement
from ..data.recording import Recording
from .survey import StudyBlock, Survey
from .table import key

#: For each role, the real group that the person comes from.
Members = dict[str, str]
#: One group's blocks, under keys that mean the same in all groups.
_Slots = dict[Hashable, StudyBlock]


class Lineup(NamedTuple):
    """Which parts of each member's recording a group is scored on."""

    #: For each member, a placement for each run of the group.
    placements: list[list[Placement]]
    chosen: ChosenBlocks

    def place(self, recordings: Sequence[Recording]) -> list[PlacedRecording]:
        """Give the members' recordings on the group's clock."""
        if not any(placement.pieces for placement in self.placements[0]):
            raise ValueError("No data are good both in it and in its pseudo-groups.")
        return list(map(PlacedRecording, recordings, self.placements))

    @classmethod
    def end_to_end(cls, lineups: Sequence[Lineup]) -> Lineup:
        """Join real groups' lineups, for recordings that hold all their runs."""
        placements: list[list[Placement]] = [[] for _ in lineups[0].placements]
        for lineup in lineups:
            for joined, runs in zip(placements, lineup.placements, strict=True):
                joined += [
                    run._replace(
                        pieces=[p._replace(run=len(joined) + p.run) for p in run.pieces]
                    )
                    for run in runs
                ]
        lengths = [run.duration for run in placements[0] for _ in run.pieces]
        times = np.cumsum([0.0, *lengths])[:-1]
        return cls(placements, ChosenBlocks({}, np.arange(len(times)), times))


class Family(NamedTuple):
    """A real group, and then the pseudo-groups that keep its first member."""

    members: list[Members]
    lineups: list[Lineup]
    #: The real group's good seconds in its conditions: in all, and after matching.
    available: float
    used: float
    warnings: list[str]

    @property
    def name(self) -> str:
        """The real group's name."""
        return next(iter(self.members[0].values()))


def shuffled(names: Iterable[str]) -> list[str]:
    """Order groups by chance, but alike in every run and for any order of rows."""
    return sorted(names, key=lambda name: hashlib.sha256(key(name).encode()).digest())


def make_families(
    names: Iterable[str], surveys: Mapping[str, Survey], keeps_own_spans: bool
) -> list[Family]:
    """Give each of some groups its pseudo-groups, with everyone in equally many."""
    ring, families = shuffled(names), []
    # One choice for the study, since a group's chance level draws on other families.
    block_length = _length_if_shuffled(list(surveys.values()))
    for k, name in enumerate(ring):
        roles = list(surveys[name].rates)
        circle = [
            n for n in ring[k:] + ring[:k] if _can_stand_in(surveys[n], surveys[name])
        ]
        members = [
            {role: circle[at] for role, at in zip(roles, row, strict=True)}
            for row in _offsets(len(circle), len(roles))
        ]
        # A pair always loses both its people's bad spans.
        keeps_own = keeps_own_spans and len(roles) > 2
        families.append(_line_up(members, surveys, keeps_own, block_length))
    return families


def _length_if_shuffled(surveys: Sequence[Survey]) -> float | None:
    """Give a typical block's seconds, if the groups had blocks in different orders."""
    surveys = [each for each in surveys if each.kind == "Raw"]
    if not surveys:
        return None
    length = float(np.median([b.stop - b.start for s in surveys for b in s.blocks]))
    counts = Counter(label for s in surveys for label in {b.label for b in s.timetable})
    names: dict[Hashable, set[str]] = {}
    for each in surveys:
        for run, blocks in groupby(each.timetable, key=lambda block: block.run):
            for k, block in enumerate(blocks):
                # A label that only one group has tells nothing of the order.
                name = block.label if counts[block.label] > 1 else block.condition
                names.setdefault((*each.runs[run], k), set()).add(name)
    return length if any(len(found) > 1 for found in names.values()) else None


def _can_stand_in(other: Survey, real: Survey) -> bool:
    """Tell whether a group has all of another's roles, rates and conditions."""
    return (
        other.kind == real.kind
        and set(other.conditions) >= set(real.conditions)
        and all(
            np.isclose(other.rates.get(role, 0), rate, rtol=2e-7, atol=0)
            for role, rate in real.rates.items()
        )
    )


def _offsets(n_groups: int, n_roles: int) -> list[tuple[int, ...]]:
    """Say how far round the circle each role's person sits: first, all at zero.

    No two come from one group. Twice as many pseudo-groups as roles tell each person's
    own part in the score. Near neighbours serve, so that few people are open at a time.
    """
    rows, rng = {(0,) * n_roles: None}, np.random.default_rng(0)
    n_near = min(n_groups - 1, 2 * n_roles)
    for _ in range(200 * (n_groups >= n_roles)):
        rows[0, *(1 + rng.permutation(n_near)[: n_roles - 1]).tolist()] = None
        if len(rows) > 2 * n_roles:
            break
    return list(rows)


def _line_up(
    members: list[Members],
    surveys: Mapping[str, Survey],
    keeps_own_spans: bool,
    block_length: float | None,
) -> Family:
    """Cut a group and its pseudo-groups to the same blocks, and to equal amounts."""
    names = list(dict.fromkeys(name for each in members for name in each.values()))
    real, warnings = surveys[names[0]], []
    matched, by_event = match_blocks([surveys[name] for name in names])
    slots, rate = dict(zip(names, matched, strict=True)), min(real.rates.values())
    ours, is_epoched = matched[0], real.kind == "Epochs"
    if not by_event and not all(surveys[name].is_sure for name in names):
        warnings.append(
            "Groups had their conditions in different orders, and the condition of "
            "some rejected epochs is unknown. If a condition's trials show different "
            "stimuli, pseudo-groups may then be out of step and score too low. Give "
            "each condition its own file."
        )

    def n_ticks(block: StudyBlock) -> int:
        """Count a block's samples at the lowest rate. An epoch is one tick."""
        return 1 if is_epoched else round((block.stop - block.start) * rate)

    def good(group: Members, slot: Hashable, length: int) -> Array:
        """Mark the ticks of a block that are good in everyone."""
        is_good = np.full(length, all(slot in slots[name] for name in group.values()))
        for role, name in group.items() if not (is_epoched or keeps_own_spans) else ():
            block = slots[name][slot]
            spans = (surveys[name].good[role][block.run] - block.start) * rate
            is_good &= _marked(np.round(spans).astype(int).clip(0, length), length)
        return is_good

    def seconds(ticks: Mapping[Hashable, Array]) -> float:
        each = (
            b.stop - b.start if is_epoched else 1 / rate
            for b in map(ours.__getitem__, ticks)
        )
        return float(np.dot([mask.sum() for mask in ticks.values()], list(each)))

    lengths = {
        slot: min(n_ticks(each[slot]) for each in matched if slot in each)
        for slot in ours
        if is_epoched or all(slot in each for each in matched)
    }
    usable = [{s: good(group, s, n) for s, n in lengths.items()} for group in members]
    kept = _even_out(usable, {slot: ours[slot].condition for slot in lengths})
    lineups = []
    for group, is_usable, is_kept in zip(members, usable, kept, strict=True):
        # Bad spans stay inside the pieces, where they stop the filters as usual.
        wanted = {s: is_kept[s] | ~is_usable[s] for s in lengths if is_kept[s].any()}
        lineups.append(_lineup(group, real, slots, wanted, rate, block_length))
    whole = {
        slot: good(members[0], slot, n_ticks(block)) for slot, block in ours.items()
    }
    return Family(members, lineups, seconds(whole), seconds(kept[0]), warnings)


def _marked(spans: Array, length: int) -> Array:
    is_in = np.zeros(length, bool)
    for start, stop in spans[spans[:, 0] < spans[:, 1]].tolist():
        is_in[start:stop] = True
    return is_in


def match_blocks(surveys: Sequence[Survey]) -> tuple[list[_Slots], bool]:
    """Give each group's blocks under common keys, and say if those are its events.

    Blocks go by their full label and their run's label, as far as the groups share
    those, and otherwise by their order.
    """
    if surveys[0].kind == "Epochs":
        by_event: list[_Slots] = [
            {(*each.runs[b.run], b.event): b for b in each.blocks} for each in surveys
        ]
        if all(_have_same_events(by_event[0], theirs) for theirs in by_event[1:]):
            return by_event, True
    by_run = all(_have_same_runs(surveys[0], other) for other in surveys[1:])
    matched: list[_Slots] = [{} for _ in surveys]
    for condition in dict.fromkeys(c for each in surveys for c in each.conditions):
        for by_label, in_runs in product((True, False), (True, False)[not by_run :]):
            slots = [_slots(each, condition, by_label, in_runs) for each in surveys]
            if set.intersection(*(set(each) for each in slots if each)):
                break
        for all_slots, of_condition in zip(matched, slots, strict=True):
            all_slots |= of_condition
    return matched, False


def _have_same_events(ours: _Slots, theirs: _Slots) -> bool:
    shared = ours.keys() & theirs.keys()
    return 2 * len(shared) > min(len(ours), len(theirs)) and all(
        ours[event].label == theirs[event].label for event in shared
    )


def _have_same_runs(first: Survey, second: Survey) -> bool:
    """Tell whether runs of one label hold the same blocks, but for missing ones.

    They do not where the runs merely count through conditions in different orders.
    """
    ours, theirs = (
        {
            run: {b.label for b in each.blocks if each.runs[b.run][0] == run}
            for run, _ in each.runs
        }
        for each in (first, second)
    )
    shared = ours.keys() & theirs.keys()
    return all(ours[run] <= theirs[run] or ours[run] >= theirs[run] for run in shared)


def _slots(survey: Survey, condition: str, by_label: bool, in_runs: bool) -> _Slots:
    """Key one condition's blocks by their name, their run and their place."""
    slots: _Slots = {}
    earlier: dict[str, list[int]] = {}  # for each name, the run of each block so far
    for block in (block for block in survey.blocks if block.condition == condition):
        name = block.label if by_label else ""
        place = block.in_label if by_label else block.in_condition
        runs = earlier.setdefault(name, [])
        runs.append(block.run)
        if in_runs:
            slots[condition, name, survey.runs[block.run][0], place] = block
        elif survey.kind == "Epochs":
            slots[condition, name, len(set(runs)), place] = block
        else:
            slots[condition, name, len(runs)] = block
    return slots


def _even_out(
    usable: list[dict[Hashable, Array]], conditions: Mapping[Hashable, str]
) -> list[dict[Hashable, Array]]:
    """Take from each group what the poorest lacks, until it has no more than that.

    More data give better filters, which alone would favour real partners.
    """
    kept: list[dict[Hashable, Array]] = [{} for _ in usable]
    for condition in dict.fromkeys(conditions.values()):
        slots = [slot for slot, name in conditions.items() if name == condition]
        borders = np.cumsum([len(usable[0][slot]) for slot in slots])[:-1]
        masks = [np.concatenate([ticks[slot] for slot in slots]) for ticks in usable]
        poorest = min(masks, key=np.sum).copy()
        for ticks, mask in zip(kept, masks, strict=True):
            spare = np.flatnonzero(mask & ~poorest)
            gaps = np.split(spare, np.flatnonzero(np.diff(spare) > 1) + 1)
            order = np.random.default_rng(0).permutation(len(gaps))
            spare = np.concatenate([gaps[k] for k in order])
            mask[spare[: mask.sum() - poorest.sum()]] = False
            ticks.update(zip(slots, np.split(mask, borders), strict=True))
    return kept


def _lineup(
    group: Members,
    real: Survey,
    slots: Mapping[str, _Slots],
    wanted: Mapping[Hashable, Array],
    rate: float,
    block_length: float | None,
) -> Lineup:
    """Place the wanted ticks of each member's blocks where the real group had them."""
    first_role, name = next(iter(group.items()))
    ours = slots[name]
    placements = [
        [Placement(d, [], block_length) for d in real.durations[role]] for role in group
    ]
    for slot, is_wanted in wanted.items():
        edges = np.flatnonzero(np.diff(np.r_[False, is_wanted, False])) / rate
        for runs, (role, source) in zip(placements, group.items(), strict=True):
            here, block = ours[slot], slots[source][slot]
            if real.kind == "Epochs":
                pieces = [Piece(here.epochs[first_role], block.run, block.epochs[role])]
            else:
                pieces = [
                    Piece(
                        here.start + start, block.run, block.start + start, stop - start
                    )
                    for start, stop in edges.reshape(-1, 2).tolist()
                ]
            runs[here.run].pieces.extend(pieces)
    blocks = sorted(
        (ours[slot] for slot in wanted),
        key=lambda b: (b.run, b.epochs.get(first_role, 0)),
    )
    chosen = ChosenBlocks(
        gather_blocks(
            Block(b.condition, b.run, b.start, b.stop, b.origin) for b in blocks
        ),
        epoch_numbers=np.array([block.number for block in blocks], int),
        epoch_times=np.array([block.origin for block in blocks]),
    )
    return Lineup(placements, chosen)
