"""A header counts only for what it describes, in the input and in the output."""

import mne
import numpy as np
import pytest
from helpers import as_raw, assert_same, coupled, eeg_info, lagged
from numpy.testing import assert_allclose

import mne_hyperscan as hs
from mne_hyperscan.data.recording import Recording, Selection


@pytest.mark.parametrize("kind", ["emg", "misc", "eeg"])
def test_lowpass_that_does_not_hold_changes_nothing(kind):
    raws, claiming = [], []
    for raw in lagged(duration=60)[0]:
        info = mne.create_info(8, 100.0, kind)
        raws.append(as_raw(raw.get_data(), info))
        claiming.append(as_raw(raw.get_data(), mne.Info(**{**info, "lowpass": 5.0})))
    assert_same(hs.nlcca(claiming, fmin=8), hs.nlcca(raws, fmin=8), 1e-6)


def test_lowpass_counts_for_the_channels_that_were_filtered():
    info = mne.create_info(8, 100.0, ["eeg"] * 6 + ["emg"] * 2)
    raw = as_raw(coupled()[0].get_data(), info).filter(None, 16)
    for picks, highest in [("eeg", 20), ("emg", 50), ("all", 50)]:
        assert Recording(raw, 0, Selection(picks=picks)).band.highest == highest


@pytest.fixture(scope="module")
def maxfiltered():
    info = mne.channels.read_meg_canonical_info("neuromag")
    noise = 1e-12 * np.random.default_rng(0).standard_normal((306, 2000))
    return mne.preprocessing.maxwell_filter(as_raw(noise, info), origin=(0, 0, 0.04))


def test_band_power_does_not_keep_the_maxfilter_rank(maxfiltered):
    power = hs.band_power(maxfiltered, 50, 400)
    assert max(hs.cca([maxfiltered] * 2, cv=None).ranks) <= 80
    assert hs.cca([power] * 2, cv=None).ranks == [306, 306]
    assert maxfiltered.info["proc_history"]


def test_maxfilter_rank_of_one_run_does_not_cap_the_others(maxfiltered):
    noise = 1e-12 * np.random.default_rng(1).standard_normal((306, 2000))
    plain = as_raw(noise, mne.Info(**{**maxfiltered.info, "proc_history": []}))
    assert hs.cca([[maxfiltered, plain]] * 2, cv=None).ranks == [306, 306]


def test_compensated_patterns_get_the_forward_model_of_their_data(data):
    raw = mne.io.read_raw_fif(data / "meg_other" / "ctf275_comp_raw.fif", preload=True)
    result = hs.cca([raw] * 2, reg=0.1, n_components=1, cv=None)
    assert any("add_reference_sensors" in note for note in result.notes)
    pattern = hs.add_reference_sensors(result.patterns[0], raw.info)
    assert_allclose(pattern.get_data("mag"), result.patterns[0].data)
    dipole = mne.Dipole([0], [[0.03, 0, 0.07]], [1e-8], [[0, 1, 0]], [100])
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    right, found, bare = (
        mne.make_forward_dipole(dipole, sphere, each.info)[0]["sol"]["data"]
        for each in (raw, pattern, result.patterns[0])
    )
    assert_allclose(found, right, rtol=1e-5)
    assert np.linalg.norm(bare - right) > 0.01 * np.linalg.norm(right)
    with pytest.raises(ValueError, match="reference sensors"):
        hs.add_reference_sensors(result.patterns[0], result.patterns[0].info)
    assert hs.band_power(raw, 60, 100).compensation_grade == 0
    assert raw.compensation_grade == 3
    other = raw.copy().apply_gradient_compensation(0)
    with pytest.warns(RuntimeWarning, match="different CTF compensation grades .0, 3"):
        hs.cca([[raw, other]] * 2, reg=0.1, n_components=1, cv=None)


def annotated():
    """Give Raws whose channel C1, named as a component is, will not be used."""
    raws = [as_raw(raw.get_data(), eeg_info(), first_samp=700) for raw in coupled()]
    raws[0].rename_channels({raws[0].ch_names[7]: "C1"}).set_meas_date(1e9)
    names = [(), ("C1",), ("Fp1", "C1")]
    marks = mne.Annotations(
        [5.2, 10.2, 20.2], 0.3, ["smile", "BAD_a", "pop"], None, names
    )
    raws[0].set_annotations(marks)
    return raws


def test_annotations_of_unused_channels_are_not_widened():
    raws, picks = annotated(), list(range(7))
    sources = hs.cca(raws, picks=picks).get_sources(raws)[0]
    power = hs.band_power(raws[0], 8, 30, picks=picks)
    for output, names in [(sources, ()), (power, ("Fp1",))]:
        assert list(output.annotations.description) == ["smile", "pop"]
        assert list(output.annotations.ch_names) == [(), names]
        assert_allclose(output.annotations.onset - output.first_time, [5.2, 20.2])


def test_epochs_keep_their_annotations():
    epochs = [
        mne.make_fixed_length_epochs(raw, 1, True, False).decimate(2, verbose="error")
        for raw in annotated()
    ]
    expected = epochs[0].get_annotations_per_epoch()
    assert sum(map(len, expected)) == 3
    for output in (
        hs.cca(epochs).get_sources(epochs)[0],
        hs.band_power(epochs[0], 8, 20, sfreq=10),
    ):
        assert output.get_annotations_per_epoch() == expected
