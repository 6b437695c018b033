"""For methods that see power: find at which frequencies the shared power lies."""

import numpy as np

from .._typing import Array
from ..data.dataset import Dataset
from ..data.timeline import Timeline
from ..engine.model import Variates
from ..solvers.linalg import divide
from .series import FRAME, MOMENT, line_sentence, notch_sentence
from .spectra import own_and_shared, power_that_follows, tapered_frames

_ABOVE_RHYTHMS = 35.0  # Hz


class PowerEvidence:
    """Relates a source's spectrum, with no band-pass, to the partner's variate."""

    def __init__(self, timeline: Timeline, has_any_sign: bool) -> None:
        self._timeline, self._has_any_sign = timeline, has_any_sign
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
        sfreq, unfiltered = recording.sfreq, recording.with_band(None, None)
        size, stretches = max(round(MOMENT * sfreq), 8), dataset.stretches(index)
        sources = unfiltered.read_centred(stretches, 1, filters)
        edges = np.cumsum([0, *(s.stop - s.start for s in stretches)])
        starts = [np.arange(0, length - size + 1, size) for length in np.diff(edges)]
        times = np.concatenate(
            [
                t + (own + size / 2) / sfreq
                for t, own in zip(dataset.segment_times(), starts, strict=True)
            ]
        )
        if len(times) < 20:
            return [{} for _ in sources]
        rows = np.concatenate(
            [edge + own for edge, own in zip(edges, starts, strict=False)]
        )
        frames = sources[:, (rows[:, None] + np.arange(size)).ravel()]
        spectra = tapered_frames(frames, np.arange(len(rows) + 1) * size, size)
        power = np.concatenate([np.abs(x) ** 2 for x in spectra], axis=1).astype(float)

        long = int(min(FRAME * sfreq, np.diff(edges).max()))
        in_band = own_and_shared(sources[None], edges, long)[0][0]
        in_band *= _power_gains(recording.band.taps, long)
        found, label = [], recording.label
        gains = _power_gains(recording.band.taps, size)
        whole, shared = f"the source's power in {label}", f"the shared power in {label}"
        for k, lead in enumerate(leads):
            rise = _shared_power(power[k], self._partner(1 - index, k, times + lead))
            own = {
                "line": line_sentence(in_band[k], in_band[k], sfreq / long, whole)
                or notch_sentence(rise * gains, sfreq / size, recording.notch, shared),
                "muscle": _broadband(rise, sfreq / size, label),
            }
            found.append({kind: sentence for kind, sentence in own.items() if sentence})
        return found

    def _partner(self, index: int, k: int, times: Array) -> Array:
        """Give a variate at some times. If its sign is free, it peaks upwards."""
        values = [own[index, k] for own in self._values]
        values = [
            x * (np.sign(np.mean(x**3)) or 1) if self._has_any_sign else x
            for x in values
        ]
        known = np.concatenate(self._times)
        order = np.argsort(known)
        return np.interp(times, known[order], np.concatenate(values)[order], 0, 0)


def _power_gains(taps: Array, size: int) -> Array:
    """Give a filter's gain in power at the frequencies of frames of this size."""
    n_frames = -(-len(taps) // size)
    return np.abs(np.fft.rfft(taps, size * n_frames))[::n_frames][: size // 2 + 1] ** 2


def _shared_power(power: Array, partner: Array) -> Array:
    """Give the power that follows the partner, at frequencies where it clearly does."""
    rise, z = power_that_follows(power, partner)
    if z.sum() < 0:
        rise, z = -rise, -z
    return rise * ((z > 3) & (rise > 0.05 * rise[z > 3].max(initial=0)))


def _broadband(rise: Array, resolution: float, label: str) -> str | None:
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
