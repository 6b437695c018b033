"""The result of CorrCA."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._typing import Array
from ..data.channels import find_channels
from ..data.output import component_evoked
from ..engine.model import Model
from ..viz.report import Section, html_table
from .component import ComponentResult
from .group import GroupSummaries
from .result import format_value


@dataclass(kw_only=True, eq=False, repr=False)
class CorrCAResult(GroupSummaries, ComponentResult):
    """What a group has in common, found with the same filters for everyone.

    It has everything that a :class:`ComponentResult` has. Its correlations are
    inter-subject correlations: the covariance between people's sources, over the
    variance within them. Unlike ordinary correlations, they also fall when recordings
    differ in amplitude. Its figures show ``group_pattern``; each person's own map is
    in ``patterns``.

    Attributes
    ----------
    subject_correlations : ndarray, shape (n_recordings, n_components)
        Each recording's correlation with the others, on the data that were fitted.
        For held-out values, use ``get_scores(by="person")``.
    """

    subject_correlations: Array

    @property
    def group_pattern(self) -> mne.Evoked:
        """The mean of everyone's patterns, channels x components, in sensor units."""
        first = self.patterns[0]
        data = [
            p.get_data(find_channels(first.ch_names, p.ch_names)) for p in self.patterns
        ]
        return component_evoked(
            np.mean(data, axis=0), first.info, "corrca group patterns"
        )

    def _maps_to_draw(self) -> tuple[list[Any], list[str]]:
        return [self.group_pattern], [f"Group of {len(self.names)}"]

    def _model(self, kind: type[Model] = Model, **own: Any) -> Any:
        return super()._model(is_isc=True)

    def _add_own_figures(self, section: Section) -> None:
        if len(self.names) == 2:  # both rows would repeat the summary
            return
        chosen = self._chosen(None)
        rows = [
            [name, *map(format_value, values[chosen])]
            for name, values in zip(self.names, self.subject_correlations, strict=True)
        ]
        table = html_table([["Recording", *(f"C{k}" for k in chosen)], *rows])
        section.add_html("Each recording against the others (in-sample)", table)
