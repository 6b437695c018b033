"""For methods that see power: find at which frequencies the shared power lies."""

import numpy as np

from .._typing import Array
from ..data.dataset import Dataset
from ..data.timeline import Timeline
from ..engine.model import Variates
from ..solvers.linalg import ceil_div, divide
from .series import (
    FRAME,
    MOMENT,
    auto_and_cross_spectra,
    line_sentence,
    notch_sentence,
    tapered_frames,
)

_ABOVE_RHYTHMS = 35.0  # Hz


class PowerEvidence:
    """Relates a source's spectrum, with no band-pass, to the partner's variate."""

    def __init__(self, timeline: Timeline, has_any_sign: bool) -> None:
        self._timeline = timeline
        self._has_any_sign = has_any_sign
        self._times: list[Array] = []
        self._values: list[Array] = []

    def add(self, variates: Variates) -> None:
        """Take in the next fold."""
        firsts = np.arange(
            0, len(variates.rows), max(int(MOMENT * self._timeline.sfreq / 2), 1)
        )
        sizes = np.diff(np.r_[firsts, len(variates.rows)])
        self._times.append(
            self._timeline.seconds(variates.rows[firsts])
            + sizes / 2 / self._timeline.sfreq
        )
        self._values.append(np.add.reduceat(variates.values, firsts, axis=2) / sizes)

    def flags(
        self, dataset: Dataset, index: int, filters: Array, leads: Array
    ) -> list[dict[str, str]]:
        """Examine one recording's sources, which lead the variates by some seconds."""
        recording = dataset.recordings[index]
        sfreq = recording.sfreq
        unfiltered = recording.with_band(None, None)
        size = max(round(MOMENT * sfreq), 8)
        stretches = dataset.stretches(index)
        sources = unfiltered.read_centred(stretches, 1, filters)[:, :]
        edges = np.cumsum([0, *(s.stop - s.start for s in stretches)])
        starts = [np.arange(0, length - size + 1, size) for length in np.diff(edges)]
        times = np.concatenate(
            [
                t + (firsts + size / 2) / sfreq
                for t, firsts in zip(dataset.segment_times(), starts, strict=True)
            ]
        )
        if len(times) < 20:
            return [{} for _ in sources]
        rows = np.concatenate(
            [edge + firsts for edge, firsts in zip(edges, starts, strict=False)]
        )
        frames = sources[:, (rows[:, None] + np.arange(size)).ravel()]
        spectra = tapered_frames(frames, np.arange(len(rows) + 1) * size, size)
        power = np.concatenate([np.abs(x) ** 2 for x in spectra], axis=1).astype(float)

        long_size = int(min(FRAME * sfreq, np.diff(edges).max()))
        in_band = auto_and_cross_spectra(sources[None], edges, long_size)[0][0]
        in_band *= _power_gains(recording.band.taps, long_size)
        found = []
        label = recording.label
        gains = _power_gains(recording.band.taps, size)
        whole, shared = f"the source's power in {label}", f"the shared power in {label}"
        for k, lead in enumerate(leads):
            rise = _shared_power(power[k], self._partner(1 - index, k, times + lead))
            sentences = {
                "line": line_sentence(in_band[k], in_band[k], sfreq / long_size, whole)
                or notch_sentence(rise * gains, sfreq / size, recording.notch, shared),
                "muscle": _muscle_sentence(rise, sfreq / size, label),
            }
            found.append(
                {kind: sentence for kind, sentence in sentences.items() if sentence}
            )
        return found

    def _partner(self, index: int, k: int, times: Array) -> Array:
        """Give a variate at some times. If its sign is free, it peaks upwards."""
        values = [fold[index, k] for fold in self._values]
        if self._has_any_sign:
            values = [-x if np.mean(x**3) < 0 else x for x in values]
        known = np.concatenate(self._times)
        order = np.argsort(known)
        return np.interp(times, known[order], np.concatenate(values)[order], 0, 0)


def _power_gains(taps: Array, size: int) -> Array:
    """Give a filter's gain in power at the frequencies of frames of this size."""
    n_frames = ceil_div(len(taps), size)
    return np.abs(np.fft.rfft(taps, size * n_frames))[::n_frames][: size // 2 + 1] ** 2


def _shared_power(power: Array, partner: Array) -> Array:
    """Give the power that follows the partner, at frequencies where it clearly does."""
    rise, z = _power_that_follows(power, partner)
    if z.sum() < 0:
        rise, z = -rise, -z
    is_clear = z > 3
    is_large = rise > 0.05 * rise[is_clear].max(initial=0)
    return np.where(is_clear & is_large, rise, 0)


def _muscle_sentence(rise: Array, resolution: float, label: str) -> str | None:
    """Return a sentence if the shared power, ``rise``, is as broadband as muscle."""
    is_shared = rise > 0
    freqs = np.flatnonzero(is_shared) * resolution
    if len(freqs) * resolution < 20 or np.sum(freqs > _ABOVE_RHYTHMS) * resolution < 8:
        return None
    share = divide(rise[is_shared][freqs > _ABOVE_RHYTHMS].sum(), rise[is_shared].sum())
    return (
        f"The shared power is broadband: in {label} it reaches from {freqs[0]:.0f} to "
        f"{freqs[-1]:.0f} Hz, with {share:.0%} above {_ABOVE_RHYTHMS:g} Hz. Muscles do "
        "that, as in talking or laughing. Annotate those spans as BAD "
        "(mne.preprocessing.annotate_muscle_zscore), or give EMG in confounds."
    )


def _power_that_follows(power: Array, drive: Array) -> tuple[Array, Array]:
    """Give the power that rises with a drive at each frequency, and its z-score.

    ``power`` is (n_frames, n_freqs). The z-score is of the log power's correlation.
    The extremes are clipped, so that a single burst does not count.
    """
    drive, power = (
        x.clip(*np.quantile(x, [0.02, 0.98], axis=0)) for x in (drive, power)
    )
    drive = (drive - drive.mean()) / (np.linalg.norm(drive - drive.mean()) or 1.0)
    logs = np.log(power + 1e-6 * power.mean() + 1e-300)
    logs -= logs.mean(axis=0)
    z = drive @ logs / np.sqrt(np.mean(logs**2, axis=0)).clip(1e-12)
    return drive @ power, z
