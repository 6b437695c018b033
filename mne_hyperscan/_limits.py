"""The largest values that keywords may take: far above real use, short of a hang.

Every public function with a numeric keyword starts with ``check_limits(locals())``,
or passes its keywords to ``Keywords``, which does. A new keyword is one line here and
one in docs/limits.md.
"""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ._checks import check_memory


class Limit(NamedTuple):
    """Bounds on the size of a keyword's numbers, whatever their sign."""

    most: float
    unit: str = ""
    #: The smallest size other than zero.
    least: float = 0.0
    #: Whether it is a time that cannot be longer than the recordings.
    is_within_data: bool = False


_TIME = Limit(1e7, "s")
_LAG = Limit(1e6, "s", is_within_data=True)
_STEP = Limit(1e6, "s", least=1e-9, is_within_data=True)
_RATE = Limit(1e6, "Hz", least=1e-6)
_DIMENSIONS = Limit(1e5)
_DECIBELS = Limit(1000, "dB")
_FACTOR = Limit(1e6)
_SHARE = Limit(1)
# For keywords that only select a part of the data, so that even infinity is harmless.
_SELECTION = Limit(math.inf)

LIMITS: dict[str, Limit] = {
    # Methods.
    "fmin": _RATE,
    "fmax": _RATE,
    "n_components": _DIMENSIONS,
    "rank": _DIMENSIONS,
    "n_pca": _DIMENSIONS,
    "n_features": _DIMENSIONS,
    "cv": Limit(1e4),
    "reg": _SHARE,
    "max_lag": _LAG,
    "min_lag": _LAG,
    "smoothing": _LAG,
    "lag_step": _STEP,
    "step": _STEP,
    "stride": _STEP,
    "window": _TIME,
    "tr": Limit(1e4, "s", least=1e-6),
    "gamma": _FACTOR,
    "degree": Limit(100),
    "max_iter": Limit(1e8),
    "tol": _FACTOR,
    "n_restarts": Limit(1e4),
    "confound_lags": Limit(600, "s"),
    "notch": _RATE,
    # Tests and cohorts.
    "n_permutations": Limit(1e7),
    "n_jobs": Limit(1e4),
    "bands": _RATE,
    # Reading and aligning.
    "sfreq": _RATE,
    "max_residual": _TIME,
    # Decoding.
    "n_per_subject": _DIMENSIONS,
    "n_directions": _DIMENSIONS,
    "n_windows": Limit(1e4),
    "windows": _TIME,
    # Tables and figures.
    "component": _DIMENSIONS,
    "components": _DIMENSIONS,
    "start": _TIME,
    "duration": _TIME,
    "tmin": _SELECTION,
    "tmax": _SELECTION,
    "alpha": _SHARE,
    "chance": _SHARE,
    # Simulators.
    "n_people": Limit(1e4),
    "n_groups": Limit(1e4),
    "n_blocks": Limit(1e4),
    "conditions": _SHARE,
    "n_channels": _DIMENSIONS,
    "n_trials": Limit(1e6),
    "n_times": Limit(1e8),
    "n_sources": Limit(4),
    "slow_sfreq": _RATE,
    "lag": _LAG,
    "snr": _DECIBELS,
    "slow_snr": _DECIBELS,
    "similarity": Limit(1e30),
    "noise": _FACTOR,
    "strength": _FACTOR,
    "shift": _FACTOR,
    "fnirs_effect": _FACTOR,
    "eeg_effect": _SHARE,
    "weak": _SHARE,
    "rho": _SHARE,
    "coupling": _SHARE,
    "signal_share": _SHARE,
}

# Usual high-passes, down to 0.01 Hz, are allowed however short the data are.
_PERIOD_ALWAYS_ALLOWED = 100.0


def check_limits(values: Mapping[str, Any]) -> None:
    """Refuse any of a function's arguments that lies beyond its limit."""
    for name, value in values.items():
        if (limit := LIMITS.get(name)) is None:
            continue
        unit = f" {limit.unit}".rstrip()
        bound = "from 0 to" if limit is _SHARE else "no larger in size than"
        for number in _numbers(value):
            if not abs(number) <= limit.most:
                raise ValueError(
                    f"{name} must be a finite number {bound} "
                    f"{limit.most:g}{unit}, got {number}. Give a smaller one."
                )
            if 0 < abs(number) < limit.least:
                raise ValueError(
                    f"{name} cannot be smaller than {limit.least:g}{unit}, got "
                    f"{number}. Give a larger one."
                )


def check_lengths(values: Mapping[str, Any], durations: Mapping[str, float]) -> None:
    """Refuse times beyond the longest of some recordings, given as seconds by label."""
    label = max(durations, key=durations.__getitem__)
    for name, value in values.items():
        if name in LIMITS and LIMITS[name].is_within_data:
            for number in _numbers(value):
                if abs(number) > durations[label]:
                    raise ValueError(
                        f"{name}={number:g} is longer than {label}, which lasts "
                        f"{durations[label]:g} s. It is in seconds: lower it, or give "
                        "longer data."
                    )


def check_band(fmin: Any, fmax: Any, sfreq: float, duration: float, label: str) -> None:
    """Refuse a band edge so sharp that its filter would be far longer than the data."""
    finest, nyquist = 1 / max(duration, _PERIOD_ALWAYS_ALLOWED), sfreq / 2
    for name, value in (("fmin", fmin), ("fmax", fmax)):
        for edge in _numbers(value):
            ends = [0, nyquist] if name == "fmax" else [0]
            for end in ends if 0 < edge < nyquist else []:
                if abs(edge - end) < finest * (1 - 1e-6):
                    raise ValueError(
                        f"{name}={edge} needs a filter far longer than {label}, which "
                        f"lasts {duration:g} s. Keep it at least {finest:.3g} Hz from "
                        f"{end:g} Hz, or leave it as None."
                    )


def check_size(n_bytes: float, **factors: float) -> None:
    """Refuse keywords whose product, times these bytes, cannot fit in memory."""
    check_memory(
        n_bytes * math.prod(map(float, factors.values())),
        ", ".join(f"{name}={value:g}" for name, value in factors.items()),
        f"Lower {' or '.join(factors)}.",
    )


def _numbers(value: Any) -> Iterator[Any]:
    """Yield the numbers in a value; words and wrong types are for other checks."""
    if isinstance(value, Real):
        yield value
    elif isinstance(value, Mapping):
        yield from _numbers(list(value.values()))
    elif isinstance(value, range):
        yield from (*value[:1], *value[-1:])
    elif isinstance(value, np.ndarray):
        yield from _numbers(value.tolist())
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _numbers(item)
