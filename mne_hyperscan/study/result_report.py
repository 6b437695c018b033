"""A study's section of a report."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations, islice
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._messages import WARNING
from ..results.describing import (
    band_text,
    cleaning_sentences,
    closing_sentences,
    held_out_sentence,
    method_sentences,
    value_range,
)
from ..results.result import format_value
from ..viz.report import Rows, Section, html_paragraph, html_table

if TYPE_CHECKING:
    from .result import StudyResult

_MOST_SHOWN = 6
_HEADERS = {
    "ci_low": "95% from",
    "ci_high": "to",
    "p_value": "p (corrected)",
    "n_groups": "Groups",
}


def _noted(function: Callable[[], Any]) -> tuple[Any, list[str]]:
    """Give a function's output, and its warnings as sentences for the page."""
    with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        output = function()
    return output, [f"{WARNING}{each.message}" for each in caught]


def effect_rows(statistic: Callable[[], Any]) -> tuple[Rows, list[str]]:
    """Give a table of effects as text, and its warnings."""
    table, remarks = _noted(statistic)
    table["p_value"] = [f"{p:.2g}" if p == p else "n/a" for p in table["p_value"]]
    header = [_HEADERS.get(name, name.capitalize()) for name in table.columns]
    rows = [[*map(format_value, row)] for row in table.itertuples(index=False)]
    return [header, *rows], remarks


def add_study(study: "StudyResult", section: Section) -> None:
    """Add the groups, each test with its figure, the maps and the methods."""
    _add_groups(study, section)
    section.add_figure(
        "Real against pseudo-groups",
        study.plot_test(show=False),
        "A line per group, from what its members reach with strangers to what they "
        "reach with one another. The figures show the first component.",
    )
    for a, b in islice(combinations(study.conditions, 2), _MOST_SHOWN):
        statistic, draw = (
            partial(study.contrast, a, b),
            partial(study.plot_contrast, a, b),
        )
        _add_effect(section, f"{a} minus {b}", statistic, draw)
    for column, rows in study.covariates.items():
        values = {value for row in rows for value in row} - {None}
        if len(values) == 2 or not any(isinstance(value, str) for value in values):
            statistic = partial(
                study.compare if len(values) == 2 else study.correlate, column
            )
            draw = partial(study.plot_covariate, column)
            _add_effect(section, f"Coupling and {column}", statistic, draw)
    for band in study.bands:
        title = f"Patterns of each role: {band}"
        try:
            figure, remarks = _noted(partial(study.plot_patterns, band, show=False))
        except ValueError as error:
            section.add_html(title, html_paragraph(str(error)))
            continue
        caption = "The groups count by their evidence. A stimulus has a pattern too."
        section.add_figure(title, figure, " ".join([caption, *remarks]))
    section.add_html("Methods", html_paragraph(study.describe()))


def _add_groups(study: "StudyResult", section: Section) -> None:
    flags = study._flag_rows()
    seconds = [f"{condition} (s)" for condition in study.conditions]
    rows = [["Group", "Good data (s)", *(f"Scored in {s}" for s in seconds), "Flags"]]
    for k, group in enumerate(study.groups):
        amounts = np.nan_to_num([study.available[k], *study.durations[k, :, 0]])
        kinds = dict.fromkeys(row[3] for row in flags if row[0] == group)
        rows.append([group, *(f"{own:.1f}" for own in amounts), ", ".join(kinds)])
    parts = [html_table(rows)]
    if flags:
        header = ("Group", "Band", "Component", "Flag", "Evidence and remedy")
        parts.append(html_table([header, *flags]))
    section.add_html("Data kept, and flags", *parts)


def _add_effect(
    section: Section, title: str, statistic: Callable[[], Any], draw: Callable[..., Any]
) -> None:
    try:
        rows, remarks = effect_rows(statistic)
    except ValueError as error:  # this design does not allow that question
        section.add_html(title, html_paragraph(f"Not tested. {error}"))
        return
    section.add_html(title, html_table(rows), *map(html_paragraph, remarks))
    figure = _noted(partial(draw, show=False))[0]
    caption = "Each point is a group's excess over its pseudo-groups."
    section.add_figure(f"{title}: the groups", figure, caption)


def describe_study(self: "StudyResult") -> str:
    """Write a paragraph for a paper's methods section.

    Returns
    -------
    text : str
        The design, the data kept, the method with its citation and settings, the
        pseudo-groups, the statistics and the versions of the software.
    """
    params, n = self.params, len(self.groups)
    fits = [fit for own in self.results.values() for fit in own.values()]
    seconds = np.nansum(self.durations[:n, :, 0], axis=1)
    sentences = [
        f"We analysed {n} groups (roles: {', '.join(self.roles)}; conditions: "
        f"{', '.join(self.conditions)}), scoring "
        f"{value_range(seconds, '.0f')} s per group."
    ]
    if self.failures:
        sentences.append(f"Another {len(self.failures)} could not be used.")
    sentences += cleaning_sentences(params)
    bands = [(name, band_text(*edges)) for name, edges in params["bands"].items()]
    if len(bands) > 1 or bands[0][1]:
        listed = [f"{text or 'not at all'} ({name})" for name, text in bands]
        whose = "The first role's data" if self.method == "mspoc" else "Data"
        apart = ", and each band was fitted on its own" * (len(bands) > 1)
        sentences.append(f"{whose} were filtered {' or '.join(listed)}{apart}.")
    sentences += method_sentences(self.method, params, fits)
    if params["filters"] == "shared":
        sentences.append(
            "One filter per role and component was fitted to pooled groups, over all "
            "conditions. Each group and pseudo-group was scored with filters from "
            "groups that none of its members belonged to."
        )
    else:
        sentences += [
            "Each group had its own filters for all conditions.",
            held_out_sentence(fits),
        ]
    sentences += [
        f"The same analysis was run on {len(self.members) - n} pseudo-groups, of "
        "people in the same roles from different groups, lined up by condition and cut "
        "to as much data as a real group. A group's chance level in each condition was "
        "predicted from the pseudo-groups' scores by an additive model with a term per "
        "person. All statistics use the excess over it, with the group as the unit.",
        "P-values come from flipping the groups' signs (one-sided against "
        "pseudo-groups, two-sided between conditions) or from shuffling the groups' "
        f"labels or covariates (two-sided), {params['n_permutations']} times or in all "
        "possible ways if there were fewer. They are corrected over the rows of each "
        "table by the maximum t statistic; the 95% intervals are not corrected.",
    ]
    return " ".join(sentences + closing_sentences(self))
