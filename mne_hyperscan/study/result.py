"""The result of a whole study. In all its statistics, the group is the unit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations, islice, product
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._checks import check_count
from .._keywords import check_limits, fill_doc
from .._messages import listing, logger, warn
from .._typing import Array, FilePath, PlotAxes
from ..data.output import component_name
from ..engine.method import METHODS
from ..results.averaging import RolePattern, average_roles
from ..results.component import (
    ComponentResult,
    band_text,
    choice_sentences,
    cleaning_sentences,
    closing_sentences,
    held_out_sentence,
    method_sentences,
    value_range,
)
from ..results.effects import compare_samples, effects_table, find_name, find_two
from ..results.result import Result, data_frame
from ..stats.glm import Effects, Tail, glm_test, slopes_as_correlations
from ..viz import study as viz
from ..viz.report import Rows, Section, html_paragraph
from . import reporting
from .scores import Scores, as_columns
from .table import Covariate

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: One condition, two whose difference is meant, or None for each.
Condition = str | tuple[str, str] | None

_FEWEST_TO_JUDGE = 6
_MOST_CONTRASTS_SHOWN = 6


@dataclass(kw_only=True, eq=False, repr=False)
class StudyResult(Result):
    """How coupled each group of a study is, compared with people who never met.

    People who never met, analysed as if together, are a *pseudo-group*. A group's
    *excess* is its held-out correlation minus what its members reach in pseudo-groups.

    Attributes
    ----------
    groups, roles, conditions, bands : list of str
        The names of what was analysed.
    results : dict
        ``results[group][band]`` is one group's own result, on the clock of its
        recordings. With ``filters="shared"``, its filters and patterns come from the
        fit to other groups.
    failures : list of str
        The groups that were left out, and why.
    members : list of dict
        Who is in each real group, and then in each pseudo-group. Each dict maps a role
        to the real group that the person comes from.
    scores : ndarray, shape (n_members, n_conditions, n_bands, n_components)
        The held-out correlations of each entry of ``members``; NaN if there are none.
    durations : ndarray, shape (n_members, n_conditions, n_bands)
        The seconds of data behind each score.
    available : ndarray, shape (n_groups,)
        Each group's seconds of good data, before they were cut to match pseudo-groups.
    covariates : dict
        The extra columns of the study's table: ``covariates[name][group][condition]``,
        with the group and the condition given by position.
    """

    groups: list[str]
    roles: list[str]
    conditions: list[str]
    bands: list[str]
    results: dict[str, dict[str, ComponentResult]]
    failures: list[str]
    members: list[dict[str, str]]
    scores: Array
    durations: Array
    available: Array
    covariates: dict[str, list[list[Covariate]]]
    #: The permutations' seed, so that a p-value is the same whenever it is asked for.
    seed: int

    def test(self) -> DataFrame:
        """Test whether real groups are more coupled than people who never met.

        Returns
        -------
        table : pandas.DataFrame
            A row per ``condition``, ``band`` and ``component``. The ``effect`` is the
            mean excess: a group's held-out correlation minus what its members reach
            with strangers. Its 95% interval is ``ci_low`` to ``ci_high``. The
            ``p_value`` is for an effect above zero, and is corrected for the number of
            rows. ``n_groups`` counts the groups.
        """
        scores = self._scores()
        return effects_table(
            self._labels(scores), self._test_partners(scores), "groups"
        )

    def contrast(self, a: str, b: str) -> DataFrame:
        """Test whether the groups are more coupled in one condition than in another.

        Parameters
        ----------
        a, b : str
            The names of the two conditions.

        Returns
        -------
        table : pandas.DataFrame
            Like the table of :meth:`test`, with a row per band and component. The
            ``effect`` is the excess (coupling beyond what strangers reach) in ``a``
            minus the excess in ``b``. The ``p_value`` is for a difference in either
            direction.
        """
        scores = self._scores((a, b))
        effects = self._test_mean(scores, tail=0)
        if not effects.n_units.any():
            raise ValueError(
                f"No group has both {a} and {b}. To compare kinds of group, name the "
                "kind in a column other than condition, and use compare."
            )
        self._warn_of_contrast(a, b)
        labels = self._labels(scores)
        del labels["condition"]
        return effects_table(labels, effects, "groups")

    def compare(self, column: str, condition: Condition = None) -> DataFrame:
        """Compare two kinds of group, such as friends and strangers.

        Parameters
        ----------
        column : str
            The column of the study's table that says which of two kinds each group is.
        condition : str | tuple of str | None
            One condition, or ``(a, b)`` for ``a`` minus ``b``. None takes each in turn.

        Returns
        -------
        table : pandas.DataFrame
            Like the table of :meth:`test`; the columns ``first`` and ``second`` name
            the two kinds. The ``effect`` is the first's excess (coupling beyond what
            strangers reach) minus the second's. The ``p_value`` is for either
            direction.
        """
        values = [set(row) - {None} for row in self._covariate(column)]
        for group, distinct in zip(self.groups, values, strict=True):
            if len(distinct) > 1:
                raise ValueError(
                    f"{column} differs between the conditions of group {group}. Give "
                    "each group one value, or use contrast."
                )
        labels = [label for distinct in values for label in distinct]
        kinds = list(dict.fromkeys(labels))
        if len(kinds) != 2 or min(map(labels.count, kinds)) < 2:
            counts = listing(f"{kind} ({labels.count(kind)})" for kind in kinds)
            raise ValueError(
                "compare needs two kinds of group, with two or more of each, but "
                f"{column} has: {counts}. Check the spelling or, for numbers, use "
                "correlate."
            )
        is_known = np.array([bool(distinct) for distinct in values])
        self._warn_of_missing(column, ~is_known)
        scores = self._scores(condition)
        effects = compare_samples(
            as_columns(scores.excess())[is_known],
            is_first=np.array([label == kinds[0] for label in labels]),
            n_permutations=self.params["n_permutations"],
            rng=np.random.default_rng(self.seed),
            families=self._families(scores),
        )
        sides = {"first": kinds[0], "second": kinds[1]}
        return effects_table({**self._labels(scores), **sides}, effects, "groups")

    def correlate(self, column: str, condition: Condition = None) -> DataFrame:
        """Relate the groups' coupling to a covariate, such as a behavioural score.

        Parameters
        ----------
        column : str
            A column of the study's table that holds numbers.
        condition : str | tuple of str | None
            One condition, or ``(a, b)`` for ``a`` minus ``b``. None takes each in turn.
            If the covariate has a value per condition, it too becomes ``a`` minus
            ``b``.

        Returns
        -------
        table : pandas.DataFrame
            Like the table of :meth:`test`. The ``effect`` is Pearson's correlation,
            over groups, of the covariate with the excess (coupling beyond what
            strangers reach). The ``p_value`` is for a correlation of either sign.
        """
        scores = self._scores(condition)
        values = self._covariate_numbers(column, condition)
        self._warn_of_missing(column, np.isfinite(values).sum(axis=1) == 0)
        is_usable = (np.isfinite(values).sum(axis=0) > 2) & _varies(values, axis=0)
        if not is_usable.any():
            raise ValueError(
                f"correlate needs three or more groups that differ in {column}. Check "
                "that column of the table."
            )
        # Standardised, so that a covariate in any unit is fitted precisely.
        usable = values[:, is_usable]
        x = np.full(values.shape, np.nan)
        x[:, is_usable] = (usable - np.nanmean(usable, 0)) / np.nanstd(usable, 0)
        x = np.repeat(x, scores.real[0, 0].size, axis=1)
        slopes = glm_test(
            as_columns(scores.excess()),
            design=np.stack([np.ones(x.shape), x], axis=2),
            contrast=np.array([0, 1]),
            tail=0,
            n_permutations=self.params["n_permutations"],
            rng=np.random.default_rng(self.seed),
            families=self._families(scores),
        )
        return effects_table(
            self._labels(scores), slopes_as_correlations(slopes), "groups"
        )

    def to_data_frame(self) -> DataFrame:
        """Give every group's scores as a table, for statistics of your own.

        Returns
        -------
        table : pandas.DataFrame
            A row per ``group``, ``condition``, ``band`` and ``component``: the held-out
            ``r``, what these people reach with strangers as ``r_pseudo``, their
            difference as ``excess``, the ``duration`` of the data in seconds, the
            component's ``flags``, and the covariates.
        """
        scores = self._scores()
        is_scored = np.isfinite(scores.real)
        groups, conditions, bands, components = np.nonzero(is_scored)
        r = scores.real[is_scored]
        r_pseudo = scores.chance_levels()[is_scored]
        tests = np.nonzero(as_columns(is_scored))[1]
        columns: dict[str, object] = {"group": [self.groups[g] for g in groups]}
        for axis, labels in self._labels(scores).items():
            columns[axis] = [labels[test] for test in tests]
        columns |= {
            "r": r,
            "r_pseudo": r_pseudo,
            "excess": r - r_pseudo,
            "duration": self.durations[groups, conditions, bands],
            "flags": [
                ", ".join(self._flags(self.groups[g], int(b))[k])
                for g, b, k in zip(groups, bands, components, strict=True)
            ],
        }
        for name, rows in self.covariates.items():
            cells = (rows[g][c] for g, c in zip(groups, conditions, strict=True))
            columns[name] = [np.nan if cell is None else cell for cell in cells]
        return data_frame(columns)

    def write_table(self, fname: FilePath, *, overwrite: bool = False) -> None:
        """Save the table of :meth:`to_data_frame`, for R or a spreadsheet.

        Parameters
        ----------
        fname : path-like
            A ``.csv``, ``.tsv`` or ``.xlsx`` file. In CSV and TSV, text that starts
            like a formula gets an apostrophe in front, so that no spreadsheet runs it.
        overwrite : bool
            Whether to replace an existing file.
        """
        reporting.write_table(self.to_data_frame(), fname, overwrite)

    def get_average_patterns(self, band: str | None = None) -> dict[str, mne.Evoked]:
        """Average each role's patterns (sensor maps) over the groups.

        The order and signs of components can differ between groups, so they are matched
        first. The further a component's held-out correlation is above zero in its best
        condition, the more it counts. Uncoupled groups thus add little noise.

        Parameters
        ----------
        band : str | None
            The band's name. None is the band in which the real groups most exceed the
            pseudo-groups.

        Returns
        -------
        patterns : dict
            An Evoked for each role, of shape (n_channels, n_components), in sensor
            units. Its ``nave`` counts the groups behind the first component. Roles
            whose recordings are images are left out.
        """
        patterns = self._role_patterns(self._band(band))
        return {role: pattern.mean for role, pattern in patterns.items()}

    def get_pattern_spread(self, band: str | None = None) -> dict[str, mne.Evoked]:
        """Give the standard deviation of the groups' patterns about their average.

        Parameters
        ----------
        band : str | None
            As for :meth:`get_average_patterns`.

        Returns
        -------
        spread : dict
            An Evoked for each role, of shape (n_channels, n_components), on the scale
            of :meth:`get_average_patterns`.
        """
        patterns = self._role_patterns(self._band(band))
        return {role: pattern.spread for role, pattern in patterns.items()}

    @fill_doc
    def plot_test(
        self, *, component: int | None = None, axes: PlotAxes = None, show: bool = True
    ) -> Figure:
        """Draw each group's coupling beside what its members reach with strangers.

        Each band gets a panel.

        Parameters
        ----------
        component : int | None
            Which component to draw, counted from 0. None is the first.
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        component, bands = self._column(component), self._drawn_bands()
        titles = self._panel_titles(component)
        scores = self._scores()
        real = scores.real[..., bands, component]
        levels = scores.chance_levels()[..., bands, component]
        return viz.plot_real_and_pseudo(
            real, levels, self.conditions, titles, axes, show
        )

    @fill_doc
    def plot_contrast(
        self,
        a: str,
        b: str,
        *,
        component: int | None = None,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw each group's coupling beyond strangers' in two conditions, per band.

        Parameters
        ----------
        a, b : str
            The names of the two conditions.
        component : int | None
            Which component to draw, counted from 0. None is the first.
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        component, bands = self._column(component), self._drawn_bands()
        titles = self._panel_titles(component)
        table = self.contrast(a, b)
        rows = table.iloc[component :: self.scores.shape[3]].iloc[bands]
        remarks = [
            f"difference {row.effect:z.2f} [{row.ci_low:z.2f}, {row.ci_high:z.2f}], "
            f"p = {row.p_value:.2g}"
            for row in rows.itertuples()
        ]
        scores = self._scores().select("condition", [a, b])
        excess = scores.excess()[..., bands, component]
        names = scores.axes["condition"]
        return viz.plot_paired(excess, names, titles, remarks, axes, show)

    @fill_doc
    def plot_covariate(
        self,
        column: str,
        condition: Condition = None,
        *,
        component: int | None = None,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw each group's coupling beyond that of strangers against a covariate.

        Parameters
        ----------
        column : str
            A column of the study's table, with numbers or kinds of group. Each band
            gets a panel.
        condition : str | tuple of str | None
            One condition, or ``(a, b)`` for ``a`` minus ``b``. None draws each
            condition.
        component : int | None
            Which component to draw, counted from 0. None is the first.
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        component, bands = self._column(component), self._drawn_bands()
        titles = self._panel_titles(component)
        scores = self._scores(condition)
        rows = self._covariate(column)
        words = (cell for row in rows for cell in row if isinstance(cell, str))
        kinds = list(dict.fromkeys(words))
        if kinds:
            numbers: dict[Covariate, int] = {kind: k for k, kind in enumerate(kinds)}
            x = np.array([[numbers.get(cell) for cell in row] for row in rows], float)
            x = x[:, self._places(condition)]
            if _is_pair(condition):  # the kind is from whichever condition names it
                x = np.where(np.isnan(x[:, :1]), x[:, 1:], x[:, :1])
        else:
            x = self._covariate_numbers(column, condition)
        excess = scores.excess()[..., bands, component]
        names = scores.axes["condition"]
        return viz.plot_scatter(x, excess, column, kinds, names, titles, axes, show)

    @fill_doc
    def plot_patterns(
        self,
        band: str | None = None,
        *,
        component: int | None = None,
        ch_type: str | None = None,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw each role's average sensor map, and how much it varies between groups.

        The average and the standard deviation share one colour scale.

        Parameters
        ----------
        band : str | None
            As for :meth:`get_average_patterns`.
        component : int | None
            Which component to draw, counted from 0. None is the first.
        ch_type : str | None
            The channel type to draw; None is each role's first.
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        check_limits(locals())
        band = self._band(band)
        patterns, component = self._role_patterns(band), component or 0
        _check_component(component, min(len(p.mean.times) for p in patterns.values()))
        title = f"{band}, {component_name(component)}"
        return viz.plot_roles(patterns, component, ch_type, title, axes, show)

    def describe(self) -> str:
        """Write a paragraph for a paper's methods section.

        Returns
        -------
        text : str
            The design, the data kept, the method with its citation and settings, the
            pseudo-groups, the statistics and the versions of the software.
        """
        params = self.params
        n = len(self.groups)
        seconds = np.nansum(self.durations[:n, :, 0], axis=1)
        sentences = [
            f"We analysed {n} groups (roles: {', '.join(self.roles)}; conditions: "
            f"{', '.join(self.conditions)}), scoring "
            f"{value_range(seconds, '.0f')} s per group."
        ]
        if self.failures:
            sentences.append(f"Another {len(self.failures)} could not be used.")
        sentences += cleaning_sentences(params)
        sentences += self._analysis_sentences()
        return " ".join(sentences + closing_sentences(self))

    def _analysis_sentences(self) -> list[str]:
        """Describe the bands, the method, the pseudo-groups and the tests."""
        params, n, sentences = self.params, len(self.groups), []
        fits = [fit for by_band in self.results.values() for fit in by_band.values()]
        bands = [(name, band_text(*edges)) for name, edges in params["bands"].items()]
        if len(bands) > 1 or bands[0][1]:
            listed = [f"{text or 'not at all'} ({name})" for name, text in bands]
            is_first_only = METHODS[self.method].filters_first_only
            whose = "The first role's data" if is_first_only else "Data"
            apart = ", and each band was fitted on its own" if len(bands) > 1 else ""
            sentences.append(f"{whose} were filtered {' or '.join(listed)}{apart}.")
        sentences += method_sentences(fits)
        if params["filters"] == "shared":
            sentences.append(
                "One filter per role and component was fitted to pooled groups, over "
                "all conditions. Each group and pseudo-group was scored with filters "
                "from groups that none of its members belonged to."
            )
        else:
            sentences += [
                "Each group had its own filters for all conditions.",
                held_out_sentence(fits),
            ]
        sentences += reporting.statistics_sentences(
            len(self.members) - n, params["n_permutations"]
        )
        return sentences

    def _scores(self, condition: Condition = None) -> Scores:
        """Give the scores of every condition, of one, or of one minus another."""
        axes = {
            "condition": self.conditions,
            "band": self.bands,
            "component": self._columns(),
        }
        scores = Scores(self.members, len(self.groups), self.scores, axes)
        names = [self.conditions[k] for k in self._places(condition)]
        if _is_pair(condition):
            return scores.difference("condition", *names)
        return scores.select("condition", names)

    def _columns(self) -> list[str]:
        """Name the entries of the last axis of ``scores``."""
        return [component_name(k) for k in range(self.scores.shape[3])]

    def _labels(self, scores: Scores) -> dict[str, list]:
        """Give the columns that say what each row of a table of effects is about."""
        return scores.labels()

    def _families(self, scores: Scores) -> Array | None:
        """Label the rows that count as one test together; None if each counts alone."""
        return None

    def _flags(self, group: str, band: int) -> list[dict[str, str]]:
        """Give a group's flags in one band, for each of :meth:`_columns`."""
        return self.results[group][self.bands[band]].flags

    def _test_partners(self, scores: Scores) -> Effects:
        """Test whether the real groups exceed chance."""
        return self._test_mean(scores, tail=1)

    def _warn_of_contrast(self, a: str, b: str) -> None:
        """Warn of whatever could pass for a difference between two conditions."""
        _warn_of_stimulus(self._scores().select("condition", [a, b]))

    def _places(self, condition: Condition) -> list[int]:
        """Give the positions of the conditions that are asked for."""
        if condition is None:
            return list(range(len(self.conditions)))
        if _is_pair(condition):
            return find_two("condition", condition[0], condition[1], self.conditions)
        return [find_name("condition", condition, self.conditions)]

    def _test_mean(
        self, scores: Scores, tail: Tail, n_permutations: int | None = None
    ) -> Effects:
        """Test the mean excess, by flipping the groups' signs."""
        excess = scores.excess_for_mean(self.params["filters"] == "shared")
        return glm_test(
            as_columns(excess),
            design=np.ones((scores.n_real, 1)),
            contrast=np.ones(1),
            tail=tail,
            n_permutations=n_permutations or self.params["n_permutations"],
            rng=np.random.default_rng(self.seed),
            families=self._families(scores),
        )

    def _covariate(self, column: str) -> list[list[Covariate]]:
        """Give a covariate's values, by group and then condition."""
        names = list(self.covariates)
        return self.covariates[names[find_name("covariate", column, names)]]

    def _covariate_numbers(self, column: str, condition: Condition) -> Array:
        """Give a covariate, shape (n_groups, n_chosen); NaN where it is missing."""
        rows = self._covariate(column)
        words = [
            (cell, group)
            for group, row in zip(self.groups, rows, strict=True)
            for cell in row
            if isinstance(cell, str)
        ]
        if words:
            # Name a cell that does not look like a number, if there is one.
            cell, group = min(words, key=lambda w: not w[0].strip("0123456789.,-"))
            raise ValueError(
                f"{column} is not all numbers: group {group} has {cell!r}. Mend the "
                "table, leaving missing values empty. For two kinds of group use "
                "compare."
            )
        values = np.array(rows, float)
        chosen = values[:, self._places(condition)]
        if not _is_pair(condition):
            return chosen
        if _varies(values, axis=1).any():  # subtracted, just as the coupling is
            return chosen[:, :1] - chosen[:, 1:]
        # Each group has one value, whichever conditions it is given for.
        return np.fmax.reduce(values, axis=1, keepdims=True)

    def _warn_of_missing(self, column: str, is_missing: Array) -> None:
        if is_missing.any():
            names = [self.groups[k] for k in np.flatnonzero(is_missing)]
            warn(f"Left out the groups with no {column}: {listing(names, 12)}.")

    def _band(self, band: str | None) -> str:
        """Give the band's name as the study spells it; for None, the most coupled."""
        if band is not None:
            return self.bands[find_name("band", band, self.bands)]
        totals = np.nansum(self._scores().excess(), axis=0)
        best = self.bands[totals.max(axis=(0, 2)).argmax()]
        if len(self.bands) > 1:
            logger.info(f"Taking the band {best}, the most coupled.")
        return best

    def _role_patterns(self, band: str) -> dict[str, RolePattern]:
        fits = [self.results[group][band] for group in self.groups]
        n_components = min(fit.n_components for fit in fits)
        if self.params["filters"] == "shared":
            real = self._scores().real[:, :, self.bands.index(band), :n_components]
            evidence = np.nanmax(real, axis=1)
        else:
            evidence = np.array([fit._evidence()[:n_components] for fit in fits])
        patterns = [
            dict(zip(roles, fit._component_patterns(), strict=True))
            for roles, fit in zip(self.members, fits, strict=False)
        ]
        return average_roles(patterns, evidence, band)

    def _column(self, component: int | None) -> int:
        """Check a figure's component, and give its place on the scores' last axis."""
        _check_component(0 if component is None else component, self.scores.shape[3])
        return component or 0

    def _drawn_bands(self) -> list[int]:
        return list(range(len(self.bands)))

    def _panel_titles(self, column: int) -> list[str]:
        return [
            f"{self.bands[k]}, {self._columns()[column]}" for k in self._drawn_bands()
        ]

    def _shown(self, table: DataFrame) -> DataFrame:
        """Give the part of a table of effects that a summary or a report shows."""
        return table

    def _distinct_flags(self, group: str, band: int) -> dict[str, dict[str, str]]:
        """Give a group's flags in one band, under the names that a report lists."""
        return dict(zip(self._columns(), self._flags(group, band), strict=False))

    def _headline(self) -> str:
        failed = f", {len(self.failures)} left out" if self.failures else ""
        return (
            f"{len(self.groups)} groups{failed} | {', '.join(self.conditions)} | "
            f"{', '.join(self.bands)}"
        )

    def _facts(self) -> Rows:
        n = len(self.groups)
        fits = [fit for by_band in self.results.values() for fit in by_band.values()]
        return [
            ("Method", f"{self.method}, with {self.params['filters']} filters"),
            ("Groups", f"{n} real and {len(self.members) - n} pseudo-groups"),
            ("Roles", ", ".join(self.roles)),
            ("Conditions", ", ".join(self.conditions)),
            ("Bands", ", ".join(self.bands)),
            ("Covariates", ", ".join(self.covariates) or "none"),
            *(("Chosen", sentence) for sentence in choice_sentences(fits)),
        ]

    def _table(self) -> Rows:
        return reporting.effect_rows(lambda: self._shown(self.test()))[0]

    def _warnings(self) -> list[str]:
        return (
            super()._warnings()
            + reporting.effect_rows(lambda: self._shown(self.test()))[1]
        )

    def _advice(self) -> str:
        return (
            "The effect is the real groups' held-out correlation minus what the same "
            "people reach with strangers, so a stimulus that all groups had does not "
            "count. P-values are corrected over the rows of their own table."
        )

    def _add_figures(self, section: Section) -> None:
        flags = [
            (group, self.bands[b], column, kind, sentence)
            for group, b in product(self.groups, range(len(self.bands)))
            for column, found in self._distinct_flags(group, b).items()
            for kind, sentence in found.items()
        ]
        seconds = np.c_[self.available, self.durations[: len(self.groups), :, 0]]
        reporting.add_groups(section, self.groups, self.conditions, seconds, flags)
        section.add_figure(
            "Real against pseudo-groups",
            self.plot_test(show=False),
            "A line per group, from what its members reach with strangers to what they "
            "reach with one another. Each panel names what it shows.",
        )
        for a, b in islice(combinations(self.conditions, 2), _MOST_CONTRASTS_SHOWN):
            test = partial(self.contrast, a, b)
            draw = partial(self.plot_contrast, a, b, show=False)
            self._add_effect(section, f"{a} minus {b}", test, draw)
        for column, rows in self.covariates.items():
            values = {cell for row in rows for cell in row} - {None}
            if len(values) == 2:
                test = partial(self.compare, column)
            elif not any(isinstance(value, str) for value in values):
                test = partial(self.correlate, column)
            else:
                continue
            draw = partial(self.plot_covariate, column, show=False)
            self._add_effect(section, f"Coupling and {column}", test, draw)
        for band in (self.bands[k] for k in self._drawn_bands()):
            draw = partial(self.plot_patterns, band, show=False)
            reporting.add_patterns(section, f"Patterns of each role: {band}", draw)
        section.add_html("Methods", html_paragraph(self.describe()))

    def _add_effect(
        self,
        section: Section,
        title: str,
        test: Callable[[], DataFrame],
        draw: Callable[[], Figure],
    ) -> None:
        reporting.add_effect(section, title, lambda: self._shown(test()), draw)


def _is_pair(condition: Condition) -> bool:
    """Tell whether the difference of two conditions is asked for."""
    return isinstance(condition, tuple | list) and len(condition) == 2


def _varies(values: Array, axis: int) -> Array:
    """Tell whether the values along an axis differ, leaving out those that are NaN."""
    return np.fmax.reduce(values, axis=axis) > np.fmin.reduce(values, axis=axis)


def _check_component(component: int, count: int) -> None:
    check_count("component", component, least=0)
    if component >= count:
        raise ValueError(f"component must be from 0 to {count - 1}, got {component}.")


def _warn_of_stimulus(scores: Scores) -> None:
    """Warn where a stimulus and an interaction compete for the same components."""
    levels = scores.chance_levels()
    is_complete = np.isfinite(as_columns(levels)).all(axis=1)
    if is_complete.sum() < _FEWEST_TO_JUDGE:
        return

    def is_clear(values: Array) -> Array:
        """Tell, for each band, whether a mean over groups is well above zero."""
        values = values[is_complete]
        error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
        return np.any(values.mean(axis=0) > np.maximum(4 * error, 0.05), axis=(0, 2))

    competes = is_clear(levels) & is_clear(scores.real - levels)
    if bands := [scores.axes["band"][k] for k in np.flatnonzero(competes)]:
        warn(
            f"In {listing(bands)}, strangers are coupled too, so a stimulus competes "
            "with the interaction for the real groups' filters. That lowers the excess "
            "where the stimulus is, and can pass for a contrast. Remove the stimulus "
            "with confounds."
        )
