"""Methods paragraphs, written from what was really done."""

from collections.abc import Iterable, Sequence
from typing import Protocol, cast

import numpy as np

from .._keywords import settings_text, value_text
from .._messages import WARNING
from .._typing import Array, Params
from ..engine.method import METHODS
from .result import Result


class Fit(Protocol):
    """What the methods text needs of a result."""

    method: str
    params: Params
    ranks: list[int]
    reg: float | None
    fold_correlations: Array | None

    @property
    def n_components(self) -> int:
        """The number of components."""

    def _settings(self) -> Params: ...


def value_range(values: Iterable[float], style: str = "g") -> str:
    """Write the smallest and the largest of some numbers."""
    ordered = sorted(values)
    low, high = format(ordered[0], style), format(ordered[-1], style)
    return low if low == high else f"{low} to {high}"


def band_text(fmin: float | None, fmax: float | None) -> str:
    """Write a band's edges; nothing if it has none."""
    if fmin and fmax:
        return f"from {fmin:g} to {fmax:g} Hz"
    return f"above {fmin:g} Hz" if fmin else f"below {fmax:g} Hz" if fmax else ""


def cleaning_sentences(params: Params) -> list[str]:
    """Say what was left out of the data, and what was removed from them."""
    if not params["reject_by_annotation"]:
        sentences = ["Spans annotated as bad were kept."]
    elif params.get("bad_spans") == "own":
        sentences = ["Any spans annotated as bad were left out for their owner only."]
    else:
        sentences = ["Any spans annotated as bad were left out for everyone."]
    if params.get("notch"):
        sentences.append(
            f"Mains noise at {params['notch']:g} Hz and its harmonics was notched out, "
            "where the sampling rate could hold it."
        )
    if params.get("confounds") is not None:
        lags = params.get("confound_lags")
        when = "the default lags" if lags is None else "lags of {:g} to {:g} s"
        sentences.append(
            f"Confounds ({value_text(params['confounds'])}) were regressed out at "
            f"{when.format(*lags or ())}."
        )
    return sentences


def method_sentences(fits: Sequence[Fit]) -> list[str]:
    """Name the method with its citation, and the settings that these fits used."""
    method = METHODS[fits[0].method]
    count = value_range(fit.n_components for fit in fits)
    ranks = value_range(rank for fit in fits for rank in fit.ranks)
    sentences = [
        f"We used {method.title} ({method.name}; {method.citation}) to find {count} "
        f"component{'s' * (count != '1')} in data of rank {ranks}."
    ]
    applied, settings = [fit._settings() for fit in fits], {}
    for name, value in applied[0].items():
        values = [each.get(name) for each in applied]
        are_numbers = all(isinstance(each, int | float) for each in values)
        settings[name] = (
            value_range(cast(list[float], values)) if are_numbers else value
        )
    if phrases := settings_text(settings):
        sentences.append(f"Its settings were {', '.join(phrases)}.")
    if regs := [fit.reg for fit in fits if fit.reg is not None]:
        tuned = ", chosen by cross-validation within the training data"
        how = tuned * (fits[0].params.get("reg") == "auto")
        sentences.append(f"The regularisation was {value_range(regs)}{how}.")
    return sentences


def held_out_sentence(fits: Sequence[Fit]) -> str:
    """Say how the correlations were held out."""
    count = value_range(len(np.asarray(fit.fold_correlations)) for fit in fits)
    return (
        f"Correlations are held-out: each of {count} folds was scored with filters "
        "fitted to the others."
    )


def closing_sentences(result: Result) -> list[str]:
    """Name the software, and point to any warnings."""
    versions = ", ".join(" ".join(pair) for pair in result.versions.items())
    count = sum(note.startswith(WARNING) for note in result.notes)
    return [f"The software was {versions}."] + [
        f"[The analysis gave {count} warning(s): see summary() before you publish.]"
    ] * (count > 0)
