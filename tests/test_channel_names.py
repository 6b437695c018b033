"""Channels that are spelled differently in different recordings."""

import mne
import numpy as np
import pytest
from helpers import coupled
from numpy.testing import assert_allclose

import mne_hyperscan as hs
from mne_hyperscan._names import find_channels
from mne_hyperscan.data.channels import pick_channels


def test_case_does_not_matter():
    raws = coupled()
    expected = hs.corrca(raws)
    raws[1].rename_channels(str.swapcase).reorder_channels(raws[1].ch_names[::-1])
    result = hs.corrca(raws)
    assert_allclose(result.cv_correlations, expected.cv_correlations)
    assert set(result.patterns[1].ch_names) == set(raws[1].ch_names)
    picked = hs.cca(raws, picks=[name.lower() for name in raws[0].ch_names[:4]])
    assert [len(pattern.ch_names) for pattern in picked.patterns] == [4, 4]
    figure = hs.viz.plot_departures(result.patterns[0], result.patterns)
    assert "Recording 2" in [ax.get_title() for ax in figure.axes]
    with pytest.raises(ValueError, match=r"patterns\[0\] lacks"):
        hs.viz.plot_departures(result.patterns[0], picked.patterns)


def test_channels_that_differ_only_in_case_stay_apart():
    assert find_channels(["x", "X"], ["X", "x"]) == ["x", "X"]
    assert find_channels(["x", "X"], ["X"]) == [None, "X"]
    assert find_channels(["fz"], ["Fz", "FZ"]) == [None]


def test_a_type_is_not_taken_for_a_name():
    info = mne.create_info(["Cz", "EOG", "VEOG"], 100, ["eeg", "eog", "eog"])
    assert pick_channels(info, "eog", "") == ["EOG", "VEOG"]
    assert pick_channels(info, "EOG", "") == ["EOG"]


def test_people_in_one_file_may_differ_in_case():
    names = ["Fz_S1", "Cz_S1", "Pz_S1", "PZ_S2", "FZ_S2", "CZ_S2"]
    data = np.random.default_rng(0).standard_normal((6, 100))
    joint = mne.io.RawArray(data, mne.create_info(names, 100, "eeg"))
    assert hs.split_recording(joint)[1].ch_names == ["FZ", "CZ", "PZ"]
