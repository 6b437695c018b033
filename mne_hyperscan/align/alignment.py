"""Put continuous recordings from separate devices on one clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import mne
import numpy as np
from numpy.typing import ArrayLike

from .. import viz
from .._checks import check_memory, check_positive
from .._keywords import check_limits, fill_doc
from .._messages import Notes
from .._typing import Array, Insts, PlotAxes, Verbose
from ..io.annotations import Breaks, read_breaks, retimed
from ..io.eeglab import Cuts, check_joins, is_boundary, with_gaps
from ..io.files import list_entries, load_each, name_recording
from ..io.interpolation import bridged, interpolate
from ..viz.report import Section, html_list, html_table
from .clocks import ClockFit, Comparison, Device, UnsettledError
from .triggers import Triggers, find_pulses, read_annotations, read_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_REACH = 48  # samples of the slower rate, to each side, that enter one new sample


@mne.verbose
@fill_doc
def align_recordings(
    raws: Insts,
    *,
    stim_channel: str | None = None,
    times: Sequence[ArrayLike] | None = None,
    max_residual: float | None = None,
    resample: bool = True,
    verbose: Verbose = None,
) -> AlignedRecordings:
    """Put recordings from separate devices on one clock, using shared triggers.

    Two devices start at different moments (the offset), and one clock runs a little
    faster than the other (the drift). This measures both from triggers that reached
    every device, and resamples each recording to the clock of the first.

    Triggers are matched by their codes and spacing, so any recording may have missed
    some. Markers with distinct codes count for more than steady pulses. A single
    trigger corrects only the offset. If a clock jumps part-way through, an error says
    where. Spans that EEGLAB cut out are first put back, as BAD spans.

    Parameters
    ----------
    raws : list of Raw | list of path-like
        The recordings. The first one's clock is kept. They are not changed.
    stim_channel : str | None
        The channel that holds the triggers; its resting level may be low or high.
        None uses MNE's default stim channel, and also the annotations if that
        channel does not settle the offset.
    times : list of array-like | None
        Trigger times to use instead of reading them: one array for each recording, in
        seconds from its first sample. Arrays of equal length are paired in order if
        they fit a straight line, even if a file states the wrong sampling rate.
    max_residual : float | None
        The largest timing error that may be left at a trigger, in seconds. None
        allows 20 ms, or two samples if that is more.
    resample : bool
        Whether to give every recording the sampling rate of the first. False corrects
        the clocks but keeps each recording's stated rate, as suits EEG with fNIRS.
    %(verbose)s

    Returns
    -------
    aligned : AlignedRecordings
        A list with a Raw for each recording, cropped to the time that all share. Its
        attributes hold the offsets, the drifts and the true sampling rates. Check them
        with its ``plot`` method.
    """
    check_limits(locals())
    names = [name_recording(e, k, n)[0] for k, (n, e) in enumerate(list_entries(raws))]
    raws, labels = load_each(raws, "Raw", "align_recordings")
    if max_residual is not None:
        check_positive("max_residual", max_residual)
    notes = Notes()
    cuts = [Cuts.of(raw, at_start=False) for raw in raws]
    if times is None:
        clocks = _find_clocks(raws, labels, cuts, stim_channel, max_residual, notes)
    else:
        devices = list(map(_device, raws, labels, cuts, _given_triggers(times, labels)))
        clocks = [
            Comparison(devices[0], device, max_residual, notes).clock(are_given=True)
            for device in devices[1:]
        ]
    rates = np.array([raw.info["sfreq"] for raw in raws])
    raws = [
        with_gaps(raw, raw_cuts, label, notes) if raw_cuts else raw
        for raw, raw_cuts, label in zip(raws, cuts, labels, strict=True)
    ]
    aligned = AlignedRecordings(_crop_and_resample(raws, labels, clocks, resample))
    for raw in aligned:  # the triggers have settled a cut before the first sample
        raw.annotations.duration[is_boundary(raw.annotations)] = 0
    if not all(clock.has_rate for clock in clocks):  # or else a cut shows as a jump
        check_joins(aligned, labels, notes)

    shared = np.unique(np.concatenate([clock.times[:, 0] for clock in clocks]))
    clocks.insert(0, ClockFit(0.0, 1.0, np.column_stack([shared, shared])))
    speeds = np.array([clock.rate if clock.has_rate else np.nan for clock in clocks])
    aligned.offsets = np.array([clock.offset for clock in clocks])
    aligned.drifts = (speeds - 1) * 1e6
    aligned.sfreqs = speeds * rates
    aligned.residuals = np.array([np.abs(clock.errors).max() for clock in clocks])
    aligned.n_triggers = np.array([len(clock.times) for clock in clocks])
    aligned.trigger_times = [clock.times for clock in clocks]
    aligned.names = names
    aligned.notes = list(notes)
    return aligned


class AlignedRecordings(list["mne.io.BaseRaw"]):
    """A list of aligned Raws, which also tells how their clocks differed.

    :func:`~mne_hyperscan.align_recordings` returns this, and any method takes it as
    its recordings. Each attribute but ``notes`` has one entry per recording, which
    compares that recording's clock with the first recording's.

    Attributes
    ----------
    offsets : ndarray, shape (n_recordings,)
        The time on the recording's own clock, in seconds, at the moment when the first
        recording started. It is positive if the recording started before the first.
    drifts : ndarray, shape (n_recordings,)
        How much faster the recording's clock ran than the first's, in parts per
        million. NaN if the triggers cannot tell, as when there is only one.
    sfreqs : ndarray, shape (n_recordings,)
        The true sampling rate before aligning, in Hz by the first recording's clock.
        NaN if the drift is unknown.
    residuals : ndarray, shape (n_recordings,)
        The largest timing error that is left at any trigger, in seconds.
    n_triggers : ndarray, shape (n_recordings,)
        How many of the recording's triggers were matched with the first's.
    trigger_times : list of ndarray, shape (n_triggers, 2)
        The times of the matched triggers before aligning, in seconds from each
        recording's start. Column 0 is the first recording, and column 1 this one.
    names : list of str
        What each recording is called in the figure and the report.
    notes : list of str
        What was done, with any warnings.
    """

    offsets: Array
    drifts: Array
    sfreqs: Array
    residuals: Array
    n_triggers: Array
    trigger_times: list[Array]
    names: list[str]
    notes: list[str]

    @fill_doc
    def plot(self, *, axes: PlotAxes = None, show: bool = True) -> Figure:
        """Draw how the clocks slid apart, and the error left at each trigger.

        Parameters
        ----------
        axes : array of Axes, shape (2,) | None
            Two Matplotlib axes: for the drift, and for the errors that are left. None
            makes a new figure.
        %(show)s

        Returns
        -------
        %(fig)s
        """
        return viz.plot_alignment(
            self.trigger_times,
            self.offsets,
            self.drifts,
            names=self.names,
            axes=axes,
            show=show,
        )

    def add_to_report(
        self,
        report: mne.Report,
        title: str | None = None,
        *,
        tags: Sequence[str] | str = ("hyperscan",),
        replace: bool = False,
    ) -> None:
        """Add each clock's offset and drift, a figure and any warnings to a report.

        Parameters
        ----------
        report : mne.Report
            The report to add to.
        title : str | None
            The section's title. None is "Alignment".
        tags : sequence of str | str
            Tags to filter the report by.
        replace : bool
            Whether to replace an earlier section with this title.
        """
        columns = {
            "Triggers": (self.n_triggers, "d"),
            "Offset (s)": (self.offsets, ".4f"),
            "Drift (ppm)": (self.drifts, ".1f"),
            "True rate (Hz)": (self.sfreqs, ".4f"),
            "Worst residual (ms)": (1e3 * self.residuals, ".1f"),
        }
        cells = [
            ["unknown" if np.isnan(value) else format(value, form) for value in values]
            for values, form in columns.values()
        ]
        rows = [("Recording", *columns), *zip(self.names, *cells, strict=True)]
        section = Section(report, title or "Alignment", tags, replace)
        section.add_html("Clocks", html_table(rows), html_list(self.notes))
        section.add_figure(
            "Triggers",
            self.plot(show=False),
            "Each dot is a shared trigger. After aligning, the dots should scatter "
            "around zero by about one sample, with no step or curve.",
        )


def _given_triggers(
    times: Sequence[ArrayLike], labels: Sequence[str]
) -> list[Triggers]:
    """Check the ``times`` keyword, and return each recording's as triggers."""
    if not np.iterable(times) or len(times) != len(labels):
        raise ValueError(f"times must hold one array for each of {len(labels)} Raws.")
    arrays = [np.atleast_1d(np.asarray(array, float)) for array in times]
    for array, label in zip(arrays, labels, strict=True):
        if (
            array.ndim > 1
            or not np.isfinite(array).all()
            or np.ptp(np.r_[array, 0]) > 1e8
        ):
            raise ValueError(
                f"The times of {label} must be a flat list of finite seconds from its "
                "start. For an events array, use (events[:, 0] - raw.first_samp) / "
                "raw.info['sfreq']."
            )
        if len(array) > 1 and np.ptp(array) == 0:
            raise ValueError(f"The times of {label} are all equal. Give each once.")
    return [Triggers.unnamed(array) for array in arrays]


def _device(raw: mne.io.BaseRaw, label: str, cuts: Cuts, triggers: Triggers) -> Device:
    """Describe a recording's triggers as they were before anything was cut out."""
    if cuts.lost_from is not None:
        triggers = triggers.keep(triggers.times * cuts.sfreq < cuts.lost_from)
    end = cuts.moved(np.array((raw.n_times - 1) / cuts.sfreq))
    blind = np.r_[[[-np.inf, 0], [end, np.inf]], cuts.gaps(raw.n_times)]
    moved = replace(triggers, times=cuts.moved(triggers.times))
    return Device(label, cuts.sfreq, moved, blind)


def _find_clocks(
    raws: Sequence[mne.io.BaseRaw],
    labels: Sequence[str],
    cuts: Sequence[Cuts],
    stim_channel: str | None,
    max_residual: float | None,
    notes: Notes,
) -> list[ClockFit]:
    """Fit each later recording's clock to the triggers that it holds."""
    from_lines, with_annotations = [], []
    for raw, label, raw_cuts in zip(raws, labels, cuts, strict=True):
        lines = read_lines(raw, stim_channel, label)
        # A pulse that seems to start at a cut started somewhere within it.
        lines = lines.keep(
            ~np.isin(np.round(lines.times * raw_cuts.sfreq), raw_cuts.positions)
        )
        both = lines if stim_channel else lines + read_annotations(raw)
        from_lines.append(_device(raw, label, raw_cuts, lines or both))
        with_annotations.append(_device(raw, label, raw_cuts, both))

    def fit(devices: list[Device], k: int) -> ClockFit:
        return Comparison(devices[0], devices[k], max_residual, notes).clock()

    clocks = []
    for k in range(1, len(raws)):
        try:
            clocks.append(fit(from_lines, k))
        except UnsettledError:  # the markers may be annotations, beside a pulse line
            if all(
                len(with_annotations[n].triggers) == len(from_lines[n].triggers)
                for n in (0, k)
            ):
                raise
            clocks.append(fit(with_annotations, k))
    return clocks


def _crop_and_resample(
    raws: Sequence[mne.io.BaseRaw],
    labels: Sequence[str],
    clocks: Sequence[ClockFit],
    resample: bool,
) -> list[mne.io.BaseRaw]:
    """Crop the first Raw to the time that all share, and resample the others to it."""
    sfreq = raws[0].info["sfreq"]
    others = list(zip(raws[1:], clocks, strict=True))
    starts = [0, *(-clock.offset / clock.rate for clock in clocks)]
    stops = [raws[0].times[-1], *((r.times[-1] - c.offset) / c.rate for r, c in others)]
    first = int(np.ceil(max(starts) * sfreq - 1e-6))
    last = int(np.floor(min(stops) * sfreq + 1e-6))
    if last <= first:
        raise ValueError(
            f"By their triggers, {labels[stops.index(min(stops))]} ends before "
            f"{labels[starts.index(max(starts))]} starts. Check that they are from one "
            "session, and that times are seconds from each recording's start."
        )
    rates = [sfreq if resample else raw.info["sfreq"] for raw, _ in others]
    n_values = max(raw.info["nchan"] * int(raw.n_times) for raw, _ in others) + sum(
        raw.info["nchan"] * (last - first) * rate / sfreq
        for raw, rate in zip(raws[1:], rates, strict=True)
    )
    check_memory(
        8 * n_values,
        "Resampling these recordings",
        "Pick fewer channels, or resample them to a lower rate first.",
    )
    reference = raws[0].copy().crop(first / sfreq, last / sfreq)
    return [reference] + [
        _resample_raw(raw, clock, reference, first / sfreq, rate)
        for (raw, clock), rate in zip(others, rates, strict=True)
    ]


def _resample_raw(
    raw: mne.io.BaseRaw,
    clock: ClockFit,
    reference: mne.io.BaseRaw,
    start: float,
    sfreq: float,
) -> mne.io.BaseRaw:
    """Resample a Raw to the span of the reference, which begins at ``start`` s."""
    n_times = int((reference.n_times - 1) * sfreq / reference.info["sfreq"] + 1e-6) + 1
    step = clock.rate * raw.info["sfreq"] / sfreq
    origin = (clock.offset + clock.rate * start) * raw.info["sfreq"]
    positions = origin + step * np.arange(n_times)
    nearest = np.round(positions).astype(int).clip(0, raw.n_times - 1)

    info = raw.info
    if info["sfreq"] != sfreq:
        lowpass = min(info["lowpass"] or np.inf, sfreq / 2)
        info = mne.Info(**{**info, "sfreq": sfreq, "lowpass": lowpass})
    blank = np.zeros((info["nchan"], n_times))
    first_samp = round(reference.first_time * sfreq)
    result = mne.io.RawArray(blank, info, first_samp, verbose="error")
    result.set_meas_date(reference.info["meas_date"])
    marks = raw.annotations
    onsets = (marks.onset - raw.first_time - clock.offset) / clock.rate - start
    marks = retimed(marks, onsets, marks.duration / clock.rate)
    result.set_annotations(marks, emit_warning=False, verbose="error")

    data = raw.get_data(verbose="error")
    for row, kind in enumerate(raw.get_channel_types()):
        signal, moved = data[row], data[row, nearest]
        if kind == "stim":
            kept = find_pulses(signal)[0]
        else:
            before, after = (
                read_breaks(each, {raw.ch_names[row]}, True) for each in (raw, result)
            )
            is_nan = ~np.isfinite(signal) & ~before.is_bad(0, len(signal))
            # Bad data stay unsmoothed: under their annotation, or else where they were.
            stays = after.is_bad(0, n_times) | is_nan[nearest]
            smooth = _move_signal(signal, positions, nearest, step, before)
            moved, kept = np.where(stays, moved, smooth), np.flatnonzero(is_nan)
        # Even a pulse or an unmarked NaN that falls between the new samples is kept.
        places = np.round((kept - origin) / step).astype(int)
        inside = (places >= 0) & (places < n_times)
        moved[places[inside]] = signal[kept[inside]]
        result[row, :] = moved
    return result


def _move_signal(
    signal: Array, positions: Array, nearest: Array, step: float, breaks: Breaks
) -> Array:
    """Interpolate, letting no artefact, NaN or seam reach into the good data."""
    is_bad = breaks.is_bad(0, len(signal)) | ~np.isfinite(signal)
    moved = signal[nearest]
    seams = {seam for seam in breaks.seams if 0 < seam < len(signal)}
    for start, stop in pairwise([0, *sorted(seams), len(signal)]):
        part = slice(*np.searchsorted(nearest, [start, stop]))
        if part.stop > part.start and np.sum(~is_bad[start:stop]) > 1:
            piece = bridged(signal[start:stop], is_bad[start:stop])
            moved[part] = _sinc_interpolate(piece, positions[part] - start, step)
    return moved


def _sinc_interpolate(signal: Array, positions: Array, step: float) -> Array:
    """Return a signal at fractional samples ``step`` apart, without aliasing."""
    from scipy.signal import oaconvolve

    # A spline is accurate only well below half the rate, so double that first.
    up = 2 if step < 2 else 1
    cutoff = 0.95 / step if step > 1.01 else 1.0
    reach = int(np.ceil(_REACH / cutoff))
    lags = np.arange(-reach * up, reach * up + 1) / up
    taps = np.sinc(cutoff * lags) * np.kaiser(len(lags), 8)
    for phase in range(up):  # so that an offset passes without a ripple
        taps[phase::up] /= taps[phase::up].sum()
    padded = np.pad(signal, 2 * reach, "reflect", reflect_type="odd")
    spread = np.zeros(up * len(padded))
    spread[::up] = padded - signal[0]
    dense = oaconvolve(spread, taps, "valid")
    return signal[0] + interpolate(dense, up * (positions + reach))
