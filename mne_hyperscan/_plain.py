"""Keywords as values that can be printed and stored."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np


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
