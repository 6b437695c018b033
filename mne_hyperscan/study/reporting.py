"""Lay out a study's findings: in a report, and as a table for other programs."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import mne
import numpy as np

from .._messages import WARNING
from .._typing import Array, FilePath
from ..results.result import table_rows
from ..viz.report import Rows, Section, html_paragraph, html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_Output = TypeVar("_Output")

_SEPARATORS = {".csv": ",", ".tsv": "\t"}


def effect_rows(test: Callable[[], DataFrame]) -> tuple[Rows, list[str]]:
    """Run a test, and give its table as rows of text, and its warnings."""
    table, remarks = _with_warnings(test)
    table["p_value"] = ["n/a" if np.isnan(p) else f"{p:.2g}" for p in table["p_value"]]
    return table_rows(table.to_dict("list")), remarks


def add_groups(
    section: Section,
    groups: Sequence[str],
    conditions: Sequence[str],
    seconds: Array,
    flags: Rows,
) -> None:
    """Add the tables of how much data each group kept, and of the flags.

    ``seconds`` has a row per group: its good data, and then those scored in each
    condition. Each flag is a group, a band, a component, a kind and a sentence.
    """
    scored = [f"Scored in {condition} (s)" for condition in conditions]
    rows = [["Group", "Good data (s)", *scored, "Flags"]]
    for group, amounts in zip(groups, np.nan_to_num(seconds), strict=True):
        kinds = dict.fromkeys(kind for name, _, _, kind, _ in flags if name == group)
        rows.append([group, *(f"{amount:.1f}" for amount in amounts), ", ".join(kinds)])
    parts = [html_table(rows)]
    if flags:
        header = ("Group", "Band", "Component", "Flag", "Evidence and remedy")
        parts.append(html_table([header, *flags]))
    section.add_html("Data kept, and flags", *parts)


def add_effect(
    section: Section,
    title: str,
    test: Callable[[], DataFrame],
    draw: Callable[[], Figure],
) -> None:
    """Add a test's table and figure, or the reason why it cannot be run."""
    try:
        rows, remarks = effect_rows(test)
    except ValueError as error:  # this design does not allow that question
        section.add_html(title, html_paragraph(f"Not tested. {error}"))
        return
    section.add_html(title, html_table(rows), *map(html_paragraph, remarks))
    figure = _with_warnings(draw)[0]  # they repeat those of the test
    caption = "Each point is a group's excess over its pseudo-groups."
    section.add_figure(f"{title}: the groups", figure, caption)


def add_patterns(section: Section, title: str, draw: Callable[[], Figure]) -> None:
    """Add a figure of average patterns, or the reason why it cannot be drawn."""
    try:
        figure, remarks = _with_warnings(draw)
    except ValueError as error:
        section.add_html(title, html_paragraph(str(error)))
        return
    caption = "The groups count by their evidence. A stimulus has a pattern too."
    section.add_figure(title, figure, " ".join([caption, *remarks]))


def _with_warnings(function: Callable[[], _Output]) -> tuple[_Output, list[str]]:
    """Give a function's output, and its warnings as sentences for the page."""
    with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        output = function()
    return output, [f"{WARNING}{each.message}" for each in caught]


def statistics_sentences(n_pseudo: int, n_permutations: int) -> list[str]:
    """Describe the pseudo-groups and the tests, for a paper's methods section."""
    return [
        f"The same analysis was run on {n_pseudo} pseudo-groups, of "
        "people in the same roles from different groups, lined up by condition and cut "
        "to as much data as a real group. A group's chance level in each condition was "
        "predicted from the pseudo-groups' scores by an additive model with a term per "
        "person. All statistics use the excess over it, with the group as the unit.",
        "P-values come from flipping the groups' signs (one-sided against "
        "pseudo-groups, two-sided between conditions) or from shuffling the groups' "
        f"labels or covariates (two-sided), {n_permutations} times or in all "
        "possible ways if there were fewer. They are corrected over the rows of each "
        "table by the maximum t statistic; the 95% intervals are not corrected.",
    ]


def write_table(table: DataFrame, fname: FilePath, overwrite: bool) -> None:
    """Write a table as CSV, TSV or XLSX, by the file's suffix. Text stays text."""
    path = Path(fname).expanduser()
    suffix = path.suffix.lower()
    if suffix not in (*_SEPARATORS, ".xlsx"):
        raise ValueError(f"fname must end in .csv, .tsv or .xlsx, got {path.name}.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Use overwrite=True to replace it.")
    rows = [table.columns, *table.astype(object).where(table.notna(), None).to_numpy()]
    if suffix == ".xlsx":
        path.write_bytes(_workbook(rows))
    else:
        lines = (_SEPARATORS[suffix].join(map(_csv_field, row)) + "\n" for row in rows)
        path.write_text("".join(lines), "utf-8", newline="")


def _csv_field(cell: object) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    # A spreadsheet runs text that starts like a formula, even within quotes.
    if cell.lstrip().startswith(("=", "+", "-", "@")):
        cell = f"'{cell}"
    return '"' + cell.replace('"', '""') + '"'


def _workbook(rows: Sequence[Sequence[object]]) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook()
    for r, row in enumerate(rows, 1):
        for c, value in enumerate(row, 1):
            cell = book.active.cell(r, c)
            if isinstance(value, str):
                cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", value)
                cell.data_type = "s"  # never a formula
            else:
                cell.value = value
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
