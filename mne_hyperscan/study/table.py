"""A study's table: read as people type it, checked, and gathered into groups."""

from __future__ import annotations

import codecs
import csv
import io
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, NamedTuple, cast
from zipfile import BadZipFile

import mne
import numpy as np

from .._messages import Notes, listing
from .._typing import FilePath, Source
from ..io.files import as_path, is_bids_path, is_image

if TYPE_CHECKING:
    from mne_bids import BIDSPath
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
_DESIGN = (*REQUIRED, "condition", "run")
#: The columns of a study's results, whose names no covariate may take.
_RESERVED = ("band", "component", "r", "r_pseudo", "excess", "duration", "flags")
_MOST_LISTED = 20


class Row(NamedTuple):
    """One recording. ``condition`` and ``run`` are empty if the table lacks them."""

    #: The row's name in messages.
    where: str
    group: str
    role: str
    file: Source
    condition: str
    run: str
    covariates: dict[str, Covariate]


class Group(NamedTuple):
    """People who were recorded together."""

    name: str
    #: For each role, a path or an object per run.
    files: dict[str, list[Source]]
    #: Each run's condition, if the table gives it.
    conditions: list[str]
    #: Each run's label, spelled so that 01 is 1.
    runs: list[str]
    rows: list[Row]


def read_table(
    table: DataFrame | FilePath, notes: Notes, share_files: bool = False
) -> list[Group]:
    """Give the groups, or raise about every row that is wrong.

    With ``share_files``, a group's roles may lie in one file.
    """
    if isinstance(table, str | os.PathLike):
        path = Path(table).expanduser().absolute()
        lines, mark = read_cells(path, notes)
        folder = path.parent
    elif hasattr(table, "columns") and hasattr(table, "index"):
        lines, mark = frame_cells(table), None
        folder = Path.cwd()
    else:
        raise TypeError(
            "table must be a pandas DataFrame or the path of a CSV, TSV or XLSX file, "
            f"got {type(table).__name__}."
        )
    rows = _rows(_columns(lines), mark, notes)
    missing = []
    for k, row in enumerate(rows):
        try:
            rows[k] = row._replace(file=_locate(row.file, folder))
        except (FileNotFoundError, TypeError) as error:
            missing.append(f"In {row.where}, {error}")
    groups, problems = _gather(rows)
    problems += _repeated_files(rows, share_files)
    _refuse(missing + problems, ValueError if problems else MissingFileError)
    return groups


class MissingFileError(FileNotFoundError, ValueError):
    """A row of the table names no recording."""


def _refuse(problems: Sequence[str], kind: type[Exception] = ValueError) -> None:
    """Raise one error that lists the problems, if there are any."""
    if problems:
        lines = ["The study's table needs mending.", *problems[:_MOST_LISTED]]
        if len(problems) > _MOST_LISTED:
            lines.append(f"There are {len(problems) - _MOST_LISTED} more.")
        raise kind("\n".join(lines))


def _is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell


def _columns(lines: Lines) -> dict[str, dict[str, object]]:
    """Give each column's cells, by the names of their rows."""
    (_, header), *body = lines
    names = [key(n) if key(n) in _DESIGN else " ".join(str(n).split()) for n in header]
    counts = Counter(key(name) for name in names if name)
    problems = [f"There is no column {n}. Add it." for n in REQUIRED if n not in counts]
    problems += [
        f"The column {name} is there twice, or has the name of one in the results. "
        "Rename it."
        for name, count in counts.items()
        if count > 1 or name in _RESERVED
    ]
    _refuse(problems)
    columns: dict[str, dict[str, object]] = {name: {} for name in names if name}
    first = next(k for k, name in enumerate(names) if name)  # R writes row numbers
    for where, cells in body:
        cells = cells + [""] * (len(names) - len(cells))
        texts = [key(cell) if isinstance(cell, str) else None for cell in cells]
        # Joined tables repeat their header. A recording's row names no column as file.
        is_header = set(REQUIRED) <= set(texts) and texts[names.index("file")] in counts
        if all(map(_is_blank, cells[first:])) or is_header:
            continue
        for k, cell in enumerate(cells[first:], first):
            if k < len(names) and names[k]:
                columns[names[k]][where] = cell
            elif not _is_blank(cell):
                problems.append(
                    f"In {where}, {cell!r} stands under no column name. Name the "
                    "column, or put quotes around a value that holds the separator."
                )
        problems += [
            f"In {where}, {name} is empty. Fill it in, or delete the row."
            for name in _DESIGN
            if name in columns and _is_blank(columns[name][where])
        ]
    if not columns["file"]:
        problems.append("It has no rows below the header.")
    _refuse(problems)
    return columns


def _rows(
    columns: dict[str, dict[str, object]], mark: str | None, notes: Notes
) -> list[Row]:
    """Give the rows, with each label spelled one way and the covariates parsed."""
    files = columns["file"]
    labels = {
        name: one_spelling(columns.get(name, dict.fromkeys(files, "")).values())
        for name in _DESIGN
        if name != "file"
    }
    covariates = {
        name: read_column(name, cells, mark, notes)
        for name, cells in columns.items()
        if name not in _DESIGN
    }
    return [
        Row(
            where=where,
            file=file,
            covariates={name: values[k] for name, values in covariates.items()},
            **{name: values[k] for name, values in labels.items()},
        )
        for k, (where, file) in enumerate(files.items())
    ]


def _locate(file: Source, folder: Path) -> Source:
    """Give the object, or the full path of a file that exists."""
    if is_bids_path(file):
        if not as_path(file).exists():
            name = cast("BIDSPath", file).basename
            raise FileNotFoundError(f"{name} names no one file. Mend it.")
        return file
    if not isinstance(file, str | os.PathLike):
        if isinstance(file, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
            return file
        if is_image(file):
            return file
        raise TypeError(
            f"file is a {type(file).__name__}. Give a path or an MNE object."
        )
    text = os.fspath(file).strip('"')
    path = folder / Path(text).expanduser()
    if path.exists():
        return path
    if PureWindowsPath(text).drive and os.name != "nt":
        raise FileNotFoundError(
            f"{text} lies on a Windows drive that is not here. Give the path from the "
            "table's folder."
        )
    wanted = folder / Path(text.replace("\\", "/")).expanduser()
    path = Path(wanted.anchor)
    for part in wanted.parts[1:]:  # Windows ignores the case of names
        if (path / part).exists():
            path /= part
            continue
        alike = [each for each in path.glob("*") if key(each.name) == key(part)]
        if len(alike) != 1:
            raise FileNotFoundError(
                f"the file {wanted} does not exist. Mend the path, or delete the "
                "group's rows."
            )
        path = alike[0]
    return path


def _natural_order(text: str) -> list[int | str]:
    """Give a key that sorts run 2 before run 10."""
    parts = re.split(r"(\d+)", key(text))
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]


def _gather(rows: list[Row]) -> tuple[list[Group], list[str]]:
    """Give the groups that the rows form, and a sentence for each fault in them."""
    all_roles = list(dict.fromkeys(row.role for row in rows))
    groups, problems = [], []
    for name in dict.fromkeys(row.group for row in rows):
        group_rows = [row for row in rows if row.group == name]
        roles = [role for role in all_roles if role in {row.role for row in group_rows}]
        found: dict[tuple[str, str, str], Row] = {}
        for row in group_rows:
            twin = found.setdefault((row.role, row.condition, row.run), row)
            if twin is not row:
                problems.append(
                    f"Both {twin.where} and {row.where} are {row.role} of group "
                    f"{name}. Delete one, or tell them apart by condition or run."
                )
        if len(roles) < 2:
            problems.append(
                f"In {group_rows[0].where}, group {name} has only the role {roles[0]}. "
                "Check the group's spelling, or add a row for the partner."
            )
        runs = {(row.condition, row.run): row for row in group_rows}
        order = sorted(runs, key=lambda run: (_natural_order(run[1]), key(run[0])))
        problems += [
            f"Group {name} has no row for {role} to go with {row.where}. Add it, or "
            "check the spelling of role, condition and run."
            for run, row in runs.items()
            for role in roles
            if (role, *run) not in found
        ]
        files = {
            role: [found[role, *run].file for run in order if (role, *run) in found]
            for role in roles
        }
        labels = ["".join(map(str, _natural_order(run))) for _, run in order]
        conditions = [condition for condition, _ in order]
        groups.append(Group(name, files, conditions, labels, group_rows))
    counts = Counter(role for group in groups for role in group.files)
    problems += [
        f"In {row.where}, no other group has the role {row.role}. Roles must be the "
        f"same in every group, such as {listing(r for r, _ in counts.most_common(2))}."
        for row in rows
        if counts[row.role] == 1 < len(groups)
    ]
    return groups, problems


def _repeated_files(rows: list[Row], share_files: bool) -> list[str]:
    """Give a sentence for each row that names the recording of an earlier row."""
    seen: dict[Path | int, Row] = {}
    problems = []
    for row in rows:
        is_path = isinstance(row.file, str | os.PathLike)
        twin = seen.setdefault(
            as_path(row.file).resolve() if is_path else id(row.file), row
        )
        is_partner = twin.group == row.group and twin.role != row.role
        if twin is not row and not (share_files and is_partner):
            problems.append(
                f"Both {twin.where} and {row.where} name the same recording. Give each "
                "its own; split_recording parts two people in one file."
            )
    return problems


def covariate_columns(
    groups: Sequence[Group], conditions: Sequence[str], notes: Notes
) -> dict[str, list[list[Covariate]]]:
    """Give each covariate's value by group and condition; None where there is none.

    One that differs between a group's roles also gets a column for each role.
    """
    columns = {}
    for name in groups[0].rows[0].covariates:
        given = [[_given(g, name, c) for c in conditions] for g in groups]
        columns[name] = [[_merge(cell, name) for cell in row] for row in given]
        cells = (cell for row in given for cell in row)
        if any(len({row.covariates[name] for row in cell}) > 1 for cell in cells):
            notes.add(
                f"{name} differs within a group. The group's value is the mean, or "
                f"the words joined; each role's own is in {name}_ROLE."
            )
            for role in dict.fromkeys(r for group in groups for r in group.files):
                values = [[_merge(cell, name, role) for cell in row] for row in given]
                columns.setdefault(f"{name}_{role}", values)
    return columns


def _given(group: Group, name: str, condition: str) -> list[Row]:
    """List a group's rows that give a covariate's value in a condition."""
    rows = [row for row in group.rows if row.covariates[name] is not None]
    if len(rows) == 1:  # what is typed only once holds for the whole group
        return rows
    return [row for row in rows if key(row.condition) in ("", key(condition))]


def _merge(rows: list[Row], name: str, role: str | None = None) -> Covariate:
    """Give one value of a covariate from some rows, or from one role's among them."""
    values = [row.covariates[name] for row in rows if role in (None, row.role)]
    if len(set(values)) < 2:
        return values[0] if values else None
    if isinstance(values[0], str):
        return "/".join(sorted(set(map(str, values))))
    return float(np.sort(np.array(values)).mean())  # alike for any order of rows


# Cells, as people type them and as programs save them.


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
