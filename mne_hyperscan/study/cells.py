"""Read the cells of a table as people type and save it."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from zipfile import BadZipFile

from .._messages import Notes

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from pandas import DataFrame

REQUIRED = ("group", "role", "file")
#: Each row's name in messages, which no other row has, and its cells.
Lines = list[tuple[str, list[object]]]
#: One value of a covariate; None if it is missing.
Covariate = float | str | None

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\x1a\0"))
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "-", "–", "—", ".", "?"}
_NUMBER = (
    r"[+-]?((\d+|[1-9]\d{{0,2}}([{0} ']\d{{3}})+)([{1}]\d*)?|[{1}]\d+)(e[+-]?\d+)?"
)


def tidy(cell: object) -> object:
    """Trim text, and turn numbers into text. Paths and objects stay as they are."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        if math.isnan(cell):
            return ""
        return _Float(int(cell) if cell.is_integer() else cell)
    if isinstance(cell, int):
        return str(cell)
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()
    return cell


class _Float(str):
    """The text of a cell that held a real number, and so needs no guessing."""


def key(text: object) -> str:
    """Spell a name so that letter case and spacing do not matter."""
    return " ".join(str(text).split()).casefold()


def read_cells(path: Path, notes: Notes) -> tuple[Lines, str | None]:
    """Give a file's rows from its header on, and its decimal mark if that is known."""
    if not path.is_file():
        raise FileNotFoundError(f"Cannot read the table: {path} does not exist.")
    content = path.read_bytes()
    readings: list[tuple[Sequence[Sequence[object]], str | None]]
    if content.startswith(b"PK\x03\x04"):
        readings = [(rows, None) for rows in _sheets(path)]
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old Excel file. Save it as XLSX or CSV.")
    else:
        text = _decode(content, path, notes)
        marks = {",": ".", ";": ",", "\t": None, "|": None}
        readings = [(_split(text, sep, path), mark) for sep, mark in marks.items()]
    best: set[str] = set()
    for rows, mark in readings:
        lines = [(f"row {k}", [*map(tidy, row)]) for k, row in enumerate(rows, 1)]
        for start, (_, cells) in enumerate(lines):
            found = set(REQUIRED) & set(map(key, cells))
            if len(found) == len(REQUIRED):
                return lines[start:], mark
            best = max(best, found, key=len)
    raise ValueError(
        f"{path} has no header row with the column "
        f"{' or '.join(name for name in REQUIRED if name not in best)}. The table "
        "needs group, role and file, parted by commas, semicolons or tabs."
    )


def frame_cells(frame: DataFrame) -> Lines:
    """Give a DataFrame's header and rows.

    Its index only names the rows in messages, unless ``set_index`` moved a required
    column there. The levels with a name are then read as columns too.
    """
    names = [f"the row with index {label}" for label in frame.index]
    if len(set(names)) < len(names):
        names = [
            f"the row at position {k} (index {label})"
            for k, label in enumerate(frame.index)
        ]
    columns = list(frame.items())
    if set(map(key, frame.index.names)) & set(REQUIRED):
        levels = [
            (name, frame.index.get_level_values(k))
            for k, name in enumerate(frame.index.names)
            if name is not None and key(name) not in map(key, frame.columns)
        ]
        columns = levels + columns
    header = [tidy(str(name)) for name, _ in columns]
    rows: list[list[object]] = [[] for _ in names]
    for _, column in columns:
        for row, cell, is_missing in zip(rows, column, column.isna(), strict=True):
            row.append("" if is_missing else tidy(cell))
    return [("the header", header), *zip(names, rows, strict=True)]


def _decode(content: bytes, path: Path, notes: Notes) -> str:
    """Give a file's text, in whichever encoding a spreadsheet wrote it."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content.count(0) > len(content) / 10:
        is_little = content[1::2].count(0) > content[::2].count(0)
        encoding = "utf-16-le" if is_little else "utf-16-be"
    for name in [encoding] if encoding else ["utf-8-sig", "cp1252"]:
        try:
            text = content.decode(name)
        except UnicodeError as error:
            if name == "utf-8-sig" and re.search(rb"\xc3[\x80-\xbf]", content):
                row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
                raise ValueError(
                    f"{path} is UTF-8, but row {row} has a letter in another encoding. "
                    "Type it again, and save the file as CSV UTF-8."
                ) from error
            continue
        if name == "cp1252":
            notes.add(
                f"{path.name} is not UTF-8, so it was read as Windows-1252. If letters "
                "in its names look wrong, save it as CSV UTF-8."
            )
        return text
    raise ValueError(f"Cannot read {path} as text. Save it as CSV UTF-8, or as XLSX.")


def _split(text: str, separator: str, path: Path) -> list[list[str]]:
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return list(reader)
    except csv.Error as error:
        raise ValueError(
            f"Cannot read row {reader.line_num} of {path}: {error}. Check its quotes."
        ) from error


def _sheets(path: Path) -> list[list[list[object]]]:
    """Give a workbook's cells, by sheet and then row."""
    import openpyxl

    def shown(cell: Cell) -> object:
        # The ID 007 is often the number 7 in the format 000.
        if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
            return str(cell.value).zfill(len(cell.number_format))
        return cell.value

    try:
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), data_only=True)
    except (BadZipFile, KeyError, OSError) as error:
        raise ValueError(
            f"Cannot read {path} as a workbook ({error}). Save it as XLSX or CSV."
        ) from error
    return [[[*map(shown, row)] for row in sheet.rows] for sheet in book.worksheets]


def one_spelling(cells: Iterable[object]) -> list[str]:
    """Give names that differ only in case or spacing their commonest spelling."""
    names = [" ".join(str(cell).split()) for cell in cells]
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(key(name), []).append(name)
    usual = {word: max(found, key=found.count) for word, found in spellings.items()}
    return [usual[key(name)] for name in names]


def read_column(
    name: str, cells: Mapping[str, object], mark: str | None, notes: Notes
) -> list[Covariate]:
    """Give a covariate as numbers if every cell is one, and else as text.

    ``cells`` go by their rows' names. None stands for a missing value.
    """
    given = {row: cell for row, cell in cells.items() if key(cell) not in _MISSING}
    point = {row: _number(cell, ".") for row, cell in given.items()}
    comma = {row: _number(cell, ",") for row, cell in given.items()}
    values: Mapping[str, Covariate]
    if words := [row for row in given if point[row] is None and comma[row] is None]:
        if 2 * len(words) < len(given) and not str(given[words[0]]).isdigit():
            notes.warn(
                f"In {words[0]}, {name} is {given[words[0]]!r}, so that column is read "
                "as text. To use it as numbers, mend the cell or leave it empty."
            )
        values = dict(zip(given, one_spelling(given.values()), strict=True))
        return [values.get(row) for row in cells]
    readings = [numbers for numbers in (point, comma) if None not in numbers.values()]
    values = {row: comma[row] if point[row] is None else point[row] for row in given}
    unclear = [row for row in given if comma[row] not in (None, values[row])]
    if len(readings) == 1:
        values = readings[0]
    elif unclear:
        cell = str(given[unclear[0]])
        used = "." if "." in cell else ","
        # 1.234 is a decimal unless the file itself points to decimal commas.
        if not readings or used != (mark or "."):
            raise ValueError(
                f"In {unclear[0]}, {name} is {cell}, in which {used!r} may mark "
                "decimals or thousands. Write no mark for thousands, and add a zero "
                "to decimals."
            )
        values = point if used == "." else comma
    return [values.get(row) for row in cells]


def _number(cell: object, mark: str) -> float | None:
    """Read a number with this decimal mark. An ID such as 007 is none."""
    if isinstance(cell, _Float):
        return float(cell) if math.isfinite(float(cell)) else None
    text = unicodedata.normalize("NFKC", key(cell)).replace("−", "-").replace("’", "'")
    other = "." if mark == "," else ","
    if not re.fullmatch(_NUMBER.format(other, mark), text) or re.match(r"0\d", text):
        return None
    return float(re.sub(f"[{other} ']", "", text).replace(mark, "."))
