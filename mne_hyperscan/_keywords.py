"""The table of keywords, and the checks, docstrings and wording that it drives.

A new keyword is one row of ``KEYWORDS``. The command line, the methods text and the
manual's tables of keywords and limits all read that row.
"""

import inspect
import math
import os
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import mne
import numpy as np

from ._checks import (
    check_count,
    check_memory,
    check_number,
    check_option,
    check_positive,
    check_reg,
)
from ._messages import listing

#: Takes a keyword's name and any value, and raises unless the value is valid.
_Check: TypeAlias = Callable[[str, Any], None]
_Function = TypeVar("_Function", bound=Callable[..., object])


class Limit(NamedTuple):
    """Bounds on a number's size, of either sign: above real use, short of a hang."""

    most: float
    unit: str = ""
    #: The smallest size other than zero.
    least: float = 0.0
    #: Whether it is a time that cannot be longer than the recordings.
    is_within_data: bool = False


class Keyword(NamedTuple):
    """One row of the table. Every field may be left out."""

    #: Holds in every function that calls ``check_limits``.
    limit: Limit | None = None
    #: Holds in the methods, which call ``check_keywords``.
    check: _Check | None = None
    #: Reads the value from the command line. With it, the keyword becomes an option.
    parse: Callable[[str], object] | None = None
    #: The usual meaning, for ``--help`` and the manual.
    help: str = ""
    #: The meaning in other functions, by their names below ``mne_hyperscan``.
    help_in: Mapping[str, str] = {}
    #: The entry that ``fill_doc`` puts into docstrings.
    doc: str = ""
    #: Whether the methods text gives it a sentence, in place of "name = value".
    has_sentence: bool = False


_TIME = Limit(1e7, "s")
_LAG = Limit(1e6, "s", is_within_data=True)
_STEP = Limit(1e6, "s", least=1e-9, is_within_data=True)
_RATE = Limit(1e6, "Hz", least=1e-6)
_DIMENSIONS = Limit(1e5)
_REPEATS = Limit(1e4)
_DECIBELS = Limit(1000, "dB")
_FACTOR = Limit(1e6)
_SHARE = Limit(1)
# For keywords that only select a part of the data, so that even infinity is harmless.
_SELECTION = Limit(math.inf)
# Usual high-passes, down to 0.01 Hz, are allowed however short the data are.
_PERIOD_ALWAYS_ALLOWED = 100.0


def _one_of(*options: str) -> _Check:
    return partial(check_option, options=options)


def _or_none(check: _Check) -> _Check:
    return lambda name, value: None if value is None else check(name, value)


def _check_switch(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")


def _check_rank(name: str, rank: object) -> None:
    if isinstance(rank, str):
        check_option(name, rank, ("info", "full"))
    elif isinstance(rank, Mapping):
        kinds = ["meg", *mne.io.get_channel_type_constants()]
        for kind, count in rank.items():
            check_option(f"A key of {name}", kind, kinds)
            check_count(f"{name}[{kind!r}]", count)
    elif rank is not None:
        check_count(name, rank)


def _check_lag_range(name: str, lags: tuple[float, float]) -> None:
    if np.shape(lags) != (2,):
        raise TypeError(f"{name} must be (min, max) in seconds, or None; got {lags!r}.")
    for lag in lags:
        check_number(f"Each of {name}", lag)
    if lags[0] > lags[1]:
        raise ValueError(f"{name} must be (min, max) in order; got {lags!r}.")


def _number_or(convert: Callable[[str], float], *words: str) -> Callable[[str], object]:
    """Make a command-line parser for a number, or for one of some words."""

    def number(text: str) -> object:
        if text.lower() in words:
            return None if text.lower() == "none" else text.lower()
        return convert(text)

    return number


# The command line lists its options in this order.
KEYWORDS: dict[str, Keyword] = {
    # Methods.
    "insts": Keyword(
        doc="""insts : list | dict
        The recordings, with one entry per person or modality. An entry is a Raw, Epochs
        or Evoked, or the path of a file that MNE can read. It can also be a list of
        those, which are joined in time: one person's runs, or several people as a
        group. A dict gives the entries names for the figures. The recordings are not
        changed."""
    ),
    "picks": Keyword(
        doc="""picks : str | array-like | slice | dict | None
        The channels to use, as in MNE. None uses all data channels or, if there are
        none, all but the stim channels. Bad channels are never used. A dict chooses for
        each recording, by its position or name: ``{0: "eeg", 1: "hbo"}``."""
    ),
    "fmin": Keyword(
        _RATE,
        parse=float,
        help="low edge of the band-pass, in Hz",
        doc="""fmin, fmax : float | None
        The lowest and highest frequency to keep, in Hz. The data are band-passed before
        the fit. None sets no limit on that side.""",
        has_sentence=True,
    ),
    "fmax": Keyword(
        _RATE, parse=float, help="high edge of the band-pass, in Hz", has_sentence=True
    ),
    "n_components": Keyword(
        _DIMENSIONS,
        _or_none(check_count),
        int,
        "number of components",
        help_in=dict.fromkeys(
            ("cca", "corrca", "bcorrca", "gfa", "kcca"),
            "number of components; if not given, three, or the rank if that is lower",
        )
        | {"decoding.SSCSP": "number of filters whose power the classifier gets"},
        doc="""n_components : int | None
        How many components to find. A component is a set of coupled sources, one in
        each recording. None finds three, or as many as the data's rank if that is
        lower.""",
        has_sentence=True,
    ),
    "rank": Keyword(
        _DIMENSIONS,
        _check_rank,
        _number_or(int, "info", "full", "none"),
        "independent signals in each recording: a number, 'info' or 'full'; if not "
        "given, estimated from the data",
        doc="""rank : None | "info" | "full" | int | dict
        The number of independent signals to keep in each recording. None estimates it
        from the data and any MaxFilter header. ``"info"`` reads it from the recording's
        Info, and ``"full"`` is the number of channels. A dict gives it by channel type,
        such as ``{"meg": 65}``.""",
    ),
    "cv": Keyword(
        _REPEATS,
        _or_none(partial(check_count, least=2)),
        _number_or(int, "none"),
        "number of parts (folds) that are held out in turn, or 'none'",
        doc="""cv : int | None
        The number of parts (folds) that the data are cut into. Each is scored with
        filters that were fitted to the others, which gives the held-out correlations.
        None skips this, and gives only the inflated, in-sample ones.""",
        has_sentence=True,
    ),
    "reg": Keyword(
        _SHARE,
        lambda _, value: check_reg(value),
        _number_or(float, "auto"),
        "shrinkage of each covariance, from 0 to 1",
        help_in={
            "bcorrca": "shrinkage of the noise covariances, from 0 to 0.5",
            "mspoc": "shrinkage of the filter over lags and of the slow recording's "
            "filter, from 0 to 1",
            "tkcca": "not a shrinkage, but a penalty on large weights; useful from "
            "1e-7 to 1",
            "decoding.SSCSP": "passed on to MNE's CSP",
        },
        doc="""reg : float | "auto"
        How strongly to guard against overfitting, from 0 (not at all) to 1. It shrinks
        each covariance towards that of independent noise. ``"auto"`` chooses the value
        by cross-validation within the training data.""",
        has_sentence=True,
    ),
    "reject_by_annotation": Keyword(
        doc="""reject_by_annotation : bool
        Whether to leave out the spans of a Raw that are annotated BAD. A span that is
        bad in one recording is left out of all.""",
        has_sentence=True,
    ),
    "bad_spans": Keyword(
        check=_one_of("all", "own"),
        parse=str,
        help="who loses a BAD span: 'all', or only its owner with 'own'",
        doc="""bad_spans : "all" | "own"
        Who loses a span that is annotated BAD, or in which the signal dropped out.
        ``"all"`` leaves it out of every recording. ``"own"`` leaves it out only of the
        recording that has it, and compares each two recordings wherever both are good.
        That keeps more of a large group's data, and needs Raws. For just two recordings
        it makes no difference.""",
        has_sentence=True,
    ),
    "max_lag": Keyword(
        _LAG,
        _or_none(check_number),
        float,
        "upper end of the lags, in seconds",
        help_in={
            "nlcca": "longest lag in either direction, in seconds",
            "tkcca": "upper end of the lags, in seconds; if not given, ten samples of "
            "the slower recording",
        },
    ),
    "min_lag": Keyword(
        _LAG,
        _or_none(check_number),
        float,
        "lower end of the lags, in seconds",
        help_in={
            "tkcca": "lower end of the lags, in seconds; if not given, minus the upper "
            "end"
        },
    ),
    "step": Keyword(
        _STEP,
        _or_none(check_positive),
        float,
        "seconds over which power is measured, and also between lags; if not given, "
        "chosen from the sampling rates and the lags",
    ),
    "mask": Keyword(
        parse=str,
        help="image that marks the voxels to use",
        doc="""mask : Nifti1Image | path-like | ndarray | None
        If a recording is an image, the voxels to use. None uses all that vary over
        time.""",
    ),
    "tr": Keyword(
        Limit(1e4, "s", least=1e-6),
        parse=float,
        help="seconds between the volumes of an image",
        doc="""tr : float | None
        If a recording is an image, the seconds from one volume to the next. None reads
        this repetition time from the image's header.""",
    ),
    "kernel": Keyword(
        check=_one_of("linear", "rbf", "poly", "polynomial"),
        parse=str,
        help="how samples are compared: 'linear', 'rbf' or 'poly'",
        doc="""kernel : "linear" | "rbf" | "poly"
        How the likeness of two samples is measured. ``"linear"`` finds only linear
        relations, ``"rbf"`` any smooth one, and ``"poly"`` powers and products.""",
    ),
    "gamma": Keyword(
        _FACTOR,
        check_positive,
        float,
        "scale of the kernel; larger is more non-linear",
        doc="""gamma : float
        The scale of a non-linear kernel, relative to the data's variance. Larger values
        make it more non-linear.""",
    ),
    "degree": Keyword(
        Limit(100),
        check_count,
        int,
        "degree of the polynomial kernel",
        doc="""degree : int
        The highest power in the ``"poly"`` kernel.""",
    ),
    "n_features": Keyword(
        _DIMENSIONS,
        partial(check_count, least=2),
        int,
        "number of samples (landmarks) that approximate the kernel",
    ),
    "lag_step": Keyword(
        _STEP, check_positive, float, "seconds between the lags that are tried"
    ),
    "window": Keyword(
        _TIME,
        check_positive,
        float,
        "seconds of the trial that each fit sees; make it twice the longest lag of "
        "interest",
        help_in={"nlcca": "seconds of the recording that share one lag"}
        | dict.fromkeys(
            ("ComponentResult.get_scores", "ComponentResult.plot_scores"),
            "seconds that each score covers; if not given, a twentieth of the data",
        ),
        doc="""window : float
        The seconds of the trial that each fit sees, centred on one time. Make it twice
        the longest lag of interest.""",
    ),
    "stride": Keyword(
        _STEP,
        _or_none(check_positive),
        float,
        "seconds from one window to the next; if not given, one sample",
        doc="""stride : float | None
        The seconds from one window to the next. Each time in the trial uses the nearest
        window, so a longer stride is faster but coarser. None is one sample.""",
    ),
    "smoothing": Keyword(
        _LAG,
        lambda name, value: (
            check_option(name, value, ["auto"])
            if isinstance(value, str)
            else check_number(name, value, least=0)
        ),
        _number_or(float, "auto"),
        "seconds over which a rhythm's power is smoothed, or 'auto'",
    ),
    "n_pca": Keyword(
        _DIMENSIONS,
        check_count,
        int,
        "number of principal components to search in each recording",
    ),
    "similarity": Keyword(
        check=_one_of("shared", "component", "recording"),
        parse=str,
        help="estimate one similarity of the patterns in all ('shared'), per "
        "'component', or per component and 'recording'",
    ),
    "max_iter": Keyword(
        Limit(1e8),
        check_count,
        int,
        "most rounds of updates",
        doc="""max_iter : int
        The most rounds of updates. Each round (sweep) updates the whole model once.""",
    ),
    "tol": Keyword(
        _FACTOR,
        partial(check_number, least=0),
        float,
        "improvement of the fit, per data value, at which to stop",
        doc="""tol : float
        When to stop. The fit ends when a round improves the model's lower bound on the
        log-likelihood by less than ``tol`` per data value, and changes its precisions
        (inverse variances) by less than the square root of ``tol``.""",
    ),
    "n_restarts": Keyword(
        _REPEATS,
        partial(check_count, least=0),
        int,
        "number of extra, random starts",
        doc="""n_restarts : int
        How many random starting points to try, besides the usual ones that are computed
        from the data.""",
    ),
    "energy": Keyword(
        check=_one_of("log", "power"),
        parse=str,
        help="correlate the 'log' of the power, or the 'power' itself",
    ),
    "timescale": Keyword(
        check=_one_of("within", "between", "all", "auto"),
        parse=str,
        help="count changes of power 'within' windows, 'between' them, 'all', or "
        "choose by 'auto'",
    ),
    "sign": Keyword(
        check=_one_of("positive", "negative", "both"),
        parse=str,
        help="look for 'positive' coupling, 'negative' coupling, or 'both'",
        doc="""sign : "positive" | "negative" | "both"
        Which coupling to look for. In positive coupling the rhythms grow and fade
        together. In negative coupling one fades as the other grows, as when people take
        turns. Looking for both makes it a little harder to find either.""",
    ),
    "bandwidth": Keyword(
        _RATE,
        _or_none(check_positive),
        float,
        "width of the bands that the range is divided into, in Hz; if not given, wide "
        "and narrow bands that overlap",
        has_sentence=True,
    ),
    "cross": Keyword(check=_check_switch, help="also pair different bands"),
    "algorithm": Keyword(
        check=_one_of("search", "paper"),
        parse=str,
        help="our 'search', or the procedure of the 'paper'",
    ),
    "confounds": Keyword(
        doc="""confounds : str | Raw | Annotations | list | dict | None
        Common causes to remove before the fit, so that they do not pass for coupling.
        Give the name or type of channels in the recordings (``"eog"``, or ``"short"``
        for short fNIRS channels); those channels then stay out of the fit. Or give a
        Raw at any sampling rate that starts with the recordings (a stimulus, or
        motion), or Annotations (the task). A list gives several. A dict gives each
        recording its own, by position or name.""",
        has_sentence=True,
    ),
    "confound_lags": Keyword(
        Limit(600, "s"),
        _or_none(_check_lag_range),
        doc="""confound_lags : tuple of float | None
        The shortest and longest delay, in seconds, with which a recording may follow a
        confound. None uses no delay for sensors of artefacts, such as EOG. For other
        confounds it uses -0.1 to 0.8 s in MEG and EEG, and 0 to 20 s in fNIRS and
        images.""",
        has_sentence=True,
    ),
    "notch": Keyword(
        _RATE,
        _or_none(check_positive),
        float,
        "mains frequency to remove with its multiples, in Hz",
        doc="""notch : float | None
        A mains frequency in Hz, to remove with its multiples.""",
        has_sentence=True,
    ),
    "rng": Keyword(
        help="seed of the random starts",
        help_in={
            "kcca": "seed of the choice of landmarks",
            "scan": "seed of the surrogates",
            **dict.fromkeys(
                ("permutation_test", "pseudo_pair_test"),
                "seed of the permutations; if not given, p-values can vary from run to "
                "run",
            ),
            "ComponentResult.contrast": "seed of the permutations",
            "run_study": "seed of the permutations; if not given, 0, so that a study "
            "repeats exactly",
        },
        doc="""rng : int | Generator | RandomState | None
        The seed of the random numbers. The same seed gives the same result.""",
    ),
    "verbose": Keyword(
        doc="""verbose : bool | str | int | None
        How much to log, as in MNE. ``"warning"`` and ``"error"`` also hide the progress
        bars."""
    ),
    # Tests, cohorts and studies.
    "n_permutations": Keyword(Limit(1e7), has_sentence=True),
    "surrogate": Keyword(has_sentence=True),
    "stop_early": Keyword(has_sentence=True),
    "test_rng": Keyword(has_sentence=True),  # a test's rng, as its result stores it
    "n_jobs": Keyword(
        _REPEATS,
        help="number of workers; -1 is all",
        doc="""n_jobs : int | None
        The number of processes that share the work; -1 uses every core. None uses one,
        unless ``joblib.parallel_config`` says otherwise. The result is the same for any
        number.""",
    ),
    "bands": Keyword(_RATE, has_sentence=True),
    "conditions": Keyword(has_sentence=True),
    "filters": Keyword(has_sentence=True),
    # Reading and aligning.
    "sfreq": Keyword(_RATE),
    "max_residual": Keyword(_TIME),
    # Decoding.
    "n_per_subject": Keyword(_DIMENSIONS),
    "n_directions": Keyword(_DIMENSIONS),
    "n_windows": Keyword(_REPEATS),
    "windows": Keyword(_TIME),
    # Tables and figures.
    "component": Keyword(_DIMENSIONS),
    "components": Keyword(
        _DIMENSIONS,
        doc="""components : int | sequence of int | None
        Which components to draw, counted from 0. None draws the first few.""",
    ),
    "start": Keyword(_TIME),
    "duration": Keyword(_TIME),
    "tmin": Keyword(_SELECTION),
    "tmax": Keyword(_SELECTION),
    "alpha": Keyword(_SHARE),
    "chance": Keyword(_SHARE),
    "axes": Keyword(
        doc="""axes : Axes | array of Axes | None
        The Matplotlib axes to draw in. None makes a new figure."""
    ),
    "show": Keyword(
        doc="""show : bool
        Whether to show the figure."""
    ),
}

#: The limits that hold wherever a keyword has this name.
LIMITS = {name: row.limit for name, row in KEYWORDS.items() if row.limit}
#: The limits in simulators. Elsewhere these names may mean something else:
#: ``conditions`` holds strengths of coupling here, and labels in a study.
SIMULATOR_LIMITS = LIMITS | {
    **dict.fromkeys(("n_people", "n_groups", "n_blocks"), _REPEATS),
    "n_channels": _DIMENSIONS,
    "n_trials": Limit(1e6),
    "n_times": Limit(1e8),
    "n_sources": Limit(4),
    "slow_sfreq": _RATE,
    "lag": _LAG,
    "similarity": Limit(1e30),
    **dict.fromkeys(("snr", "slow_snr"), _DECIBELS),
    **dict.fromkeys(("noise", "strength", "shift", "fnirs_effect"), _FACTOR),
    **dict.fromkeys(("conditions", "coupling", "rho", "weak"), _SHARE),
    **dict.fromkeys(("eeg_effect", "signal_share"), _SHARE),
}


def check_keywords(values: Mapping[str, object]) -> None:
    """Raise unless each of a method's keywords is valid on its own."""
    check_limits(values)
    for name, value in values.items():
        if check := KEYWORDS.get(name, Keyword()).check:
            check(name, value)
    if values.get("confound_lags") is not None and values.get("confounds") is None:
        raise ValueError("confound_lags needs confounds. Give both, or neither.")


def check_limits(
    values: Mapping[str, object], limits: Mapping[str, Limit] = LIMITS
) -> None:
    """Refuse any of a function's arguments that lies beyond its limit.

    Every public function with a numeric keyword starts with ``check_limits(locals())``,
    or with ``check_keywords``.
    """
    for name, value in values.items():
        if (limit := limits.get(name)) is None:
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


def check_lengths(
    values: Mapping[str, object],
    durations: Mapping[str, float],
    limits: Mapping[str, Limit] = LIMITS,
) -> None:
    """Refuse times beyond the longest of some recordings, given as seconds by label."""
    label = max(durations, key=durations.__getitem__)
    for name, value in values.items():
        if name in limits and limits[name].is_within_data:
            for number in _numbers(value):
                if abs(number) > durations[label]:
                    raise ValueError(
                        f"{name}={number:g} is longer than {label}, which lasts "
                        f"{durations[label]:g} s. It is in seconds: lower it, or give "
                        "longer data."
                    )


def check_band(
    fmin: object, fmax: object, sfreq: float, duration: float, label: str
) -> None:
    """Refuse a band edge so sharp that its filter would be far longer than the data."""
    finest = 1 / max(duration, _PERIOD_ALWAYS_ALLOWED)
    nyquist = sfreq / 2
    for name, value, end in (
        ("fmin", fmin, 0),
        ("fmax", fmax, 0),
        ("fmax", fmax, nyquist),
    ):
        for edge in _numbers(value):
            if 0 < edge < nyquist and abs(edge - end) < finest * (1 - 1e-6):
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


def _numbers(value: object) -> Iterator[float]:
    """Yield the numbers in a value; words and wrong types are for other checks."""
    if isinstance(value, Real):
        yield cast(float, value)  # float() would overflow on a huge integer
    elif isinstance(value, Mapping):
        yield from _numbers(list(value.values()))
    elif isinstance(value, range):
        yield from (*value[:1], *value[-1:])
    elif isinstance(value, np.ndarray):
        yield from _numbers(value.tolist())
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _numbers(item)


def plain(value: object) -> Any:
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


def value_text(value: object) -> str:
    """Write a keyword's plain value as words for a methods text."""
    if isinstance(value, Mapping):
        return "; ".join(f"{value_text(item)} for {key}" for key, item in value.items())
    if isinstance(value, list):
        return listing(map(value_text, value), 12)
    return str(value).strip("<>")


def settings_text(params: Mapping[str, object]) -> list[str]:
    """Write "max_lag = 0.75 s" for each keyword that is set and has no sentence."""
    phrases = []
    for name, value in params.items():
        row = KEYWORDS.get(name, Keyword())
        if value is not None and not row.has_sentence:
            unit = f" {row.limit.unit}" if row.limit and row.limit.unit else ""
            phrases.append(f"{name} = {value_text(value)}{unit * (value != 'auto')}")
    return phrases


def meanings(
    name: str, functions: Mapping[str, Callable[..., object]]
) -> dict[tuple[str, object], list[str]]:
    """Group the names of the functions that take a keyword by (meaning, default)."""
    row = KEYWORDS[name]
    groups: dict[tuple[str, object], list[str]] = {}
    for label, function in functions.items():
        if parameter := inspect.signature(function).parameters.get(name):
            meaning = row.help_in.get(label, row.help)
            is_required = parameter.default is parameter.empty
            default = None if is_required else parameter.default
            groups.setdefault((meaning, default), []).append(label)
    return groups


# Keys of ``fill_doc`` that stand for several entries, or for one that no row has. An
# item is an entry, or the name of a row or of another passage.
_PASSAGES = {
    "band": ["fmin"],
    "reject": ["reject_by_annotation"],
    "confounds": [KEYWORDS["confounds"].doc, "confound_lags", "notch"],
    "sweeps": ["max_iter", "tol", "n_restarts"],
    "image": ["mask", "tr"],
    "kernel": [KEYWORDS["kernel"].doc, "gamma", "degree"],
    "sliding": ["window", "stride"],
    "insts_to_band": ["insts", "picks", "n_components", "band"],
    "rank_to_cv": ["rank", "reject", "confounds", "cv"],
    "method": [
        """method : str
        The name of a method's function, such as ``"cca"`` or ``"nlcca"``."""
    ],
    "fitted_insts": [
        """insts : list
        The recordings that were fitted, or new ones with the same channels."""
    ],
    "new_confounds": [
        """confounds : str | Raw | Annotations | list | dict | None
        The stimulus or task of these recordings. It replaces the Raws and Annotations
        that the fit had as confounds; None uses the fit's again. Channels that were
        confounds in the fit are always removed."""
    ],
    "by": [
        """by : None | "fold" | "time" | "condition" | "run" | "epoch" | "person"
        How to divide the data, with one score for each part. None gives one score for
        all the data. Conditions are the epochs' event names, or the first recording's
        annotations that have a duration. A person's score is their correlation with the
        others.""",
        """window : float | None
        For ``by="time"``, the seconds that each score covers. None is a twentieth of
        the data.""",
        """conditions : Annotations | None
        For ``by="condition"``, conditions to use in place of the recording's own. Their
        times count as if all runs or epochs lay end to end.""",
    ],
    "inference": [
        """latent : ndarray, shape (n_components, n_samples)
        The sources' time courses, inferred from all recordings together. They have no
        unit, and are not held-out.""",
        """lower_bound : ndarray, shape (n_sweeps,)
        How well the model explains the data after each sweep (one round of updates):
        the variational lower bound, up to a constant.""",
        """converged : bool
        Whether the lower bound stopped rising within ``max_iter`` sweeps.""",
    ],
    # Figures.
    "component": ["component : int\nWhich component, counted from 0."],
    "ch_type": ["ch_type : str | None\nThe channel type to draw; None is the first."],
    "names": ["names : sequence of str | None\nA label for each recording."],
    "titles": [
        "titles : sequence of str | None\nA title for each component drawn.",
        """greyed : sequence of bool | None
        For each of those, whether to draw it in grey, as no more than chance.""",
    ],
    "component_rows": [
        "titles",
        "axes : Axes | array of Axes | None\nAxes to draw in, one per component.",
        "show_returns",
    ],
    "events": [
        """events : dict | None
        Moments of the trial to mark, from a name to a time or to ``(start, stop)``, in
        seconds: ``{"cue": (0, 0.5), "go": 1.25}``. A time is drawn as dotted lines,
        and a span as a box on the diagonal."""
    ],
    "fig": ["fig : Figure\nThe figure."],
    "show_returns": ["show", "", "Returns", "-------", "fig"],
    "axes_show_returns": ["axes", "show_returns"],
    "plot_sections": ["Parameters", "----------", "axes_show_returns"],
    # Simulators.
    "n_channels": ["n_channels : int\nEEG channels per person, up to 64."],
    "sfreq": ["sfreq : float\nThe sampling rate in Hz."],
    "scene": [
        """sfreq : float | None
        Sampling rate of the Neuromag sensors in Hz; None is 150. Your own ``info`` or
        ``background`` brings its own rate.""",
        """info : Info | None
        Your own MEG or EEG sensors. None is the 306-channel Neuromag array.""",
        """noise_cov : Covariance | None
        Draw the background from this covariance instead of from dipoles.""",
        """background : list of Raw | None
        A recording per person, with sensor positions, to plant the sources in.""",
    ],
}


def _passage(item: str) -> str:
    """Write out one item of ``_PASSAGES``. A heading or a blank line stays as it is."""
    if item in _PASSAGES:
        return "\n".join(map(_passage, _PASSAGES[item]))
    entry = KEYWORDS[item].doc if item in KEYWORDS else item
    return inspect.cleandoc(entry).replace("\n", "\n    ")


def fill_doc(function: _Function) -> _Function:
    """Replace each line of a docstring that reads ``%(key)s`` by its entries."""

    def fill(found: re.Match[str]) -> str:
        if found[2] not in KEYWORDS | _PASSAGES:
            raise KeyError(found[2])
        return textwrap.indent(_passage(found[2]), found[1])

    function.__doc__ = re.sub(r"(?m)^( *)%\((\w+)\)s$", fill, function.__doc__ or "")
    return function
