"""What every result can do: describe itself, as text, as HTML and in a report."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy
import scipy

from .._messages import WARNING
from .._typing import Array, FilePath, Params
from .._version import __version__
from ..data.confounds.inputs import Events, Signal
from ..engine.fold_weights import FoldWeights
from ..engine.tallies import Tallies
from ..viz.report import (
    Rows,
    Section,
    html_list,
    html_paragraph,
    html_table,
    text_table,
)
from . import storage

if TYPE_CHECKING:
    from pandas import DataFrame

#: A table, by column. None stands for a column that was not computed.
Columns = dict[str, Sequence[object] | Array | None]

_HEADERS = {
    "cv_correlation": "Held-out r",
    "ci_low": "95% from",
    "ci_high": "to",
    "p_value": "p (corrected)",
    "correlation": "In-sample r",
    "median_lag": "Median lag (s)",
    "similarity": "Similarity (λ)",
    "peak_lag": "Peak lag (s)",
    "first_leads": "Time clearly led by first",
    "tmin": "From (s)",
    "tmax": "To (s)",
    "n_groups": "Groups",
}
#: The classes that a file may hold. Each kind of result adds itself.
_KINDS: dict[str, type] = {
    kind.__name__: kind for kind in (Events, FoldWeights, Signal, Tallies)
}


def _versions() -> dict[str, str]:
    others = {module.__name__: module.__version__ for module in (mne, numpy, scipy)}
    return {"mne-hyperscan": __version__} | others


@dataclass(kw_only=True, eq=False, repr=False)
class Result(ABC):
    """The base of all results.

    Attributes
    ----------
    method : str
        The name of the method.
    params : dict
        The keywords that it ran with, defaults included.
    notes : list of str
        What was done to the data (pairing, bad spans, ranks), and any warnings.
    versions : dict
        The versions of the packages that computed it.
    """

    method: str
    params: Params
    notes: list[str]
    versions: dict[str, str] = field(default_factory=_versions)

    def __init_subclass__(cls) -> None:
        _KINDS[cls.__name__] = cls

    @abstractmethod
    def _headline(self) -> str:
        """Say in one line what was found."""

    @abstractmethod
    def _facts(self) -> Rows:
        """List what was analysed, as (what, value) rows."""

    @abstractmethod
    def _table(self) -> Rows:
        """List the findings, with a header row."""

    @abstractmethod
    def _advice(self) -> str:
        """Say how to read the table."""

    @abstractmethod
    def _add_figures(self, section: Section) -> None:
        """Put the figures in a report."""

    def _tables(self) -> list[Rows]:
        return [self._table()]

    def _remarks(self) -> list[str]:
        return self.notes

    def _warnings(self) -> list[str]:
        return [note for note in self.notes if note.startswith(WARNING)]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} | {self.method}, {self._headline()}>"

    def _repr_html_(self) -> str:
        return html_table(self._facts(), False) + "".join(
            [*map(html_table, self._tables()), *map(html_paragraph, self._warnings())]
        )

    def save(self, fname: FilePath, *, overwrite: bool = False) -> None:
        """Save the result to a file, which :func:`~mne_hyperscan.read_result` reads.

        Parameters
        ----------
        fname : path-like
            The HDF5 file to write; by convention its name ends in ``-hs.h5``.
        overwrite : bool
            Whether to replace an existing file. If writing fails, the old one is kept.
        """
        storage.write(self, fname, overwrite)

    def summary(self) -> str:
        """Describe the result in plain text.

        Returns
        -------
        text : str
            What was analysed, a table of the findings, and any warnings.
        """
        tables = map(text_table, [self._facts(), *self._tables()])
        return "\n\n".join([*tables, *map(textwrap.fill, self._warnings())])

    def add_to_report(
        self,
        report: mne.Report,
        title: str | None = None,
        *,
        tags: Sequence[str] | str = ("hyperscan",),
        replace: bool = False,
    ) -> None:
        """Add a section with the findings, the figures and how they were reached.

        Parameters
        ----------
        report : mne.Report
            The report to add to.
        title : str | None
            The section's title. None is the method's name.
        tags : sequence of str | str
            Tags to filter the report by.
        replace : bool
            Whether to replace an earlier section with this title.
        """
        section = Section(report, title or self.method, tags, replace)
        section.add_html("Summary", self._repr_html_(), html_paragraph(self._advice()))
        self._add_figures(section)
        settings = ", ".join(f"{key}={value!r}" for key, value in self.params.items())
        versions = ", ".join(" ".join(pair) for pair in self.versions.items())
        section.add_html(
            "Data and settings",
            html_list(self._remarks()),
            html_table([("Settings", settings), ("Versions", versions)], False),
        )


def read_result(fname: FilePath) -> Any:
    """Read a result that was saved.

    Parameters
    ----------
    fname : path-like
        A file written by a result's ``save``.

    Returns
    -------
    result : Result
        The result, with the class, attributes and methods that it had when saved.
    """
    return storage.read(fname, _KINDS)


def data_frame(columns: Mapping[str, object]) -> DataFrame:
    """Make a pandas table."""
    import pandas as pd  # slow to load

    return pd.DataFrame(columns)


def table_rows(columns: Columns, headers: Mapping[str, str] = _HEADERS) -> Rows:
    """Write the columns that were computed as a header and rows of text."""
    known = {name: values for name, values in columns.items() if values is not None}
    header = [headers.get(name, name.replace("_", " ").capitalize()) for name in known]
    rows = zip(*known.values(), strict=True)
    return [header, *([*map(format_value, row)] for row in rows)]


def format_value(value: object) -> str:
    """Write one cell of a table."""
    if isinstance(value, bool | numpy.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return "n/a" if numpy.isnan(value) else f"{value:.3f}".replace("-0.000", "0.000")
