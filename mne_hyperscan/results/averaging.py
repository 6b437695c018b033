"""Average patterns whose signs and sizes are arbitrary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import mne
import numpy as np

from .._messages import warn
from .._names import find_channels
from .._typing import Array
from ..data.channels import common_channels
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
    n_components = evidence.shape[1]
    weights = np.nan_to_num(evidence).clip(0)
    if not weights.any():
        warn("No group shows coupling beyond chance, so these patterns may be noise.")
    weights = weights + 1e-9 * (weights.max() or 1)  # where none counts, all do alike
    roles = dict.fromkeys(
        role
        for group in groups
        for role, pattern in group.items()
        if isinstance(pattern, mne.Evoked)
    )
    stacks = {
        role: _stack_role([group.get(role) for group in groups], n_components, role)
        for role in roles
    }
    orders = _match_components([stack.maps for stack in stacks.values()], weights)
    weights = np.take_along_axis(weights, orders, axis=1)
    return {
        role: _weighted_average(stack.reordered(orders), weights, f"{role}, {comment}")
        for role, stack in stacks.items()
    }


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
    return [_plain_average(group) for group in groups]


class _Stack(NamedTuple):
    """Patterns on one set of sensors, free of their units and sizes."""

    #: Shape (n_patterns, n_components, n_channels), of length 1; 0 where missing.
    maps: Array
    #: Each map's length before that, shape (n_patterns, n_components).
    sizes: Array
    #: Which channels each pattern has, shape (n_patterns, n_channels).
    is_there: Array
    #: Each channel's unit, which lets all types of sensor count alike.
    scales: Array
    info: mne.Info

    def reordered(self, orders: Array) -> _Stack:
        """Put each pattern's components in the order of its row of ``orders``."""
        return self._replace(
            maps=np.take_along_axis(self.maps, orders[..., None], axis=1),
            sizes=np.take_along_axis(self.sizes, orders, axis=1),
        )

    def mean_and_spread(self, weights: Array) -> tuple[Array, Array]:
        """Match the maps' signs, and give their weighted mean and standard deviation.

        ``weights`` is shaped like ``sizes``. Both outputs are shaped like one pattern.
        """
        agreement = np.vecdot(self.maps, _common_directions(self.maps, weights))
        maps = self.maps * np.where(agreement < 0, -1, 1)[..., None]
        shares = weights[..., None] * self.is_there[:, None]
        shares = shares / shares.sum(axis=0)
        mean = np.sum(shares * maps, axis=0)
        spread = np.sqrt(np.sum(shares * (maps - mean) ** 2, axis=0))
        return mean.T * peak_signs(mean.T), spread.T

    def as_evoked(self, data: Array, comment: str, nave: int) -> mne.Evoked:
        """Give data of shape (n_channels, n_components) their sensor units back."""
        data = data * self.scales[:, None]
        return mne.EvokedArray(data, self.info, 0, comment, nave, verbose="error")


def _stack_role(
    patterns: Sequence[mne.Evoked | None], n_components: int, role: str
) -> _Stack:
    """Put a role's patterns on the channels of the one that has the most."""
    # Each person has other bad channels, so few may be good in all.
    info = max((p.info for p in patterns if p), key=lambda info: info["nchan"])
    data = np.zeros((len(patterns), n_components, info["nchan"]))
    is_there = np.zeros((len(patterns), info["nchan"]), bool)
    for k, pattern in enumerate(patterns):
        if pattern is None:
            continue
        names = find_channels(info.ch_names, pattern.ch_names)
        is_there[k] = [name is not None for name in names]
        if 2 * is_there[k].sum() <= len(pattern.ch_names):
            raise ValueError(
                f"The recordings of {role} have different sensors, so their "
                "patterns cannot be averaged. Give the channels the same names."
            )
        rows = [pattern.ch_names.index(name) for name in names if name]
        data[k][:, is_there[k]] = pattern.data[rows, :n_components].T
    scales = channel_scales(np.mean(data**2, axis=(0, 1)), info)
    sizes = np.linalg.norm(data / scales, axis=2)
    maps = divide(data / scales, sizes[..., None])
    return _Stack(maps, sizes, is_there, scales, info)


def _weighted_average(stack: _Stack, weights: Array, comment: str) -> RolePattern:
    """Average a role's matched patterns, at their weighted mean size."""
    mean, spread = stack.mean_and_spread(weights)
    has_role = stack.is_there.any(axis=1)
    size = np.average(stack.sizes[has_role], axis=0, weights=weights[has_role])
    first_weights = weights[has_role, 0]
    nave = int(np.sum(first_weights > 1e-6 * first_weights.max()))
    return RolePattern(
        stack.as_evoked(mean * size, f"average patterns of {comment}", nave),
        stack.as_evoked(spread * size, f"spread of {comment}", nave),
    )


def _plain_average(patterns: Sequence[mne.Evoked]) -> mne.Evoked:
    """Average patterns alike on their common channels, at their median size."""
    names = common_channels([pattern.ch_names for pattern in patterns])
    n_components = min(len(pattern.times) for pattern in patterns)
    picked = [p.copy().pick(picks) for p, picks in zip(patterns, names, strict=True)]
    stack = _stack_role(picked, n_components, "the cohort")
    mean, _ = stack.mean_and_spread(np.ones(stack.sizes.shape))
    size = np.median(stack.sizes, axis=0)
    return stack.as_evoked(mean * size, "average patterns", len(patterns))


def _common_directions(maps: Array, weights: Array) -> Array:
    """Give the direction that each component's maps share, whatever their signs."""
    weighted = (maps * np.sqrt(weights)[..., None]).swapaxes(0, 1)
    return np.linalg.svd(weighted, full_matrices=False)[2][:, 0]


def _match_components(stacks: Sequence[Array], weights: Array) -> Array:
    """Order each group's components so that all its roles agree with the others."""
    from scipy.optimize import linear_sum_assignment

    orders = np.tile(np.arange(weights.shape[1]), (len(weights), 1))
    # The mean of mixed-up sources would be no one's, so start from the clearest group.
    templates = [maps[weights.sum(axis=1).argmax()] for maps in stacks]
    for _ in range(_N_SWEEPS):
        pairs = zip(templates, stacks, strict=True)
        likeness = np.sum(
            [(template @ maps.mT) ** 2 for template, maps in pairs], axis=0
        )
        for k, gains in enumerate(likeness * weights[:, None]):
            orders[k] = linear_sum_assignment(gains, maximize=True)[1]
        ordered = np.take_along_axis(weights, orders, axis=1)
        templates = [
            _common_directions(
                np.take_along_axis(maps, orders[..., None], axis=1), ordered
            )
            for maps in stacks
        ]
    return orders[:, np.argsort(-ordered.sum(axis=0), kind="stable")]
