"""Type names used across the package."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:  # importing these takes time
    import mne
    from matplotlib.axes import Axes
    from nibabel.spatialimages import SpatialImage

Array: TypeAlias = NDArray[Any]
FilePath: TypeAlias = str | os.PathLike[str]
Inst: TypeAlias = Union["mne.io.BaseRaw", "mne.BaseEpochs", "mne.Evoked"]
Image: TypeAlias = Union["SpatialImage"]
#: Values on a recording's sensors or voxels, with a column or volume per component.
SensorMap: TypeAlias = Union["mne.Evoked", Image]
#: The voxels of an image to use; None is all that vary.
Mask: TypeAlias = Image | FilePath | Array | None
#: One run of one person or modality.
Source: TypeAlias = Inst | Image | FilePath
#: One person or modality: a run, or several.
Entry: TypeAlias = Source | Sequence[Source]
#: What is made of one entry: an object, or one for each of its runs.
Runs: TypeAlias = Inst | list[Inst]
Insts: TypeAlias = Sequence[Entry] | Mapping[str, Entry]
_OnePicks: TypeAlias = str | Sequence[str] | Sequence[int] | Array | slice | None
#: What MNE's ``pick`` takes, for all recordings or for each by position or name.
Picks: TypeAlias = _OnePicks | Mapping[int | str, _OnePicks]
_Confound: TypeAlias = Union[FilePath, "mne.io.BaseRaw", "mne.Annotations"]
_OneConfounds: TypeAlias = _Confound | Sequence[_Confound] | None
Confounds: TypeAlias = _OneConfounds | Mapping[int | str, _OneConfounds]
#: An edge of a band in Hz, for all recordings or for each by position or name.
Edge: TypeAlias = float | Mapping[int | str, float | None] | None
PlotAxes: TypeAlias = Union["Axes", Sequence["Axes"], Array, None]
Rank: TypeAlias = int | str | dict[str, int] | None
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Verbose: TypeAlias = bool | str | int | None
#: Keywords as they are printed and stored: numbers, text, lists and dicts of those.
Params: TypeAlias = dict[str, Any]


class Series(Protocol):
    """Signals x samples: an array, or something that gives arrays when sliced."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of signals, and of samples."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values."""

    def __len__(self) -> int: ...

    def __getitem__(self, key: Any) -> Array: ...
