"""Choose the strangers who stand in for each group's members."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .cells import key
from .survey import Survey
from .table import Group


class Family(NamedTuple):
    """A real group, and the pseudo-groups that keep its first member."""

    #: For the real group and then each pseudo-group, the group that each role is from.
    casts: list[dict[str, str]]
    #: The groups that the casts draw on, the real one first.
    groups: dict[str, Group]
    surveys: dict[str, Survey]

    @property
    def name(self) -> str:
        """The real group's name."""
        return next(iter(self.groups))


def shuffled(groups: Sequence[Group]) -> list[Group]:
    """Order groups by chance, but alike in every run and for any order of rows."""
    return sorted(groups, key=lambda g: hashlib.sha256(key(g.name).encode()).digest())


def make_families(groups: Sequence[Group], surveys: dict[str, Survey]) -> list[Family]:
    """Give each group its pseudo-groups, so that everyone is in equally many."""
    ring, families = shuffled(groups), []
    for k, group in enumerate(ring):
        own = surveys[group.name]
        circle = [
            other
            for other in ring[k:] + ring[:k]
            if _can_stand_in(surveys[other.name], own)
        ]
        casts = [
            {role: circle[at].name for role, at in zip(group.files, row, strict=True)}
            for row in _offsets(len(circle), len(group.files))
        ]
        used = {name for cast in casts for name in cast.values()}
        members = {other.name: other for other in circle if other.name in used}
        families.append(Family(casts, members, {n: surveys[n] for n in members}))
    return families


def _can_stand_in(other: Survey, own: Survey) -> bool:
    """Tell whether a group has all of another's roles, rates and conditions."""
    theirs, ours = ({b["condition"] for b in s["blocks"]} for s in (other, own))
    return (
        other["kind"] == own["kind"]
        and theirs >= ours
        and all(
            np.isclose(other["rates"].get(role, 0), rate, rtol=2e-7, atol=0)
            for role, rate in own["rates"].items()
        )
    )


def _offsets(n_groups: int, n_roles: int) -> list[tuple[int, ...]]:
    """Say how far round the circle each role's person sits: first, all at zero.

    Twice as many pseudo-groups as roles tell each person's own part in the score.
    """
    rows = {(0,) * n_roles: None}
    rng = np.random.default_rng(0)
    for _ in range(200 * (n_groups > 1)):
        # Only with more roles than groups do some real partners stay together.
        seats = np.resize(np.r_[0, 1 + rng.permutation(n_groups - 1)], n_roles)
        rows[tuple(seats.tolist())] = None
        if len(rows) > 2 * n_roles:
            break
    return list(rows)
