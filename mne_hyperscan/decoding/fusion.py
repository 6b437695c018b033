"""A classifier per modality, and a meta-classifier on their outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import mne
import numpy as np
from mne.decoding import CSP
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from .._checks import check_count, check_option
from .._keywords import check_limits, fill_doc, plain
from .._messages import Notes, progress
from .._typing import Array, Insts, Picks, Verbose
from ..data.dataset import pair_trials
from ..data.recording import Recording, Selection
from ..data.run import Stretch
from ..data.subspace import channel_scales
from ..data.timeline import overlap_groups
from ..io.files import list_entries
from ..results.fusion import FusionResult
from .sscsp import check_no_flat_trial

_OSCILLATORY = ("eeg", "meg", "csd", "ecog", "seeg", "dbs", "emg")
_NO_FOLD = -1  # the split of a trial that would link two others


@dataclass(frozen=True, eq=False)
class Modality:
    """The channels of one type, as trials x channels x times."""

    name: str
    data: Array
    times: Array
    is_oscillatory: bool

    def default_classifier(self) -> BaseEstimator:
        """Give shrinkage LDA, on CSP band power or on each channel's mean change."""
        lda = LinearDiscriminantAnalysis("lsqr", "auto")
        if not self.is_oscillatory:
            return make_pipeline(
                FunctionTransformer(np.mean, kw_args={"axis": 2}), StandardScaler(), lda
            )
        # A little shrinkage lets CSP take data of any rank.
        return make_pipeline(
            CSP(min(4, self.data.shape[1]), reg=1e-4, rank="full"), lda
        )

    def between(self, tmin: float | None, tmax: float | None) -> Array:
        """Give the data in a window, in seconds."""
        low = -np.inf if tmin is None else tmin
        high = np.inf if tmax is None else tmax
        is_inside = (self.times >= low - 1e-9) & (self.times <= high + 1e-9)
        if not is_inside.any():
            raise ValueError(
                f"The window ({tmin}, {tmax}) of {self.name} lies outside its epochs, "
                f"which run from {self.times[0]:g} to {self.times[-1]:g} s."
            )
        return self.data[..., is_inside]

    def over_time(
        self, classifier: BaseEstimator, count: int, labels: Array, folds: Array
    ) -> Array:
        """Give the centres of windows that overlap by half, and each one's accuracy."""
        count, split = min(count, len(self.times) // 2), PredefinedSplit(folds)
        edges, rows = np.linspace(self.times[0], self.times[-1], count + 2), []
        for ends in zip(edges[:-2], edges[2:], strict=True):
            found = cross_val_predict(classifier, self.between(*ends), labels, cv=split)
            rows.append((np.mean(ends), np.mean(found == labels)))
        return np.transpose(rows)


@mne.verbose
@fill_doc
def fuse_modalities(
    insts: Insts,
    y: ArrayLike | None = None,
    *,
    picks: Picks = None,
    fmin: float | None = 8.0,
    fmax: float | None = 30.0,
    windows: Mapping[str, tuple[float | None, float | None]] | None = None,
    classifiers: Mapping[str, BaseEstimator] | None = None,
    meta: BaseEstimator | None = None,
    cv: int = 8,
    n_windows: int = 12,
    verbose: Verbose = None,
) -> FusionResult:
    """Classify trials from each modality, and from every combination of them.

    Each channel type is a modality, so fNIRS gives two: ``"hbo"`` and ``"hbr"``. Each
    gets a classifier of its own. A further one, the meta-classifier, learns how to
    weigh their outputs (Fazli et al., 2012). The trials are cut into splits in order of
    time, and each split is predicted by classifiers trained on the other splits only.

    Parameters
    ----------
    insts : list of Epochs | list of path-like
        The same trials in each recording, at any rates and of any lengths. They are
        paired as for :func:`~mne_hyperscan.cca`, and are not changed.
    y : array-like, shape (n_epochs,) | None
        A class for each epoch of the first recording. None is its event codes.
    %(picks)s
    fmin, fmax : float | None
        Band-pass in Hz for EEG, MEG and other electrical channels. Other channels,
        such as fNIRS, are taken as changes from their mean before time 0.
    windows : dict | None
        For any modality, the (tmin, tmax) to classify, in seconds. The default is from
        time 0 to the end.
    classifiers : dict | None
        For any modality, a scikit-learn classifier of trials x channels x times. The
        default is linear discriminant analysis (LDA) with shrinkage. Its features are
        the band power of common spatial patterns (CSP) for electrical channels, and
        each channel's mean for the rest.
    meta : classifier | None
        A scikit-learn classifier that combines the outputs. None is LDA with shrinkage.
    cv : int
        The number of splits, at least 3.
    n_windows : int
        Number of sliding windows for the accuracy over time. 0 skips it.
    %(verbose)s

    Returns
    -------
    result : FusionResult
        Held-out predictions and accuracies.
    """
    check_limits(locals())
    params = {
        key: plain(value)
        for key, value in locals().items()
        if key not in ("insts", "y", "verbose")
    }
    check_count("cv", cv, least=3)
    check_count("n_windows", n_windows, least=0)
    notes = Notes()
    recordings = _open(insts, picks, notes)
    indices, labels, folds = _chronological_trials(recordings, y, cv, notes)
    modalities = _read_modalities(recordings, indices, fmin, fmax)
    names = [modality.name for modality in modalities]
    for key in (*(windows or ()), *(classifiers or ())):
        check_option("A modality", key, names)
    if len(names) < 2:
        raise ValueError(
            f"Fusion needs two or more modalities, but there is only {names[0]}."
        )
    if meta is None:
        meta = LinearDiscriminantAnalysis("lsqr", "auto")

    predictions, outputs, curves = {}, {}, {}
    for modality in progress(modalities, "Modalities"):
        name = modality.name
        classifier = (classifiers or {}).get(name, modality.default_classifier())
        from_onset = (min(0, modality.times[-1]), None)
        data = modality.between(*(windows or {}).get(name, from_onset))
        with mne.use_log_level("error"):
            predictions[name], outputs[name] = _first_stage(
                classifier, data, labels, folds
            )
            curves[name] = modality.over_time(classifier, n_windows, labels, folds)
    for size in range(2, len(names) + 1):
        for members in combinations(names, size):
            combined = predictions[" + ".join(members)] = np.empty_like(labels)
            for fold in range(cv):
                stacked = np.hstack([outputs[m][fold] for m in members])
                is_test = folds == fold
                fitted = clone(meta).fit(stacked[~is_test], labels[~is_test])
                combined[is_test] = fitted.predict(stacked[is_test])
    classes = np.unique(labels)
    return FusionResult(
        method="fusion",
        params=params,
        notes=list(notes),
        modalities=names,
        classes=classes.tolist(),
        labels=np.searchsorted(classes, labels),
        predictions={
            key: np.searchsorted(classes, found) for key, found in predictions.items()
        },
        epochs=indices,
        folds=folds,
        over_time=curves if n_windows else {},
    )


def _open(insts: Insts, picks: Picks, notes: Notes) -> list[Recording]:
    selections = Selection(picks=picks).for_each(insts)
    recordings = []
    for index, (name, entry) in enumerate(list_entries(insts)):
        recording = Recording(entry, index, selections[index], name)
        if recording.kind != "Epochs" or len(recording.runs) > 1:
            raise TypeError(
                f"{recording.label} must be one Epochs. Cut epochs around the events, "
                "and join runs with mne.concatenate_epochs."
            )
        notes.take(recording.notes)
        recordings.append(recording)
    return recordings


def _chronological_trials(
    recordings: list[Recording], y: ArrayLike | None, cv: int, notes: Notes
) -> tuple[Array, Array, Array]:
    """Pair the trials, in order of time; give their indices, labels and folds."""
    first = recordings[0].runs[0].inst
    labels = first.events[:, 2] if y is None else np.asarray(y)
    if labels.shape != (len(first),):
        raise ValueError(
            f"y must give a class for each of the {len(first)} epochs of "
            f"{recordings[0].label}, got shape {labels.shape}."
        )
    indices, overlaps = pair_trials(
        [recording.runs[0] for recording in recordings], notes
    )
    order = np.argsort(first.events[indices[:, 0], 0], kind="stable")
    pairs = np.argsort(order)[np.array(list(overlaps), int).reshape(-1, 2)]
    folds = _chronological_splits(len(order), pairs, cv)
    if n_linking := np.sum(folds == _NO_FOLD):
        notes.add(
            f"Left out {n_linking} epochs that share samples with an earlier split."
        )
    indices, folds = indices[order][folds != _NO_FOLD], folds[folds != _NO_FOLD]
    labels = labels[indices[:, 0]]
    classes = np.unique(labels)
    spread = [len(set(folds[labels == each])) for each in classes]
    if len(classes) < 2 or min(spread) < 3:
        raise ValueError(
            f"There must be two or more classes, each in at least three of the {cv} "
            f"chronological splits; class {classes[np.argmin(spread)]} is in "
            f"{min(spread)}. Classes recorded in separate blocks cannot be told from "
            "drift."
        )
    return indices, labels, folds


def _first_stage(
    classifier: BaseEstimator, data: Array, labels: Array, folds: Array
) -> tuple[Array, list[Array]]:
    """Give held-out predictions and, per fold, every trial's input to the meta stage.

    A fold's training trials get out-of-fold outputs, from training trials alone.
    """
    has_decision = hasattr(classifier, "decision_function")
    output = "decision_function" if has_decision else "predict_proba"
    predictions = np.empty_like(labels)
    outputs = []
    for fold in range(folds.max() + 1):
        is_test = folds == fold
        train = data[~is_test], labels[~is_test]
        inner = cross_val_predict(
            classifier, *train, cv=PredefinedSplit(folds[~is_test]), method=output
        )
        fitted = clone(classifier).fit(*train)
        predictions[is_test] = fitted.predict(data[is_test])
        values = np.empty((len(labels), *inner.shape[1:]))
        values[~is_test] = inner
        values[is_test] = getattr(fitted, output)(data[is_test])
        outputs.append(values.reshape(len(labels), -1))
    return predictions, outputs


def _read_modalities(
    recordings: Sequence[Recording],
    indices: Array,
    fmin: float | None,
    fmax: float | None,
) -> list[Modality]:
    """Read the paired trials of each recording, one channel type at a time."""
    modalities: list[Modality] = []
    for number, recording in enumerate(recordings):
        run = recording.runs[0]
        epochs = indices[:, number]
        types = np.array(recording.info.get_channel_types(), object)
        types[np.isin(types, ("mag", "grad"))] = "meg"
        stretches = [Stretch(0, int(epoch), 0, run.n_times) for epoch in epochs]
        for kind in dict.fromkeys(types):
            names = np.array(recording.ch_names)[types == kind].tolist()
            channels = recording.with_channels(names)
            is_oscillatory = kind in _OSCILLATORY
            if is_oscillatory:
                channels = channels.with_band(fmin, fmax)
            data = channels.read(stretches)
            data = data.reshape(len(data), len(epochs), -1).swapaxes(0, 1)
            if is_oscillatory:
                label = f"the paired {kind} epochs of {recording.label}"
                check_no_flat_trial(data, label)
            else:
                baseline = (None, max(0, run.inst.tmin))
                data = mne.baseline.rescale(
                    data, run.inst.times, baseline, verbose="error"
                )
            if kind == "meg":
                scales = channel_scales(data.var(axis=(0, 2)), channels.info)
                data = data / scales[:, None]
            is_taken = any(other.name == kind for other in modalities)
            name = f"{kind} {number + 1}" if is_taken else kind
            modalities.append(Modality(name, data, run.inst.times, is_oscillatory))
    return modalities


def _chronological_splits(n_trials: int, overlaps: Array, count: int) -> Array:
    """Give each trial its split; ``overlaps`` lists the pairs that share samples."""
    groups = overlap_groups(n_trials, overlaps)
    sizes = np.bincount(groups)
    if sizes.max() <= n_trials // count:
        splits = ((np.cumsum(sizes) - sizes) * count // n_trials)[groups]
    else:  # chains of overlapping epochs: cut them, and leave out the links
        splits = np.argsort(np.argsort(groups, kind="stable")) * count // n_trials
        for earlier, later in sorted(np.sort(overlaps).tolist()):
            if splits[earlier] not in (_NO_FOLD, splits[later]):
                splits[later] = _NO_FOLD
    if not np.isin(np.arange(count), splits).all():
        raise ValueError(
            f"The {n_trials} epochs cannot be divided into {count} folds that share no "
            "sample: there are too few, or they overlap too much. Lower cv, or cut "
            "epochs that overlap less."
        )
    return splits
