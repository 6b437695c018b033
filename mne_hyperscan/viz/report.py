"""Tables and report sections. Whatever comes from the user is escaped here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import mne
import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[Sequence[str]]

_CELL_STYLE = "text-align: left; padding-right: 1.5em"


def html_table(rows: Rows, has_header: bool = True) -> str:
    """Write rows of text as a table; with no header, the first column is one."""
    lines = []
    for index, row in enumerate(rows):
        cells = []
        for column, text in enumerate(row):
            tag = "th" if (index if has_header else column) == 0 else "td"
            cells.append(f'<{tag} style="{_CELL_STYLE}">{escape(text)}</{tag}>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    body = "\n".join(lines)
    table = f'<table class="table table-sm" style="width: auto">\n{body}\n</table>'
    return f'<div style="overflow-x: auto">{table}</div>'


def html_paragraph(text: str) -> str:
    """Write text as a paragraph."""
    return f"<p>{escape(text)}</p>"


def html_list(items: Iterable[str]) -> str:
    """Write sentences as a bulleted list."""
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def text_table(rows: Rows) -> str:
    """Write rows of text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(lines)


@dataclass(frozen=True)
class Section:
    """One titled section of an ``mne.Report``."""

    report: mne.Report
    title: str
    tags: Sequence[str] | str
    replace: bool

    def add_html(self, title: str, *parts: str) -> None:
        """Add HTML that the functions above wrote."""
        self.report.add_html(
            "\n".join(parts),
            title,
            section=self.title,
            tags=self.tags,
            replace=self.replace,
        )

    def add_figure(self, title: str, figure: Figure, caption: str) -> None:
        """Add a figure, and close it."""
        import matplotlib.pyplot as plt

        # MNE rounds a size of 409.99999 pixels down and Matplotlib up, which shears it.
        pixels = np.round(figure.get_size_inches() * figure.dpi) + 1e-3
        figure.set_size_inches(pixels / figure.dpi)
        try:
            self.report.add_figure(
                figure,
                title,
                caption=caption,
                section=self.title,
                tags=self.tags,
                replace=self.replace,
            )
        finally:
            plt.close(figure)
