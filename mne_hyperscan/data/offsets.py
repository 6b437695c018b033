"""Notice recordings whose own markers show that they did not start together."""

from collections.abc import Sequence

import numpy as np

from .._messages import Notes
from ..align.triggers import Triggers, read_annotations, read_lines, shared_codes
from ..io.files import kind_of
from .dataset import paired_runs
from .recording import Recording
from .run import Run

_SLACK = 0.05  # seconds; clocks drift, and markers jitter
_FEWEST, _MOST = 5, 300  # markers
_MOST_READ = 5e7  # values of a file that are worth reading for its trigger line


def check_offsets(recordings: Sequence[Recording], notes: Notes) -> None:
    """Warn if a Raw has the first one's markers, but all earlier or later."""
    for runs in paired_runs(recordings):
        if all(kind_of(run.inst) == "Raw" for run in runs):
            _check_runs(runs, notes)


def _check_runs(runs: Sequence[Run], notes: Notes) -> None:
    if len(first := _markers(runs[0])) < _FEWEST:
        return
    for run in runs[1:]:
        slack = max(_SLACK, *(2 / each.inst.info["sfreq"] for each in (run, runs[0])))
        if offset := _offset(first, _markers(run), slack):
            notes.warn(
                f"The markers of {runs[0].label} come {abs(offset):.2f} s "
                f"{'later' if offset > 0 else 'earlier'} in {run.label}, so the two "
                "are out of step, and coupling will be missed or given a wrong lag. "
                "Use align_recordings first."
            )


def _markers(run: Run) -> Triggers:
    raw = run.inst
    markers = read_annotations(raw)
    if raw.preload or raw.info["nchan"] * int(raw.n_times) < _MOST_READ:
        markers += read_lines(raw, None, run.label)
    return markers.keep(np.argsort(markers.times)[:_MOST])


def _offset(first: Triggers, other: Triggers, slack: float) -> float:
    """Give the one delay at which most markers agree; zero if there is none."""
    ours, theirs = shared_codes(first, other)
    is_alike = (ours[:, None] == theirs) & (theirs >= 0)
    delays = np.sort((other.times - first.times[:, None])[is_alike])
    if len(delays) < _FEWEST:
        return 0.0
    counts = np.searchsorted(delays, delays + slack) - np.arange(len(delays))
    best, most = counts.argmax(), counts.max()
    offset = float(np.median(delays[best : best + most]))
    # Steady pulses agree at many delays, and so say nothing.
    rival = counts[np.abs(delays - offset) > 2 * slack].max(initial=0)
    enough = max(_FEWEST, min(np.sum(ours >= 0), np.sum(theirs >= 0)) / 2, 2 * rival)
    return offset if most >= enough and abs(offset) > slack else 0.0
