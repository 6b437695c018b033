"""Fixtures for all tests."""

import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import mne
import pytest

matplotlib.use("agg")

SHARED = Path(
    os.environ.get("MNE_HYPERSCAN_SHARED", Path(__file__).parents[2] / "shared")
)


@pytest.fixture(autouse=True, scope="session")
def quiet():
    with mne.use_log_level("warning"):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def _shared(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"needs the reference files in {SHARED / name}")
    return SHARED / name


@pytest.fixture(scope="session")
def data():
    """Give the folder of real recordings."""
    return _shared("data")


@pytest.fixture(scope="session")
def golden():
    """Give the folder of outputs from the methods' authors' programs."""
    return _shared("golden")
