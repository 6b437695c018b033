"""Put the groups' outcomes together, as the fields of a study's result."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from .._messages import WARNING, Notes, listing
from .._typing import Params
from ..engine.tallies import divide_bins
from ..results.component import ComponentResult
from .lineup import Family
from .runner import Outcome
from .survey import Survey
from .table import Group, covariate_columns

_LEAST_KEPT = 2 / 3
_MOST_IN_ONE_FOLD = 0.9

#: By group and band: the outcome of the real group, and then of each pseudo-group.
Outcomes = Mapping[str, Mapping[str, Sequence[Outcome | Exception]]]


class Study(NamedTuple):
    """A study's groups, and what is known of them before any is scored."""

    groups: Sequence[Group]
    surveys: Mapping[str, Survey]
    #: Why some groups cannot be used.
    errors: Mapping[str, str]
    #: The conditions that were asked for; None is all.
    wanted: list[str] | None
    notes: Notes

    def usable(self, errors: Mapping[str, str]) -> tuple[list[Group], list[str]]:
        """Leave out the groups that failed, also with these errors, and say why."""
        errors = {**errors, **self.errors}
        failures = [
            f"Group {g.name} (from {g.rows[0].where}): {errors[g.name]}"
            for g in self.groups
            if g.name in errors
        ]
        kept = [group for group in self.groups if group.name not in errors]
        if not kept:
            raise ValueError(f"No group could be fitted. {listing(failures, 3)}")
        for failure in failures:
            self.notes.warn(f"Left out: {failure}")
        return kept, failures

    def in_order(self, found: Collection[str]) -> list[str]:
        """Order conditions as they were asked for, or as the table has them."""
        order = self.wanted or [row.condition for g in self.groups for row in g.rows]
        return [c for c in dict.fromkeys([*order, *sorted(found)]) if c in found]

    def fields(
        self,
        kept: Sequence[Group],
        conditions: list[str],
        warnings: Mapping[str, Iterable[str]],
    ) -> Params:
        """Give each warning once, and then the fields that the table determines."""
        concerned: dict[str, list[str]] = {}
        for name, said in warnings.items():
            for warning in dict.fromkeys(
                [*warnings_among(self.surveys[name].notes), *said]
            ):
                concerned.setdefault(warning, []).append(name)
        for warning, names in concerned.items():
            self.notes.warn(
                f"Group{'s' * (len(names) > 1)} {listing(names, 12)}: {warning}"
            )
        return {
            "groups": [group.name for group in kept],
            "roles": list(
                dict.fromkeys(role for group in kept for role in group.files)
            ),
            "conditions": conditions,
            "covariates": covariate_columns(kept, conditions, self.notes),
            "notes": list(self.notes),
        }


def gather(study: Study, families: Mapping[str, Family], outcomes: Outcomes) -> Params:
    """Give the scores as arrays, and say what was left out."""
    kept, failures = study.usable(_errors_of_fits(outcomes))
    names = [group.name for group in kept]
    bands = list(outcomes[names[0]])
    real = {n: {b: cast(Outcome, outcomes[n][b][0]) for b in bands} for n in names}
    fits = [fit for by_band in real.values() for fit in by_band.values()]
    conditions = study.in_order({c for fit in fits for c in fit.by_condition})
    # The real groups come first.
    seats = [(name, 0) for name in names] + [
        (name, k)
        for name in names
        for k in range(1, len(families[name].members))
        if any(isinstance(outcomes[name][band][k], Outcome) for band in bands)
    ]
    count = max(len(fit.scores) for fit in fits)
    scores = np.full((len(seats), len(conditions), len(bands), count), np.nan)
    durations = np.full(scores.shape[:3], np.nan)
    for m, c, b in np.ndindex(durations.shape):
        outcome = outcomes[seats[m][0]][bands[b]][seats[m][1]]
        if isinstance(outcome, Outcome) and conditions[c] in outcome.by_condition:
            r, durations[m, c, b] = outcome.by_condition[conditions[c]]
            scores[m, c, b, : len(r)] = r[:count]
    warnings = {n: _warnings(families[n], outcomes[n], conditions) for n in names}
    return study.fields(kept, conditions, warnings) | {
        "bands": bands,
        "members": [families[name].members[k] for name, k in seats],
        "scores": scores,
        "durations": durations,
        "available": np.array([families[name].available for name in names]),
        "results": {n: {b: real[n][b].result for b in bands} for n in names},
        "failures": failures,
    }


def _errors_of_fits(outcomes: Outcomes) -> dict[str, str]:
    """Say why each real group failed, in the first band in which it did."""
    errors: dict[str, str] = {}
    for name, by_band in outcomes.items():
        for band, family in by_band.items():
            for outcome in family:
                if isinstance(outcome, MemoryError):  # no fault of this group
                    raise outcome
            if isinstance(family[0], Exception):
                where = f"In the band {band}: " * (len(by_band) > 1)
                errors.setdefault(name, f"{where}{family[0]}")
    return errors


def _warnings(
    family: Family,
    by_band: Mapping[str, Sequence[Outcome | Exception]],
    conditions: Sequence[str],
) -> Iterator[str]:
    """Yield all that may make one group's scores misleading."""
    yield from family.warnings
    for first, *others in by_band.values():
        real = cast(Outcome, first)
        yield from warnings_among(real.notes)
        yield from _unlearnt_conditions(cast(ComponentResult, real.result))
        if lacking := [c for c in conditions if c not in real.by_condition]:
            yield f"There are no data of the condition {listing(lacking)}."
        for members, outcome in zip(family.members[1:], others, strict=True):
            if isinstance(outcome, Exception):
                people = ", ".join(
                    f"{role} of {name}" for role, name in members.items()
                )
                yield f"The pseudo-group ({people}) was left out: {outcome}"
        if not any(isinstance(outcome, Outcome) for outcome in others):
            yield (
                "No pseudo-group could be scored, so the statistics leave this out. "
                "That takes a group for each role, all with its roles, conditions and "
                "sampling rate; with filters='shared', twice as many."
            )
    if family.used < _LEAST_KEPT * family.available:
        yield (
            "Over a third of the good data were left out, to match pseudo-groups with "
            "fewer, shorter or noisier blocks. Consider removing the groups with the "
            "least data from the table."
        )


def warnings_among(notes: Iterable[str]) -> list[str]:
    """Give the notes that were warnings."""
    return [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]


def _unlearnt_conditions(result: ComponentResult) -> Iterator[str]:
    """Warn of a condition that the filters which score it have hardly seen."""
    if (tallies := result.tallies) is None or result.params.get("filters") == "shared":
        return
    names, shares = divide_bins(tallies, "condition", None, None)
    for name, counts in zip(names, shares.toarray() * tallies.counts, strict=True):
        if np.bincount(tallies.folds, counts).max() > _MOST_IN_ONE_FOLD * counts.sum():
            yield (
                f"The condition {name} lies almost wholly in one fold, so it is scored "
                "with filters from the other conditions. Coupling that only it has "
                "will be missed. Raise cv."
            )
