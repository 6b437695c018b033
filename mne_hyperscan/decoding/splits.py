"""Divide trials into chronological splits that share no sample."""

import numpy as np

from .._typing import Array
from ..data.timeline import overlap_groups

#: The split of a trial that would link two others.
NO_FOLD = -1


def chronological_splits(n_trials: int, overlaps: Array, count: int) -> Array:
    """Give each trial its split; ``overlaps`` lists the pairs that share samples."""
    groups = overlap_groups(n_trials, overlaps)
    sizes = np.bincount(groups)
    if sizes.max() <= n_trials // count:
        splits = ((np.cumsum(sizes) - sizes) * count // n_trials)[groups]
    else:  # chains of overlapping epochs: cut them, and leave out the links
        splits = np.argsort(np.argsort(groups, kind="stable")) * count // n_trials
        for earlier, later in sorted(np.sort(overlaps).tolist()):
            if splits[earlier] not in (NO_FOLD, splits[later]):
                splits[later] = NO_FOLD
    if not np.isin(np.arange(count), splits).all():
        raise ValueError(
            f"The {n_trials} epochs cannot be divided into {count} folds that share no "
            "sample: there are too few, or they overlap too much. Lower cv, or cut "
            "epochs that overlap less."
        )
    return splits
