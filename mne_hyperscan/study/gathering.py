"""Put the groups' outcomes together, as the fields of a study's result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._messages import WARNING, Notes, listing
from .fitting import Outcome
from .survey import Survey
from .table import Group, covariate_columns

_LEAST_KEPT = 2 / 3


def gather(
    groups: Sequence[Group],
    surveys: Mapping[str, Survey],
    outcomes: Mapping[str, Mapping[str, Outcome]],
    errors: dict[str, str],
    wanted: list[str] | None,
    notes: Notes,
) -> dict[str, Any]:
    """Give the scores as arrays, and say what was left out."""
    for band, by_group in outcomes.items():
        where = f"In the band {band}: " * (len(outcomes) > 1)
        errors = {
            n: where + o["error"] for n, o in by_group.items() if "error" in o
        } | errors
    failures = [
        f"Group {g.name} (from {g.rows[0].where}): {errors[g.name]}"
        for g in groups
        if g.name in errors
    ]
    kept = [group for group in groups if group.name not in errors]
    if not kept:
        raise ValueError(f"No group could be fitted. {listing(failures, 3)}")
    for failure in failures:
        notes.warn(f"Left out: {failure}")
    names, bands = [group.name for group in kept], list(outcomes)
    fits = {name: [outcomes[band][name] for band in bands] for name in names}
    found = [c for own in fits.values() for fit in own for c in fit["scores"][0]]
    order = wanted or [row.condition for group in kept for row in group.rows]
    conditions = [c for c in dict.fromkeys([*order, *sorted(found)]) if c in found]

    casts = [dict.fromkeys(group.files, group.name) for group in kept]
    for own in fits.values():
        casts += [c for fit in own for c in fit["casts"][1:] if c not in casts]
    casts = [c for k, c in enumerate(casts) if c not in casts[:k]]
    count = max(fit["result"].n_components for own in fits.values() for fit in own)
    scores = np.full((len(casts), len(conditions), len(bands), count), np.nan)
    durations = np.full(scores.shape[:3], np.nan)
    for own in fits.values():
        for k, fit in enumerate(own):
            for cast, by_name in zip(fit["casts"], fit["scores"], strict=True):
                for name in by_name.keys() & conditions:
                    at = casts.index(cast), conditions.index(name), k
                    r, durations[at] = by_name[name]
                    scores[at][: len(r)] = r
    _remark(fits, surveys, conditions, notes)
    return {
        "groups": names,
        "roles": list(dict.fromkeys(role for group in kept for role in group.files)),
        "conditions": conditions,
        "bands": bands,
        "members": casts,
        "scores": scores,
        "durations": durations,
        "available": np.array([own[0]["seconds"][0] for own in fits.values()]),
        "covariates": covariate_columns(kept, conditions, notes),
        "results": {
            name: {band: outcomes[band][name]["result"] for band in bands}
            for name in names
        },
        "failures": failures,
        "notes": list(notes),
    }


def _remark(
    fits: Mapping[str, Sequence[Outcome]],
    surveys: Mapping[str, Survey],
    conditions: Sequence[str],
    notes: Notes,
) -> None:
    """Give each warning once, with the groups that it concerns."""
    concerned: dict[str, list[str]] = {}
    for name, own in fits.items():
        said = [n for fit in own for n in [*fit["notes"], *fit["result"].notes]]
        said = [*surveys[name]["notes"], *said]
        warnings = [n.removeprefix(WARNING) for n in said if n.startswith(WARNING)]
        if alone := surveys[name].get("left_out"):
            warnings.append(
                f"Left out the condition {listing(alone)}, which no other group has. "
                "Check its spelling, or list the conditions."
            )
        if lacking := [c for c in conditions if c not in own[0]["scores"][0]]:
            warnings.append(f"There are no data of the condition {listing(lacking)}.")
        if any(len(fit["casts"]) == 1 for fit in own):
            warnings.append(
                "No pseudo-group could be scored, so the statistics leave this out. "
                "That takes other groups with its roles, conditions and sampling rate."
            )
        whole, used = own[0]["seconds"]
        if used < _LEAST_KEPT * whole:
            warnings.append(
                "Over a third of the good data were left out, to match pseudo-groups "
                "with fewer, shorter or noisier blocks. Consider removing the groups "
                "with the least data from the table."
            )
        for warning in dict.fromkeys(warnings):
            concerned.setdefault(warning, []).append(name)
    for warning, names in concerned.items():
        notes.warn(f"Group{'s' * (len(names) > 1)} {listing(names, 12)}: {warning}")
