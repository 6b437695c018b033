"""Write a table for other programs, in which text stays text."""

import io
import os
from pathlib import Path
from typing import Any

_SEPARATORS = {".csv": ",", ".tsv": "\t"}


def write_table(table: Any, fname: str | os.PathLike[str], overwrite: bool) -> None:
    """Write a DataFrame as CSV, TSV or XLSX, by the file's suffix."""
    path = Path(fname).expanduser()
    suffix = path.suffix.lower()
    if suffix not in (*_SEPARATORS, ".xlsx"):
        raise ValueError(f"fname must end in .csv, .tsv or .xlsx, got {path.name}.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Use overwrite=True to replace it.")
    if suffix == ".xlsx":
        path.write_bytes(_workbook(table))
        return
    rows = [table.columns, *table.astype(object).where(table.notna(), None).to_numpy()]
    lines = (_SEPARATORS[suffix].join(map(_field, row)) + "\n" for row in rows)
    path.write_text("".join(lines), "utf-8", newline="")


def _field(cell: Any) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    # A spreadsheet runs text that starts like a formula, even within quotes.
    if cell.lstrip().startswith(("=", "+", "-", "@")):
        cell = f"'{cell}"
    return '"' + cell.replace('"', '""') + '"'


def _workbook(table: Any) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    rows = [table.columns, *table.astype(object).where(table.notna(), None).to_numpy()]
    for r, row in enumerate(rows, 1):
        for c, value in enumerate(row, 1):
            cell = book.active.cell(r, c)
            if isinstance(value, str):
                cell.value, cell.data_type = ILLEGAL_CHARACTERS_RE.sub(" ", value), "s"
            else:
                cell.value = value
    book.save(buffer)
    return buffer.getvalue()
