"""What nlcca chooses from the data or is told: scale, sign, and a band for each."""

from itertools import combinations

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import as_raw, cosine, envelope, lagged, rhythm
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import mne_hyperscan as hs

pytestmark = pytest.mark.filterwarnings("ignore:.*is flagged")
AUTOMATIC = {"smoothing": "auto", "timescale": "auto"}
N_TIMES = 12000


def dyad(rng, gains, bands=((8, 30), (8, 30))):
    """Give two Raws whose sources follow these gains, and the true patterns."""
    patterns = rng.standard_normal((2, 6))
    raws = [
        as_raw(
            np.outer(pattern, gain * rhythm(rng, len(gain), band))
            + rng.standard_normal((6, len(gain)))
        )
        for gain, pattern, band in zip(gains, patterns, bands, strict=True)
    ]
    return raws, patterns


def slow_gain(rng, n_times):
    slow = gaussian_filter1d(rng.standard_normal(n_times), 500)
    return np.exp(0.15 * slow / slow.std())


def test_automatic_settings_find_slow_coupling_that_the_defaults_miss(tmp_path):
    rng = np.random.default_rng(0)
    gain = slow_gain(rng, 4 * N_TIMES)
    raws, _ = dyad(rng, [gain, gain])
    usual, result = hs.nlcca(raws), hs.nlcca(raws, **AUTOMATIC)
    assert usual.cv_correlations[0] < 0.2 < 0.5 < result.cv_correlations[0]
    assert (result.smoothing, result.timescale) == (1.5, "all")
    assert "1.5 s (chosen automatically)" in result.summary()
    result.save(tmp_path / "slow-hs.h5")
    new, _ = dyad(np.random.default_rng(1), [gain, gain])
    assert_allclose(
        hs.read_result(tmp_path / "slow-hs.h5").score(new), result.score(new)
    )


def test_automatic_choices_leave_strangers_at_zero():
    scores = []
    for rng in map(np.random.default_rng, range(24)):
        gains = [slow_gain(rng, N_TIMES) * envelope(rng, N_TIMES) for _ in range(2)]
        result = hs.nlcca(dyad(rng, gains)[0], sign="both", **AUTOMATIC)
        scores.append(result.cv_correlations[0])
    assert abs(np.mean(scores)) < 3 * np.std(scores) / np.sqrt(len(scores))


@pytest.mark.parametrize("sign", ["negative", "both"])
def test_opposite_coupling(sign):
    rng = np.random.default_rng(0)
    gain = envelope(rng, N_TIMES)
    raws, patterns = dyad(rng, [gain, np.roll(1 / gain, 30)])
    assert hs.nlcca(raws, max_lag=0.4).cv_correlations[0] < 0.2
    result = hs.nlcca(raws, max_lag=0.4, sign=sign)
    assert result.cv_correlations[0] > 0.6 and result.signs.tolist() == [-1]
    assert min(map(cosine, (p.data for p in result.patterns), patterns)) > 0.95
    assert result.get_lead()["leader"].tolist() == ["first"]
    assert result.to_data_frame()["sign"].tolist() == [-1]
    with pytest.warns(RuntimeWarning, match="has seen"):
        assert result.score(raws)[0] > 0.6
    assert hs.nlcca(lagged()[0], sign="both").signs.tolist() == [1]


def family(seed):
    rng = np.random.default_rng(seed)
    gain = envelope(rng, N_TIMES)
    raws, _ = dyad(rng, [gain, gain], [(18, 24), (5, 9)])
    return {"parent": raws[0], "child": raws[1]}


def test_a_band_for_each_person():
    insts = family(0)
    bands = {"fmin": {"child": 5, "parent": 18}, "fmax": {0: 24, 1: 9}}
    result = hs.nlcca(insts, **bands)
    assert hs.nlcca(insts, fmin=18, fmax=24).cv_correlations[0] < 0.15
    assert result.cv_correlations[0] > 0.4
    with pytest.warns(RuntimeWarning, match="has seen"):
        assert result.score(dict(reversed(insts.items())))[0] > 0.4
    assert (
        "from 18 to 24 Hz for parent and from 5 to 9 Hz for child" in result.describe()
    )
    parent, child = (
        s.freqs[s.get_data().argmax()] for s in result.get_source_spectra()
    )
    assert 17 < parent < 25 and 4 < child < 10
    assert "Each source" in " ".join(
        ax.get_title("left") for ax in result.plot_properties(show=False).axes
    )


@pytest.mark.parametrize("filters", ["own", "shared"])
def test_a_study_with_a_band_for_each_role(filters):
    rows = []
    for k in range(5):
        rng = np.random.default_rng(k)
        gain = envelope(rng, N_TIMES // 2)
        for role, band, g in (("parent", (18, 24), gain), ("child", (5, 9), 1 / gain)):
            data = rng.standard_normal((3, len(gain)))
            data[:2] += g * rhythm(rng, len(gain), band)
            rows.append((f"d{k}", role, as_raw(data)))
    table = pd.DataFrame(rows, columns=["group", "role", "file"])
    bands = {"own": {"parent": (18, 24), "child": (5, 9)}}
    study = hs.run_study(
        table, "nlcca", bands=bands, filters=filters, sign="both", smoothing="auto"
    )
    assert study.test()["effect"][0] > 0.3
    assert "from 5 to 9 Hz for child" in study.results["d0"]["own"].summary()
    assert "negative in 5 fit(s)" in study.summary()


def test_real_people_under_one_flicker(data):
    people = [
        [mne.io.read_raw_fif(f) for f in sorted(data.glob(f"ssvep_flicker/sub-0{k}*"))]
        for k in range(1, 5)
    ]
    r = [
        hs.nlcca(pair, fmin=20.5, fmax=21.5, **AUTOMATIC).cv_correlations[0]
        for pair in combinations(people, 2)
    ]
    assert np.mean(r) > 0.35


@pytest.mark.parametrize(("lag", "leader"), [(0, "neither"), (0.6, "first")])
def test_who_leads_between_real_people(data, lag, leader):
    files = (data / "motor_same_cues" / f"{name}R03.edf" for name in ("S001", "S032"))
    first, second = (mne.io.read_raw_edf(f, preload=True).crop(0, 124) for f in files)
    second.apply_function(lambda x: np.roll(x, round(160 * lag)))
    lead = hs.nlcca([first, second], fmin=8, fmax=30).get_lead()
    longest = lead.loc[(lead["stop"] - lead["start"]).idxmax()]
    assert longest["leader"] == leader and longest["lag"] == pytest.approx(
        lag, abs=0.15
    )


@pytest.mark.filterwarnings("ignore:.*confounds")
def test_automatic_smoothing_does_not_bring_a_removed_cue_back(data):
    files = (data / "motor_same_cues" / f"{name}R03.edf" for name in ("S001", "S032"))
    raws = [mne.io.read_raw_edf(f, preload=True).crop(0, 124) for f in files]
    cues = raws[0].annotations
    result = hs.nlcca(
        raws, picks=range(7, 19), fmin=8, fmax=30, confounds=cues, **AUTOMATIC
    )
    assert result.smoothing == 0.15 and not result.supported[0]
