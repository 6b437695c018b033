"""A method's keywords: fixed, checked by name, and ready to be stored."""

from collections.abc import Mapping
from typing import Any

from .._keywords import check_keywords, plain
from ..data.recording import Selection


class Keywords:
    """The values that a method runs with, as attributes."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        check_keywords(values)
        vars(self).update({k: v for k, v in values.items() if k != "verbose"})

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)

    @property
    def selection(self) -> Selection:
        """Those that say which data to take from a recording."""
        return Selection.of(vars(self))

    @property
    def params(self) -> dict[str, Any]:
        """All of them, as plain values that can be printed and stored."""
        return plain(vars(self))
