"""What the benchmarks share: real recordings, repeats over seeds, and tables."""

import os
import sys
from functools import cache
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed

DATA = Path(
    os.environ.get("MNE_HYPERSCAN_SHARED", Path(__file__).parents[2] / "shared")
)
DATA /= "data"
#: Seeds below 1000 are for tuning, and so never for reporting.
FIRST_SEED = int(os.environ.get("FIRST_SEED", 1000))

mne.set_log_level("error")


def seeds(count):
    """Give the first seeds for reporting."""
    return range(FIRST_SEED, FIRST_SEED + count)


def over(function, cases):
    """Call a function for each tuple of arguments, on all cores, and stack results."""
    return np.array(Parallel(-1)(delayed(_quietly)(function, case) for case in cases))


def _quietly(function, case):
    with mne.use_log_level("error"):
        return function(*case)


def row(*cells):
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def main(*parts):
    """Run the parts named on the command line, or all of them."""
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n## {part.__doc__}")
            part()


@cache
def resting():
    """Eight people's EEG at rest, at 100 Hz."""
    paths = sorted((DATA / "rest_eegmat").glob("*.edf"))
    raws = [mne.io.read_raw_edf(p).pick(range(19)).crop(0, 179) for p in paths]
    return [raw.load_data().resample(100) for raw in raws]


def montage():
    """Name the 10-05 positions as this version of MNE does."""
    is_new = "colin27_1005" in mne.channels.get_builtin_montages()
    return "colin27_1005" if is_new else "standard_1005"


def motor_eeg(seed, n_runs=3):
    """Give two sets of real 64-channel runs, each joined, that share no run."""
    files = sorted((DATA / "motor_eegmmidb").glob("S001*.edf"))
    files = np.random.default_rng(seed).permutation(files)
    joined = []
    for own in (files[:n_runs], files[3 : 3 + n_runs]):
        runs = [mne.io.read_raw_edf(f, preload=True).crop(0, 120, False) for f in own]
        raw = mne.concatenate_raws(runs)
        mne.datasets.eegbci.standardize(raw)
        joined.append(raw.set_montage(montage()))
    return joined
