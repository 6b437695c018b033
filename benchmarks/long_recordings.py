"""Peak memory and time for two 306-channel, 1000 Hz files that stay on disk."""

import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import mne
import numpy as np
from common import FIRST_SEED, header, main, row

import mne_hyperscan as hs

FIT = """
import sys, time, mne_hyperscan as hs
start = time.perf_counter()
method, work, *paths = sys.argv[1:]
keywords = {"fmin": 8, "fmax": 30, "verbose": "error"}
if work == "test":
    hs.permutation_test(paths, method, n_permutations=19, rng=0, **keywords)
else:
    hs.correlated_components(paths, method, **keywords)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.perf_counter() - start, int(peak.split()[1]) * 1024 / 1e9)
"""


def _write(folder, minutes):
    paths = []
    for person in range(2):
        rng = np.random.default_rng(FIRST_SEED + person)
        data = rng.normal(0, 1e-12, (306, minutes * 60_000))
        paths.append(Path(folder, f"{person}_raw.fif"))
        raw = mne.io.RawArray(data, hs.simulation.neuromag_info(1000.0))
        raw.save(paths[-1], overwrite=True)
    return paths


def length():
    """At 8-30 Hz with default settings and 19 surrogates, each in a fresh process."""
    header("Minutes", "Method", "Time (s)", "Per minute (s)", "Peak memory (GB)")
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (2, 20):
            paths = _write(folder, minutes)
            for method, work in product(("cca", "nlcca"), ("fit", "test")):
                output = subprocess.check_output(
                    [sys.executable, "-c", FIT, method, work, *paths]
                )
                seconds, peak = map(float, output.split())
                row(
                    minutes,
                    f"{method}, {work}",
                    f"{seconds:.1f}",
                    f"{seconds / minutes:.1f}",
                    f"{peak:.2f}",
                )


if __name__ == "__main__":
    main(length)
