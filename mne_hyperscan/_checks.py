"""Checks of single values, and control of the memory and threads that work uses."""

import math
import os
from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from functools import cache
from numbers import Integral, Real

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

from ._typing import Seed

_MEMORY_LIMIT = "MNE_HYPERSCAN_MEMORY_GB"


def check_option(name: str, value: object, options: Collection[str]) -> None:
    """Raise unless the value is one of the named options."""
    if not isinstance(value, str) or value not in options:
        allowed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {allowed}, got {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Raise unless the value is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}.")


def check_number(
    name: str, value: object, least: float = -math.inf, most: float = math.inf
) -> None:
    """Raise unless the value is a finite number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    if not (math.isfinite(value) and least <= float(value) <= most):
        raise ValueError(
            f"{name} must be a finite number from {least:g} to {most:g}, got {value}."
        )


def check_positive(name: str, value: object) -> None:
    """Raise unless the value is a finite number above zero."""
    check_number(name, value, least=0)
    if value == 0:
        raise ValueError(f"{name} must be above zero.")


def check_reg(reg: object, most: float = 1) -> None:
    """Raise unless the value is ``"auto"`` or a shrinkage."""
    if not isinstance(reg, str):
        check_number("reg", reg, 0, most)
    elif reg != "auto":
        raise ValueError(
            f"reg must be 'auto' or a number from 0 to {most:g}, got {reg!r}."
        )


def as_generator(rng: Seed | Sequence[int]) -> np.random.Generator:
    """Turn any of the seeds that MNE takes into a Generator."""
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31, size=4))
    return np.random.default_rng(rng)


def _available_memory() -> float:
    limit = os.environ.get(_MEMORY_LIMIT)
    return float(limit) * 1e9 if limit else psutil.virtual_memory().available


def fits_in_memory(n_bytes: float) -> bool:
    """Tell whether this much memory is free."""
    return n_bytes <= _available_memory()


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse, before allocating, a request that cannot fit in memory."""
    if n_bytes > (available := _available_memory()):
        raise MemoryError(
            f"{what} would need {n_bytes / 1e9:.3g} GB of memory, but only "
            f"{available / 1e9:.3g} GB is available. {remedy}"
        )


def single_thread() -> AbstractContextManager[object]:
    """Run a block with one BLAS thread."""
    return _blas_controller().limit(limits=1)


@cache
def _blas_controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController().select(user_api="blas")
