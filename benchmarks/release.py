"""Time a call in today's code and in the first release, each in a fresh process."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np

RELEASE = "0eb1f0a"
ROOT = Path(__file__).resolve().parents[1]

_WORKER = """
import pickle, sys, time
import mne, mne_hyperscan
mne.set_log_level("error")
with open(sys.argv[1], "rb") as file:
    name, args, keywords = pickle.load(file)
for _ in sys.stdin:
    start = time.perf_counter()
    getattr(mne_hyperscan, name)(*args, **keywords)
    print(time.perf_counter() - start, flush=True)
"""
_FEWEST_TURNS, _MOST_TURNS, _ENOUGH_SECONDS, _TOO_MANY_SECONDS = 3, 20, 15, 100


@cache
def _unpacked():
    """Put the release's package in build/, from the git history."""
    command = ["git", "archive", RELEASE, "mne_hyperscan"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(ROOT / "build" / RELEASE, filter="data")
    return ROOT / "build" / RELEASE


def against_release(name, *args, **keywords):
    """Give today's seconds and the release's, for one call of a public function.

    The two come from the turn whose ratio is the median.
    """
    times = take_turns([ROOT, _unpacked()], name, args, keywords)
    return times[np.argsort(times[:, 0] / times[:, 1])[len(times) // 2]]


def take_turns(packages, name, args, keywords):
    """Time a call in each package in turn, so that a busy spell slows all alike."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        call = Path(folder) / "call.pickle"
        call.write_bytes(pickle.dumps((name, args, keywords)))
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _WORKER, call],
                    cwd=folder,
                    env=os.environ | {"PYTHONPATH": str(package)},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    bufsize=0,
                )
            )
            for package in packages
        ]
        times = []
        while len(times) < _MOST_TURNS and np.sum(times) < (
            _TOO_MANY_SECONDS if len(times) < _FEWEST_TURNS else _ENOUGH_SECONDS
        ):
            times.append([_time(worker) for worker in workers])
        return np.array(times)


def _time(worker):
    time.sleep(0.12)  # the other worker's BLAS threads spin for a while after a call
    worker.stdin.write(b"\n")
    return float(worker.stdout.readline())
