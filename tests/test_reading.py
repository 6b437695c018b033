"""A path gives what the loaded object gives, with the reader's warnings and reasons."""

import mne
import nibabel
import numpy as np
import pytest
from helpers import as_raw, assert_same, coupled, eeg_info
from numpy.testing import assert_array_equal

import mne_hyperscan as hs
from mne_hyperscan.cli import main
from mne_hyperscan.io.files import load

BAND = {"fmin": 8, "fmax": 30}


def varied(seed):
    """Give a pair with whatever a reader might treat differently, at random."""
    rng = np.random.default_rng(seed)
    raws = []
    for raw in coupled(seed, n_times=100 * int(rng.integers(90, 130))):
        raw.info["bads"] = [raw.ch_names[rng.integers(8)]]
        raw.set_annotations(mne.Annotations(rng.uniform(0, 80, 2), 1.5, "BAD_blink"))
        raws.append(raw.set_eeg_reference(projection=True))
    return raws


def store(raw, path):
    """Write a Raw, or epochs or an average of it, and read all of it back."""
    if path.suffix == ".set":  # EEGLAB's reader warns about our template head
        raw.set_montage(None)
    if "raw" in path.name:
        if ".fif" in path.name:
            raw.save(path)
        else:
            pytest.importorskip(
                {".set": "eeglabio", ".vhdr": "pybv"}.get(path.suffix, "edfio")
            )
            raw.export(path, verbose="error")
        return mne.io.read_raw(path, preload=True)
    if "ave" in path.name:
        mne.EvokedArray(raw.get_data(), raw.info).save(path)
        return mne.read_evokeds(path, proj=False)[0]
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True, proj=False)
    if path.suffix == ".set":
        pytest.importorskip("eeglabio")
        epochs = mne.make_fixed_length_epochs(raw.set_annotations(None), 2, True)
        epochs.export(path, verbose="error")
        return mne.read_epochs_eeglab(path)
    epochs.save(path)
    return mne.read_epochs(path, proj=False)


FORMATS = "raw.fif raw.fif.gz raw.edf raw.bdf raw.vhdr raw.set"
FORMATS += " epo.fif epo.fif.gz epo.set ave.fif ave.fif.gz"


@pytest.mark.filterwarnings("ignore:.*epo.set.* can only be paired by position")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("ending", FORMATS.split())
def test_path_equals_loaded_object(tmp_path, ending, seed):
    paths = [tmp_path / f"{name}_{ending}" for name in "ab"]
    loaded = list(map(store, varied(seed), paths))
    found, right = hs.cca(paths, **BAND), hs.cca(loaded, **BAND)
    assert_same(found, right, 1e-9)
    assert (found.ranks, found.n_samples) == (right.ranks, right.n_samples)
    assert right.cv_correlations[0] > 0.5
    assert_array_equal(load(paths[0], "").get_data(), loaded[0].get_data())
    if "raw" in ending:
        assert not load(paths[0], "").preload


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
@pytest.mark.parametrize("other_rate", [25, 200])
def test_channels_at_different_rates(tmp_path, kind, other_rate):
    edfio = pytest.importorskip("edfio")
    signal, file = getattr(edfio, f"{kind}Signal"), getattr(edfio, kind)
    paths = [tmp_path / f"{name}.{kind.lower()}" for name in "ab"]
    rng = np.random.default_rng(0)
    for raw, path in zip(coupled(n_times=10_000), paths, strict=True):
        rows = enumerate(raw.get_data() * 1e6)
        signals = [signal(row, 100, label=f"E{k}") for k, row in rows]
        other = signal(rng.standard_normal(100 * other_rate), other_rate, label="Aux")
        file([*signals, other]).write(path)
    right = hs.cca([mne.io.read_raw(path, preload=True) for path in paths], **BAND)
    unloaded = [mne.io.read_raw(path) for path in paths]
    for insts in (paths, unloaded):
        assert_same(hs.cca(insts, **BAND), right, 1e-9)
    assert not unloaded[0].preload
    assert not load(mne.io.read_raw(paths[0], exclude=["Aux"]), "").preload


def test_warnings_are_passed_on_and_kept(tmp_path):
    pytest.importorskip("edfio")
    a, b = coupled()
    path = tmp_path / "cut.edf"
    a.export(path)
    path.write_bytes(path.read_bytes()[:-20])
    insts = [path, b.crop(0, 58.99)]
    with pytest.warns(
        RuntimeWarning, match="recording 1 .cut.edf.: Number of"
    ) as caught:
        hs.band_power(path, 8, 30)
    assert caught[0].filename == __file__
    assert any("Number of records" in n for n in hs.cca(insts, verbose="error").notes)


def test_kind_of_fif_comes_from_its_content(tmp_path):
    epochs = store(coupled()[0], tmp_path / "a-epo.fif")
    path = (tmp_path / "a-epo.fif").rename(tmp_path / "a-ave.fif")
    with pytest.warns(RuntimeWarning, match="naming conventions. All epochs"):
        assert_array_equal(load(path, "").get_data(), epochs.get_data())


def test_reasons_are_passed_on(tmp_path):
    a, b = coupled(n_times=12_000, n_channels=32)
    a.save(tmp_path / "split_raw.fif", split_size="2MB")
    (tmp_path / "split_raw-1.fif").unlink()
    shielded = mne.Info(**{**a.info, "maxshield": True})
    as_raw(a.get_data(), shielded).save(tmp_path / "ias_raw.fif")
    mne.EvokedArray(a.get_data(stop=9), shielded).save(tmp_path / "ias-ave.fif")
    mne.make_ad_hoc_cov(a.info).save(tmp_path / "noise-cov.fif")
    for name, reason in {
        "split_raw.fif": "split_raw-1.fif does not exist",
        "ias_raw.fif": "Active Shielding",
        "ias-ave.fif": "Active Shielding",
        "noise-cov.fif": "no continuous, epoched or averaged data",
    }.items():
        with pytest.raises(ValueError, match=f"(?s)recording 1 .{name}.*{reason}"):
            hs.cca([tmp_path / name, b])


@pytest.mark.parametrize("name", ["cut.nii", "cut.nii.gz", "mask.nii.gz"])
def test_image_cut_short(tmp_path, name):
    values = np.random.default_rng(0).standard_normal((9, 9, 9, 60))
    image = nibabel.Nifti1Image(values, np.eye(4))
    path = tmp_path / name
    (image.slicer[..., 0] if "mask" in name else image).to_filename(path)
    path.write_bytes(path.read_bytes()[:-500])
    slow, mask = (image, path) if "mask" in name else (path, None)
    with pytest.raises(ValueError, match=f"Cannot read .* from .*{name}. Its reader"):
        hs.tkcca([coupled()[0], slow], mask=mask)


@pytest.fixture
def bids(tmp_path):
    mne_bids = pytest.importorskip("mne_bids")
    pytest.importorskip("pybv")
    paths = []
    for subject, raw in zip("12", coupled(), strict=True):
        raw = as_raw(raw.get_data(), eeg_info())
        raw.info["bads"] = [raw.ch_names[int(subject)]]
        raw.set_annotations(mne.Annotations([5, 20], [2, 3], ["BAD_move", "talk"]))
        path = mne_bids.BIDSPath(subject, task="talk", root=tmp_path / "bids")
        paths.append(path.copy())
        mne_bids.write_raw_bids(
            raw, path, format="BrainVision", allow_preload=True, verbose="error"
        )
    (tmp_path / "bids" / "participants.tsv").write_text(
        "participant_id\nsub-1\nsub-2\n"
    )
    return [path.update(datatype="eeg") for path in paths]


def test_bids_path_brings_its_sidecars(bids):
    import mne_bids

    result = hs.cca(bids)
    assert_same(result, hs.cca([mne_bids.read_raw_bids(p).load_data() for p in bids]))
    assert eeg_info().ch_names[1] not in result.patterns[0].ch_names
    assert np.isfinite(result.patterns[0].info["chs"][0]["loc"][:3]).all()
    assert result.n_samples == 5800
    assert "talk" in result.get_sources(bids)[0].annotations.description
    with pytest.raises(FileNotFoundError, match="recording 2"):
        hs.cca([bids[0], bids[1].copy().update(task="other")])


def test_plain_paths_into_bids(bids, tmp_path):
    files = [str(path.fpath) for path in bids]
    with pytest.warns(RuntimeWarning, match="channels.tsv beside recording . .sub-"):
        hs.cca(files)
    assert (
        main(["run", "cca", *files, "--bids", "--quiet", "--out", str(tmp_path)]) == 0
    )
    assert_same(hs.read_result(tmp_path / "result-hs.h5"), hs.cca(bids))


def test_bids_path_of_a_derivative(bids):
    paths = [p.copy().update(suffix="epo", extension=".fif", check=False) for p in bids]
    loaded = [store(raw, p.fpath) for raw, p in zip(coupled(), paths, strict=True)]
    for path in bids:
        path.copy().update(suffix="channels", extension=".tsv").fpath.unlink()
    assert_same(hs.cca(paths), hs.cca(loaded))
