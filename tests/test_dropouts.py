"""Dropouts are left out, as BAD spans are."""

import mne
import numpy as np
import pytest
from helpers import SETTINGS, as_raw, assert_same, coupled, cut

import mne_hyperscan as hs

GAPS = [(500, 600), (1500, 1503), (2500, 2501), (3900, 4000)]


def strangers(fill, gaps=GAPS):
    rng = np.random.default_rng(0)
    data = 1e-5 * rng.normal(size=(2, 8, 4000)) + rng.uniform(-2e-3, 2e-3, (2, 8, 1))
    for start, stop in gaps:
        data[..., start:stop] = data[..., [start]] if fill == "held" else fill
    return [as_raw(x) for x in data]


@pytest.mark.parametrize(
    "method", ["cca", "corrca", "nlcca", "gfa", "kcca", "tkcca", "mspoc"]
)
def test_zeros_equal_bad_spans(method):
    starts, stops = np.transpose(GAPS) / 100
    marks = mne.Annotations(starts, stops - starts, "BAD")
    params = SETTINGS.get(method, {}) | {
        "fmin": 5,
        "fmax": 30,
        "cv": 2,
        "n_components": 1,
    }
    found = getattr(hs, method)(strangers(0), **params)
    expected = getattr(hs, method)(
        [raw.set_annotations(marks) for raw in strangers(0)], **params
    )
    assert_same(found, expected)
    assert any("2.04 s where recording 1" in note for note in found.notes)


@pytest.mark.parametrize("fill", ["held", 0.01])
def test_constant_fills(fill):
    assert hs.cca(strangers(fill, [(500, 600), (3900, 4000)])).n_samples == 3800


def test_epochs_with_a_dropout_are_left_out():
    epochs = [cut(raw, np.arange(0, 4000, 100)) for raw in strangers(0, [(520, 560)])]
    assert hs.dcca(epochs, window=0.03, stride=0.2, reg=0.5).n_epochs == 39


def test_a_resting_stimulus_and_repeated_samples_are_no_dropouts():
    raw = coupled()[0]
    boxcar = as_raw(1.0 * (np.arange(6000)[None] // 100 % 2), mne.create_info(1, 100.0))
    repeated = as_raw(np.repeat(raw.get_data()[:, ::4], 4, axis=1))
    for other in (boxcar, repeated):
        assert hs.cca([raw, other], cv=None).n_samples == 6000


def test_flat_ends_of_real_files(data):
    files = [data / "rest_eegmat" / f"Subject0{k}_1.edf" for k in (0, 1)]
    result = hs.cca(files, picks=range(19), fmin=1, fmax=30)
    assert 180 <= result.n_samples / result.sfreq < 180.3
