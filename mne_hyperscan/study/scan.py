"""Scan a whole study. Nothing is fitted, so every stranger is a pseudo-partner."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from itertools import combinations, product
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from .._keywords import fill_doc
from .._messages import USER_ERRORS, listing
from .._typing import Array, Params
from ..data.recording import open_recordings
from ..methods.rhythms import Bins, common_places, find_places, profiles_of
from ..methods.scan import (
    NO_SECOND_TEST,
    ONE_PLACE,
    SIGNS,
    Scan,
    ScanResult,
    band_columns,
    next_fit,
    scan_sentences,
)
from ..results.averaging import RolePattern, average_roles
from ..results.result import data_frame
from ..solvers.scan import BIN, TIMESCALES, VIEWS, Profile, standard_error, view_scores
from ..stats.excess import dealt_partners
from ..stats.glm import Effects, max_statistic_p, orders, weigh_families
from ..viz.report import Rows, Section
from ..viz.spectrum import plot_coupling_spectrum
from ..viz.style import recording_labels
from .gathering import Study, warnings_among
from .lineup import match_blocks
from .result import StudyResult
from .runner import Files
from .scores import Scores, as_columns
from .store import Store
from .survey import StudyBlock, Survey

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_SURROGATES_PER_GROUP = 199
_MOST_ROWS_SHOWN = 10
_FEWEST_BINS = 10


class GroupRhythms(NamedTuple):
    """All that is kept of a group's recordings. The dicts are by role."""

    result: ScanResult
    #: For each bin: its block in the group's survey, and its number within that.
    blocks: Array
    numbers: Array
    places: dict[str, list[str]]
    #: For each band, the ``changes`` and ``strengths`` of a ``Rhythm``.
    rhythms: dict[str, list[Any]]


def scan_groups(
    method: Scan,
    study: Study,
    files: Mapping[str, Files],
    store: Store,
    causes: Mapping[str, object],
) -> Params:
    """Find everyone's rhythms, compare all pairings, and give a result's fields."""
    surveys = study.surveys
    if len({each.kind for each in surveys.values()}) > 1:
        raise TypeError(
            "A scan needs the same kind of data in all groups: Raw, or Epochs."
        )
    tasks = [(files[name], each.blocks) for name, each in surveys.items()]
    reasons = [
        [causes[name], method.named_bands, each.blocks]
        for name, each in surveys.items()
    ]
    outputs = store.run(
        _read_group, method, tasks, reasons, GroupRhythms._make, "Finding rhythms"
    )
    found = {name: output for name, (output,) in zip(surveys, outputs, strict=True)}
    kept, failures = study.usable(
        {n: str(e) for n, e in found.items() if isinstance(e, Exception)}
    )
    names = [group.name for group in kept]
    groups = [cast(GroupRhythms, found[name]) for name in names]
    roles = list(dict.fromkeys(role for group in groups for role in group.rhythms))
    places = common_places(
        list(dict.fromkeys(p for group in groups for p in group.places.get(role, ())))
        for role in roles
    )
    conditions = study.in_order({c for name in names for c in surveys[name].conditions})
    slots = match_blocks([surveys[name] for name in names])[0]
    members = _all_members([list(group.rhythms) for group in groups])

    scores, durations = [], []
    for condition in conditions:
        at = _positions(
            [surveys[name].blocks for name in names], slots, groups, condition
        )
        compare = cache(partial(_compare_roles, method, groups, at, places))
        by_group = [
            [[x[m[a], m[b]] for x in compare(a, b)] for a, b in combinations(m, 2)]
            for m in members
        ]
        scores.append(
            [np.mean([pair[0] for pair in pairs], axis=0) for pairs in by_group]
        )
        durations.append([np.mean([pair[1] for pair in pairs]) for pairs in by_group])

    assert method.named_bands is not None
    named, by_band = list(method.named_bands), list(method.named_bands.values())
    links = method.links(len(named), len(roles)).tolist()
    warnings = {
        name: [
            *warnings_among(group.result.notes),
            *_lacks(surveys[name], conditions, members, k),
        ]
        for k, (name, group) in enumerate(zip(names, groups, strict=True))
    }
    return study.fields(kept, conditions, warnings) | {
        "bands": [
            " with ".join(named[k] for k in dict.fromkeys(link)) for link in links
        ],
        "edges": np.array(
            [
                [by_band[k][r] for k, r in zip(link, roles, strict=False)]
                for link in links
            ]
        ),
        "signs": method.signs,
        "views": [*VIEWS, *(f"at {place}" for place in places)],
        "members": [{role: names[k] for role, k in m.items()} for m in members],
        "scores": np.swapaxes(scores, 0, 1).astype(float),
        "durations": np.repeat(np.transpose(durations)[..., None], len(links), axis=2),
        "available": np.array([len(group.blocks) * BIN for group in groups]),
        "results": {},
        "scans": {
            name: group.result for name, group in zip(names, groups, strict=True)
        },
        "failures": failures,
    }


def _lacks(
    survey: Survey,
    conditions: Sequence[str],
    members: Sequence[Mapping[str, int]],
    number: int,
) -> Iterator[str]:
    if lacking := [c for c in conditions if c not in survey.conditions]:
        yield f"There are no data of the condition {listing(lacking)}."
    if sum(number in each.values() for each in members) == 1:
        yield (
            "No pseudo-group could be scored, so the statistics leave this out. That "
            "takes a group for each role, all with its roles."
        )


def _read_group(
    method: Scan, task: tuple[Files, Sequence[StudyBlock]]
) -> list[GroupRhythms | Exception]:
    """Find one group's rhythms in its blocks, and scan it alone for maps and flags."""
    (files, blocks), roles = task, list(task[0].insts)
    assert method.named_bands is not None
    bands = np.array(
        [[band[role] for role in roles] for band in method.named_bands.values()]
    )
    try:
        dataset = method.gather(open_recordings(*files), met=True)
        dataset.describe_confounds(dataset.notes)
        spans = np.array([(b.origin + b.start, b.origin + b.stop) for b in blocks])
        # What lies beside a block differs between groups, and so must not reach into it.
        units = np.unique([f"{b.run} {b.label}" for b in blocks], return_inverse=True)[
            1
        ]
        bins = Bins.cut(dataset, spans, units)
        people = method.read(dataset, bins, bands)
        alone = replace(method, n_permutations=_SURROGATES_PER_GROUP, rng=0)
        result = alone.test(dataset, bins, bands, people)
    except USER_ERRORS as error:
        return [error.with_traceback(None)]
    places = {
        r: find_places(each.info)[0]
        for r, each in zip(roles, dataset.recordings, strict=True)
    }
    rhythms = {
        r: [each[:2] for each in person]
        for r, person in zip(roles, people, strict=True)
    }
    return [GroupRhythms(result, bins.blocks, bins.numbers, places, rhythms)]


def _all_members(roles_by_group: Sequence[Sequence[str]]) -> list[dict[str, int]]:
    """List the real groups, and then pseudo-groups in which everyone meets everyone."""
    members = [dict.fromkeys(roles, k) for k, roles in enumerate(roles_by_group)]
    for k, (first, *others) in enumerate(roles_by_group):
        n = len(roles_by_group)
        circle = [
            j % n
            for j in range(k + 1, k + n)
            if {first, *others} <= {*roles_by_group[j % n]}
        ]
        strangers = np.random.default_rng(k).permutation(circle).tolist()
        for turn in range(len(strangers) * (len(strangers) >= len(others))):
            members.append(
                {first: k}
                | dict(zip(others, np.roll(strangers, turn).tolist(), strict=False))
            )
    return members


def _positions(
    blocks: Sequence[Sequence[StudyBlock]],
    slots: Sequence[Mapping[Hashable, StudyBlock]],
    groups: Sequence[GroupRhythms],
    condition: str,
) -> list[Array]:
    """Put every group's bins of a condition on one axis; -1 for all its other bins."""
    numbers: dict[Hashable, int] = {}
    codes, longest = [], 1 + max(group.numbers.max() for group in groups)
    for its_blocks, its_slots, group in zip(blocks, slots, groups, strict=True):
        slot_of = {id(block): slot for slot, block in its_slots.items()}
        by_block = [
            numbers.setdefault(slot_of[id(b)], len(numbers))
            if b.condition == condition and id(b) in slot_of
            else -1
            for b in its_blocks
        ]
        by_bin = np.array(by_block)[group.blocks]
        codes.append(np.where(by_bin < 0, -1, by_bin * longest + group.numbers))
    used = np.unique(np.concatenate([[-1], *codes]))
    return [used.searchsorted(each) - 1 for each in codes]


def _compare_roles(
    method: Scan,
    groups: Sequence[GroupRhythms],
    positions: Sequence[Array],
    places: Sequence[str],
    *roles: str,
) -> tuple[Array, Array]:
    """Score everyone in one role with everyone in another.

    Gives the scores, (n_groups, n_groups, n_bands, n_ways), and the seconds behind
    them.
    """
    n, length = len(groups), 1 + max(at.max() for at in positions)
    is_good = np.zeros((2, n, length), np.float32)
    for (side, role), k in product(enumerate(roles), range(n)):
        if role in groups[k].rhythms and np.sum(positions[k] >= 0) >= _FEWEST_BINS:
            is_good[side, k, positions[k][positions[k] >= 0]] = 1
    overlaps = is_good[0] @ is_good[1].T

    @lru_cache(2)
    def stacked(side: int, band: int) -> dict[str, Profile]:
        """Give all groups' profiles, padded with zeros to the same sources and bins."""
        role, found = roles[side], {}
        for k in np.flatnonzero(is_good[side].any(axis=1)):
            rhythm, bins = groups[k].rhythms[role][band], positions[k] >= 0
            (found[k],) = profiles_of([rhythm], groups[k].places[role], places, bins)
        size = max((len(each["fast"].priors) for each in found.values()), default=1)
        stacks = {}
        for timescale in TIMESCALES:
            stacks[timescale] = stack = Profile(
                np.zeros((n, size, length), np.float32),
                np.zeros((n, 2 + len(places), size), np.float32),
                np.full((n, size), -1e4, np.float32),
                np.ones(n),
            )
            for k, profiles in found.items():
                series, mixtures, priors, stack.correlation_time[k] = profiles[
                    timescale
                ]
                stack.series[k][: len(priors), positions[k][positions[k] >= 0]] = series
                stack.mixtures[k, :, : len(priors)], stack.priors[k, : len(priors)] = (
                    mixtures,
                    priors,
                )
        return stacks

    links, scores = method.links(len(method.named_bands or ()), 2).tolist(), []
    for (a, b), timescale in product(links, TIMESCALES):
        firsts, seconds = stacked(0, a)[timescale], stacked(1, b)[timescale]
        x, y = (each.series.reshape(-1, length) for each in (firsts, seconds))
        sums = (x @ y.T).reshape(n, len(x) // n, n, -1).swapaxes(1, 2)
        r = sums / overlaps.clip(1)[..., None, None]
        firsts = Profile(*(each[:, None] for each in firsts))
        error = standard_error(firsts, seconds, overlaps)
        has_place = firsts.mixtures[..., 2:, :].any(axis=-1) & seconds.mixtures[
            :, 2:
        ].any(axis=-1)
        for sign in method.signs:
            scores.append(view_scores(SIGNS[sign] * r, firsts, seconds, error))
            scores[-1][..., len(VIEWS) :][~has_place] = np.nan
    by_band = np.stack(scores, axis=2).reshape(n, n, len(links), -1).clip(-1, 1)
    is_scored = overlaps >= _FEWEST_BINS
    return np.where(is_scored[..., None, None], by_band, np.nan), np.where(
        is_scored, overlaps * BIN, np.nan
    )


@dataclass(kw_only=True, eq=False, repr=False)
class ScanStudyResult(StudyResult):
    """A :class:`StudyResult` of a scan: is there any coupling, and where?

    In place of ``component``, its tables have the columns ``timescale``, ``sign`` and
    ``view``, as those of :class:`ScanResult` do. Each place on the head is a view of
    its own, but all places together count as one test. A score is a correlation times
    its ``sign``, so more coupling is always a higher score.

    The figures' ``component`` counts through the time scales, signs and views. If it is
    not given, they show the one that is most clearly coupled.

    Attributes
    ----------
    edges : ndarray, shape (n_bands, n_roles, 2)
        The low and high edge of each band for each role, in Hz.
    signs, views : list of str
        The signs of coupling that were looked for, and the ways of looking.
    scans : dict
        Each group's own :class:`ScanResult`, with its maps and flags. They take the
        place of ``results``, which is empty.
    """

    edges: Array
    signs: list[str]
    views: list[str]
    scans: dict[str, ScanResult]

    @fill_doc
    def plot(
        self,
        condition: str | None = None,
        *,
        ch_type: str | None = None,
        show: bool = True,
    ) -> Figure:
        """Draw the coupling at each frequency, and each role's mean map at its peak.

        Parameters
        ----------
        condition : str | None
            The condition to draw. None is the one that is most clearly coupled.
        ch_type : str | None
            The channel type to draw; None is each role's first.
        %(show)s

        Returns
        -------
        %(fig)s
        """
        table = self._evidence
        condition = self.conditions[
            self._places(condition or self._best()["condition"])[0]
        ]
        table = table[table["condition"] == condition]
        best = table.loc[table["z"].fillna(-np.inf).idxmax()]
        maps = {role: p.mean for role, p in self._role_patterns(best["band"]).items()}
        labels = recording_labels(list(maps), len(maps))
        return plot_coupling_spectrum(
            table.assign(view=[v if v in VIEWS else ONE_PLACE for v in table["view"]]),
            dict(zip(labels, maps.values(), strict=True)),
            0,
            title=self._conclusion(best),
            is_grey=not best["p_value"] <= 0.05,
            ch_type=ch_type,
            show=show,
        )

    def _ways(self) -> list[tuple[str, str, str]]:
        return list(product(TIMESCALES, self.signs, self.views))

    def _columns(self) -> list[str]:
        return [
            ", ".join(way if len(self.signs) > 1 else way[::2]) for way in self._ways()
        ]

    def _labels(self, scores: Scores) -> dict[str, list]:
        labels = scores.labels()
        ways = dict(zip(self._columns(), self._ways(), strict=True))
        timescales, signs, views = zip(
            *map(ways.__getitem__, labels.pop("component")), strict=True
        )
        edges = self.edges[[self.bands.index(band) for band in labels["band"]]]
        labels |= {
            name: values.tolist() for name, values in band_columns(edges).items()
        }
        return labels | {"timescale": [*timescales], "sign": [*signs], "view": [*views]}

    def _families(self, scores: Scores) -> Array:
        sets, views = np.divmod(np.arange(scores.real[0].size), len(self.views))
        return sets * len(self.views) + views.clip(max=len(VIEWS))

    def _flags(self, group: str, band: int) -> list[dict[str, str]]:
        return [self.scans[group].flags[band]] * self.scores.shape[3]

    def _distinct_flags(self, group: str, band: int) -> dict[str, dict[str, str]]:
        return {"any": self.scans[group].flags[band]}

    @cached_property
    def _effects(self) -> Effects:
        """The test of real partners, with each row's weighed z in place of its t."""
        scores, n = self._scores(), len(self.groups)
        if len(self.roles) > 2 or len(self.members) < n * n:
            return self._test_mean(scores, tail=1)
        # Dyads were scored in every pairing, which allows a more powerful test.
        rows = [
            [self.groups.index(m[role]) for m in self.members] for role in self.roles
        ]
        pairings = np.empty((n, n, scores.real[0].size))
        pairings[*rows] = as_columns(scores.values)
        deals = orders(
            n, self.params["n_permutations"], np.random.default_rng(self.seed)
        )
        z = weigh_families(dealt_partners(pairings, deals), self._families(scores))
        effects = self._test_mean(scores, tail=1, n_permutations=1)
        return effects._replace(
            t=z[0], p_value=max_statistic_p(z), p_floor=1 / len(deals)
        )

    def _test_partners(self, scores: Scores) -> Effects:
        return self._effects

    @property
    def _evidence(self) -> DataFrame:
        effects = self._effects
        columns = {"effect": effects.effect, "z": effects.t, "p_value": effects.p_value}
        return data_frame(self._labels(self._scores()) | columns)

    def _best(self) -> Mapping[str, Any]:
        table = self._evidence.sort_values(["p_value", "z"], ascending=[True, False])
        return {"row": table.index[0], **table.iloc[0]}

    def _conclusion(self, row: Mapping[str, Any]) -> str:
        where = f"{row['band']}, {row['timescale']}, {row['view']}, excess {row['effect']:z.2f}"
        where += f", in {row['condition']}" * (len(self.conditions) > 1)
        if not row["p_value"] <= 0.05:
            return f"No coupling beyond strangers' (p = {row['p_value']:.2g}); highest: {where}"
        return (
            f"{row['sign'].capitalize()} coupling (p = {row['p_value']:.2g}): {where}"
        )

    def _band(self, band: str | None) -> str:
        return super()._band(band or self._best()["band"])

    def _column(self, component: int | None) -> int:
        best = (
            self._best()["row"] % self.scores.shape[3]
            if component is None
            else component
        )
        return super()._column(int(best) if component is None else best)

    def _drawn_bands(self) -> list[int]:
        is_few = len(self.bands) <= 4
        return (
            super()._drawn_bands() if is_few else [self.bands.index(self._band(None))]
        )

    def _role_patterns(self, band: str) -> dict[str, RolePattern]:
        k, groups, evidence = self.bands.index(band), [], []
        for name, roles in zip(self.groups, self.members, strict=False):
            maps = [
                p.copy().crop(k, k).shift_time(0, False)
                for p in self.scans[name].patterns
            ]
            groups.append(dict(zip(roles, maps, strict=True)))
            # Among a band's ways of looking, the best reaches about 1.5 by chance.
            evidence.append([max(self.scans[name].z[k].max() - 1.5, 1e-3)])
        return average_roles(groups, np.array(evidence), band)

    def _analysis_sentences(self) -> list[str]:
        n_pseudo, count = (
            len(self.members) - len(self.groups),
            self.params["n_permutations"],
        )
        null = "dealing out the partners at random"
        if len(self.roles) > 2 or n_pseudo < len(self.groups) * (len(self.groups) - 1):
            null = "flipping the groups' signs"
        return [
            *scan_sentences(self.edges, self.signs),
            f"The same scores were computed for {n_pseudo} pseudo-groups, of people from "
            "different groups, lined up by condition. All statistics use each group's "
            "excess over what its members reach with strangers.",
            f"P-values for that excess come from {null}, those between conditions from "
            "flipping the groups' signs, and those for covariates from shuffling them, "
            f"each at most {count} times. They are corrected over the rows of each table "
            "by the maximum statistic, with all places as one family.",
        ]

    def _headline(self) -> str:
        return f"{len(self.groups)} groups | {self._conclusion(self._best())}"

    def _facts(self) -> Rows:
        best = self._best()
        rows = [
            ("Method", "scan"),
            *super()._facts()[1:],
            ("Result", self._conclusion(best)),
        ]
        if not best["p_value"] <= 0.05:
            return rows
        edges = [
            tuple(each) for each in self.edges[self.bands.index(best["band"])].tolist()
        ]
        band = (
            edges[0]
            if len(set(edges)) == 1
            else dict(zip(self.roles, edges, strict=True))
        )
        call = next_fit(
            f"run_study(table, 'nlcca', bands={ {best['band']: band} }",
            self.params,
            best["sign"],
        )
        return [*rows, ("Next", call), ("", NO_SECOND_TEST)]

    def _shown(self, table: DataFrame) -> DataFrame:
        unshown = ["frequency", "fmin", "fmax", "partner_frequency"] + ["sign"] * (
            len(self.signs) == 1
        )
        table = table.drop(columns=unshown, errors="ignore")
        clarity = -(table["effect"] / (table["ci_high"] - table["ci_low"])).abs()
        return table.iloc[
            np.lexsort([clarity, table["p_value"]])[:_MOST_ROWS_SHOWN]
        ].copy()

    def _advice(self) -> str:
        return (
            f"Tables show their {_MOST_ROWS_SHOWN} clearest rows. {super()._advice()}"
        )

    def _add_figures(self, section: Section) -> None:
        for condition in self.conditions:
            caption = "Filled marks are significant. Bars span the wide bands."
            section.add_figure(
                f"Coupling spectrum: {condition}",
                self.plot(condition, show=False),
                caption,
            )
        super()._add_figures(section)
