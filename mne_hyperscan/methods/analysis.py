"""What every method has: the shared keywords, the recordings, and a way to a result."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from .._checks import check_count
from .._messages import Notes
from .._typing import Array, Insts, Picks, Rank, Verbose
from ..recordings.band import upper_transition
from ..recordings.files import check_pick_keys, list_entries
from ..recordings.output import sensor_evoked
from ..recordings.recording import Recording, Selection
from ..recordings.subspace import check_rank
from ..results import ComponentResult
from ..sync.dataset import Dataset, open_recordings
from .null import NullProblem, p_values

_Result = TypeVar("_Result", bound=ComponentResult)

_USUAL_COMPONENTS = 3


@dataclass(kw_only=True, eq=False)
class Analysis(ABC):
    """One method, its keywords and its recordings. A subclass adds its own keywords."""

    name: ClassVar[str]
    #: Whether the method is defined for two recordings only.
    is_pairwise: ClassVar[bool] = False

    insts: Insts
    picks: Picks
    n_components: int | None
    fmin: float | None
    fmax: float | None
    rank: Rank
    reject_by_annotation: bool
    cv: int | None
    verbose: Verbose

    def __post_init__(self) -> None:
        self.notes = Notes()
        if self.n_components is not None:
            check_count("n_components", self.n_components)
        if self.cv is not None:
            check_count("cv", self.cv, least=2)
        check_rank(self.rank)
        self.check()

    @abstractmethod
    def check(self) -> None:
        """Check the method's own keywords."""

    @abstractmethod
    def fit(self) -> ComponentResult:
        """Fit the recordings."""

    @abstractmethod
    def null_problem(self) -> NullProblem:
        """Summarise the data so that surrogates of them can be fitted."""

    def conclude(self, result: Any, statistics: Iterable[Any], count: int) -> None:
        """Give a result its p-values, from the statistics of ``count`` surrogates."""
        result.null_distribution = np.array(
            [np.max(each) for each in statistics], float
        )
        result.p_values = p_values(result._quoted()[1], result.null_distribution)

    def open_one(self, entry: Any, index: int, name: str | None) -> Recording:
        """Open one recording."""
        return Recording(entry, index, self.selection, name)

    def prepared_size(self, recording: Recording) -> float:
        """Give the bytes that :meth:`prepare` keeps."""
        return recording.n_bytes

    def prepare(self, recording: Recording) -> None:
        """Do, once, the work on a recording that is the same for every partner."""
        recording.preload()

    @property
    def selection(self) -> Selection:
        """The keywords that say which data to take from a recording."""
        return Selection(
            picks=self.picks,
            fmin=self.fmin,
            fmax=self.fmax,
            reject_by_annotation=self.reject_by_annotation,
        )

    @property
    def params(self) -> dict[str, Any]:
        """The keywords, as plain values that can be printed and stored."""
        names = [f.name for f in fields(self) if f.name not in ("insts", "verbose")]
        return {name: plain(getattr(self, name)) for name in names}

    def open(self) -> list[Recording]:
        """Open the recordings, without reading them."""
        if not any(isinstance(e, Recording) for _, e in list_entries(self.insts)):
            check_pick_keys(self.picks, self.insts)  # a cohort has other positions
        recordings = open_recordings(self.insts, self.open_one)
        if self.is_pairwise and len(recordings) != 2:
            raise ValueError(
                f"{self.name} takes exactly two recordings, got {len(recordings)}. "
                "Use fit_pairs for every pair, or join people into two groups: "
                "[[a1, a2], [b1, b2]]."
            )
        for recording in recordings:
            self.notes.take(recording.notes)
        return recordings

    @cached_property
    def dataset(self) -> Any:
        """The recordings on one time axis."""
        return Dataset(self.open(), self.notes)

    def count_components(self, ranks: Sequence[int], what: str = "rank") -> int:
        """Resolve ``n_components``, given the dimension of each recording."""
        lowest = int(np.argmin(ranks))
        if self.n_components is None:
            return min(_USUAL_COMPONENTS, ranks[lowest])
        if self.n_components > ranks[lowest]:
            raise ValueError(
                f"n_components={self.n_components} is more than "
                f"{self.dataset.recordings[lowest].label} can give: it has {what} "
                f"{ranks[lowest]}. Ask for at most {ranks[lowest]}."
            )
        return self.n_components

    def wrap(self, arrays: Sequence[Array], what: str) -> list[Any]:
        """Put channels x components on each recording's sensors."""
        pairs = zip(arrays, self.dataset.recordings, strict=True)
        return [
            sensor_evoked(x, recording, f"{self.name} {what}") for x, recording in pairs
        ]

    def result(
        self,
        kind: type[_Result],
        *,
        patterns: Sequence[Array],
        filters: Sequence[Array],
        **findings: Any,
    ) -> _Result:
        """Make the result from arrays of channels x components, and other findings."""
        dataset = self.dataset
        usual = {
            "n_samples": dataset.timeline().n_samples,
            "n_epochs": dataset.n_epochs,
            "sfreq": dataset.sfreq,
            "transition": upper_transition(self.fmax),
        }
        result = kind(
            method=self.name,
            params=self.params,
            notes=list(self.notes),
            names=[recording.name for recording in dataset.recordings],
            patterns=self.wrap(patterns, "patterns"),
            filters=self.wrap(filters, "filters"),
            **(usual | findings),
        )
        result._keep_excerpt(dataset)
        return result


def plain(value: Any) -> Any:
    """Reduce a keyword's value to numbers, text, lists and dicts."""
    if isinstance(value, np.generic) or (
        isinstance(value, np.ndarray) and value.ndim < 2
    ):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, slice):
        return repr(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    is_plain = value is None or isinstance(value, str | int | float)
    return value if is_plain else f"<{type(value).__name__}>"
