"""Find the frequencies that carry a component: narrow lines, or broadband muscle."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._messages import listing
from .._typing import Array
from ..data.dataset import Dataset
from ..data.filters import Notch
from ..data.timeline import Timeline
from ..engine.model import Variates
from ..solvers.linalg import ceil_div, divide

#: Seconds per frame of a spectrum: long enough to tell a line from a rhythm.
FRAME = 16.0
#: Seconds that count as one moment.
MOMENT = 0.25
STEADY_WAVE = (
    "Mains, equipment or a flicker stimulus does that. Use a band without these "
    "frequencies, or notch."
)
PACED_POWER = (
    "The power rises and falls at a steady pace, so anyone who follows the same task "
    "or stimulus would correlate. Name that in confounds, or use pseudo_pair_test."
)

_LINE_WIDTH = 0.2  # Hz either way; mains wanders by less, a rhythm is wider
_LINE_HEIGHT = 6  # over what lies beside it

_ABOVE_RHYTHMS = 35.0  # Hz
_UNBROKEN = 16.0  # Hz; no harmonic is as wide


def line_sentence(
    spectrum: Array,
    power: Array,
    resolution: float,
    what: str,
    cause: str = STEADY_WAVE,
) -> str | None:
    """Describe the narrow lines of a spectrum, if they hold much of it."""
    freqs, sums = find_lines(spectrum, power, resolution)
    if not sums.sum() > 0.4 * spectrum.sum() > 0:
        return None
    named = sorted(freqs[sums > 0.05 * sums.sum()][:6])
    decimals = 1 if resolution < 0.5 else 0
    words = [f"{freq:.{decimals + 1 if freq < 1 else decimals}f}" for freq in named]
    return (
        f"{min(sums.sum() / spectrum.sum(), 1):.0%} of {what} lies in narrow lines at "
        f"{listing(words)} Hz. {cause}"
    )


def notch_sentence(
    spectrum: Array, resolution: float, notch: Notch | None, what: str
) -> str | None:
    """Describe what a notch left of its line, if that holds much of a spectrum."""
    if notch is None or resolution > notch.frequency / 10:
        return None
    freqs = np.arange(len(spectrum)) * resolution
    line = notch.frequency
    distances = np.abs(freqs - np.maximum(np.round(freqs / line), 1) * line)
    beside = spectrum[distances < max(line / 20, resolution)].sum()
    if not beside > 0.4 * spectrum.sum() > 0:
        return None
    return (
        f"{min(beside / spectrum.sum(), 1):.0%} of {what} lies right beside the notch "
        f"at {line:g} Hz or its harmonics. That is what is left of a line whose "
        "strength varies. Use a band without these frequencies."
    )


def find_lines(spectrum: Array, power: Array, resolution: float) -> tuple[Array, Array]:
    """Give the frequencies of narrow peaks, largest first, and each one's sum.

    A cross-spectrum has peaks by chance, so each must show in the ``power`` too.
    """
    width = max(2, int(np.ceil(_LINE_WIDTH / resolution)))
    if len(spectrum) <= 2 * width + 2:
        return np.zeros(0), np.zeros(0)
    padded = np.pad([spectrum, power], ((0, 0), (width + 2, width + 2)), "reflect")
    sizes = np.abs(padded)
    threes = (sizes[:, :-2] + sizes[:, 1:-1] + sizes[:, 2:]) / 3
    beside = np.maximum(threes[:, : len(spectrum)], threes[:, -len(spectrum) :])
    is_line = (spectrum > _LINE_HEIGHT * beside[0]) & (power > 2 * beside[1])
    peaks = np.flatnonzero(is_line)
    inside = padded[0, peaks[:, None] + np.arange(3, 2 * width + 2)]
    is_peak = (inside.argmax(axis=1) == width - 1) & (peaks > width + 1)
    peaks, inside = peaks[is_peak], inside[is_peak]
    sums = inside.sum(axis=1)
    # At low frequencies, the whole band of a slow signal is as narrow as that.
    is_core = np.abs(np.arange(1 - width, width)) <= np.maximum(peaks / 10, 2)[:, None]
    is_narrow = np.sum(inside * is_core, axis=1) >= 0.7 * sums
    peaks, sums = peaks[is_narrow], sums[is_narrow]
    order = np.argsort(-sums)
    return peaks[order] * resolution, sums[order]


def auto_and_cross_spectra(z: Array, edges: Array, size: int) -> tuple[Array, Array]:
    """Sum each recording's power, and the real cross-spectrum averaged over pairs.

    ``z`` is (n_recordings, n_components, n_times); both outputs end in frequency.
    """
    power = np.zeros((*z.shape[:2], size // 2 + 1))
    total = np.zeros(power.shape[1:])
    for spectra in _tapered_frames(z, edges, size):
        power += _summed_power(spectra)
        total += _summed_power(spectra.sum(axis=0))
    return power, (total - power.sum(axis=0)) / max(len(z) * (len(z) - 1), 1)


def _summed_power(spectra: Array) -> Array:
    """Sum the squared magnitudes of transforms over their frames."""
    parts = spectra.view(np.float32)  # real and imaginary in turn
    squares = np.einsum("...nf,...nf->...f", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]


def _tapered_frames(series: Array, edges: Array, size: int) -> Iterator[Array]:
    """Yield the transforms of half-overlapping frames, (..., n_frames, n_freqs).

    No frame crosses one of the ``edges``. A shorter stretch is padded with zeros.
    """
    lengths = np.diff(edges)
    for length in np.unique(lengths[lengths > 3]).tolist():
        width = min(size, length)
        offsets = np.linspace(0, length - width, max(round(2 * length / width) - 1, 1))
        starts = (edges[:-1][lengths == length, None] + offsets.astype(int)).ravel()
        taper = np.sin(np.pi * (np.arange(width) + 0.5) / width).astype(np.float32) ** 2
        n_batches = ceil_div(len(starts) * size * series[..., 0].size, 2**20)
        for batch in np.array_split(starts, n_batches):
            frames = sliding_window_view(series, width, axis=-1)[..., batch, :]
            frames = frames.astype(np.float32, order="C")
            frames -= np.einsum("...i->...", frames)[..., None] / width
            frames *= taper
            yield fft.rfft(frames, size)


class PowerEvidence:
    """Relates a source's spectrum, with no band-pass, to the partner's variate."""

    def __init__(self, timeline: Timeline, has_any_sign: bool) -> None:
        self._timeline = timeline
        self._has_any_sign = has_any_sign
        self._times: list[Array] = []
        self._values: list[Array] = []

    def add(self, variates: Variates) -> None:
        """Take in the next fold."""
        rows, sfreq = variates.rows, self._timeline.sfreq
        firsts = np.arange(0, len(rows), max(int(MOMENT * sfreq / 2), 1))
        sizes = np.diff(np.r_[firsts, len(rows)])
        self._times.append(self._timeline.seconds(rows[firsts]) + sizes / 2 / sfreq)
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
        offsets, counts = np.concatenate(starts), [len(each) for each in starts]
        if len(offsets) < 20:
            return [{} for _ in sources]
        times = dataset.segment_times().repeat(counts) + (offsets + size / 2) / sfreq
        rows = edges[:-1].repeat(counts) + offsets
        frames = sources[:, (rows[:, None] + np.arange(size)).ravel()]
        spectra = _tapered_frames(frames, np.arange(len(rows) + 1) * size, size)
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
            found.append({kind: text for kind, text in sentences.items() if text})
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
    """Give the power that follows the partner, at frequencies where it clearly does.

    ``power`` is (n_frames, n_freqs).
    """
    # The extremes are clipped, so that a single burst does not count.
    drive, power = (
        x.clip(*np.quantile(x, [0.02, 0.98], axis=0)) for x in (partner, power)
    )
    drive = (drive - drive.mean()) / (np.linalg.norm(drive - drive.mean()) or 1.0)
    logs = np.log(power + 1e-6 * power.mean() + 1e-300)
    logs -= logs.mean(axis=0)
    # The z-score of the log power's correlation with the partner.
    z = drive @ logs / np.sqrt(np.mean(logs**2, axis=0)).clip(1e-12)
    rise = drive @ power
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
    # The harmonics of a rhythm reach as far, but leave wide gaps between them.
    fills_half = 2 * len(freqs) * resolution > np.ptp(freqs) + resolution
    stretches = sliding_window_view(is_shared, round(_UNBROKEN / resolution))
    if not (fills_half or stretches.all(axis=1).any()):
        return None
    share = divide(rise[is_shared][freqs > _ABOVE_RHYTHMS].sum(), rise[is_shared].sum())
    return (
        f"The shared power is broadband: in {label} it reaches from {freqs[0]:.0f} to "
        f"{freqs[-1]:.0f} Hz, with {share:.0%} above {_ABOVE_RHYTHMS:g} Hz. Muscles do "
        "that, as in talking or laughing. Annotate those spans as BAD "
        "(mne.preprocessing.annotate_muscle_zscore), or give EMG in confounds."
    )
