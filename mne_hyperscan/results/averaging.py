"""Average patterns whose signs and sizes are arbitrary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import mne
import numpy as np

from .._messages import warn
from .._typing import Array
from ..data.channels import common_channels, find_channels
from ..data.subspace import channel_scales
from ..solvers.linalg import divide, peak_signs

_N_SWEEPS = 5


class RolePattern(NamedTuple):
    """One role's patterns: their mean, and their standard deviation between groups."""

    mean: mne.Evoked
    spread: mne.Evoked


def average_roles(
    groups: Sequence[Mapping[str, mne.Evoked]], evidence: Array, comment: str
) -> dict[str, RolePattern]:
    """Match components and signs, and weigh them by ``evidence``.

    ``evidence`` has shape (n_groups, n_components). A component whose evidence is not
    above zero does not count. Images are left out.
    """
    weights, count = np.nan_to_num(evidence).clip(0), evidence.shape[1]
    if not weights.any():
        warn("No group shows coupling beyond chance, so these patterns may be noise.")
    weights = weights + 1e-9 * (weights.max() or 1)  # where none counts, all do alike
    roles = [r for own in groups for r, p in own.items() if isinstance(p, mne.Evoked)]
    stacks = {
        role: _Stack.of([own.get(role) for own in groups], count, role)
        for role in dict.fromkeys(roles)
    }
    orders = _match([stack.maps for stack in stacks.values()], weights)
    weights = np.take_along_axis(weights, orders, axis=1)
    return {
        role: stack.average(orders, weights, f"{role}, {comment}")
        for role, stack in stacks.items()
    }


class _Stack(NamedTuple):
    """One role's patterns, free of units and sizes; zero for a missing channel."""

    #: Shape (n_groups, n_components, n_channels), and each map's size.
    maps: Array
    sizes: Array
    #: Shape (n_groups, n_channels).
    is_there: Array
    scales: Array
    info: mne.Info

    @classmethod
    def of(cls, patterns: Sequence[mne.Evoked | None], count: int, role: str) -> _Stack:
        # Each person has other bad channels, so few may be good in all.
        info = max((p.info for p in patterns if p), key=lambda own: own["nchan"])
        data = np.zeros((len(patterns), count, info["nchan"]))
        is_there = np.zeros((len(patterns), info["nchan"]), bool)
        for k, own in enumerate(patterns):
            if own is None:
                continue
            names = find_channels(info.ch_names, own.ch_names)
            is_there[k] = [name is not None for name in names]
            if 2 * is_there[k].sum() <= len(own.ch_names):
                raise ValueError(
                    f"The recordings of {role} have different sensors, so their "
                    "patterns cannot be averaged. Give the channels the same names."
                )
            rows = [own.ch_names.index(name) for name in names if name]
            data[k][:, is_there[k]] = own.data[rows, :count].T
        scales = channel_scales(np.mean(data**2, axis=(0, 1)), info)
        sizes = np.linalg.norm(data / scales, axis=2)
        return cls(
            divide(data / scales, sizes[..., None]), sizes, is_there, scales, info
        )

    def average(self, orders: Array, weights: Array, comment: str) -> RolePattern:
        maps = np.take_along_axis(self.maps, orders[..., None], axis=1)
        sizes = np.take_along_axis(self.sizes, orders, axis=1)
        signs = np.where(np.vecdot(maps, _axes(maps, weights)) < 0, -1, 1)
        maps = maps * signs[..., None]
        shares = weights[..., None] * self.is_there[:, None]
        shares = shares / shares.sum(axis=0)
        mean = np.sum(shares * maps, axis=0)
        spread = np.sqrt(np.sum(shares * (maps - mean) ** 2, axis=0))
        has_role = self.is_there.any(axis=1)
        size = np.average(sizes[has_role], axis=0, weights=weights[has_role])
        own = weights[has_role, 0]
        nave = int(np.sum(own > 1e-6 * own.max()))
        return RolePattern(
            *(
                mne.EvokedArray(
                    x * size * self.scales[:, None],
                    self.info,
                    0,
                    f"{what} of {comment}",
                    nave,
                    verbose="error",
                )
                for x, what in (
                    (mean.T * peak_signs(mean.T), "average patterns"),
                    (spread.T, "spread"),
                )
            )
        )


def _axes(maps: Array, weights: Array) -> Array:
    """Give the direction that each component's maps share, whatever their signs."""
    weighted = (maps * np.sqrt(weights)[..., None]).swapaxes(0, 1)
    return np.linalg.svd(weighted, full_matrices=False)[2][:, 0]


def _match(stacks: Sequence[Array], weights: Array) -> Array:
    """Order each group's components so that all its roles agree with the others."""
    from scipy.optimize import linear_sum_assignment

    orders = np.tile(np.arange(weights.shape[1]), (len(weights), 1))
    # The mean of mixed-up sources would be no one's, so start from the clearest group.
    templates = [maps[weights.sum(axis=1).argmax()] for maps in stacks]
    for _ in range(_N_SWEEPS):
        pairs = zip(templates, stacks, strict=True)
        likeness = np.sum([(own @ maps.mT) ** 2 for own, maps in pairs], axis=0)
        for k, own in enumerate(likeness * weights[:, None]):
            orders[k] = linear_sum_assignment(own, maximize=True)[1]
        ordered = np.take_along_axis(weights, orders, axis=1)
        templates = [
            _axes(np.take_along_axis(maps, orders[..., None], axis=1), ordered)
            for maps in stacks
        ]
    return orders[:, np.argsort(-ordered.sum(axis=0), kind="stable")]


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
