"""Average patterns whose signs and sizes are arbitrary."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np

from ..recordings.channels import common_channels
from ..recordings.subspace import channel_scales
from ..solvers.linalg import divide, peak_signs


def average_patterns(patterns: Sequence[mne.Evoked]) -> list[mne.Evoked]:
    """Average the patterns that lie on the same sensors, a component at a time."""
    groups: list[list[mne.Evoked]] = []
    for pattern in patterns:
        for group in groups:
            shared = common_channels([p.ch_names for p in (*group, pattern)])[0]
            if 2 * len(shared) > len(pattern.ch_names):
                group.append(pattern)
                break
        else:
            groups.append([pattern])
    return [_average(group) for group in groups]


def _average(patterns: Sequence[mne.Evoked]) -> mne.Evoked:
    names = common_channels([pattern.ch_names for pattern in patterns])
    n_components = min(len(pattern.times) for pattern in patterns)
    data = np.array(
        [
            p.get_data(own)[:, :n_components]
            for p, own in zip(patterns, names, strict=True)
        ]
    )
    info = patterns[0].copy().pick(names[0]).info
    scales = channel_scales(np.mean(data**2, axis=(0, 2)), info)
    columns = []
    for maps in (data / scales[:, None]).transpose(2, 0, 1):
        sizes = np.linalg.norm(maps, axis=1, keepdims=True)
        maps = divide(maps, sizes)
        common = np.linalg.svd(maps, full_matrices=False)[2][0]
        signs = np.where(maps @ common < 0, -1, 1)
        columns.append(signs @ maps / len(maps) * np.median(sizes))
    mean = np.column_stack(columns)
    mean = mean * peak_signs(mean) * scales[:, None]
    return mne.EvokedArray(
        mean, info, 0, "average patterns", len(data), verbose="error"
    )
