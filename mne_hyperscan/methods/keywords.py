"""A method's keywords: fixed, checked by name, and ready to be stored."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .._checks import check_count, check_number, check_option, check_positive, check_reg
from .._keywords import check_limits
from .._plain import plain
from ..data.confounds.inputs import check_lags
from ..data.recording import Selection
from ..data.subspace import check_rank
from ..solvers.bcorrca import SHARING
from ..solvers.kernels import KERNELS

_not_negative = partial(check_number, least=0)
_CHECKS: dict[str, Callable[[str, Any], None]] = {
    **dict.fromkeys(("n_components", "n_pca", "degree", "max_iter"), check_count),
    **dict.fromkeys(("cv", "n_features"), partial(check_count, least=2)),
    **dict.fromkeys(("lag_step", "window", "stride", "step", "gamma"), check_positive),
    **dict.fromkeys(("max_lag", "min_lag"), check_number),
    **dict.fromkeys(("smoothing", "tol"), _not_negative),
    "n_restarts": partial(check_count, least=0),
    "bad_spans": partial(check_option, options=("all", "own")),
    "energy": partial(check_option, options=("log", "power")),
    "timescale": partial(check_option, options=("within", "between", "all")),
    "algorithm": partial(check_option, options=("search", "paper")),
    "kernel": partial(check_option, options=KERNELS),
    "similarity": partial(check_option, options=SHARING),
    "confound_lags": lambda _, value: check_lags(value),
    "notch": check_positive,
    "rank": lambda _, value: check_rank(value),
    "reg": lambda _, value: check_reg(value),
}
_MAY_BE_NONE = (
    "n_components",
    "cv",
    "stride",
    "step",
    "max_lag",
    "min_lag",
    "confound_lags",
    "notch",
)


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


def check_keywords(values: Mapping[str, object]) -> None:
    """Raise unless each of a method's keywords is valid on its own."""
    check_limits(values)
    for name, value in values.items():
        if name in _CHECKS and not (value is None and name in _MAY_BE_NONE):
            _CHECKS[name](name, value)
    if values.get("confound_lags") is not None and values["confounds"] is None:
        raise ValueError("confound_lags needs confounds. Give both, or neither.")
