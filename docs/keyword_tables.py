"""Write the tables of keywords.md and limits.md from the package's own table."""

import math
from operator import attrgetter
from pathlib import Path

import mne_hyperscan as hs
from mne_hyperscan._keywords import KEYWORDS, SIMULATOR_LIMITS, meanings
from mne_hyperscan.engine.method import METHODS

# Each of these has one meaning, but they are easily taken for one another.
LOOK_ALIKES = ("step", "lag_step", "stride")


def keyword_rows():
    """List the keywords whose meaning or default depends on the function."""
    rows = [["Keyword", "In", "Default", "Meaning"]]
    for name, keyword in KEYWORDS.items():
        names = ("scan", *METHODS, *keyword.help_in)
        functions = {key: attrgetter(key)(hs) for key in names}
        groups = meanings(name, functions)
        if len(groups) > 1 or name in LOOK_ALIKES:
            for index, ((meaning, default), takers) in enumerate(groups.items()):
                first = as_code([name]) if index == 0 else ""
                default = repr(default).replace("'", '"')
                rows.append([first, as_code(takers), as_code([default]), meaning])
    return rows


def limit_rows():
    """List each limit, with the keywords that have it."""
    groups = {}
    for name, limit in SIMULATOR_LIMITS.items():  # these include all the others
        groups.setdefault(limit, []).append(name)
    rows = [["Keyword", "Largest", "Smallest above zero"]]
    for limit in sorted(groups, key=attrgetter("unit", "most"), reverse=True):
        if limit.most == math.inf:
            most = "none: they only select among the times that exist"
        else:
            most = quantity(limit.most, limit.unit)
        if limit.is_within_data:
            most += ", and the length of the recording"
        least = quantity(limit.least, limit.unit) if limit.least else ""
        rows.append([as_code(groups[limit]), most, least])
    return rows


def as_code(names):
    """Join names, each in Markdown's backticks."""
    return ", ".join(f"`{name}`" for name in names)


def quantity(number, unit):
    """Write a number with its unit, as in 10,000 s or 1e-6 Hz."""
    digits, _, exponent = f"{number:,g}".partition("e")
    text = f"{digits}e{int(exponent)}" if exponent else digits
    return f"{text} {unit}".rstrip()


def write_tables(folder: Path):
    """Write both tables as Markdown, under a suffix that Sphinx takes for no page."""
    folder.mkdir(exist_ok=True)
    for name, (header, *rows) in ("keywords", keyword_rows()), ("limits", limit_rows()):
        lines = [header, ["---"] * len(header), *rows]
        text = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
        (folder / f"{name}.inc").write_text(text, encoding="utf-8")
