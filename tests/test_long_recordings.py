"""Recordings that stay on disk."""

import tracemalloc

import mne
import numpy as np
import pytest
from helpers import FIRST_THREE, as_raw, assert_same, coupled, eeg_info
from numpy.testing import assert_allclose

import mne_hyperscan as hs
from mne_hyperscan.data import series


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    for index, raw in enumerate(coupled(n_times=400_000, n_channels=32)):
        raw = as_raw(raw.get_data(), eeg_info(32, 1000.0))
        raw.set_annotations(mne.Annotations(100 + index, 3, "BAD"))
        raw.save(folder / f"{index}_raw.fif")
    return sorted(folder.glob("*.fif"))


@pytest.mark.parametrize("method", FIRST_THREE)
def test_unloaded_equals_preloaded_in_little_memory(paths, method):
    raws = [mne.io.read_raw_fif(path) for path in paths]
    tracemalloc.start()
    result = method(raws, fmin=8, fmax=30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 32 * 400_000 * 8 / 3
    assert not raws[0].preload
    assert_same(result, method([r.load_data() for r in raws], fmin=8, fmax=30), 1e-10)


@pytest.mark.parametrize(
    ("method", "surrogate"), [("cca", "shift"), ("corrca", "shift"), ("cca", "phase")]
)
def test_a_permutation_test_streams_its_signals(paths, method, surrogate, monkeypatch):
    test = {"n_permutations": 2, "surrogate": surrogate, "rng": 0, "reg": 0.1, "cv": 2}
    results, peaks = [], []
    for seconds in (39, 390):
        raws = [mne.io.read_raw_fif(path).crop(0, seconds) for path in paths]
        tracemalloc.start()
        results.append(hs.permutation_test(raws, method, n_components=1, **test))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 3 * peaks[0]
    monkeypatch.setattr(series, "_MOST_IN_MEMORY", np.inf)
    in_memory = hs.permutation_test(raws, method, n_components=1, **test)
    assert_allclose(
        results[1].null_distribution, in_memory.null_distribution, atol=1e-6
    )


def test_request_that_cannot_fit_is_refused(paths, monkeypatch):
    monkeypatch.setenv("MNE_HYPERSCAN_MEMORY_GB", "0.02")
    with pytest.raises(MemoryError, match="recording 1.*need 0.05.* GB.*lower fmax"):
        hs.nlcca(paths)


def test_file_cut_short(paths, tmp_path):
    copy = tmp_path / "cut_raw.fif"
    copy.write_bytes(paths[1].read_bytes())
    raw = mne.io.read_raw_fif(copy)
    copy.write_bytes(paths[1].read_bytes()[:1_000_000])
    with pytest.raises(ValueError, match="Cannot read recording 2 .cut_raw.fif"):
        hs.cca([paths[0], raw])
