"""The band-pass and the notch, which both filter a recording a chunk at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import mne
import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft

from .._typing import Array
from ..solvers.linalg import ceil_div
from .run import Run

_FRAME = 2.0  # seconds; the notch is then about 1.5 Hz wide
_FEWEST_CYCLES = 20  # in a frame, so that most of the spectrum lies between the lines

_CHANNELS_AT_ONCE = 32  # keeps the transforms small

_PROBE = 4096  # samples that are checked against the header's low-pass
_MOST_ABOVE = 0.01  # share of a channel's power that may lie beyond its low-pass


@dataclass(frozen=True, eq=False)
class BandPass:
    """A zero-phase FIR filter, designed as ``raw.filter`` designs it."""

    taps: Array
    #: Frequency in Hz above which the filtered data hold no power.
    highest: float
    #: Whether to pad a Raw with its mirror image. MNE also turns that upside down about
    #: the last sample, whose noise then fills a block that is shorter than the filter.
    mirrors: bool = False

    @classmethod
    def design(
        cls,
        sfreq: float,
        fmin: float | None,
        fmax: float | None,
        label: str,
        transition: float | None = None,
        lowpass: float | None = None,
        is_sharp: bool = False,
    ) -> "BandPass":
        """Make the filter for data with a known ``lowpass``; no band is no change.

        ``transition`` is the width of the upper edge or, if ``is_sharp``, of both.
        """
        nyquist = sfreq / 2
        if fmin is not None and fmax is not None and fmin >= fmax:
            raise ValueError(f"fmin ({fmin:g} Hz) must be below fmax ({fmax:g} Hz).")
        if max(fmin or 0, fmax or 0) >= nyquist:
            raise ValueError(
                f"The band (fmin={fmin}, fmax={fmax}) must lie below {nyquist:g} Hz, "
                f"the Nyquist frequency of {label}. Lower it, or leave it as None."
            )
        taps = np.ones(1)
        if fmin or fmax:
            width = min(transition, nyquist - fmax) if transition and fmax else "auto"
            taps = mne.filter.create_filter(
                None,
                sfreq,
                fmin or None,
                fmax,
                l_trans_bandwidth=width if is_sharp else "auto",
                h_trans_bandwidth=width,
                verbose="error",
            )
        edges = [(fmax, transition), (lowpass, None)]
        ends = [stop_edge(edge, width) for edge, width in edges if edge]
        return cls(taps, min([nyquist, *ends]))

    @property
    def reach(self) -> int:
        """Samples needed on each side of an output sample."""
        return len(self.taps) // 2

    @property
    def ringing(self) -> int:
        """Samples over which the filter spreads all but 1% of an impulse's energy."""
        energy = np.cumsum(self.taps**2)
        return 2 * (self.reach - int(np.searchsorted(energy, 0.005 * energy[-1])))

    def apply(
        self, data: Array, missing: tuple[int, int], is_raw: bool, decim: int = 1
    ) -> Array:
        """Filter data that come with ``reach`` extra samples on each side.

        ``missing`` counts the extra samples that lie beyond the segment's two ends.
        They are padded the way MNE pads Raw or Epochs.
        """
        if self.reach == 0:
            return data[:, ::decim]
        # One transform of the whole chunk is faster than scipy.signal.oaconvolve.
        n_padded = data.shape[1] + sum(missing)
        n_fft = fft.next_fast_len(n_padded, real=True)
        response = fft.rfft(self.taps, n_fft)
        kept = range(2 * self.reach, n_padded, decim)
        filtered = np.empty((len(data), len(kept)))
        widths = ((0, 0), missing)
        for first in range(0, len(data), _CHANNELS_AT_ONCE):
            rows = slice(first, first + _CHANNELS_AT_ONCE)
            block = data[rows]
            if any(missing) and self.mirrors:
                block = np.pad(block, widths, "symmetric")
            elif any(missing) and is_raw:
                block = np.pad(block, widths, "reflect", reflect_type="odd")
            elif any(missing):
                block = np.pad(block, widths, "edge")
            spectrum = fft.rfft(block, n_fft)
            spectrum *= response
            block = fft.irfft(spectrum, n_fft, overwrite_x=True)
            filtered[rows] = block[:, kept.start : kept.stop : decim]
        return filtered


def upper_transition(fmax: float | None) -> float | None:
    """Give the width in Hz over which the gain falls above ``fmax``; None is MNE's.

    MNE's is at least 2 Hz, so that its low-pass at 0.2 Hz would let a heartbeat in.
    """
    return fmax / 4 if fmax is not None and fmax < 4 else None


def narrow_transition(fmin: float | None, fmax: float | None) -> float | None:
    """Give the width in Hz of both edges of a narrow band; None if it is not narrow.

    MNE's edges would let 15 to 27 Hz into a band of 20 to 22 Hz, and drown its power.
    """
    if fmin and fmax and 0 < fmax - fmin <= fmax / 4 and fmax >= 4:
        return max((fmax - fmin) / 2, 0.5)
    return None


def stop_edge(edge: float, width: float | None = None) -> float:
    """Give the frequency in Hz above which a low-pass at ``edge`` leaves no power.

    Where no transition ``width`` is given, it is that of MNE's rule.
    """
    return edge + (width or max(edge / 4, 2.0))


def known_lowpass(runs: Sequence[Run], fmin: float | None) -> float | None:
    """Give the low-pass in Hz that holds for every channel in use, if there is one.

    A header has one value for all channels. But ``raw.filter`` skips those that are
    not data, such as EMG, and EDF files may hold channels with different filters.
    """
    for run in runs:
        info = run.inst.info
        if not info["lowpass"] or stop_edge(info["lowpass"]) >= info["sfreq"] / 2:
            return None
        filtered = mne.pick_types(
            info,
            **dict.fromkeys(("meg", "eeg", "csd", "seeg", "ecog", "dbs"), True),
            fnirs=True,
            exclude=(),
        )
        if not np.isin(run.indices, filtered).all() or _has_power_above(run, fmin):
            return None
    return max(run.inst.info["lowpass"] for run in runs)


def _has_power_above(run: Run, fmin: float | None) -> bool:
    """Tell whether the start of the longest good span belies the header's low-pass."""
    if not run.good_spans:
        return False
    start, stop, _ = max(run.good_spans, key=lambda span: span[1] - span[0])
    epoch = 0 if run.kind == "Epochs" else None
    data = run.read(epoch, start, min(stop, start + _PROBE)).real
    data = data[np.isfinite(data).all(axis=1) & (data != data[:, :1]).any(axis=1)]
    data = (data - data.mean(axis=1, keepdims=True)) * np.hanning(data.shape[1])
    power = np.abs(np.fft.rfft(data)) ** 2
    freqs = np.fft.rfftfreq(data.shape[1], 1 / run.sfreq)
    above = power[:, freqs > stop_edge(run.inst.info["lowpass"])].sum(axis=1)
    in_band = power[:, freqs >= (fmin or 0)].sum(axis=1)
    return bool(np.any(above > _MOST_ABOVE * in_band))


@dataclass(frozen=True)
class Notch:
    """Removes a line at ``frequency`` and its harmonics from data at ``sfreq``, in Hz.

    It fits sine waves in overlapping frames. A filter would ring at the ends of the
    data, in everyone alike, and needs more samples than an epoch has.
    """

    frequency: float
    sfreq: float

    @property
    def n_harmonics(self) -> int:
        """The number of multiples of the frequency that the data can hold."""
        return int(self.sfreq / 2 / self.frequency + 1e-6)

    @property
    def frame(self) -> int:
        """The samples in a full frame."""
        return round(max(_FRAME, _FEWEST_CYCLES / self.frequency) * self.sfreq)

    def apply(
        self,
        read: Callable[[int, int], Array],
        segment: tuple[int, int],
        start: int,
        stop: int,
    ) -> Array:
        """Give samples ``start`` to ``stop`` of an unbroken segment, without the line.

        ``read`` gives any samples of it, shape (n_signals, n_times). The frames depend
        on the segment alone, so it does not matter in which pieces it is asked for.
        """
        size = min(self.frame, segment[1] - segment[0])
        n_hops = ceil_div(2 * (segment[1] - segment[0] - size), size)
        firsts = np.linspace(segment[0], segment[1] - size, n_hops + 1).round()
        firsts = firsts[(firsts < stop) & (firsts + size > start)].astype(int)
        low = int(firsts[0])
        data = read(low, int(firsts[-1]) + size)
        fit, waves = _waves(self, size)
        taper = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
        line, coverage = np.zeros(data.shape), np.zeros(data.shape[1])
        for first in firsts - low:
            frame = slice(first, first + size)
            line[:, frame] += data[:, frame] @ fit @ waves * taper
            coverage[frame] += taper
        return (data - line / coverage)[:, start - low : stop - low]


@lru_cache(maxsize=4)
def _waves(notch: Notch, size: int) -> tuple[Array, Array]:
    """Return the matrices from a frame to amplitudes, and from those to the line."""
    # Amplitudes that bend follow a mains frequency that is a little off.
    degree = min(int(3.5 * size / notch.frame), 2)
    polynomials = legvander(np.linspace(-1, 1, size), 2).T
    harmonics = notch.frequency * np.arange(1, notch.n_harmonics + 1)
    phases = 2 * np.pi * np.outer(harmonics, np.arange(size) / notch.sfreq)
    carriers = np.vstack([np.cos(phases), np.sin(phases)])
    waves = (carriers[:, None] * polynomials[: degree + 1]).reshape(-1, size)
    # An offset or a drift is no part of the line, and stays in the data.
    trends = np.linalg.qr(polynomials.T)[0]
    free = waves - waves @ trends @ trends.T
    values, vectors = np.linalg.eigh(free @ free.T)
    is_kept = values > 1e-6 * size
    vectors = vectors[:, is_kept]
    return free.T @ (vectors / values[is_kept]), vectors.T @ waves
