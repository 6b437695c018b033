"""Stationary subspace CSP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, TypeAlias

import mne
import numpy as np
from mne.decoding import CSP
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._checks import check_count
from .._keywords import check_limits, fill_doc
from .._messages import Notes, listing, logger, progress
from .._names import find_channels
from .._typing import Array, PlotAxes
from ..data.channels import common_channels, pick_channels
from ..data.output import component_evoked
from ..data.recording import Recording, Selection
from ..data.subspace import channel_scales, find_basis
from ..io.files import load
from ..results.result import data_frame
from ..solvers.linalg import forward_model, peak_signs
from ..solvers.sscsp import (
    SHARED,
    agreement,
    covariance_change,
    feature_drift,
    own_shifts,
    shifting_directions,
    stationary_space,
    steady_covariance,
)
from ..viz.scores import plot_features, plot_people

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: Epochs, an array of trials x channels x times, or an (array, labels) pair.
SessionLike: TypeAlias = mne.BaseEpochs | ArrayLike | tuple[ArrayLike, ArrayLike]

_PER_SUBJECT = (1, 2, 3, 5)
_DIRECTIONS = (0, 1, 2, 3, 5, 8)


class SSCSP(TransformerMixin, BaseEstimator):
    """Features for a classifier that survive the change from one session to the next.

    Common spatial patterns (CSP) are weighted sums of the channels whose power differs
    most between classes of trials. Activity that appears only after training leaks
    into them, and misleads the classifier. If other people show the same change,
    stationary subspace CSP (ssCSP) learns its directions from them, and makes the
    filters blind to those (Samek, Meinecke and Müller, 2013). A direction is a map
    over the channels. Band-pass all data first, as for :class:`mne.decoding.CSP`.

    Parameters
    ----------
    others : list of tuple
        The (training, test) sessions of each other person. A session is an Epochs, an
        array of shape (n_trials, n_channels, n_times), or an (array, labels) pair.
        Epochs are matched by channel name, and their event codes are their labels.
    n_components : int
        Number of CSP filters, each of which gives one feature per trial.
    n_per_subject : int | "auto"
        How many directions of change to take from each other person. ``"auto"``
        chooses it together with ``n_directions``.
    n_directions : int | "auto"
        How many directions to remove; with 0 this is plain CSP. ``"auto"`` removes
        none unless the other people share a shift (see ``agreement_``). If they do,
        it takes the number that classifies their test sessions best, leaving one
        person out at a time. That needs two or more people, with labels. A number is
        obeyed whether or not the shift is shared, as long as the sessions differ.
    reg : float | str | None
        Regularisation of the covariances, passed to :class:`mne.decoding.CSP`.

    Attributes
    ----------
    filters_ : ndarray, shape (n_components, n_channels)
        The weights that give each component, on the channels good in all the data.
    patterns_ : ndarray, shape (n_components, n_channels)
        How each component appears at those channels, in sensor units.
    directions_ : ndarray, shape (n_removed, n_channels)
        The maps that the filters are blind to. Their size is arbitrary.
    n_per_subject_ : int
        The number of directions taken from each other person.
    n_directions_ : int
        The number of directions removed.
    agreement_ : float | None
        How far the other people's shifts have a direction in common: about 0 if they
        are unrelated or absent, and 1 if they are the same. Directions are removed
        only above 0.75. None unless ``n_directions`` is ``"auto"``.
    csp_ : mne.decoding.CSP
        The CSP that was fitted to what remains of the data.
    """

    def __init__(
        self,
        others: Sequence[tuple[SessionLike, SessionLike]],
        n_components: int = 4,
        n_per_subject: int | str = "auto",
        n_directions: int | str = "auto",
        *,
        reg: float | str | None = None,
    ) -> None:
        self.others = others
        self.n_components = n_components
        self.n_per_subject = n_per_subject
        self.n_directions = n_directions
        self.reg = reg

    def fit(self, X: SessionLike, y: ArrayLike | None = None) -> SSCSP:
        """Find the shifting directions, and fit CSP in the rest.

        Parameters
        ----------
        X : Epochs | ndarray, shape (n_trials, n_channels, n_times)
            This person's training session. An array is taken to have the channels of
            the first Epochs in ``others``.
        y : array-like, shape (n_trials,) | None
            The classes. None is the event codes.

        Returns
        -------
        self : SSCSP
            The fitted transformer.
        """
        check_limits(vars(self))
        check_count("n_components", self.n_components)
        (training, *others), self._input_info = _on_common_channels(
            [Session.read(X, "X"), *self._read_others()]
        )
        labels = training.labels if y is None else np.asarray(y)
        if labels is None or len(labels) != len(training.data):
            raise ValueError(
                f"y must give a class for each of the {len(training.data)} trials."
            )
        people = list(zip(others[::2], others[1::2], strict=True))
        scales = training.scales()
        units = np.outer(scales, scales)
        changes = [
            covariance_change(*(s.covariance() / units for s in pair))
            for pair in people
        ]
        space = training.space(scales)
        sizes = self._candidates(len(people), space.shape[1])
        self.agreement_ = None
        if len(sizes) > 1:
            if len(people) < 2 or any(each.labels is None for each in others):
                raise ValueError(
                    "Choosing the sizes leaves one other person out at a time, so it "
                    "needs two or more, as Epochs or with labels. Or give both sizes "
                    "as numbers."
                )
            if self.n_directions == "auto":
                self.agreement_ = _agreement(people, space / scales[:, None])
            if self.agreement_ is None or self.agreement_ > SHARED:
                sizes = [self._choose(sizes, people, changes, scales)]
            else:
                logger.info(
                    "The other people share no shift: their agreement is "
                    f"{self.agreement_:z.2f}, and must be above {SHARED}."
                )
        self.n_per_subject_, count = sizes[0]
        directions = np.zeros((len(scales), 0))
        if count:
            directions = shifting_directions(changes, self.n_per_subject_, count)
        self.n_directions_ = directions.shape[1]
        logger.info(
            f"ssCSP removes {self.n_directions_} directions of {space.shape[1]}."
        )
        self._projection = (stationary_space(space, directions) / scales[:, None]).T
        self.csp_ = self._fit_csp(self._projection @ training.data, labels)
        self.filters_ = self.csp_.filters_[: self.n_components] @ self._projection
        self.patterns_ = forward_model(training.covariance(), self.filters_.T).T
        self.directions_ = (directions * peak_signs(directions)).T * scales
        self._info = training.info
        return self

    def transform(self, X: SessionLike) -> Array:
        """Give each trial's features: the logarithm of each component's power.

        Parameters
        ----------
        X : Epochs | ndarray, shape (n_trials, n_channels, n_times)
            The trials.

        Returns
        -------
        features : ndarray, shape (n_trials, n_components)
            The input for a classifier, such as linear discriminant analysis.
        """
        check_is_fitted(self)
        info = self._input_info
        session = Session.read(X, "X").named_like(
            info, info["nchan"] if info else self.filters_.shape[1]
        )
        if self._info is not None:
            session = session.pick(self._info.ch_names)
        return self.csp_.transform(self._projection @ session.data)

    def _read_others(self) -> list[Session]:
        sessions = []
        for number, pair in enumerate(self.others):
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise TypeError(
                    f"others[{number}] must be a (training, test) pair of sessions."
                )
            sessions += [
                Session.read(pair[k], f"others[{number}][{k}]") for k in range(2)
            ]
        return sessions

    def _candidates(self, n_people: int, rank: int) -> list[tuple[int, int]]:
        """List the possible (n_per_subject, n_directions), fewest directions first."""
        options = []
        for name, usual, least in (
            ("n_directions", _DIRECTIONS, 0),
            ("n_per_subject", _PER_SUBJECT, 1),
        ):
            if (value := getattr(self, name)) != "auto":
                check_count(name, value, least)
            options.append(usual if value == "auto" else (value,))
        sizes = [
            (per_subject, count)
            for count, per_subject in product(*options)
            if count <= min(per_subject * n_people, rank - self.n_components)
            and (count > 0 or per_subject == options[1][0])
        ]
        if not sizes:
            raise ValueError(
                f"n_directions={self.n_directions} must be at most n_per_subject x "
                f"{n_people} other people, and leave n_components={self.n_components} "
                f"of the rank, which is {rank}. Lower one of them."
            )
        return sizes

    def _choose(
        self,
        sizes: list[tuple[int, int]],
        people: list[tuple[Session, Session]],
        changes: list[Array],
        scales: Array,
    ) -> tuple[int, int]:
        """Give the sizes that classify the other people best, each left out in turn."""
        accuracies = np.zeros((len(people), len(sizes)))
        for person, (train, test) in enumerate(people):
            space = train.space(scales)
            rest = changes[:person] + changes[person + 1 :]
            moments = [x @ x.mT / x.shape[2] for x in (train.data, test.data)]
            for k, size in enumerate(sizes):
                basis = stationary_space(space, shifting_directions(rest, *size))
                if basis.shape[1] >= self.n_components:
                    accuracies[person, k] = self._accuracy(
                        basis / scales[:, None], moments, train, test
                    )
        mean = accuracies.mean(axis=0)
        is_near_best = mean >= mean.max() - 0.01
        return sizes[int(is_near_best.argmax())]  # the first removes least

    def _accuracy(
        self, basis: Array, moments: list[Array], train: Session, test: Session
    ) -> float:
        """Give CSP's accuracy in one person's test session, within a basis.

        ``moments`` holds each trial's second moments, for training and for test.
        """
        labels = np.asarray(train.labels)
        classes = np.unique(labels)
        means = [
            basis.T @ moments[0][labels == c].mean(axis=0) @ basis for c in classes
        ]
        # CSP sees only each class's covariance, so one short stand-in trial will do.
        values, vectors = np.linalg.eigh(means)
        roots = vectors * np.sqrt(values.clip(0))[:, None]
        csp = self._fit_csp(np.dstack([roots, -roots]), classes)
        w = basis @ csp.filters_[: self.n_components].T
        seen, unseen = (np.log(np.sum(w * (C @ w), axis=1)) for C in moments)
        return _lda_accuracy(seen, labels, unseen, np.asarray(test.labels))

    def _fit_csp(self, data: Array, labels: Array) -> CSP:
        with mne.use_log_level("error"):
            return CSP(self.n_components, reg=self.reg, rank="full").fit(data, labels)

    def _evoked(self, rows: Array, comment: str) -> mne.Evoked:
        if self._info is None:
            raise ValueError(
                "Only arrays were given, so there are no sensors. Fit on Epochs."
            )
        if len(rows) == 0:
            raise ValueError("No direction was removed; see n_directions_.")
        return component_evoked(rows.T, self._info, comment)

    def get_patterns(self) -> mne.Evoked:
        """Give the CSP patterns.

        Returns
        -------
        patterns : Evoked
            How each component appears at the sensors: channels x components, with
            component k at time k, in sensor units.
        """
        check_is_fitted(self)
        return self._evoked(self.patterns_, "ssCSP patterns")

    def get_directions(self) -> mne.Evoked:
        """Give the directions that were removed.

        Returns
        -------
        directions : Evoked
            Channels x directions, with direction k at time k. Their size is arbitrary.
        """
        check_is_fitted(self)
        return self._evoked(self.directions_, "ssCSP removed directions")

    @fill_doc
    def plot_patterns(self, *, axes: PlotAxes = None, show: bool = True) -> Figure:
        """Draw the CSP patterns.

        %(plot_sections)s
        """
        return viz.plot_patterns(
            [self.get_patterns()], names=["ssCSP"], axes=axes, show=show
        )

    @fill_doc
    def plot_directions(self, *, axes: PlotAxes = None, show: bool = True) -> Figure:
        """Draw the directions that were removed.

        %(plot_sections)s
        """
        directions = self.get_directions()
        directions.data /= np.abs(directions.data).max()
        titles = [f"Direction {k}" for k in range(self.n_directions_)]
        return viz.plot_patterns(
            [directions],
            names=["Removed"],
            titles=titles,
            unit="a.u.",
            axes=axes,
            show=show,
        )

    def get_accuracies(self) -> DataFrame:
        """Compare CSP with ssCSP, person by person, in the people of ``others``.

        Each of them in turn is the user. Filters and a linear discriminant are fitted
        on their training session, and tested on their test session. Only the rest of
        the people decide what is removed, so the accuracies are held-out. This needs
        labels, and three or more people if a size is ``"auto"``. It does not need
        :meth:`fit`, and changes nothing.

        Returns
        -------
        table : pandas.DataFrame
            A row per ``person``, counted from 0. ``csp`` and ``sscsp`` are the shares
            of test trials that each gets right. ``csp_drift`` and ``sscsp_drift`` say
            how far the classes' mean features move between the sessions, in standard
            deviations of a training class; stationary features stay near 0.
            ``n_directions`` is the number removed.
        """
        sessions = self._read_others()
        least = 3 if "auto" in (self.n_directions, self.n_per_subject) else 2
        if len(sessions) < 2 * least:
            raise ValueError(
                f"Each person learns from the rest, so others must hold at least "
                f"{least} people, got {len(sessions) // 2}."
            )
        people = list(self.others)
        rows = []
        for person in progress(range(len(people)), "People"):
            rest = people[:person] + people[person + 1 :]
            model = SSCSP(**self.get_params(deep=False) | {"others": rest})
            with mne.use_log_level("warning"):
                model.fit(people[person][0], _labels(sessions[2 * person]))
                features, labels = model._with_and_without(*people[person])
            row: dict[str, float] = {"person": person}
            for name, (seen, unseen) in zip(("csp", "sscsp"), features, strict=True):
                row[name] = _lda_accuracy(seen, labels[0], unseen, labels[1])
                row[f"{name}_drift"] = feature_drift(seen, labels[0], unseen, labels[1])
            rows.append(row | {"n_directions": model.n_directions_})
        return data_frame({key: [row[key] for row in rows] for key in rows[0]})

    def _with_and_without(
        self, train: SessionLike, test: SessionLike
    ) -> tuple[list[list[Array]], list[Array]]:
        """Give two sessions' features by CSP and by ssCSP, and the sessions' labels."""
        sessions = Session.read(train, "train"), Session.read(test, "test")
        labels = [_labels(session) for session in sessions]
        if set(labels[0]) != set(labels[1]):
            raise ValueError(
                "A person's two sessions must have the same classes, got "
                f"{np.unique(labels[0])} and {np.unique(labels[1])}."
            )
        plain = SSCSP(self.others, self.n_components, 1, 0, reg=self.reg)
        with mne.use_log_level("warning"):
            models = plain.fit(train, labels[0]), self
        return [[m.transform(train), m.transform(test)] for m in models], labels

    @fill_doc
    def plot_accuracies(
        self,
        table: DataFrame | None = None,
        *,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw each person's accuracy and drift of features, with CSP and with ssCSP.

        Parameters
        ----------
        table : pandas.DataFrame | None
            The output of :meth:`get_accuracies`. None computes it.
        %(axes_show_returns)s
        """
        if table is None:
            table = self.get_accuracies()
        return plot_people(table, axes, show)

    @fill_doc
    def plot_features(
        self,
        train: SessionLike,
        test: SessionLike,
        *,
        axes: PlotAxes = None,
        show: bool = True,
    ) -> Figure:
        """Draw the first two features of every trial, with CSP and with ssCSP.

        Features are stationary if each class's test trials lie on its training trials.

        Parameters
        ----------
        train : Epochs | tuple
            The session that was fitted, as Epochs or as an (array, labels) pair. Plain
            CSP is fitted on it for comparison.
        test : Epochs | tuple
            The same person's test session, in either form.
        %(axes_show_returns)s
        """
        check_is_fitted(self)
        if self.n_components < 2:
            raise ValueError("This figure needs two features. Raise n_components.")
        features, labels = self._with_and_without(train, test)
        names = {code: name for name, code in getattr(train, "event_id", {}).items()}
        panels = dict(zip(("CSP", "ssCSP"), features, strict=True))
        return plot_features(panels, labels, names, axes, show)


def _lda_accuracy(
    train: Array, train_labels: Array, test: Array, test_labels: Array
) -> float:
    """Give the share of test trials that a linear discriminant classifies rightly."""
    lda = LinearDiscriminantAnalysis("lsqr").fit(train, train_labels)
    return float(np.mean(lda.predict(test) == test_labels))


def _labels(session: Session) -> Array:
    if session.labels is None or len(session.labels) != len(session.data):
        raise ValueError(
            f"{session.label} needs a class for each trial. Give Epochs, or an "
            "(array, labels) pair."
        )
    return session.labels


def _agreement(people: list[tuple[Session, Session]], basis: Array) -> float:
    """Measure, within a basis, how far these people's shifts are the same."""
    shifts, backgrounds = [], []
    for pair in people:
        train, test = (basis.T @ session.covariances @ basis for session in pair)
        shifts.append(own_shifts(train, test, max(_PER_SUBJECT)))
        steady = steady_covariance(train.mean(axis=0), test.mean(axis=0))
        backgrounds.append(steady / steady.trace())
    return agreement(shifts, np.mean(backgrounds, axis=0))


@dataclass(frozen=True, eq=False)
class Session:
    """Trials x channels x times, with labels and channel names where there are any."""

    data: Array
    labels: Array | None
    info: mne.Info | None
    label: str

    @classmethod
    def read(cls, source: SessionLike, label: str) -> Session:
        """Take Epochs, an array, or an (array, labels) pair."""
        labels = info = None
        if isinstance(source, tuple) and len(source) == 2 and np.ndim(source[1]) == 1:
            return replace(cls.read(source[0], label), labels=np.asarray(source[1]))
        # Cross-validation turns Epochs into a list of single epochs.
        parts = source if isinstance(source, list) and source else [source]
        if isinstance(parts[0], mne.BaseEpochs):
            runs = [load(part, label) for part in parts]
            first = runs[0]
            names = pick_channels(first.info, None, label)
            info = mne.pick_info(first.info, mne.pick_channels(first.ch_names, names))
            source = np.concatenate([run.get_data(names) for run in runs])
            labels = np.concatenate([run.events[:, 2] for run in runs])
        elif isinstance(source, mne.io.BaseRaw | mne.Evoked):
            raise TypeError(
                f"{label} must be Epochs or an array, got {type(source).__name__}."
            )
        data = np.asarray(source, dtype=float)
        if data.ndim != 3:
            raise ValueError(
                f"{label} must be trials x channels x times, got shape {data.shape}."
            )
        if not np.isfinite(data).all():
            trial, channel, _ = np.argwhere(~np.isfinite(data))[0]
            raise ValueError(
                f"{label} has NaN or infinite values in trial {trial}, channel "
                f"{info.ch_names[channel] if info else channel}. Drop one or the other."
            )
        check_no_flat_trial(data, label)
        return cls(data, labels, info, label)

    def named_like(self, info: mne.Info | None, n_channels: int) -> Session:
        """Take unnamed channels to be these, in this order."""
        if self.info is not None and info is not None:
            return self
        if self.data.shape[1] != n_channels:
            raise ValueError(
                f"{self.label} has {self.data.shape[1]} channels, but {n_channels} are "
                "expected. Give Epochs throughout, so that channels are matched by "
                "name."
            )
        return replace(self, info=info)

    def pick(self, names: Sequence[str]) -> Session:
        """Keep these channels, in this order."""
        if self.info is None or self.info.ch_names == list(names):
            return self
        found = find_channels(names, self.info.ch_names)
        missing = [name for name, match in zip(names, found, strict=True) if not match]
        if missing:
            raise ValueError(
                f"The filters need channels that are missing or marked bad in "
                f"{self.label}: {listing(missing)}. Interpolate them, or fit without "
                "them."
            )
        rows = [self.info.ch_names.index(name) for name in found]
        return replace(
            self, data=self.data[:, rows], info=mne.pick_info(self.info, rows)
        )

    @cached_property
    def covariances(self) -> Array:
        """Each trial's covariance."""
        centred = self.data - self.data.mean(axis=2, keepdims=True)
        return centred @ centred.mT / self.data.shape[2]

    def covariance(self) -> Array:
        """Give the mean covariance of the trials."""
        return self.covariances.mean(axis=0)

    def scales(self) -> Array:
        """Give each channel the RMS of its type."""
        return channel_scales(np.diag(self.covariance()), self._some_info())

    def space(self, scales: Array) -> Array:
        """Give an orthonormal basis for the data divided by ``scales``."""
        epochs = mne.EpochsArray(
            self.data[:1], self._some_info(), proj=False, verbose="error"
        )
        recording = Recording(epochs, 0, Selection(), self.label)
        with mne.use_log_level("warning"):
            basis = find_basis(self.covariance(), [recording], None, Notes())
        # The data lie along patterns, which scale the other way from filters.
        return np.linalg.qr(basis * (self.scales() ** 2 / scales)[:, None])[0]

    def _some_info(self) -> mne.Info:
        return self.info or mne.create_info(self.data.shape[1], 1.0, "eeg")


def check_no_flat_trial(data: Array, label: str) -> None:
    """Raise on a trial with no power, of which CSP would take the logarithm."""
    if len(flat := np.flatnonzero(~np.ptp(data, axis=2).any(axis=1))):
        raise ValueError(
            f"Trial {flat[0]} of {label} is flat in every channel. Drop it."
        )


def _on_common_channels(
    sessions: Sequence[Session],
) -> tuple[list[Session], mne.Info | None]:
    """Match sessions by name. Also give the channels that arrays are taken to have."""
    assumed = next((each.info for each in sessions if each.info is not None), None)
    n_channels = sessions[0].data.shape[1] if assumed is None else assumed["nchan"]
    sessions = [each.named_like(assumed, n_channels) for each in sessions]
    if assumed is None:
        return sessions, None
    names = common_channels([each.info.ch_names for each in sessions if each.info])[0]
    if not names:
        raise ValueError(
            "No good channel is in X and in all of others. Rename them alike."
        )
    return [each.pick(names) for each in sessions], assumed
