"""The result of a whole study."""

from __future__ import annotations

import os
from dataclasses import dataclass
from itertools import product
from typing import Any

import mne
import numpy as np

from .._messages import logger
from .._typing import Array
from ..data.output import component_name
from ..results.averaging import RolePattern, average_roles
from ..results.component import ComponentResult
from ..results.effects import find_name
from ..results.result import Result, data_frame
from ..viz.report import Rows, Section
from . import export
from . import result_effects as study_effects
from . import result_figures as study_figures
from . import result_report as study_report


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
        ``results[group][band]`` is one group's own result, for the blocks of data that
        were scored, laid end to end. With ``filters="shared"`` it is the fit to other
        groups whose filters scored this group.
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
    covariates: dict[str, list[list[Any]]]
    #: The permutations' seed, so that a p-value is the same whenever it is asked for.
    seed: int

    test = study_effects.test
    contrast = study_effects.contrast
    compare = study_effects.compare
    correlate = study_effects.correlate
    describe = study_report.describe_study
    plot_test = study_figures.plot_test
    plot_contrast = study_figures.plot_contrast
    plot_covariate = study_figures.plot_covariate
    plot_patterns = study_figures.plot_patterns

    def to_data_frame(self) -> Any:
        """Give every group's scores as a table, for statistics of your own.

        Returns
        -------
        table : pandas.DataFrame
            A row per ``group``, ``condition``, ``band`` and ``component``: the held-out
            ``r``, what these people reach with strangers as ``r_pseudo``, their
            difference as ``excess``, the ``duration`` of the data in seconds, the
            component's ``flags``, and the covariates.
        """
        real, levels, _ = study_effects.split_scores(self, self.scores)
        g, c, b, k = at = np.nonzero(np.isfinite(real))
        groups, bands = (
            np.array(self.groups, object)[g],
            np.array(self.bands, object)[b],
        )
        columns = {
            "group": groups,
            "condition": np.array(self.conditions, object)[c],
            "band": bands,
            "component": [component_name(own) for own in k.tolist()],
            "r": real[at],
            "r_pseudo": levels[at],
            "excess": real[at] - levels[at],
            "duration": self.durations[g, c, b],
            "flags": [
                ", ".join(self.results[group][band].flags[own])
                for group, band, own in zip(groups, bands, k, strict=True)
            ],
        }
        for name, rows in self.covariates.items():
            cells = (rows[i][j] for i, j in zip(g, c, strict=True))
            columns[name] = [np.nan if cell is None else cell for cell in cells]
        return data_frame(columns)

    def write_table(
        self, fname: str | os.PathLike[str], *, overwrite: bool = False
    ) -> None:
        """Save the table of :meth:`to_data_frame`, for R or a spreadsheet.

        Parameters
        ----------
        fname : path-like
            A ``.csv``, ``.tsv`` or ``.xlsx`` file. In CSV and TSV, text that starts
            like a formula gets an apostrophe in front, so that no spreadsheet runs it.
        overwrite : bool
            Whether to replace an existing file.
        """
        export.write_table(self.to_data_frame(), fname, overwrite)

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
        return {role: own.mean for role, own in self._role_patterns(band).items()}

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
        return {role: own.spread for role, own in self._role_patterns(band).items()}

    def _band(self, band: str | None) -> int:
        if band is not None:
            return find_name("band", band, self.bands)
        real, levels, _ = study_effects.split_scores(self, self.scores)
        best = int(np.nansum(real - levels, axis=0).max(axis=(0, 2)).argmax())
        if len(self.bands) > 1:
            logger.info(f"Taking the band {self.bands[best]}, the most coupled.")
        return best

    def _role_patterns(self, band: str | None) -> dict[str, RolePattern]:
        index = self._band(band)
        fits = [own[self.bands[index]] for own in self.results.values()]
        count = min(fit.n_components for fit in fits)
        if self.params["filters"] == "shared":
            evidence = np.nanmax(self.scores[: len(fits), :, index, :count], axis=1)
        else:
            evidence = np.array([fit._evidence()[:count] for fit in fits])
        groups = [
            dict(zip(cast, fit._component_patterns(), strict=True))
            for cast, fit in zip(self.members, fits, strict=False)
        ]
        return average_roles(groups, evidence, self.bands[index])

    def _headline(self) -> str:
        failed = f", {len(self.failures)} left out" if self.failures else ""
        return (
            f"{len(self.groups)} groups{failed} | {', '.join(self.conditions)} | "
            f"{', '.join(self.bands)}"
        )

    def _facts(self) -> Rows:
        n = len(self.groups)
        rows = [
            ("Method", f"{self.method}, with {self.params['filters']} filters"),
            ("Groups", f"{n} real and {len(self.members) - n} pseudo-groups"),
            ("Roles", ", ".join(self.roles)),
            ("Conditions", ", ".join(self.conditions)),
            ("Bands", ", ".join(self.bands)),
        ]
        return rows + [("Covariates", ", ".join(self.covariates) or "none")]

    def _table(self) -> Rows:
        return study_report.effect_rows(self.test)[0]

    def _warnings(self) -> list[str]:
        return super()._warnings() + study_report.effect_rows(self.test)[1]

    def _advice(self) -> str:
        return (
            "The effect is the real groups' held-out correlation minus what the same "
            "people reach with strangers, so a stimulus that all groups had does not "
            "count. P-values are corrected over the rows of their own table."
        )

    def _flag_rows(self) -> Rows:
        return [
            (group, band, component_name(k), kind, sentence)
            for group, band in product(self.groups, self.bands)
            for k, flags in enumerate(self.results[group][band].flags)
            for kind, sentence in flags.items()
        ]

    def _add_figures(self, section: Section) -> None:
        study_report.add_study(self, section)
