"""Descriptions of the keywords that mean the same in every method."""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ._checks import check_memory

# The largest values that keywords may take: far above real use, short of a hang.
#
# Every public function with a numeric keyword starts with ``check_limits(locals())``,
# or passes its keywords to ``Keywords``, which does. A new keyword is one line here and
# one in docs/limits.md.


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


_Function = TypeVar("_Function", bound=Callable[..., Any])

_ENTRIES = {
    "insts": """insts : list | dict
    The recordings, with one entry per person or modality. An entry is a Raw, Epochs
    or Evoked, or the path of a file that MNE can read. It can also be a list of
    those, which are joined in time: one person's runs, or several people as a group.
    A dict gives the entries names for the figures. The recordings are not changed.""",
    "picks": """picks : str | array-like | slice | dict | None
    The channels to use, as in MNE. None uses all data channels or, if there are
    none, all but the stim channels. Bad channels are never used. A dict chooses for
    each recording, by its position or name: ``{0: "eeg", 1: "hbo"}``.""",
    "n_components": """n_components : int | None
    How many components to find. A component is a set of coupled sources, one in each
    recording. None finds three, or as many as the data's rank if that is lower.""",
    "band": """fmin, fmax : float | None
    The lowest and highest frequency to keep, in Hz. The data are band-passed before
    the fit. None sets no limit on that side.""",
    "rank": """rank : None | "info" | "full" | int | dict
    The number of independent signals to keep in each recording. None estimates it
    from the data and any MaxFilter header. ``"info"`` reads it from the recording's
    Info, and ``"full"`` is the number of channels. A dict gives it by channel type,
    such as ``{"meg": 65}``.""",
    "reject": """reject_by_annotation : bool
    Whether to leave out the spans of a Raw that are annotated BAD. A span that is bad
    in one recording is left out of all.""",
    "bad_spans": """bad_spans : "all" | "own"
    Who loses a span that is annotated BAD, or in which the signal dropped out.
    ``"all"`` leaves it out of every recording. ``"own"`` leaves it out only of the
    recording that has it, and compares each two recordings wherever both are good.
    That keeps more of a large group's data, and needs Raws. For just two recordings
    it makes no difference.""",
    "confounds": """confounds : str | Raw | Annotations | list | dict | None
    Common causes to remove before the fit, so that they do not pass for coupling.
    Give the name or type of channels in the recordings (``"eog"``, or ``"short"`` for
    short fNIRS channels); those channels then stay out of the fit. Or give a Raw at
    any sampling rate that starts with the recordings (a stimulus, or motion), or
    Annotations (the task). A list gives several. A dict gives each recording its own,
    by position or name.
confound_lags : tuple of float | None
    The shortest and longest delay, in seconds, with which a recording may follow a
    confound. None uses no delay for sensors of artefacts, such as EOG. For other
    confounds it uses -0.1 to 0.8 s in MEG and EEG, and 0 to 20 s in fNIRS and images.
notch : float | None
    A mains frequency in Hz, to remove with its multiples.""",
    "new_confounds": """confounds : str | Raw | Annotations | list | dict | None
    The stimulus or task of these recordings. It replaces the Raws and Annotations
    that the fit had as confounds; None uses the fit's again. Channels that were
    confounds in the fit are always removed.""",
    "cv": """cv : int | None
    The number of parts (folds) that the data are cut into. Each is scored with
    filters that were fitted to the others, which gives the held-out correlations.
    None skips this, and gives only the inflated, in-sample ones.""",
    "reg": """reg : float | "auto"
    How strongly to guard against overfitting, from 0 (not at all) to 1. It shrinks
    each covariance towards that of independent noise. ``"auto"`` chooses the value by
    cross-validation within the training data.""",
    "sweeps": """max_iter : int
    The most rounds of updates. Each round (sweep) updates the whole model once.
tol : float
    When to stop. The fit ends when a round improves the model's lower bound on the
    log-likelihood by less than ``tol`` per data value, and changes its precisions
    (inverse variances) by less than the square root of ``tol``.
n_restarts : int
    How many random starting points to try, besides the usual ones that are computed
    from the data.""",
    "image": """mask : Nifti1Image | path-like | ndarray | None
    If a recording is an image, the voxels to use. None uses all that vary over time.
tr : float | None
    If a recording is an image, the seconds from one volume to the next. None reads
    this repetition time from the image's header.""",
    "kernel": """kernel : "linear" | "rbf" | "poly"
    How the likeness of two samples is measured. ``"linear"`` finds only linear
    relations, ``"rbf"`` any smooth one, and ``"poly"`` powers and products.
gamma : float
    The scale of a non-linear kernel, relative to the data's variance. Larger values
    make it more non-linear.
degree : int
    The highest power in the ``"poly"`` kernel.""",
    "sliding": """window : float
    The seconds of the trial that each fit sees, centred on one time. Make it twice
    the longest lag of interest.
stride : float | None
    The seconds from one window to the next. Each time in the trial uses the nearest
    window, so a longer stride is faster but coarser. None is one sample.""",
    "rng": """rng : int | Generator | RandomState | None
    The seed of the random numbers. The same seed gives the same result.""",
    "n_jobs": """n_jobs : int | None
    The number of processes that share the work; -1 uses every core. None uses one,
    unless ``joblib.parallel_config`` says otherwise. The result is the same for any
    number.""",
    "verbose": """verbose : bool | str | int | None
    How much to log, as in MNE. ``"warning"`` and ``"error"`` also hide the
    progress bars.""",
    "by": """by : None | "fold" | "time" | "condition" | "run" | "epoch" | "person"
    How to divide the data, with one score for each part. None gives one score for
    all the data. Conditions are the epochs' event names, or the first recording's
    annotations that have a duration. A person's score is their correlation with the
    others.
window : float | None
    For ``by="time"``, the seconds that each score covers. None is a twentieth of the
    data.
conditions : Annotations | None
    For ``by="condition"``, conditions to use in place of the recording's own. Their
    times count as if all runs or epochs lay end to end.""",
    "components": """components : int | sequence of int | None
    Which components to draw, counted from 0. None draws the first few.""",
    "axes": """axes : Axes | array of Axes | None
    The Matplotlib axes to draw in. None makes a new figure.""",
    "show": """show : bool
    Whether to show the figure.""",
    "fig": """fig : Figure
    The figure.""",
}


def fill_doc(function: _Function) -> _Function:
    """Replace each line of a docstring that reads ``%(key)s`` by its entry."""
    lines = (function.__doc__ or "").splitlines()
    for index, line in enumerate(lines):
        text = line.strip()
        if text.startswith("%(") and text.endswith(")s"):
            lines[index] = textwrap.indent(_ENTRIES[text[2:-2]], line[: -len(text)])
    function.__doc__ = "\n".join(lines)
    return function
