"""From a method and its data to a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._keywords import fill_doc, plain
from .._messages import WARNING, Notes, progress
from .._typing import Array, Insts, Params
from ..data.confounds.inputs import pack
from ..data.dataset import Dataset
from ..data.fingerprint import Fingerprint, take_fingerprint
from ..data.output import component_name
from ..engine.cross_validation import CrossValidation, evaluate
from ..engine.fold_weights import FoldWeights
from ..engine.method import Method, method_named
from ..engine.model import Fold, Model
from ..engine.people import PeopleFolds
from ..flags.examiner import Examiner
from ..results.component import ComponentResult


@fill_doc
def correlated_components(insts: Insts, method: str, **params: Any) -> ComponentResult:
    """Run a method chosen by name.

    Parameters
    ----------
    %(insts)s
    method : str
        The name of a method's function, such as ``"cca"`` or ``"nlcca"``.
    **params
        The keywords to pass to the method, such as ``fmin``.

    Returns
    -------
    result : ComponentResult
        The method's result, just as if you had called its function.
    """
    return cast(ComponentResult, method_named(method, params).function(insts, **params))


def run(kind: type[Method], insts: Insts, **values: object) -> Any:
    """Run a method from its public function, and give its kind of result."""
    method = kind.of(values)
    dataset = method.open(insts)
    result = analyse(CrossValidation.of(method, dataset), dataset)
    warn_of_flags(result)
    return result


def analyse(
    validation: CrossValidation,
    dataset: Dataset,
    whole: Dataset | None = None,
    will_test: bool = False,
) -> ComponentResult:
    """Fit the folds and then all data, and make the result.

    If ``dataset`` holds only some blocks of the recordings, ``whole`` holds all.
    """
    summary, whole = validation.summary, whole or dataset
    method = summary.method
    folds = list(
        progress(validation.folds(), "Held-out folds", len(summary.folds.tested))
    )
    solution, reg, correlations = validation.final()
    final = Fold(summary.model(solution), summary.views, summary.folds.whole)
    fields = {
        "method": method.name,
        "params": dict(method.params),
        "n_samples": dataset.timeline().n_samples,
        "n_epochs": dataset.n_epochs,
        "sfreq": dataset.sfreq,
        "transition": method.transition,
        "reg": reg,
        "correlations": correlations,
        "fold_correlations": None,
    }
    fields |= summary.fields(solution, reg, dataset) | final.model.findings(
        final, folds
    )
    seen = None if whole is dataset else _fingerprints(dataset)
    fields |= _facts_of(whole, seen)
    fields["source_spectra"] = _source_spectra(final.model, dataset)
    result = method.result_type(notes=list(dataset.notes), **fields)
    if folds and isinstance(summary.folds, PeopleFolds):
        # No one set of held-out sources exists, so the flags look at the final ones.
        result.fold_correlations, result.tallies = evaluate(folds, dataset)
        _examine(result, [final], dataset)
    elif folds:
        _hold_out(result, folds, dataset, validation.trained_seconds)
    elif will_test:
        _examine(result, [final], dataset)
    result.excerpt = result._excerpt(whole, bool(folds), None, None)
    return result


def analyse_with(
    pooled: ComponentResult, dataset: Dataset, whole: Dataset
) -> ComponentResult:
    """Give a group's result with the filters of a fit to other groups."""
    folds = pooled._folds_in(dataset)
    model, views, split = folds[0]
    fields = model.findings(Fold(model, views, split.folds.whole), folds)
    fields |= _facts_of(whole, pooled.fingerprints)
    fields["source_spectra"] = _source_spectra(model, dataset)
    used = np.unique(views.timeline.origins)  # a segment may be too short for the lags
    fields["n_samples"] = int(dataset.timeline().lengths[used].sum())
    fields["n_epochs"] = dataset.n_epochs and len(used)
    notes = Notes(dataset.notes)
    notes.take(note for note in pooled.notes if note.startswith(WARNING))
    result = replace(pooled, notes=list(notes), **cast(Params, fields))
    _hold_out(result, folds, dataset, trained_share=1.0)
    result.excerpt = result._excerpt(whole, True, None, None)
    return result


def _facts_of(
    dataset: Dataset, seen: Sequence[Fingerprint | None] | None
) -> dict[str, object]:
    """Give the fields that name, clean and recognise the recordings of a result."""
    fingerprints = _fingerprints(dataset)
    for fingerprint, fitted in zip(fingerprints, seen or (), strict=False):
        if fingerprint and fitted:
            fingerprint["seen"] = fitted.get("seen", fitted)
    return {
        "names": [recording.name for recording in dataset.recordings],
        "bands": [plain(recording.edges) for recording in dataset.recordings],
        "confounds": pack([recording.confounds for recording in dataset.recordings]),
        "fingerprints": fingerprints,
    }


def _fingerprints(dataset: Dataset) -> list[Fingerprint | None]:
    return [
        None if recording.voxels else take_fingerprint(recording, dataset.stretches(k))
        for k, recording in enumerate(dataset.recordings[:2])
    ]


def _source_spectra(model: Model, dataset: Dataset) -> list[Array] | None:
    """Give, for each recording, the frequencies above each source's power at them."""
    if any(w.ndim > 2 for w in model.filters):  # a filter for each lag or time
        return None
    from scipy.signal import periodogram  # slow to import

    spectra = []
    for index, recording in enumerate(dataset.recordings):
        seconds = max(2, 256 / recording.sfreq)
        stretches = dataset.stretches(index)
        frames = list(recording.frames(stretches, seconds, model.filters[index]))
        size = max(frame.shape[1] for frame in frames)
        power = [periodogram(x, recording.sfreq, "hann", size)[1] for x in frames]
        mean = np.average(power, axis=0, weights=[x.shape[1] for x in frames])
        spectra.append(np.vstack([np.fft.rfftfreq(size, 1 / recording.sfreq), mean]))
    return spectra


def _hold_out(
    result: ComponentResult,
    folds: Sequence[Fold],
    dataset: Dataset,
    trained_seconds: list[Array] | None = None,
    trained_share: float | None = None,
) -> None:
    """Give a result its folds' scores, tallies, weights and flags."""
    examiner = _examiner(folds[0], dataset)
    scores, tallies = evaluate(folds, dataset, [examiner.add])
    result.fold_correlations = scores
    result.tallies = replace(
        tallies, trained_share=trained_share or tallies.trained_share
    )
    result.fold_weights = FoldWeights.of(folds, dataset, trained_seconds)
    r, lowest = scores.mean(axis=0), np.asarray(result.cv_interval)[:, 0]
    # Skip the flags of a component whose held-out r is within noise of zero.
    _flag(result, examiner, scores, r > np.minimum((r - lowest) / 2, 0.2))


def _examine(result: ComponentResult, folds: Sequence[Fold], dataset: Dataset) -> None:
    """Give a result its flags, from in-sample variates."""
    examiner = _examiner(folds[0], dataset)
    scores, _ = evaluate(folds, dataset, [examiner.add])
    _flag(result, examiner, scores, scores[0] > 0)


def _examiner(fold: Fold, dataset: Dataset) -> Examiner:
    return Examiner(dataset, fold.views.timeline, fold.model)


def _flag(
    result: ComponentResult, examiner: Examiner, scores: Array, is_worth: Array
) -> None:
    result.findings = examiner.flags(
        result.filters, result._contributions(), result._delays(), scores, is_worth
    )
    result.spectra = examiner.spectra()


def warn_of_flags(result: ComponentResult) -> None:
    """Warn of each flag on a supported component, and keep the warning."""
    notes = Notes(result.notes)
    for k, flags in enumerate(result.findings or ()):
        for kind, sentence in flags.items() if result.supported[k] else ():
            notes.warn(f"{component_name(k)} is flagged '{kind}'. {sentence}")
    result.notes = list(notes)
