"""The simulators deliver the truth that they state."""

import mne
import numpy as np
import pytest
from helpers import coupled, eeg_info
from numpy.testing import assert_allclose, assert_array_equal

import mne_hyperscan as hs
from mne_hyperscan.simulation import simulate_dyad, simulate_two_sources, template_bem


def test_neuromag_dyad_has_the_stated_snr_and_lags():
    dyad = simulate_dyad(20, snr=-10, lag=(0.2, -0.4), rng=0)
    for raw, pattern, source in zip(
        dyad.insts, dyad.patterns, dyad.sources, strict=True
    ):
        assert len(raw.ch_names) == 306
        planted = pattern.get_data("grad") @ source
        ratio = planted.var() / (raw.get_data("grad") - planted).var()
        assert 10 * np.log10(ratio) == pytest.approx(-10, abs=0.1)
        assert 1e-12 < raw.get_data("grad").std() < 1e-11
    first, second = dyad.extras["envelopes"]
    assert_array_equal(second[30:1500], first[:1470])
    assert_array_equal(second[1500:-60], first[1560:])
    assert_allclose(dyad.lag_at([5, 15]), [0.2, -0.4])
    assert abs(np.corrcoef(*np.vstack(dyad.sources))[0, 1]) < 0.2


def test_seed_decides_everything():
    first, again, other = (simulate_dyad(5, info=eeg_info(), rng=s) for s in (1, 1, 2))
    assert_array_equal(first.insts[1].get_data(), again.insts[1].get_data())
    assert not np.array_equal(first.insts[1].get_data(), other.insts[1].get_data())


def test_coupling_can_be_partial_and_pass():
    rho = (0, 0.5, 1)
    dyad = simulate_dyad(1800, rho=rho, lag=0.2, info=eeg_info(), rng=0)
    first, second = np.log(dyad.extras["envelopes"])
    for value in rho:
        part = dyad.extras["rho"] == value
        assert part.mean() == pytest.approx(1 / 3)
        r = np.corrcoef(np.roll(first, 20)[part], second[part])[0, 1]
        assert r == pytest.approx(value, abs=0.1)
        assert second[part].std() == pytest.approx(0.6, rel=0.1)


def test_crowded_source_is_one_of_a_hundred():
    dyad = simulate_dyad(30, crowded=True, rng=0)
    planted = dyad.patterns[0].get_data("grad") @ dyad.sources[0]
    share = planted.var() / dyad.insts[0].get_data("grad").var()
    assert share == pytest.approx(1 / (100 * (1 + 0.2**2)), rel=0.05)
    assert np.log(dyad.extras["envelopes"]).std(axis=1) == pytest.approx([0.4, 0.4])


def test_two_sources_take_turns():
    dyad = simulate_two_sources(8, weak=0.5, info=eeg_info(), rng=0)
    assert_allclose(dyad.extras["envelopes"][:, [100, 300]], [[1, 0.5], [0.5, 1]])
    assert_array_equal(dyad.positions[0], dyad.positions[1][::-1])


def test_background_recording_is_kept_and_unchanged():
    background = coupled(strength=0)
    before = background[0].get_data()
    dyad = simulate_dyad(background=background, rng=0)
    planted = dyad.patterns[0].data @ dyad.sources[0]
    assert_allclose(dyad.insts[0].get_data() - planted, before, atol=1e-18)
    assert_array_equal(background[0].get_data(), before)


def test_real_sensors_and_noise_covariance(data):
    info = mne.io.read_info(data / "meg_neuromag" / "sample_1s_raw_sss.fif")
    cov = mne.read_cov(data / "meg_neuromag" / "sample_emptyroom-cov.fif")
    raw = simulate_dyad(40, snr=-60, info=info, noise_cov=cov, rng=0).insts[0]
    expected = np.diag(cov.data)[[cov.ch_names.index(name) for name in raw.ch_names]]
    assert_allclose(raw.get_data().var(axis=1), expected, rtol=0.2)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"info": mne.create_info(4, 100.0, "eeg")}, "no position"),
        ({"info": eeg_info(), "sfreq": 200}, "only one of"),
        ({"info": eeg_info(), "band": (8, 60)}, "half the sampling rate"),
        ({"background": coupled()[:1]}, "list of 2"),
        ({"rho": (0, 1.5)}, "rho must be"),
        ({"crowded": True, "background": coupled()}, "its own background"),
    ],
)
def test_bad_settings(params, message):
    with pytest.raises(ValueError, match=message):
        simulate_dyad(5, **params)


def test_pattern_is_localised_within_a_centimetre():
    dyad = simulate_dyad(120, snr=-10, rng=0)
    result = hs.nlcca(dyad.insts, picks="grad", fmin=8, fmax=30, cv=None)
    pattern = result.patterns[0]
    noise = mne.make_ad_hoc_cov(pattern.info)
    dipole, _ = mne.fit_dipole(
        pattern, noise, template_bem(), "fsaverage", verbose="error"
    )
    assert np.linalg.norm(dipole.pos[0] - dyad.positions[0][0]) < 0.01
