"""Methods paragraphs, written from what was really done."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._messages import WARNING, listing

if TYPE_CHECKING:
    from .component import ComponentResult

_RODU = "Rodu, Klein, Brincat, Miller and Kass, 2018"
_METHODS = {
    "cca": ("canonical correlation analysis", "Hotelling, 1936"),
    "corrca": ("correlated component analysis", "Parra, Haufe and Dmochowski, 2019"),
    "nlcca": (
        "non-linear canonical correlation of energies",
        "Campi, Parkkonen, Hari and Hyvärinen, 2013, doi:10.3389/fnins.2013.00107",
    ),
    "bcorrca": (
        "Bayesian correlated component analysis",
        "Poulsen, Kamronn, Parra and Hansen, 2014",
    ),
    "gfa": (
        "group factor analysis",
        "Klami, Virtanen, Leppäaho and Kaski, 2015, doi:10.1109/TNNLS.2014.2376974",
    ),
    "kcca": (
        "kernel canonical correlation analysis",
        "as in Müller et al., Multimodal imaging and BCI",
    ),
    "tkcca": (
        "temporal kernel canonical correlation analysis",
        "Bießmann et al., 2010, doi:10.1007/s10994-009-5153-3",
    ),
    "mspoc": ("multimodal source power co-modulation", "Dähne et al., 2013"),
    "dkcca": ("dynamic kernel canonical correlation analysis", _RODU),
    "dcca": ("dynamic canonical correlation analysis", _RODU),
}
#: The keywords that get a sentence of their own. All others are listed.
_SPELLED_OUT = (
    *("fmin", "fmax", "cv", "reg", "n_components", "reject_by_annotation", "notch"),
    *("confounds", "confound_lags", "bad_spans", "n_permutations", "surrogate"),
    *("conditions", "bands", "filters", "test_rng", "stop_early"),
)
_SECONDS = ("max_lag", "min_lag", "lag_step", "window", "smoothing", "step", "stride")


def describe_fit(self: "ComponentResult") -> str:
    """Write a paragraph for a paper's methods section.

    Returns
    -------
    text : str
        The data, the method with its citation and settings, how the scores were held
        out and tested, and the versions of the software.
    """
    people = [f"{name}: {self._sensors(k)}" for k, name in enumerate(self.names)]
    epochs = f" in {self.n_epochs} paired epochs" if self.n_epochs else ""
    params = self.params
    sentences = [
        f"We analysed {len(people)} recordings ({'; '.join(people)}), using "
        f"{self.n_samples / self.sfreq:.1f} s{epochs} at {self.sfreq:g} Hz.",
        *cleaning_sentences(params),
    ]
    if band := band_text(params["fmin"], params["fmax"]):
        whose = "The first recording was" if self.method == "mspoc" else "Data were"
        sentences.append(f"{whose} filtered {band}.")
    sentences += method_sentences(self.method, params, [self])
    if self.fold_correlations is None:
        sentences.append("Correlations are in-sample: no data were held out.")
    else:
        sentences.append(held_out_sentence([self]))
    if self.null_distribution is None:
        sentences.append("No permutation test was run.")
    else:
        over = "components" if self._component_p_values is not None else "regions"
        sentences.append(
            f"P-values come from {len(self.null_distribution)} {self.surrogate} "
            f"surrogates, and are corrected over {over} by the maximum statistic."
        )
        if params.get("stop_early"):
            sentences.append(
                f"Of at most {params['n_permutations']} surrogates, no more were to be "
                "made once p ≤ 0.05 was out of reach (Besag and Clifford, 1991)."
            )
    return " ".join(sentences + closing_sentences(self))


def value_range(values: Any, style: str = "g") -> str:
    """Write the smallest and the largest of some numbers."""
    low, high = (format(own, style) for own in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def band_text(fmin: float | None, fmax: float | None) -> str:
    """Write a band's edges; nothing if it has none."""
    if fmin and fmax:
        return f"from {fmin:g} to {fmax:g} Hz"
    return f"above {fmin:g} Hz" if fmin else f"below {fmax:g} Hz" if fmax else ""


def _words(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{_words(own)} for {key}" for key, own in value.items())
    if isinstance(value, list):
        return listing(map(_words, value), 12)
    return str(value).strip("<>")


def cleaning_sentences(params: Mapping[str, Any]) -> list[str]:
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
            f"Confounds ({_words(params['confounds'])}) were regressed out at "
            f"{when.format(*lags or ())}."
        )
    return sentences


def method_sentences(
    method: str, params: Mapping[str, Any], fits: Sequence[Any]
) -> list[str]:
    """Name the method with its citation, and the settings that these fits used."""
    name, source = _METHODS[method]
    count = value_range([fit.n_components for fit in fits])
    ranks = value_range([rank for fit in fits for rank in fit.ranks])
    sentences = [
        f"We used {name} ({method}; {source}) to find {count} "
        f"component{'s' * (count != '1')} in data of rank {ranks}."
    ]
    settings = [
        f"{key} = {_words(value)}{' s' * (key in (*_SECONDS, 'tr'))}"
        for key, value in params.items()
        if key not in _SPELLED_OUT and value is not None
    ]
    if settings:
        sentences.append(f"Its settings were {', '.join(settings)}.")
    if regs := [fit.reg for fit in fits if fit.reg is not None]:
        tuned = ", chosen by cross-validation within the training data"
        how = tuned * (params.get("reg") == "auto")
        sentences.append(f"The regularisation was {value_range(regs)}{how}.")
    return sentences


def held_out_sentence(fits: Sequence[Any]) -> str:
    """Say how the correlations were held out."""
    count = value_range([len(fit.fold_correlations) for fit in fits])
    return (
        f"Correlations are held-out: each of {count} folds was scored with filters "
        "fitted to the others."
    )


def closing_sentences(result: Any) -> list[str]:
    """Name the software, and point to any warnings."""
    versions = ", ".join(" ".join(pair) for pair in result.versions.items())
    count = sum(note.startswith(WARNING) for note in result.notes)
    return [f"The software was {versions}."] + [
        f"[The analysis gave {count} warning(s): see summary() before you publish.]"
    ] * (count > 0)
