"""Saving and reading results."""

import dataclasses
import json
from pathlib import Path

import h5io
import mne
import numpy as np
import pytest
from helpers import assert_equal_results, coupled
from scipy.sparse import csc_array, issparse

import mne_hyperscan as hs
from mne_hyperscan.results import storage

NEWER = "from a newer release of mne-hyperscan. Upgrade"
STORED = Path(__file__).parent / "stored"


@pytest.fixture
def saved(tmp_path):
    hs.cca(coupled()).save(tmp_path / "dyad-hs.h5")
    return tmp_path / "dyad-hs.h5"


def assert_same_header(ours, theirs):
    """Check values, and the types that MNE's writers depend on."""
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_same_header(ours[key], theirs[key])
    elif isinstance(theirs, list | tuple):
        assert isinstance(ours, list | tuple)
        for pair in zip(ours, theirs, strict=True):
            assert_same_header(*pair)
    elif issparse(theirs):
        assert_same_header(ours.toarray(), theirs.toarray())
    elif isinstance(theirs, np.ndarray):
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        assert ours.tobytes() == theirs.tobytes()
    else:
        assert ours == theirs


def test_settings_versions_and_names_are_kept(tmp_path):
    names = ["参加者/1", "<b>"]
    insts = dict(zip(names, coupled(), strict=True))
    result = hs.cca(insts, picks=np.arange(5), rank={"eeg": np.int64(4)}, fmax=30)
    result.save(tmp_path / "結果")
    loaded = hs.read_result(tmp_path / "結果")
    assert_equal_results(loaded, result)
    assert loaded.names == names
    assert loaded.params["picks"] == [0, 1, 2, 3, 4]
    assert loaded.versions["mne"] == mne.__version__


@pytest.mark.parametrize(
    "name",
    [
        "meg_neuromag/sample_1s_raw_sss.fif",
        "meg_other/ctf275_comp_raw.fif",
        "motor_eegmmidb/S001R04.edf",
        "dyad_fnirs/child_raw.fif",
    ],
)
def test_real_headers_survive(data, tmp_path, name):
    result = hs.cca([data / name] * 2, reg=0.1, cv=None)
    result.save(tmp_path / "real-hs.h5")
    loaded = hs.read_result(tmp_path / "real-hs.h5")
    assert_equal_results(loaded, result)
    assert_same_header(loaded.patterns[0].info, result.patterns[0].info)
    loaded.patterns[0].save(tmp_path / "real-ave.fif")


def test_overwrite_must_be_asked_for(saved):
    other = hs.corrca(coupled())
    with pytest.raises(FileExistsError, match="overwrite=True"):
        other.save(saved)
    other.save(saved, overwrite=True)
    assert hs.read_result(saved).method == "corrca"


def test_failed_write_leaves_the_old_file(saved, monkeypatch):
    def full_disk(path, *args, **kwargs):
        Path(path).write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(h5io, "write_hdf5", full_disk)
    with pytest.raises(OSError, match="No space"):
        hs.corrca(coupled()).save(saved, overwrite=True)
    assert list(saved.parent.iterdir()) == [saved]
    assert hs.read_result(saved).method == "cca"


def test_unreadable_files(saved):
    whole, state = saved.read_bytes(), h5io.read_hdf5(saved, "mnepython")

    def refuses(message):
        with pytest.raises(ValueError, match=f"dyad-hs.h5.*{message}"):
            hs.read_result(saved)

    def rewrite(content):
        h5io.write_hdf5(saved, content, title="mnepython", overwrite=True)

    saved.write_bytes(whole[: len(whole) // 2])
    refuses("truncated")
    saved.write_text("a,b\n1,2\n")
    refuses("not a result")
    rewrite({"filters": np.eye(2)})
    refuses("not a result")
    rewrite(state | {"version": 2})
    refuses(f"version 2, {NEWER}")


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        *(
            (f'"{kind}", "value": {{', f'"{kind}", "value": {{"x": 1, ', f"{kind}.x")
            for kind in ("ComponentResult", "Tallies", "FoldWeights", "Evoked")
        ),
        ('"ComponentResult"', '"Later"', "kind Later"),
        ('"Tallies"', '"Later"', "kind Later"),
        ('"reg": ', '"reg": {"type": "Later", "value": 1}, "_": ', "kind Later"),
        ('"mends": [', '"mends": [[["chs", 0], "later", []], ', "kind later"),
    ],
)
def test_what_is_unknown_is_newer_unless_the_checksum_fails(saved, old, new, named):
    state = h5io.read_hdf5(saved, "mnepython")
    state["content"] = state["content"].replace(old, new, 1).replace(", ]", "]")
    h5io.write_hdf5(saved, state, title="mnepython", overwrite=True)
    with pytest.raises(ValueError, match="damaged.*checksum"):
        hs.read_result(saved)
    state["checksum"] = storage._checksum(state["content"], state["arrays"])
    h5io.write_hdf5(saved, state, title="mnepython", overwrite=True)
    with pytest.raises(ValueError, match=f"dyad-hs.h5 has .*{named}, {NEWER}"):
        hs.read_result(saved)


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.h5")), ids=lambda p: p.stem)
def test_files_from_released_versions_open_whole(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    result = hs.read_result(path)
    assert type(result).__name__ == expected.pop("kind")
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(result, name), value)
    assert all(hasattr(result, field.name) for field in dataclasses.fields(result))
    assert result.method in result.summary()


def test_every_kind_of_result_has_a_stored_file():
    kinds = {json.loads(p.read_text())["kind"] for p in STORED.glob("*/*.json")}
    names = hs.__all__
    public = {name for name in names if name.endswith("Result")}
    assert kinds == public - {"Result"}


def test_changed_numbers_fail_the_checksum_which_older_files_lack(saved):
    state = h5io.read_hdf5(saved, "mnepython")

    def read(content):
        h5io.write_hdf5(saved, content, title="mnepython", overwrite=True)
        return hs.read_result(saved)

    whole = read(state)
    changes = [{"content": state["content"].replace("6000", "6001")}]
    for name, array in state["arrays"].items():
        if array.any():
            changes.append({"arrays": state["arrays"] | {name: np.zeros_like(array)}})
    for change in changes[:6]:
        with pytest.raises(ValueError, match="dyad-hs.h5.*damaged.*checksum"):
            read(state | change)
    del state["checksum"]
    assert_equal_results(read(state), whole)


def test_cross_talk_matrix_comes_back(tmp_path):
    raws = coupled()
    matrix = csc_array(np.triu(np.ones((8, 8), "f4")))
    block = {"version": 1, "machid": np.array([1, 2], "i4"), "secs": 3, "usecs": 4}
    cross_talk = {"block_id": block, "creator": "lab", "decoupler": matrix}
    cross_talk["ch_names"] = raws[0].ch_names
    settings = {"sss_info": {}, "max_st": {}, "sss_cal": {}, "sss_ctc": cross_talk}
    raws[0].info["proc_history"].append({"block_id": block, "max_info": settings})
    result, path = hs.cca(raws), tmp_path / "sss-hs.h5"
    result.save(path)
    pattern = hs.read_result(path).patterns[0]
    assert_same_header(pattern.info, result.patterns[0].info)
    pattern.save(tmp_path / "new-ave.fif")
    (record,) = mne.io.read_info(tmp_path / "new-ave.fif")["proc_history"]
    assert_same_header(record["max_info"]["sss_ctc"]["decoupler"], matrix)

    state = h5io.read_hdf5(path, "mnepython")
    del state["checksum"]  # as it was written before there were mends
    state["content"] = state["content"].replace('"mends"', '"unread"')
    h5io.write_hdf5(path, state, title="mnepython", overwrite=True)
    hs.read_result(path).patterns[0].save(tmp_path / "old-ave.fif")
    assert mne.read_evokeds(tmp_path / "old-ave.fif")[0].ch_names == raws[0].ch_names


def test_keys_that_are_numbers_stay_numbers(tmp_path):
    result = dataclasses.replace(hs.cca(coupled()), params={"picks": {0: "eeg"}})
    result.save(tmp_path / "keys-hs.h5")
    assert hs.read_result(tmp_path / "keys-hs.h5").params == {"picks": {0: "eeg"}}
