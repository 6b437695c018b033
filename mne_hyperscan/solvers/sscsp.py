"""The directions that shift between sessions (Samek, Meinecke and Müller, 2013)."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from .._typing import Array
from .linalg import whitener

#: The agreement above which a shift counts as shared. Unrelated dipoles overlap by
#: chance, and among a few people, in real EEG, they reach about 0.7.
SHARED = 0.75

_N_SHUFFLES = 99
_N_BEYOND = 5  # of the shuffles and the data, 5% may be as large as a real shift


def covariance_change(train: Array, test: Array) -> Array:
    """Subtract two covariances, giving zero if they differ by rounding alone."""
    change = train - test
    is_real = np.abs(change).max() > 1e-6 * np.abs(train).max()
    return change if is_real else np.zeros_like(change)


def _largest_changes(change: Array, count: int, least: float = 0.0) -> Array:
    """Give up to ``count`` eigenvectors that change, either way, by over ``least``."""
    values, vectors = np.linalg.eigh(change)
    order = np.argsort(-np.abs(values))[:count]
    return vectors[:, order[np.abs(values[order]) > least]]


def shifting_directions(
    changes: Sequence[Array], n_per_subject: int, n_directions: int
) -> Array:
    """Give the directions common to several people's changes of covariance.

    Each person gives the eigenvectors of their largest changes, of either sign. These
    are not centred, since an eigenvector's sign is arbitrary. Someone with no change
    gives none, so there may be fewer than ``n_directions``.
    """
    columns = np.hstack([_largest_changes(each, n_per_subject) for each in changes])
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-9][:, :n_directions]


def own_shifts(train: Array, test: Array, count: int) -> Array:
    """Give up to ``count`` maps in which one person's two sessions truly differ.

    The sessions hold a covariance per trial. Changes are relative to the power in each
    direction, so that a strong rhythm cannot hide them. Each must be larger than the
    largest change in 95% of shuffles of the trials between the sessions.
    """
    trials = np.concatenate([train, test])
    pooled = trials.mean(axis=0)
    white = whitener(pooled)[0]
    weights = np.repeat([1 / len(train), -1 / len(test)], [len(train), len(test)])
    # A fixed seed, so that the same data always give the same filters.
    shuffles = np.random.default_rng(0).permuted([weights] * _N_SHUFFLES, axis=1)
    changes = white.T @ np.tensordot(shuffles, trials, 1) @ white
    largest = np.sort(np.abs(np.linalg.eigvalsh(changes)).max(axis=1))
    change = white.T @ covariance_change(train.mean(axis=0), test.mean(axis=0)) @ white
    least = largest[-_N_BEYOND] * (1 + 1e-9)
    return pooled @ white @ _largest_changes(change, count, least)


def steady_covariance(train: Array, test: Array) -> Array:
    """Give what two covariances both have: in each direction, the lower power."""
    white = whitener(train + test)[0]
    shares, rotation = np.linalg.eigh(white.T @ train @ white)
    fields = (train + test) @ white @ rotation
    return fields * np.minimum(shares, 1 - shares).clip(0) @ fields.T


def agreement(shifts: Sequence[Array], background: Array) -> float:
    """Measure how far people's shifts have a direction in common: 0 is chance, 1 fully.

    Each person is left out in turn. We take the direction that the rest agree on most,
    and the share of it that lies within that person's shifts. Any two smooth fields
    overlap on the sensors, so all are first whitened by the background's covariance.
    The median is taken, so that a minority cannot decide either way.
    """
    white = whitener(background)[0]
    rank = white.shape[1]
    bases = [np.linalg.qr(white.T @ maps[:, : rank // 2])[0] for maps in shifts]
    scores = np.zeros(len(bases))
    for person, basis in enumerate(bases):
        rest = np.hstack(bases[:person] + bases[person + 1 :])
        if rest.size:
            common = np.linalg.svd(rest, full_matrices=False)[0][:, 0]
            chance = basis.shape[1] / rank
            scores[person] = (np.sum((common @ basis) ** 2) - chance) / (1 - chance)
    return float(np.median(scores))


def stationary_space(space: Array, directions: Array) -> Array:
    """Give the filters in an orthonormal space that are blind to the directions."""
    if directions.shape[1] == 0:
        return space
    return space @ null_space(directions.T @ space, rcond=1e-6)


def feature_drift(
    train: Array, train_labels: Array, test: Array, test_labels: Array
) -> float:
    """Measure how far the classes' mean features move from training to test.

    It is the RMS over classes and features, in units of each feature's standard
    deviation within the training classes.
    """
    means = _class_means(train, train_labels)
    index = np.unique(train_labels, return_inverse=True)[1]
    spread = (train - means[index]).std(axis=0, ddof=len(means))
    moves = (_class_means(test, test_labels) - means) / spread
    return float(np.sqrt(np.mean(moves**2)))


def _class_means(features: Array, labels: Array) -> Array:
    return np.array([features[labels == c].mean(axis=0) for c in np.unique(labels)])
