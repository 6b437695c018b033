"""Type names used across the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A Raw, Epochs or Evoked.
Inst: TypeAlias = Any
#: One entry per person or modality: an MNE object, a path, or a list of those.
Insts: TypeAlias = Any
#: Anything that MNE's ``pick`` takes.
Picks: TypeAlias = Any
Rank: TypeAlias = int | str | dict[str, int] | None
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Verbose: TypeAlias = bool | str | int | None
