"""The band-pass, applied a chunk at a time."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import fft

from .._checks import check_number, check_positive
from .._typing import Array

_CHANNELS_AT_ONCE = 32  # keeps the transforms small


def upper_transition(fmax: float | None) -> float | None:
    """Give the width in Hz over which the gain falls above ``fmax``; None is MNE's.

    MNE's is at least 2 Hz, so that its low-pass at 0.2 Hz would let a heartbeat in.
    """
    return fmax / 4 if fmax is not None and fmax < 4 else None


def stop_edge(edge: float, width: float | None = None) -> float:
    """Give the frequency in Hz above which a low-pass at ``edge`` leaves no power.

    Where no transition ``width`` is given, it is that of MNE's rule.
    """
    return edge + (width or max(edge / 4, 2.0))


@dataclass(frozen=True, eq=False)
class BandPass:
    """A zero-phase FIR filter, designed as ``raw.filter`` designs it."""

    taps: Array
    #: Frequency in Hz above which the filtered data hold no power.
    highest: float

    @classmethod
    def design(
        cls,
        info: mne.Info,
        fmin: float | None,
        fmax: float | None,
        label: str,
        transition: float | None = None,
    ) -> "BandPass":
        """Make the filter for one recording; with no band it changes nothing.

        Of ``info``, only the ``sfreq`` and the ``lowpass`` count.
        """
        nyquist = info["sfreq"] / 2
        if fmin is not None:
            check_number("fmin", fmin, least=0)
        if fmax is not None:
            check_positive("fmax", fmax)
        if fmin is not None and fmax is not None and fmin >= fmax:
            raise ValueError(f"fmin ({fmin:g} Hz) must be below fmax ({fmax:g} Hz).")
        if max(fmin or 0, fmax or 0) >= nyquist:
            raise ValueError(
                f"The band (fmin={fmin}, fmax={fmax}) must lie below {nyquist:g} Hz, "
                f"the Nyquist frequency of {label}. Lower it, or leave it as None."
            )
        taps = np.ones(1)
        if fmin or fmax:
            taps = mne.filter.create_filter(
                None,
                info["sfreq"],
                fmin or None,
                fmax,
                h_trans_bandwidth=min(transition, nyquist - fmax)
                if transition and fmax
                else "auto",
                verbose="error",
            )
        edges = [(fmax, transition), (info["lowpass"], None)]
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
        n_padded = data.shape[1] + sum(missing)
        n_fft = fft.next_fast_len(n_padded, real=True)
        response = fft.rfft(self.taps, n_fft)
        kept = range(2 * self.reach, n_padded, decim)
        filtered = np.empty((len(data), len(kept)))
        widths = ((0, 0), missing)
        for first in range(0, len(data), _CHANNELS_AT_ONCE):
            rows = slice(first, first + _CHANNELS_AT_ONCE)
            block = data[rows]
            if any(missing) and is_raw:
                block = np.pad(block, widths, "reflect", reflect_type="odd")
            elif any(missing):
                block = np.pad(block, widths, "edge")
            spectrum = fft.rfft(block, n_fft)
            spectrum *= response
            block = fft.irfft(spectrum, n_fft, overwrite_x=True)
            filtered[rows] = block[:, kept.start : kept.stop : decim]
        return filtered
