"""The power of each sensor in a band, as a recording of its own."""

import mne
import numpy as np
import scipy  # its slow modules load on first use

from .._checks import check_positive
from .._keywords import check_limits, fill_doc
from .._typing import Array, Inst, Picks, Verbose
from .output import covering_stretches, like
from .recording import Recording, Selection


@mne.verbose
@fill_doc
def band_power(
    inst: Inst,
    fmin: float,
    fmax: float,
    *,
    picks: Picks = None,
    sfreq: float | None = None,
    log: bool = False,
    verbose: Verbose = None,
) -> Inst:
    """Measure how each sensor's power in a frequency band changes over time.

    Pass the output to :func:`tkcca` for the usual baseline to compare :func:`mspoc`
    with. Patterns that are fitted to this output are maps of power and not of electric
    or magnetic fields, so they cannot be localised in the brain.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked | path-like
        The recording. It is not changed.
    fmin, fmax : float
        The band in Hz. Data on either side of a BAD span, or of a point where two
        pieces were joined, are filtered separately.
    %(picks)s
    sfreq : float | None
        The sampling rate of the output, in Hz. Sample k is the mean power from
        ``k / sfreq`` to ``(k + 1) / sfreq`` seconds. None keeps the input's rate.
    log : bool
        Whether to give the natural logarithm.
    %(verbose)s

    Returns
    -------
    power : Raw | Epochs | Evoked
        The power of each channel, in the sensors' units squared, with the input's
        timing and annotations. It is half the square of the amplitude (the Hilbert
        envelope).
    """
    check_limits(locals())
    if isinstance(inst, list | tuple):
        raise TypeError("band_power takes one recording. Call it on each in turn.")
    recording = Recording(inst, 0, Selection(picks=picks, fmin=fmin, fmax=fmax))
    run = recording.runs[0]
    rate = sfreq or recording.sfreq
    if sfreq is not None:
        check_positive("sfreq", sfreq)
    if not recording.sfreq / run.n_times <= rate <= recording.sfreq:
        raise ValueError(
            f"sfreq must be at most {recording.sfreq:g} Hz, and give a sample."
        )
    stretches = covering_stretches(recording, 0, recording.own_stretches())
    power = recording.read(stretches)
    offset = 0
    for stretch in stretches:
        n = stretch.stop - stretch.start
        for row in power[:, offset : offset + n]:
            analytic = scipy.signal.hilbert(row, scipy.fft.next_fast_len(n))[:n]
            row[:] = np.abs(analytic) ** 2 / 2
        offset += n
    if recording.kind == "Epochs":
        power = power.reshape(len(power), -1, run.n_times).swapaxes(0, 1)
    tmin = None
    skipped = 0.0
    if recording.kind != "Raw":  # their times are whole multiples of the period
        tmin = np.ceil(run.inst.times[0] * rate - 1e-6) / rate
        skipped = (tmin - run.inst.times[0]) * recording.sfreq
    power = _average(power, recording.sfreq / rate, skipped)
    if log:
        power = np.log(np.maximum(power, np.finfo(float).tiny))
    info = _power_info(recording.info, rate, f"Band power, {fmin:g}-{fmax:g} Hz.")
    return like(run.inst, power, info, tmin=tmin, are_sensors=True)


def _power_info(info: mne.Info, sfreq: float, title: str) -> mne.Info:
    """Keep the sensors, but nothing that describes how their signals were mixed."""
    info = info.copy()
    for channel in info["chs"]:
        channel["coil_type"] &= 0xFFFF  # the higher bits are CTF's compensation grade
    changes = {
        "sfreq": sfreq,
        "highpass": 0.0,
        "lowpass": sfreq / 2,
        "projs": [],
        "comps": [],
        "proc_history": [],  # power does not lie in MaxFilter's subspace
        # The description may hold a record of pairing.
        "description": f"{title} {info['description'] or ''}".strip(),
    }
    return mne.Info(**{**info, **changes})


def _average(data: Array, n_per_sample: float, skipped: float) -> Array:
    """Average in bins of ``n_per_sample`` samples, after ``skipped`` samples."""
    count = int((data.shape[-1] - skipped) / n_per_sample + 1e-6)
    edges = np.ceil(skipped + np.arange(count + 1) * n_per_sample - 0.05).astype(int)
    return np.add.reduceat(data[..., : edges[-1]], edges[:-1], axis=-1) / np.diff(edges)
