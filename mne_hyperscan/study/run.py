"""Run a method on every group of a study, and on its pseudo-groups."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from .._checks import as_generator, check_count, check_number, check_option
from .._keywords import check_limits, fill_doc, plain
from .._messages import USER_ERRORS, Notes, listing
from .._typing import Seed, Verbose
from ..data.channels import common_channels
from ..engine.parallel import check_n_jobs
from ..methods.by_name import Method
from .cells import key, one_spelling
from .confounds import has_outside
from .fitting import Outcome, fit_family, fit_pooled
from .gathering import gather
from .partners import Family, make_families, shuffled
from .result import StudyResult
from .store import Store, digest
from .survey import EVERYTHING, Survey, survey
from .table import Group, read_table

_MOST_FOLDS, _FEWEST_POOLED = 5, 4


@mne.verbose
@fill_doc
def run_study(
    table: Any,
    method: str,
    *,
    conditions: Sequence[str] | None = None,
    bands: Mapping[str, tuple[float | None, float | None]] | None = None,
    filters: str = "own",
    out: str | os.PathLike[str] | None = None,
    n_permutations: int = 9999,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **params: Any,
) -> StudyResult:
    """Measure the coupling of every group in every condition and band.

    A group is people who were recorded together. To tell their interaction from the
    task that everyone did, each group is compared with pseudo-groups: people in the
    same roles and conditions who never met. If a recording cannot be used, its group is
    left out and the study goes on.

    Parameters
    ----------
    table : pandas.DataFrame | path-like
        A table with one row per recording, or a CSV, TSV or XLSX file that holds it.
        The column ``group`` names the dyad or larger group, and ``role`` the person's
        place in it, such as parent or child. ``file`` is a path (from the table's
        folder), a BIDSPath or an MNE object. ``condition`` and ``run`` are optional.
        Every other column is a covariate: a fact about the group, such as its score in
        the task. The method gets the roles in the order in which they first appear.
    method : str
        The name of a method's function, such as ``"cca"`` or ``"nlcca"``.
    conditions : sequence of str | None
        The conditions to use; None is all. Without a ``condition`` column, they are
        the epochs' event names, or the annotations that have a duration.
    bands : dict | None
        The frequency bands in Hz, such as ``{"alpha": (8, 13)}``. Each is fitted on its
        own. None is one band, from the method's ``fmin`` and ``fmax``.
    filters : "own" | "shared"
        Whose data the spatial filters are fitted to. ``"own"`` fits each group alone.
        ``"shared"`` fits one filter per role to many groups at once, and scores each
        group with filters from other groups. Either way, all conditions have the same
        filters.
    out : path-like | None
        A folder in which to keep finished fits. If you run the study again, fits whose
        files and settings have not changed are read from there.
    n_permutations : int
        How many random rearrangements of the groups' scores each p-value rests on. A
        larger number needs no further fits.
    rng : int | Generator | RandomState | None
        The seed of the permutations. None is 0, so that a study repeats exactly.
    %(n_jobs)s
    %(verbose)s
    **params
        The method's keywords. If ``picks`` is a dict, its keys are the roles.

    Returns
    -------
    study : StudyResult
        Every group's held-out correlations, with methods to test and draw them.
    """
    check_limits({"bands": bands, "n_permutations": n_permutations, "n_jobs": n_jobs})
    check_count("n_permutations", n_permutations)
    check_option("filters", filters, ("own", "shared"))
    check_n_jobs(n_jobs)
    seed = int(as_generator(0 if rng is None else rng).integers(2**62))
    edges, notes = _read_bands(bands, params), Notes()
    common = Method.named(method, params)
    if common.keywords.cv is None:
        raise ValueError("A study's scores are held-out, so cv cannot be None.")
    if filters == "shared" and has_outside(params.get("confounds")):
        raise ValueError(
            "With filters='shared', confounds can only name channels. Add the signal "
            "to each recording as a channel."
        )
    wanted = _read_conditions(conditions)
    groups = read_table(table, notes, isinstance(params.get("picks"), Mapping))
    _check_groups(groups, common, filters)

    store, is_shared = Store(out, n_jobs), filters == "shared"
    marks = {
        g.name: store.folder and digest([g.files, g.conditions, wanted]) for g in groups
    }
    settings = store.folder and digest([method, vars(common.keywords), filters])
    found = store.run(
        _survey,
        [(common, group, wanted, is_shared) for group in groups],
        [[settings, group.name, marks[group.name]] for group in groups],
        "Checking recordings",
    )
    surveys, errors = _sort_surveys(groups, [own for (own,) in found], wanted)
    usable = [group for group in groups if group.name in surveys]

    jobs: list[tuple[list[Family], list[Family]]]
    if is_shared:
        jobs = _pooled_jobs(usable, surveys, errors)
        params = params | {"picks": _common_picks(usable, surveys, common, notes)}
    else:
        jobs = [([], [family]) for family in make_families(usable, surveys)]
    tasks, causes = [], []
    for fmin, fmax in edges.values():
        chosen = Method.named(method, params | {"fmin": fmin, "fmax": fmax})
        for training, families in jobs:
            tasks.append((chosen, training, families))
            people = [
                [f.casts, [[marks[n], _names(s)] for n, s in f.surveys.items()]]
                for f in training + families
            ]
            causes.append([settings, fmin, fmax, len(training), people])
    outputs = iter(store.run(_fit, tasks, causes, "Fitting groups"))
    outcomes = {
        band: {own["group"]: own for _ in jobs for own in next(outputs)}
        for band in edges
    }
    design = {"conditions": wanted, "bands": edges, "filters": filters}
    return StudyResult(
        method=method,
        params=common.keywords.params
        | plain(design | {"n_permutations": n_permutations, "test_rng": rng}),
        seed=seed,
        **gather(groups, surveys, outcomes, errors, wanted, notes),
    )


def _survey(task: tuple[Method, Group, list[str] | None, bool]) -> list[Survey]:
    try:
        return [survey(*task)]
    except USER_ERRORS as error:
        return [{"error": str(error)}]


def _fit(task: tuple[Method, list[Family], list[Family]]) -> list[Outcome]:
    method, training, families = task
    if training:
        return fit_pooled(method, training, families)
    return [fit_family(method, family) for family in families]


def _names(own: Survey) -> list[str]:
    return list(dict.fromkeys(block["condition"] for block in own["blocks"]))


def _read_bands(bands: Any, params: Mapping[str, Any]) -> dict[str, Any]:
    fmin, fmax = params.get("fmin"), params.get("fmax")
    if bands is None:
        name = "broadband" if fmin is None else f"above {fmin} Hz"
        return {name if fmax is None else f"{fmin or 0:g}-{fmax:g} Hz": (fmin, fmax)}
    if fmin is not None or fmax is not None:
        raise ValueError("Give either bands, or fmin and fmax.")
    if not isinstance(bands, Mapping) or not bands:
        raise TypeError(
            f"bands must be a dict such as {{'alpha': (8, 13)}}, got {bands!r}."
        )
    for name, own in bands.items():
        if np.shape(own) != (2,):
            raise ValueError(f"The band {name} must be (fmin, fmax), got {own!r}.")
        for edge in (edge for edge in own if edge is not None):
            check_number(f"An edge of the band {name}", edge, least=0)
        if None not in own and own[0] >= own[1]:
            raise ValueError(f"The band {name} must have its low edge first: {own!r}.")
    return {str(name): tuple(own) for name, own in bands.items()}


def _read_conditions(conditions: Any) -> list[str] | None:
    if conditions is None:
        return None
    names: Any = [conditions] if isinstance(conditions, str) else conditions
    if isinstance(names, mne.Annotations) or np.ndim(names) != 1 or len(names) == 0:
        raise TypeError(f"conditions must be a list of names, got {conditions!r}.")
    return list(dict.fromkeys(one_spelling(names)))


def _check_groups(groups: list[Group], method: Method, filters: str) -> None:
    if len(groups) < 2:
        raise ValueError(
            f"A study needs several groups, but the table has only {groups[0].name}. "
            "For one, call the method itself and use result.contrast."
        )
    for group in groups:
        roles = f"Group {group.name} ({group.rows[0].where}) has {listing(group.files)}"
        if method.kind.is_pairwise and len(group.files) > 2:
            raise ValueError(
                f"{roles}, but {method.kind.name} takes two people. Keep two roles, or "
                "use cca, corrca, bcorrca or gfa."
            )
        if filters == "shared" and list(group.files) != list(groups[0].files):
            raise ValueError(
                f"{roles}, but filters='shared' needs the same roles in every group."
            )


def _sort_surveys(
    groups: list[Group], found: list[Survey], wanted: list[str] | None
) -> tuple[dict[str, Survey], dict[str, str]]:
    """Part the usable groups from the others, and spell each condition one way."""
    pairs = list(zip((group.name for group in groups), found, strict=True))
    errors = {name: own["error"] for name, own in pairs if "error" in own}
    surveys = {name: own for name, own in pairs if "error" not in own}
    blocks = [block for own in surveys.values() for block in own["blocks"]]
    names = one_spelling(block["condition"] for block in blocks)
    for block, name in zip(blocks, names, strict=True):
        block["condition"] = name
    absent = [name for name in wanted or () if key(name) not in map(key, names)]
    if surveys and absent:
        raise ValueError(
            f"No group has the condition {listing(absent)}. Check its spelling against "
            "the table, the annotations or the event names."
        )
    counts = Counter(name for own in surveys.values() for name in _names(own))
    for name, own in list(surveys.items()):
        alone = [each for each in _names(own) if counts[each] == 1 < len(surveys)]
        own["blocks"] = [b for b in own["blocks"] if b["condition"] not in alone]
        if not own["blocks"]:
            del surveys[name]
            errors[name] = (
                "Its recordings have no annotation with a duration. Annotate them."
                if alone == [EVERYTHING]
                else f"No other group has its conditions, {listing(alone)}. Check "
                "their spelling."
            )
        elif alone:
            own["left_out"] = alone
    return surveys, errors


def _pooled_jobs(
    groups: list[Group], surveys: dict[str, Survey], errors: dict[str, str]
) -> list[tuple[list[Family], list[Family]]]:
    """Deal groups to folds, and draw pseudo-groups within each, unseen by its fit."""
    if len(groups) < _FEWEST_POOLED:
        raise ValueError(
            f"filters='shared' needs at least {_FEWEST_POOLED} usable groups, got "
            f"{len(groups)}. Use filters='own'. {listing(errors.values(), 1)}"
        )
    ring, size = shuffled(groups), len(groups[0].files) + 1
    count = min(max(len(ring) // size, 2), _MOST_FOLDS)
    alone = [make_families([group], surveys)[0] for group in ring]
    return [
        (
            [family for k, family in enumerate(alone) if k % count != fold],
            make_families(ring[fold::count], surveys),
        )
        for fold in range(count)
    ]


def _common_picks(
    groups: list[Group], surveys: dict[str, Survey], method: Method, notes: Notes
) -> dict[str, list[str]]:
    """Give each role the channels that are good in every group."""
    picks = {}
    for role in groups[0].files:
        lists = [surveys[group.name]["channels"][role] for group in groups]
        picks[role] = common_channels(lists)[0]
        if not picks[role]:
            raise ValueError(
                f"No channel of {role} is good in every group, so {method.kind.name} "
                "cannot share filters. Interpolate bad channels, or use filters='own'."
            )
        if len(picks[role]) < max(map(len, lists)):
            notes.add(
                f"Using the {len(picks[role])} channels of {role} that are good in "
                "every group."
            )
    return picks
