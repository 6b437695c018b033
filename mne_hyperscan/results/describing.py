"""Methods paragraphs, written from what was really done."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._messages import WARNING, listing

if TYPE_CHECKING:
    from .component import ComponentResult
    from .study import StudyResult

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
        *_cleaning(params),
    ]
    if band := _band(params["fmin"], params["fmax"]):
        whose = "The first recording was" if self.method == "mspoc" else "Data were"
        sentences.append(f"{whose} filtered {band}.")
    sentences += _method(self.method, params, [self])
    if self.fold_correlations is None:
        sentences.append("Correlations are in-sample: no data were held out.")
    else:
        sentences.append(_held_out([self]))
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
    return " ".join(sentences + _closing(self))


def describe_study(self: "StudyResult") -> str:
    """Write a paragraph for a paper's methods section.

    Returns
    -------
    text : str
        The design, the data kept, the method with its citation and settings, the
        pseudo-groups, the statistics and the versions of the software.
    """
    params, n = self.params, len(self.groups)
    fits = [fit for own in self.results.values() for fit in own.values()]
    seconds = np.nansum(self.durations[:n, :, 0], axis=1)
    sentences = [
        f"We analysed {n} groups (roles: {', '.join(self.roles)}; conditions: "
        f"{', '.join(self.conditions)}), scoring {_range(seconds, '.0f')} s per group."
    ]
    if self.failures:
        sentences.append(f"Another {len(self.failures)} could not be used.")
    sentences += _cleaning(params)
    bands = [(name, _band(*edges)) for name, edges in params["bands"].items()]
    if len(bands) > 1 or bands[0][1]:
        listed = [f"{text or 'not at all'} ({name})" for name, text in bands]
        whose = "The first role's data" if self.method == "mspoc" else "Data"
        apart = ", and each band was fitted on its own" * (len(bands) > 1)
        sentences.append(f"{whose} were filtered {' or '.join(listed)}{apart}.")
    sentences += _method(self.method, params, fits)
    if params["filters"] == "shared":
        sentences.append(
            "One filter per role and component was fitted to pooled groups, over all "
            "conditions. Each group and pseudo-group was scored with filters from "
            "groups that none of its members belonged to."
        )
    else:
        sentences += [
            "Each group had its own filters for all conditions.",
            _held_out(fits),
        ]
    sentences += [
        f"The same analysis was run on {len(self.members) - n} pseudo-groups, of "
        "people in the same roles from different groups, lined up by condition and cut "
        "to as much data as a real group. A group's chance level in each condition was "
        "predicted from the pseudo-groups' scores by an additive model with a term per "
        "person. All statistics use the excess over it, with the group as the unit.",
        "P-values come from flipping the groups' signs (one-sided against "
        "pseudo-groups, two-sided between conditions) or from shuffling the groups' "
        f"labels or covariates (two-sided), {params['n_permutations']} times or in all "
        "possible ways if there were fewer. They are corrected over the rows of each "
        "table by the maximum t statistic; the 95% intervals are not corrected.",
    ]
    return " ".join(sentences + _closing(self))


def _range(values: Any, style: str = "g") -> str:
    low, high = (format(own, style) for own in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def _band(fmin: float | None, fmax: float | None) -> str:
    if fmin and fmax:
        return f"from {fmin:g} to {fmax:g} Hz"
    return f"above {fmin:g} Hz" if fmin else f"below {fmax:g} Hz" if fmax else ""


def _words(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{_words(own)} for {key}" for key, own in value.items())
    if isinstance(value, list):
        return listing(map(_words, value), 12)
    return str(value).strip("<>")


def _cleaning(params: Mapping[str, Any]) -> list[str]:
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


def _method(method: str, params: Mapping[str, Any], fits: Sequence[Any]) -> list[str]:
    name, source = _METHODS[method]
    count = _range([fit.n_components for fit in fits])
    ranks = _range([rank for fit in fits for rank in fit.ranks])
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
        sentences.append(f"The regularisation was {_range(regs)}{how}.")
    return sentences


def _held_out(fits: Sequence[Any]) -> str:
    count = _range([len(fit.fold_correlations) for fit in fits])
    return (
        f"Correlations are held-out: each of {count} folds was scored with filters "
        "fitted to the others."
    )


def _closing(result: Any) -> list[str]:
    versions = ", ".join(" ".join(pair) for pair in result.versions.items())
    count = sum(note.startswith(WARNING) for note in result.notes)
    return [f"The software was {versions}."] + [
        f"[The analysis gave {count} warning(s): see summary() before you publish.]"
    ] * (count > 0)
