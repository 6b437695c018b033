"""The result of scanning a study: a study's questions, for each way of looking."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from .._keywords import fill_doc
from .._messages import logger, warn
from .._typing import Array
from ..data.confounds.inputs import list_confounds
from ..results.averaging import RolePattern, average_roles
from ..results.result import data_frame
from ..results.scan import (
    ScanResult,
    band_columns,
    conclusion,
    next_fit,
    scan_sentences,
)
from ..solvers.scan import TIMESCALES
from ..stats.excess import dealt_partners
from ..stats.glm import Effects, max_statistic_p, orders, weigh_families
from ..stats.views import ONE_PLACE, OWN_SOURCE, VIEWS
from ..viz.report import Rows, Section
from ..viz.spectrum import CAPTION, plot_coupling_spectrum
from .result import StudyResult
from .scores import Scores, as_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame, Series

_MOST_ROWS_SHOWN, _MOST_PANELS = 10, 4
_CHANCE_Z = 1.0  # about what the best of a few ways of looking reaches by chance
_MOST_UNEQUAL = 1.25  # the ratio of two conditions' lengths


@dataclass(kw_only=True, eq=False, repr=False)
class ScanStudyResult(StudyResult):
    """A :class:`StudyResult` of a scan, which tells if and where there is coupling.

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
        name = self._best()["condition"] if condition is None else condition
        table = table[table["condition"] == self.conditions[self._places(name)[0]]]
        best = _clearest(table)
        try:
            patterns = self._role_patterns(best["band"])
        except ValueError as error:  # the spectrum needs no sensors in common
            logger.info(f"Drawing no maps. {error}")
            patterns = {}
        return plot_coupling_spectrum(
            table.assign(view=[v if v in VIEWS else ONE_PLACE for v in table["view"]]),
            [(role, pattern.mean) for role, pattern in patterns.items()],
            0,
            title=self._conclusion(best),
            is_grey=not best["p_value"] <= 0.05,
            ch_type=ch_type,
            show=show,
        )

    def _ways(self) -> list[tuple[str, str, str]]:
        """Give the time scale, sign and view of each entry of the scores' last axis."""
        return list(product(TIMESCALES, self.signs, self.views))

    def _columns(self) -> list[str]:
        has_signs = len(self.signs) > 1
        return [
            f"{timescale}, {sign}, {view}" if has_signs else f"{timescale}, {view}"
            for timescale, sign, view in self._ways()
        ]

    def _labels(self, scores: Scores) -> dict[str, list]:
        labels = scores.labels()
        way_of = dict(zip(self._columns(), self._ways(), strict=True))
        ways = np.array([way_of[column] for column in labels.pop("component")])
        edges = self.edges[[self.bands.index(band) for band in labels["band"]]]
        added = band_columns(edges)
        added |= zip(("timescale", "sign", "view"), ways.T, strict=True)
        return labels | {name: values.tolist() for name, values in added.items()}

    def _families(self, scores: Scores) -> Array:
        tests = np.arange(scores.real[0].size)
        # Every place takes the label of the first.
        return tests - (tests % len(self.views) - len(VIEWS)).clip(0)

    def _flags(self, group: str, band: int) -> list[dict[str, str]]:
        return [self.scans[group].flags[band]] * self.scores.shape[3]

    def _distinct_flags(self, group: str, band: int) -> dict[str, dict[str, str]]:
        return {"any": self.scans[group].flags[band]}

    @property
    def _can_deal_partners(self) -> bool:
        """Whether all pairings were scored, and real ones are like others by chance."""
        given = self.params["confounds"]
        confounds = list_confounds(
            [*given.values()] if isinstance(given, dict) else given
        )
        # Partners may have the same signal in a channel, such as their speech. What is
        # left without it varies more between them than between strangers.
        if any(isinstance(confound, str) for confound in confounds):
            return False
        return len(self.roles) == 2 and len(self.members) == len(self.groups) ** 2

    @cached_property
    def _effects(self) -> Effects:
        """The test of real partners. For dyads, each row's weighed z replaces its t."""
        scores, n = self._scores(), len(self.groups)
        if not self._can_deal_partners:
            return self._test_mean(scores, tail=1)
        # Dealing out the partners anew is a more powerful test than flipping signs.
        firsts, seconds = (
            [self.groups.index(group[role]) for group in self.members]
            for role in self.roles
        )
        pairings = np.empty((n, n, scores.real[0].size))
        pairings[firsts, seconds] = as_columns(scores.values)
        rng = np.random.default_rng(self.seed)
        deals = orders(n, self.params["n_permutations"], rng)
        z = weigh_families(dealt_partners(pairings, deals), self._families(scores))
        return self._test_mean(scores, tail=1, n_permutations=1)._replace(
            t=z[0], p_value=max_statistic_p(z), p_floor=1 / len(deals)
        )

    def _test_partners(self, scores: Scores) -> Effects:
        return self._effects

    def _warn_of_contrast(self, a: str, b: str) -> None:
        super()._warn_of_contrast(a, b)
        seconds = self.durations[: len(self.groups), self._places((a, b)), 0]
        first, second = seconds[np.isfinite(seconds).all(axis=1)].mean(axis=0)
        if max(first, second) > _MOST_UNEQUAL * min(first, second):
            warn(
                f"The groups have on average {first:.0f} s of {a} and {second:.0f} s "
                f"of {b}. The view 'own source' recovers more of the same coupling "
                "from longer data, which can pass for a contrast. Rely on the other "
                "views, or crop the conditions to one length."
            )

    @property
    def _evidence(self) -> DataFrame:
        effects = self._effects
        columns = {"effect": effects.effect, "z": effects.t, "p_value": effects.p_value}
        return data_frame(self._labels(self._scores()) | columns)

    def _best(self) -> Series:
        return _clearest(self._evidence)

    def _conclusion(self, row: Series) -> str:
        where = [row["band"], row["timescale"], row["view"]]
        where.append(f"excess {row['effect']:z.2f}")
        if len(self.conditions) > 1:
            where.append(f"in {row['condition']}")
        return conclusion(row["p_value"], row["sign"], ", ".join(where), "in strangers")

    def _band(self, band: str | None) -> str:
        return super()._band(self._best()["band"] if band is None else band)

    def _column(self, component: int | None) -> int:
        if component is None:
            return int(self._best().name) % self.scores.shape[3]
        return super()._column(component)

    def _drawn_bands(self) -> list[int]:
        if len(self.bands) > _MOST_PANELS:
            return [self.bands.index(self._band(None))]
        return super()._drawn_bands()

    def _panel_titles(self, column: int) -> list[str]:
        return [
            f"{self.bands[k]}\n{self._columns()[column]}" for k in self._drawn_bands()
        ]

    def _role_patterns(self, band: str) -> dict[str, RolePattern]:
        table = self._evidence
        view = _clearest(table[table["band"] == band])["view"]
        is_sum = view in VIEWS[:OWN_SOURCE]
        views = slice(OWN_SOURCE) if is_sum else slice(OWN_SOURCE, None)
        k, groups, evidence = self.bands.index(band), [], []
        for name, roles in zip(self.groups, self.members, strict=False):
            own = self.scans[name]
            maps = own.amplitudes if is_sum else own.patterns
            maps = [each.copy().crop(k, k).shift_time(0, False) for each in maps]
            groups.append(dict(zip(roles, maps, strict=True)))
            evidence.append([max(own.z[k, ..., views].max() - _CHANCE_Z, 1e-3)])
        return average_roles(groups, np.array(evidence), band)

    def _analysis_sentences(self) -> list[str]:
        null = "flipping the groups' signs"
        if self._can_deal_partners:
            null = "dealing out the partners at random"
        return [
            *scan_sentences(self.edges, self.signs),
            f"The same scores were computed for {len(self.members) - len(self.groups)} "
            "pseudo-groups, of people from different groups, lined up by condition. "
            "All statistics use each group's excess over what its members reach with "
            "strangers. Where two groups differed in their good data, their strangers "
            "were compared with their partners on the data that both had.",
            f"P-values for that excess come from {null}, those between conditions from "
            "flipping the groups' signs, and those for covariates from shuffling them, "
            f"each at most {self.params['n_permutations']} times. They are corrected "
            "over the rows of each table by the maximum statistic, with all places as "
            "one family.",
        ]

    def _headline(self) -> str:
        return f"{len(self.groups)} groups | {self._conclusion(self._best())}"

    def _facts(self) -> Rows:
        best, (_, *design) = self._best(), super()._facts()
        rows = [("Method", "scan"), *design, ("Result", self._conclusion(best))]
        if not best["p_value"] <= 0.05:
            return rows
        edges = [*map(tuple, self.edges[self.bands.index(best["band"])].tolist())]
        by_role = dict(zip(self.roles, edges, strict=True))
        bands = {best["band"]: edges[0] if len(set(edges)) == 1 else by_role}
        is_dyads = all(len(group) == 2 for group in self.members)
        table = "table" if is_dyads else "table_of_two_roles"
        start = f"run_study({table}, 'nlcca', bands={bands}"
        call, caveat = next_fit(start, self.params, best["sign"])
        if is_dyads:
            return [*rows, call, caveat]
        advice = (
            "nlcca takes two roles at a time. Keep two roles in the table, and delete "
            "the others from every dict by role in this call:"
        )
        return [*rows, ("Next", advice), ("", call[1]), caveat]

    def _shown(self, table: DataFrame) -> DataFrame:
        unshown = ["frequency", "fmin", "fmax", "partner_frequency"]
        if len(self.signs) == 1:
            unshown.append("sign")
        clarity = (table["effect"] / (table["ci_high"] - table["ci_low"])).abs()
        rows = np.lexsort([-clarity, table["p_value"]])[:_MOST_ROWS_SHOWN]
        return table.iloc[rows].drop(columns=unshown, errors="ignore")

    def _advice(self) -> str:
        return (
            f"Tables show their {_MOST_ROWS_SHOWN} clearest rows. The effect is the "
            "real groups' correlation minus what the same people reach with strangers, "
            "so a stimulus that all groups had does not count. P-values are corrected "
            "over all rows of their own table."
        )

    def _add_figures(self, section: Section) -> None:
        for condition in self.conditions:
            figure = self.plot(condition, show=False)
            section.add_figure(f"Coupling spectrum: {condition}", figure, CAPTION)
        super()._add_figures(section)


def _clearest(evidence: DataFrame) -> Series:
    """Give the row with the smallest p-value and, among equals, the largest z."""
    return evidence.sort_values(["p_value", "z"], ascending=[True, False]).iloc[0]
