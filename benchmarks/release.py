"""Time a call in today's code and in the first release, each in a fresh process."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

RELEASE = "0eb1f0a"
ROOT = Path(__file__).resolve().parents[1]

# Quick calls are repeated, and the best time counts.
_WORKER = """
import pickle, sys, time
import mne, mne_hyperscan
mne.set_log_level("error")
with open(sys.argv[1], "rb") as file:
    name, args, keywords = pickle.load(file)
times = []
while len(times) < 7 and sum(times) < 3:
    start = time.perf_counter()
    getattr(mne_hyperscan, name)(*args, **keywords)
    times.append(time.perf_counter() - start)
print(min(times))
"""


@cache
def _unpacked():
    """Put the release's package in build/, from the git history."""
    command = ["git", "archive", RELEASE, "mne_hyperscan"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(ROOT / "build" / RELEASE, filter="data")
    return ROOT / "build" / RELEASE


def against_release(name, *args, **keywords):
    """Give today's seconds and the release's, for one call of a public function."""
    with tempfile.TemporaryDirectory() as folder:
        call = Path(folder) / "call.pickle"
        call.write_bytes(pickle.dumps((name, args, keywords)))
        return [
            float(
                subprocess.check_output(
                    [sys.executable, "-c", _WORKER, call],
                    cwd=folder,
                    env=os.environ | {"PYTHONPATH": str(package)},
                )
            )
            for package in (ROOT, _unpacked())
        ]
