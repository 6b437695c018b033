"""Run a method on every group of a study, and on its pseudo-groups."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import mne
import numpy as np

from .._checks import as_generator, check_count, check_number, check_option
from .._keywords import check_limits, fill_doc, plain
from .._messages import USER_ERRORS, WARNING, Notes, listing
from .._typing import Edge, FilePath, Params, Seed, Source, Verbose
from ..data.channels import common_channels
from ..data.confounds.inputs import list_confounds
from ..data.recording import FOR_EACH, Selection
from ..engine.method import METHODS, Analysis, Method, method_named
from ..engine.parallel import check_n_jobs
from ..io.files import by_position
from ..methods.scan import Scan
from ..results.component import band_text
from .gathering import Study, gather
from .lineup import Family, Lineup, make_families, shuffled
from .result import StudyResult
from .runner import Batch, Files, GroupFit, Outcome, People, score_groups
from .scan import scan_groups
from .scan_result import ScanStudyResult
from .store import Store, digest
from .survey import EVERYTHING, Survey, survey
from .table import Group, key, one_spelling, read_table

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_FOLDS, _FEWEST_POOLED = 5, 4
# A worker holds a few people at a time. Larger ones are read anew for each partner.
_MOST_PREPARED = 64e6  # bytes

Band = tuple[float | None, float | None]


@mne.verbose
@fill_doc
def run_study(
    table: DataFrame | FilePath,
    method: str,
    *,
    conditions: Sequence[str] | None = None,
    bands: Mapping[str, Band | Mapping[str, Band]] | None = None,
    filters: str = "own",
    out: FilePath | None = None,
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
        The name of a method's function, such as ``"cca"`` or ``"nlcca"``; or
        ``"scan"``, which asks whether and where there is any coupling.
    conditions : sequence of str | None
        The conditions to use; None is all. Without a ``condition`` column, they are
        the epochs' event names, or the annotations that have a duration.
    bands : dict | None
        The frequency bands in Hz, such as ``{"alpha": (8, 13)}``. Each is fitted on its
        own. For ``nlcca`` and ``scan``, each role may have its own:
        ``{"alpha": {"parent": (9, 13), "child": (6, 9)}}``. None is one band, from the
        method's ``fmin`` and ``fmax``; ``scan`` divides that range.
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
    check_limits(locals())
    check_count("n_permutations", n_permutations)
    check_option("filters", filters, ("own", "shared"))
    check_n_jobs(n_jobs)
    seed = int(as_generator(0 if rng is None else rng).integers(2**62))
    edges, notes, is_shared = _read_bands(bands, params), Notes(), filters == "shared"
    wanted = _read_conditions(conditions)
    common = _set_up(method, params, edges, is_shared)
    groups = read_table(table, notes, isinstance(common.picks, Mapping))
    _check_groups(groups, common, is_shared)
    roles = list(dict.fromkeys(row.role for group in groups for row in group.rows))
    by_role: Params = {k: _by_role(getattr(common, k), roles, k) for k in FOR_EACH}
    in_bands = {
        name: {"fmin": _by_role(fmin, roles, name), "fmax": _by_role(fmax, roles, name)}
        for name, (fmin, fmax) in edges.items()
    }
    if isinstance(common, Scan):
        common = common.for_roles(None if bands is None else in_bands, by_role)
        by_role |= {"fmin": common.fmin, "fmax": common.fmax}

    store = Store(out, n_jobs)
    settings = store.folder and digest([method, vars(common), filters])
    marks = {
        g.name: store.folder and digest([g.files, g.conditions, g.runs]) for g in groups
    }
    found = store.run(
        partial(_survey, wanted=wanted, thorough=is_shared),
        common,
        [(group, _files(group.files, common, by_role).selection) for group in groups],
        [[settings, wanted, group.name, marks[group.name]] for group in groups],
        Survey.restored,
        "Checking recordings",
    )
    surveys, errors = _sort_surveys(groups, [each for (each,) in found], wanted)
    design: Params = {"conditions": wanted, "bands": edges, "filters": filters}
    design |= {"n_permutations": n_permutations, "test_rng": rng}
    fields: Params = {
        "method": method,
        "params": common.params | plain(design),
        "seed": seed,
    }
    study = Study(groups, surveys, errors, wanted, notes)
    if isinstance(common, Scan):
        files = {g.name: _files(g.files, common, by_role) for g in groups}
        causes = {name: [settings, mark] for name, mark in marks.items()}
        return ScanStudyResult(
            **fields, **scan_groups(common, study, files, store, causes)
        )

    insts = {group.name: group.files for group in groups}
    keeps_own_spans = common.params.get("bad_spans") == "own"
    plans: Sequence[_Plan]
    if is_shared:
        plans = _pooled_plans(surveys, errors, keeps_own_spans)
        by_role["picks"] = _common_picks(surveys, common, notes)
    else:
        plans = [_Plan([f]) for f in make_families(surveys, surveys, keeps_own_spans)]

    families = {family.name: family for plan in plans for family in plan.families}
    outcomes: dict[str, dict[str, list[Outcome | Exception]]] = {
        n: {} for n in families
    }
    for band, (fmin, fmax) in edges.items():
        in_band, parts = common.changed(fmin=fmin, fmax=fmax), by_role | in_bands[band]
        batches = [plan.batch(insts, in_band, parts) for plan in plans]
        reasons = [
            [settings, parts, batch.fits, plan.pooled, [marks[n] for n in plan.names]]
            for plan, batch in zip(plans, batches, strict=True)
        ]
        people = People(in_band, 0 if is_shared else _MOST_PREPARED)
        scored = chain.from_iterable(score_groups(people, batches, store, reasons))
        for name, family in families.items():
            outcomes[name][band] = list(islice(scored, len(family.members)))
    return StudyResult(**fields, **gather(study, families, outcomes))


class _Plan(NamedTuple):
    """Families to score together: with their own filters, or with a pool's."""

    families: Sequence[Family]
    pooled: Sequence[Family] = ()

    @property
    def names(self) -> list[str]:
        """The groups that it draws on."""
        everyone = (m for f in (*self.families, *self.pooled) for m in f.members)
        return list(dict.fromkeys(name for each in everyone for name in each.values()))

    def batch(
        self,
        insts: Mapping[str, Mapping[str, list[Source]]],
        method: Method,
        by_role: Params,
    ) -> Batch:
        """Say what the runner is to fit."""
        fits = [
            GroupFit([(name, role) for role, name in members.items()], lineup, k == 0)
            for family in self.families
            for k, (members, lineup) in enumerate(
                zip(family.members, family.lineups, strict=True)
            )
        ]
        names = {name for fit in fits for name, _ in fit.members}
        files = {name: _files(insts[name], method, by_role) for name in names}
        if not self.pooled:
            return Batch(fits, files)
        runs = {
            role: [run for family in self.pooled for run in insts[family.name][role]]
            for role in self.pooled[0].members[0]
        }
        lineup = Lineup.end_to_end([family.lineups[0] for family in self.pooled])
        return Batch(fits, files, (_files(runs, method, by_role), lineup))


def _by_role(value: object, roles: Sequence[str], keyword: str) -> dict[str, object]:
    """Give each role its part of a keyword. A key is a role if it can be one."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(roles, value)
    spelled = {key(role): role for role in roles}
    if all(key(name) in spelled for name in value):
        value = {spelled[key(name)]: part for name, part in value.items()}
    parts = by_position(value, dict.fromkeys(roles, ()), keyword)
    return dict(zip(roles, parts, strict=True))


def _files(
    insts: Mapping[str, list[Source]], method: Analysis, by_role: Params
) -> Files:
    """Give a group's recordings, with the keywords of its own roles."""
    parts: Params = {k: {role: v[role] for role in insts} for k, v in by_role.items()}
    if getattr(method, "filters_first_only", False):  # it sets its band itself
        del parts["fmin"], parts["fmax"]
    return Files(insts, replace(method.selection, **parts))


def _survey(
    method: Analysis,
    task: tuple[Group, Selection],
    wanted: list[str] | None,
    thorough: bool,
) -> list[Survey | Exception]:
    try:
        return [survey(method, *task, wanted, thorough)]
    except USER_ERRORS as error:
        return [error.with_traceback(None)]


def _read_bands(
    bands: Mapping[str, Band | Mapping[str, Band]] | None, params: Params
) -> dict[str, tuple[Edge, Edge]]:
    """Give each band's ``fmin`` and ``fmax``, which may be dicts by role."""
    fmin, fmax = params.get("fmin"), params.get("fmax")
    if bands is None:
        if isinstance(fmin, Mapping) or isinstance(fmax, Mapping):
            return {band_text(fmin, fmax): (fmin, fmax)}
        name = "broadband" if fmin is None else f"above {fmin} Hz"
        return {name if fmax is None else f"{fmin or 0:g}-{fmax:g} Hz": (fmin, fmax)}
    if fmin is not None or fmax is not None:
        raise ValueError("Give either bands, or fmin and fmax.")
    if not isinstance(bands, Mapping) or not bands:
        raise TypeError(
            f"bands must be a dict such as {{'alpha': (8, 13)}}, got {bands!r}."
        )
    edges: dict[str, tuple[Edge, Edge]] = {}
    for name, band in bands.items():
        if isinstance(band, Mapping) and band:
            by_role = {role: _check_band(name, each) for role, each in band.items()}
            low, high = ({r: each[k] for r, each in by_role.items()} for k in (0, 1))
            edges[str(name)] = cast(Edge, low), cast(Edge, high)
        else:
            edges[str(name)] = _check_band(name, cast(Band, band))
    return edges


def _check_band(name: str, band: Band) -> Band:
    if np.shape(np.array(band)) != (2,):
        raise ValueError(f"The band {name} must be (fmin, fmax), got {band!r}.")
    edges = [edge for edge in band if edge is not None]
    for edge in edges:
        check_number(f"An edge of the band {name}", edge, least=0)
    if len(edges) == 2 and edges[0] >= edges[1]:
        raise ValueError(f"The band {name} must have its low edge first: {band!r}.")
    return band[0], band[1]


def _read_conditions(conditions: Sequence[str] | None) -> list[str] | None:
    if conditions is None:
        return None
    names = [conditions] if isinstance(conditions, str) else conditions
    if isinstance(names, mne.Annotations) or np.ndim(names) != 1 or len(names) == 0:
        raise TypeError(f"conditions must be a list of names, got {conditions!r}.")
    return list(dict.fromkeys(one_spelling(names)))


def _set_up(
    name: str, params: Params, edges: Mapping[str, tuple[Edge, Edge]], is_shared: bool
) -> Method | Scan:
    """Check that the keywords suit the method, and a study."""
    check_option("method", name, [*METHODS, Scan.name])
    method: Method | Scan
    if name == Scan.name:
        if is_shared:
            raise ValueError("scan fits no filters, so leave filters as 'own'.")
        fmin, fmax = next(iter(edges.values()))
        method = Scan.of(params | {"fmin": fmin, "fmax": fmax})
    else:
        method = method_named(name, params)
        if method.cv is None:
            raise ValueError("A study's scores are held-out, so cv cannot be None.")
    for fmin, fmax in edges.values():
        method.changed(fmin=fmin, fmax=fmax)
    given = method.confounds
    items = list_confounds(
        list(given.values()) if isinstance(given, Mapping) else given
    )
    if is_shared and not all(isinstance(item, str) for item in items):
        raise ValueError(
            "With filters='shared', confounds can only name channels. Add the signal "
            "to each recording as a channel."
        )
    if any(getattr(item, "orig_time", None) is not None for item in items):
        raise ValueError(
            "Annotations in confounds hold for every group, so they cannot have a "
            "date. Give onsets in seconds from the start, with orig_time=None."
        )
    return method


def _check_groups(groups: list[Group], method: Analysis, is_shared: bool) -> None:
    if len(groups) < 2:
        raise ValueError(
            f"A study needs several groups, but the table has only {groups[0].name}. "
            "For one, call the method itself and use result.contrast."
        )
    for group in groups:
        roles = f"Group {group.name} ({group.rows[0].where}) has {listing(group.files)}"
        if method.is_pairwise and len(group.files) > 2:
            raise ValueError(
                f"{roles}, but {method.name} takes two people. Keep two roles, or "
                "use cca, corrca, bcorrca or gfa."
            )
        if is_shared and list(group.files) != list(groups[0].files):
            raise ValueError(
                f"{roles}, but filters='shared' needs the same roles in every group."
            )


def _sort_surveys(
    groups: list[Group], found: list[Survey | Exception], wanted: list[str] | None
) -> tuple[dict[str, Survey], dict[str, str]]:
    """Part the usable groups from the others, and spell each condition one way."""
    pairs = list(zip((group.name for group in groups), found, strict=True))
    errors = {name: str(each) for name, each in pairs if isinstance(each, Exception)}
    surveys = {name: each for name, each in pairs if isinstance(each, Survey)}
    names = one_spelling(b.condition for each in surveys.values() for b in each.blocks)
    absent = [name for name in wanted or () if key(name) not in map(key, names)]
    if surveys and absent:
        raise ValueError(
            f"No group has the condition {listing(absent)}. Check its spelling against "
            "the table, the annotations or the event names."
        )
    spelled = iter(names)
    for name, each in surveys.items():
        blocks = [block._replace(condition=next(spelled)) for block in each.blocks]
        surveys[name] = each._replace(blocks=blocks)

    counts = Counter(name for each in surveys.values() for name in each.conditions)
    usable = {}
    for name, each in surveys.items():
        alone = [c for c in each.conditions if counts[c] == 1 < len(surveys)]
        if blocks := [block for block in each.blocks if block.condition not in alone]:
            left_out = (
                f"{WARNING}Left out the condition {listing(alone)}, which no other "
                "group has. Check its spelling, or list the conditions."
            )
            notes = each.notes + [left_out] * bool(alone)
            usable[name] = each._replace(blocks=blocks, notes=notes)
        elif alone == [EVERYTHING]:
            errors[name] = (
                "Its recordings have no annotation with a duration. Annotate them."
            )
        else:
            errors[name] = (
                f"No other group has its conditions, {listing(alone)}. Check their "
                "spelling."
            )
    return usable, errors


def _pooled_plans(
    surveys: dict[str, Survey], errors: dict[str, str], keeps_own_spans: bool
) -> list[_Plan]:
    """Deal groups to folds, and draw pseudo-groups within each, unseen by its fit."""
    if len(surveys) < _FEWEST_POOLED:
        raise ValueError(
            f"filters='shared' needs at least {_FEWEST_POOLED} usable groups, got "
            f"{len(surveys)}. Use filters='own'. {listing(errors.values(), 1)}"
        )
    ring = shuffled(surveys)
    count = min(max(len(ring) // (len(surveys[ring[0]].rates) + 1), 2), _MOST_FOLDS)
    alone = [make_families([name], surveys, keeps_own_spans)[0] for name in ring]
    return [
        _Plan(
            make_families(ring[fold::count], surveys, keeps_own_spans),
            pooled=[family for k, family in enumerate(alone) if k % count != fold],
        )
        for fold in range(count)
    ]


def _common_picks(
    surveys: dict[str, Survey], method: Method, notes: Notes
) -> dict[str, object]:
    """Give each role the channels that are good in every group."""
    picks = {}
    for role in next(iter(surveys.values())).rates:
        lists = [each.channels[role] for each in surveys.values()]
        picks[role] = common_channels(lists)[0]
        if not picks[role]:
            raise ValueError(
                f"No channel of {role} is good in every group, so {method.name} "
                "cannot share filters. Interpolate bad channels, or use filters='own'."
            )
        if len(picks[role]) < max(map(len, lists)):
            notes.add(
                f"Using the {len(picks[role])} channels of {role} that are good in "
                "every group."
            )
    return dict(picks)
