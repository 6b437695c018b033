"""Recordings that stay on disk."""

import tracemalloc

import mne
import pytest
from helpers import FIRST_THREE, as_raw, assert_same, coupled, eeg_info

import mne_hyperscan as hs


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
