"""Stationary subspace CSP."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.decoding import CSP
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._checks import check_count
from .._docs import fill_doc
from .._limits import check_limits
from .._messages import logger
from .._typing import Array
from ..recordings.output import component_evoked
from ..solvers.linalg import forward_model, peak_signs
from ..solvers.sscsp import shifting_directions, stationary_space
from .sessions import Session, on_common_channels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PER_SUBJECT = (1, 2, 3, 5)
_DIRECTIONS = (0, 1, 2, 3, 5, 8)


class SSCSP(TransformerMixin, BaseEstimator):
    """CSP that ignores the directions which shift between other people's sessions.

    What changes from a training to a test session is often alike in everyone, so it
    can be learnt from others (Samek, Meinecke and Müller, 2013). Band-pass all data
    first, as for :class:`mne.decoding.CSP`.

    Parameters
    ----------
    others : list of tuple
        The (training, test) sessions of each other person. A session is an Epochs, an
        array of shape (n_trials, n_channels, n_times), or an (array, labels) pair.
        Epochs are matched by channel name, and their event codes are their labels.
    n_components : int
        Number of CSP components.
    n_per_subject : int | "auto"
        Directions taken from each other person.
    n_directions : int | "auto"
        Directions removed; with 0 this is plain CSP. ``"auto"`` sizes are those that
        classify the other people's test sessions best, leaving one person out at a
        time. That needs two or more people, with labels.
    reg : float | str | None
        Regularisation of the covariances, passed to CSP.

    Attributes
    ----------
    filters_, patterns_ : ndarray, shape (n_components, n_channels)
        On the channels that are good in all the data, in sensor units.
    directions_ : ndarray, shape (n_removed, n_channels)
        The fields that the filters are blind to.
    n_per_subject_, n_directions_ : int
        The sizes used.
    csp_ : mne.decoding.CSP
        Fitted in the remaining space.
    """

    def __init__(
        self,
        others: Sequence[tuple[Any, Any]],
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

    def fit(self, X: Any, y: Any = None) -> "SSCSP":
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
        (own, *others), self._input_info = on_common_channels(
            [Session.read(X, "X"), *self._read_others()]
        )
        labels = own.labels if y is None else np.asarray(y)
        if labels is None or len(labels) != len(own.data):
            raise ValueError(
                f"y must give a class for each of the {len(own.data)} trials."
            )
        people, scales = list(zip(others[::2], others[1::2], strict=True)), own.scales()
        changes = [
            (train.covariance() - test.covariance()) / np.outer(scales, scales)
            for train, test in people
        ]
        space = own.space(scales)
        sizes = self._candidates(len(people), space.shape[1])
        if len(sizes) > 1:
            sizes = [self._choose(sizes, people, changes, scales)]
        self.n_per_subject_, self.n_directions_ = sizes[0]
        logger.info(
            f"ssCSP removes {self.n_directions_} directions of {space.shape[1]}."
        )
        directions = np.zeros((len(scales), 0))
        if self.n_directions_:
            directions = shifting_directions(changes, *sizes[0])
        self._projection = (stationary_space(space, directions) / scales[:, None]).T
        self.csp_ = self._fit_csp(self._projection @ own.data, labels)
        self.filters_ = self.csp_.filters_[: self.n_components] @ self._projection
        self.patterns_ = forward_model(own.covariance(), self.filters_.T).T
        self.directions_ = (directions * peak_signs(directions)).T * scales
        self._info = own.info
        return self

    def transform(self, X: Any) -> Array:
        """Give the log power of each component.

        Parameters
        ----------
        X : Epochs | ndarray, shape (n_trials, n_channels, n_times)
            The trials.

        Returns
        -------
        features : ndarray, shape (n_trials, n_components)
            As CSP gives them.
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
        """List the possible sizes, those that remove least first."""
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
        if len(people) < 2 or any(s.labels is None for pair in people for s in pair):
            raise ValueError(
                "Choosing the sizes leaves one other person out at a time, so it needs "
                "two or more, as Epochs or with labels. Or give both sizes as numbers."
            )
        accuracies = np.zeros((len(people), len(sizes)))
        for person, (train, test) in enumerate(people):
            space, rest = train.space(scales), changes[:person] + changes[person + 1 :]
            moments = [x @ x.mT / x.shape[2] for x in (train.data, test.data)]
            for k, size in enumerate(sizes):
                basis = stationary_space(space, shifting_directions(rest, *size))
                if basis.shape[1] >= self.n_components:
                    accuracies[person, k] = self._accuracy(
                        basis / scales[:, None], moments, train, test
                    )
        mean = accuracies.mean(axis=0)
        return sizes[
            int(np.argmax(mean >= mean.max() - 0.01))
        ]  # within a point, remove less

    def _accuracy(
        self, basis: Array, moments: list[Array], train: Session, test: Session
    ) -> float:
        """Classify one person's test session, from the trials' second moments alone."""
        classes = np.unique(np.asarray(train.labels))
        # CSP sees only each class's covariance, so one short stand-in trial will do.
        values, vectors = np.linalg.eigh(
            [
                basis.T @ moments[0][train.labels == c].mean(axis=0) @ basis
                for c in classes
            ]
        )
        roots = vectors * np.sqrt(values.clip(0))[:, None]
        csp = self._fit_csp(np.dstack([roots, -roots]), classes)
        w = basis @ csp.filters_[: self.n_components].T
        seen, unseen = (np.log(np.sum(w * (own @ w), axis=1)) for own in moments)
        classifier = LinearDiscriminantAnalysis("lsqr", "auto").fit(seen, train.labels)
        return float(classifier.score(unseen, test.labels))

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
            Channels x components, with component k at time k, in sensor units.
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
    def plot_patterns(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw the CSP patterns.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
        """
        return viz.plot_patterns(
            [self.get_patterns()], names=["ssCSP"], axes=axes, show=show
        )

    @fill_doc
    def plot_directions(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw the directions that were removed.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        %(fig)s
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
