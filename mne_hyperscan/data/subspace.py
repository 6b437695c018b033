"""Reduce a recording's channels to the dimensions that hold data.

This estimates their covariance, puts the channel types on one scale, and finds the
rank.
"""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._messages import Notes, progress
from .._typing import Array, Rank
from .channels import channel_types, unit_groups
from .recording import Recording
from .run import Stretch, count_samples

_MOST_KEPT = 240e6  # bytes of filtered data worth keeping for the second pass

# Singular values this far below the largest are rounding error.
_TOLERANCE = 1e-6


def find_basis(
    covariance: Array,
    recordings: Sequence[Recording],
    rank: Rank,
    notes: Notes,
    as_sensors: bool = False,
) -> Array:
    """Find a basis, shape (n_channels, rank), for unit-free, full-rank data.

    ``basis.T @ data`` has each channel type at unit power. ``recordings`` are those
    pooled in the covariance; usually there is one. The basis holds principal axes
    or, with ``as_sensors``, the sensors themselves wherever they have full rank.
    """
    infos = [recording.info for recording in recordings]
    label = recordings[0].label if len(recordings) == 1 else "the pooled recordings"
    scales = channel_scales(np.diag(covariance), infos[0])
    scaled = covariance / np.outer(scales, scales)
    levels = np.max([recording.levels for recording in recordings], axis=0) / scales
    deviations = np.sqrt(np.abs(np.diag(scaled)))
    is_live = deviations > 1e-12 * levels
    for group in unit_groups(infos[0]):
        is_live[group] &= deviations[group] > 1e-7 * np.median(deviations[group])
    if not is_live.any():
        raise ValueError(
            f"Every picked channel of {label} is flat. Pick channels that hold data."
        )
    columns = []
    for kind, group in _rank_groups(infos[0], rank).items():
        group = group[is_live[group]]
        if len(group) == 0:
            continue
        block = scaled[np.ix_(group, group)]
        estimate = _estimate_rank(block, levels[group])
        if kind in ("meg", "mag", "grad"):  # movement compensation hides the SSS rank
            estimate = min(estimate, sum(map(_maxfilter_rank, recordings)))
        n_kept = min(_chosen_rank(rank, kind, estimate, len(group), infos), len(group))
        if n_kept > estimate:
            notes.warn(
                f"rank={rank!r} keeps {n_kept} {kind} dimensions of {label}, but the "
                f"data span only {estimate}. The rest are rounding noise, which "
                "inflates in-sample correlations. Use rank=None."
            )
        vectors = np.zeros((len(scaled), n_kept))
        if as_sensors and n_kept == len(group):
            vectors[group] = np.eye(n_kept)
        else:
            vectors[group] = np.linalg.eigh(block)[1][:, ::-1][:, :n_kept]
        columns.append(vectors)
    basis = np.hstack(columns)
    if isinstance(rank, int | np.integer) and rank < basis.shape[1]:
        basis = basis @ np.linalg.eigh(basis.T @ scaled @ basis)[1][:, ::-1][:, :rank]
    notes.add(f"Using rank {basis.shape[1]} for the {len(basis)} channels of {label}.")
    return basis / scales[:, None]


def channel_scales(variances: Array, info: mne.Info) -> Array:
    """Give each channel the RMS of the channels that share its unit."""
    scales = np.ones(len(variances))
    for group in unit_groups(info):
        power = variances[group]
        if power.max() > 0:  # flat channels do not count
            scales[group] = np.sqrt(power[power > 1e-14 * power.max()].mean())
    return scales


def check_amplitudes(
    covariances: list[Array], recordings: list[Recording], notes: Notes
) -> None:
    """Warn of a difference in size that would pass for a lack of coupling."""
    variances = np.array([np.diag(covariance) for covariance in covariances])
    for group in unit_groups(recordings[0].info):
        sizes = np.sqrt(variances[:, group].mean(axis=1))
        if sizes.max() > 10 * sizes.min() > 0:
            large, small = recordings[sizes.argmax()], recordings[sizes.argmin()]
            notes.warn(
                f"{large.label} is {sizes.max() / sizes.min():.3g} "
                f"times as large as {small.label}. This method "
                "takes that for a difference between the people. Check the units "
                "and the bad channels, or use cca."
            )
            return


def weighted_covariance(
    recording: Recording, stretches: list[Stretch], decim: int, is_robust: bool
) -> tuple[Array, Array]:
    """Give the covariance with bursts weighed down, and the weights, of median 1."""
    n_samples = sum(count_samples(stretch, decim) for stretch in stretches)
    n_channels = len(recording.ch_names)
    groups = unit_groups(recording.info) if is_robust else []
    keep = recording.band.reach > 0 and 8 * n_samples * n_channels < _MOST_KEPT
    width = recording.sfreq / decim / 4
    noise = 1e-9 * recording.levels
    scatter = np.zeros((n_channels, n_channels))
    weights = []
    # This many samples settle the leading subspace; it is whitened again later.
    stride = max(n_samples // max(100 * n_channels, 20_000), 1)
    n_used = 0
    with progress(None, f"Reading {recording.name}", n_samples) as bar:
        for stretch in stretches:
            for chunk in recording.chunks(stretch, decim, keep=keep):
                data = chunk - chunk.mean(axis=1, keepdims=True)
                weights.append(_burst_weights(data, groups, width, noise))
                bar.update(data.shape[1])
                data = data[:, ::stride] * np.sqrt(weights[-1][::stride])
                scatter += data @ data.T
                n_used += data.shape[1]
    all_weights = np.concatenate(weights)
    typical = np.median(all_weights)
    return scatter / (typical * n_used), all_weights / typical


def _burst_weights(
    data: Array, groups: Sequence[Array], width: float, noise: Array
) -> Array:
    """Weigh samples by inverse total power, so that bursts claim no component.

    ``groups`` index the channels that share a unit, ``width`` is the smoothing in
    samples, and ``noise`` each channel's rounding error. Quiet moments weigh no more
    than typical ones.
    """
    log_weights = np.zeros(data.shape[1])
    for group in groups:
        rows = data if len(group) == len(data) else data[group]
        power = gaussian_filter1d(np.einsum("ct,ct->t", rows, rows), width)
        typical = max(np.median(power), 1e-4 * power.mean(), np.sum(noise[group] ** 2))
        if typical > 0:  # a geometric mean over the groups needs no common unit
            log_weights -= np.log(np.maximum(power, typical)) * len(group) / len(data)
    return np.exp(log_weights)


def _rank_groups(info: mne.Info, rank: Rank) -> dict[str, Array]:
    """Group channels by type; MEG stays whole, since SSS and SSP mix its types."""
    types = np.array(channel_types(info), dtype=object)
    if not (isinstance(rank, Mapping) and {"mag", "grad"} & set(rank)):
        types[np.isin(types, ("mag", "grad"))] = "meg"
    return {kind: np.flatnonzero(types == kind) for kind in sorted(set(types))}


def _estimate_rank(covariance: Array, levels: Array) -> int:
    """Count the dimensions above the rounding error of values of size ``levels``."""
    deviations = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(deviations, deviations)
    values = np.sqrt(np.abs(np.linalg.eigvalsh(correlation)[::-1]))
    rank = int(np.sum(values > _TOLERANCE * values[0]))
    # Stored in single precision, a large offset brings rounding noise above the
    # tolerance. It shows as a cliff in the spectrum, ending below that noise level.
    noise = 2 * np.finfo(np.float32).eps * np.sqrt(np.mean((levels / deviations) ** 2))
    is_cliff = (values[1:rank] < noise) & (values[: rank - 1] > 30 * values[1:rank])
    return int(np.flatnonzero(is_cliff)[-1]) + 1 if is_cliff.any() else rank


def _header_rank(info: mne.Info, with_projectors: bool) -> dict[str, int]:
    """Return the rank of each channel type, as MNE reads it from a header."""
    applied = [proj for proj in info["projs"] if proj["active"] and with_projectors]
    info = mne.Info(**{**info, "projs": applied})
    probe = mne.io.RawArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    try:
        ranks = mne.compute_rank(probe, "info", verbose="error")
    except ValueError:  # no data channels, so the header has nothing to say
        return {}
    if "meg" not in ranks and (n_meg := ranks.get("mag", 0) + ranks.get("grad", 0)):
        ranks["meg"] = n_meg
    return ranks


def _maxfilter_rank(recording: Recording) -> int:
    """Give the most MEG dimensions that the headers of a recording's runs allow."""
    # A header speaks for its own run, and each head position has its own subspace.
    by_position: dict[bytes, int] = {}
    for run in recording.runs:
        if not run.inst.info["proc_history"]:
            return len(run.ch_names)
        info = mne.pick_info(run.inst.info, run.indices, verbose="error")
        rank = _header_rank(info, with_projectors=False).get("meg", info["nchan"])
        key = info["dev_head_t"]["trans"].tobytes() if info["dev_head_t"] else b""
        by_position[key] = max(rank, by_position.get(key, 0))
    return sum(by_position.values())


def _chosen_rank(
    rank: Rank, kind: str, estimate: int, n_channels: int, infos: Sequence[mne.Info]
) -> int:
    """Return how many dimensions of one channel type the ``rank`` keyword asks for."""
    if isinstance(rank, Mapping):
        return rank.get(kind, estimate)
    if rank == "info":
        return max(_header_rank(info, True).get(kind, n_channels) for info in infos)
    return n_channels if rank == "full" else estimate
