"""The scan, of one group and of a study."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import (
    as_raw,
    assert_equal_results,
    changed,
    cosine,
    coupled,
    cut,
    envelope,
    lagged,
    rhythm,
)
from scipy.signal import hilbert

import mne_hyperscan as hs
from mne_hyperscan.cli import main
from mne_hyperscan.solvers.scan import fluctuations, quick_fluctuations

ALPHA = {"fmin": 8, "fmax": 13}
QUICK = ALPHA | {"n_permutations": 99, "rng": 0}
PATTERNS = np.random.default_rng(0).standard_normal((2, 8))

# Whether a peak of simulated data is flagged matters only where that is tested.
pytestmark = pytest.mark.filterwarnings("ignore:.*is flagged:RuntimeWarning")


def person(rng, amplitude, band=(8, 13), pattern=PATTERNS[0]):
    """Give one rhythm with this amplitude, amid white noise."""
    source = amplitude * rhythm(rng, len(amplitude), band)
    noise = rng.standard_normal((8, len(amplitude)))
    return as_raw(1e-6 * (np.outer(pattern, source) + noise))


def as_table(groups):
    rows = [
        (f"g{number}", "abc"[k], inst, float(number))
        for number, insts in enumerate(groups)
        for k, inst in enumerate(insts)
    ]
    return pd.DataFrame(rows, columns=["group", "role", "file", "score"])


def talk_then_film(n_groups, n_people=2):
    """Couple partners for 20 s, and then everyone for 20 s."""
    rng = np.random.default_rng(0)
    film, blocks = envelope(rng, 2000), mne.Annotations([0, 20], 20, ["talk", "film"])
    amplitudes = [np.r_[envelope(rng, 2000), film] for _ in range(n_groups)]
    return as_table(
        [person(rng, amplitude).set_annotations(blocks) for _ in range(n_people)]
        for amplitude in amplitudes
    )


def best(table):
    return table.sort_values("p_value", kind="stable").iloc[0]


@pytest.fixture(scope="module")
def table():
    return talk_then_film(7)


@pytest.fixture(scope="module")
def study(table):
    return hs.run_study(table, "scan", bands={"alpha": (8, 13), "beta": (18, 25)})


def test_it_finds_the_bands_the_sign_and_the_sources(tmp_path):
    rng = np.random.default_rng(0)
    amplitude = envelope(rng, 6000)
    raws = [person(rng, amplitude), person(rng, 1 / amplitude, (28, 33), PATTERNS[1])]
    search = QUICK | {"fmin": 8, "fmax": 33, "bandwidth": 5}
    assert hs.scan(raws, **search, cross=True).z.max() < 5
    assert hs.scan(raws, **search, sign="both").z.max() < 5
    result = hs.scan(raws, **search, sign="both", cross=True)
    peak = result.to_data_frame().sort_values("z").iloc[-1]
    assert (peak.frequency, peak.partner_frequency) == (10.5, 30.5)
    assert (peak.sign, peak.view) == ("negative", "own source")
    assert peak.p_value == result.p_value == 0.01
    assert -1 < peak.r < -0.2
    for found, planted in zip(result.patterns, PATTERNS, strict=True):
        assert cosine(found.data[:, 4], planted) > 0.98
    call = "fmin={0: 8.0, 1: 28.0}, fmax={0: 13.0, 1: 33.0}, sign='negative'"
    assert call in result.summary()
    assert "no second test" in result.summary()
    result.save(tmp_path / "scan-hs.h5")
    assert_equal_results(hs.read_result(tmp_path / "scan-hs.h5"), result)
    each = {"fmin": {0: 8, 1: 28}, "fmax": {0: 13, 1: 33}, "sign": "negative"}
    assert hs.scan(raws, **QUICK | each).z.max() > 5


@pytest.mark.filterwarnings("ignore:The confounds .* regressors:RuntimeWarning")
@pytest.mark.parametrize("design", ["raw", "epochs", "confound"])
def test_strangers_are_at_chance(design):
    p_values = []
    for seed in range(20):
        rng, params = np.random.default_rng(seed), {}
        amplitudes = [envelope(rng, 3000) for _ in range(2)]
        if design == "epochs":  # with a burst of power in each
            amplitudes *= 1 + 2.0 * (np.arange(3000) % 200 < 50)
        elif design == "confound":
            stimulus = envelope(rng, 3000)
            amplitudes *= stimulus
            info = mne.create_info(1, 100, "misc")
            params["confounds"] = as_raw(np.log(stimulus)[None], info)
        insts = [person(rng, amplitude) for amplitude in amplitudes]
        if design == "epochs":
            insts = [cut(raw, np.arange(0, 3000, 200), 200) for raw in insts]
        p_values.append(hs.scan(insts, **QUICK | params).p_value)
    assert np.sum(np.less_equal(p_values, 0.05)) <= 3
    assert 0.3 < np.mean(p_values) < 0.75


def test_units_and_the_order_of_channels_do_not_matter():
    first, second = lagged(duration=30)[0]
    before = first.get_data()
    result = hs.scan([first, second], **QUICK)
    np.testing.assert_array_equal(first.get_data(), before)
    other = changed(second, lambda x: 1e6 * x).reorder_channels(second.ch_names[::-1])
    np.testing.assert_allclose(hs.scan([first, other], **QUICK).r, result.r, atol=0.01)
    swapped = hs.scan([second, first], **QUICK)
    np.testing.assert_allclose(swapped.r, result.r, atol=0.1)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_few_sources_do_not_inflate_r(rank):
    result = hs.scan(lagged(lags=(0,), duration=60)[0], rank=rank, **QUICK)
    assert 0.2 < result.r[0, 0, 0, result.views.index("own source")] < 0.8


def test_knocks_are_flagged_and_bad_spans_leave_them_out():
    raws = [coupled(seed, n_times=4000)[0] for seed in (1, 2)]
    rng = np.random.default_rng(0)
    for raw in raws:
        for onset in (500, 1700, 3100):
            raw[:, onset : onset + 60] = 1e-4 * rng.standard_normal((8, 60))
    with pytest.warns(RuntimeWarning, match="8-13 Hz is flagged"):
        assert "(flagged: " in hs.scan(raws, **QUICK).summary()
    raws[0].annotations.append([4.9, 16.9, 30.9], 0.8, "BAD")
    assert hs.scan(raws, **QUICK).p_value > 0.05


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"fmin": None}, "needs both edges"),
        ({"fmin": {0: 8}}, "needs both edges"),
        ({"fmax": 8.2}, "fmax must be"),
        ({"bandwidth": 0.1}, "bandwidth must be"),
        ({"sign": "opposite"}, "sign must be"),
        ({"cross": True}, "takes two people"),
        ({}, "needs at least 10 s"),
    ],
)
def test_bad_requests_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        hs.scan(coupled(n_times=900, n_people=3), **ALPHA | params)


def test_real_flicker_has_peaks_at_its_frequencies(data):
    runs = [sorted(data.glob(f"ssvep_flicker/sub-0{k}_*.fif")) for k in range(1, 5)]
    result = hs.scan(runs, fmin=10, fmax=24, n_permutations=99, rng=0)
    bands = result.to_data_frame().groupby("frequency")
    z, p_values = bands["z"].max(), bands["p_value"].min()
    for frequency in (17, 21):
        assert p_values[frequency] == 0.01
        assert z[frequency] > max(z[frequency - 2], z[frequency + 2])
    assert not any("muscle" in flags for flags in result.flags)  # but harmonics


def test_a_study_tells_interaction_from_a_film(study):
    least = study.test().groupby(["condition", "band"])["p_value"].min()
    assert least.pop(("talk", "alpha")) < 0.01
    assert least.min() > 0.05
    with pytest.warns(RuntimeWarning, match="strangers are coupled too"):
        contrast = best(study.contrast("talk", "film"))
    assert contrast.band == "alpha"
    assert contrast.effect > 0.1
    assert contrast.p_value < 0.05
    assert len(study.correlate("score", "talk")) == len(study.test()) // 2
    for pattern in study.get_average_patterns().values():
        assert cosine(pattern.data, PATTERNS[0]) > 0.95
    assert "bands={'alpha': (8.0, 13.0)}" in study.summary()


def test_a_study_is_saved_whole(study, tmp_path):
    study.save(tmp_path / "study-hs.h5")
    loaded = hs.read_result(tmp_path / "study-hs.h5")
    assert loaded.test().equals(study.test())
    assert loaded.to_data_frame().equals(study.to_data_frame())
    assert "42 pseudo-groups" in loaded.describe()


def test_a_weak_source_is_found_where_channels_show_nothing():
    rng, groups, envelopes = np.random.default_rng(0), [], []
    for _ in range(8):
        shared, pair = envelope(rng, 6000), []
        for _ in range(2):
            amplitudes = np.array([envelope(rng, 6000) for _ in range(8)])
            amplitudes[0] = 0.5 * shared**0.7 * amplitudes[0] ** 0.7
            sources = amplitudes * rhythm(rng, (8, 6000), (8, 13))
            pair.append(1e-6 * rng.standard_normal((8, 8)) @ sources)
        groups.append([as_raw(x) for x in pair])
        envelopes.append(np.abs(hilbert(pair)).reshape(16, -1))
    r = np.array([np.corrcoef(x)[:8, 8:].mean() for x in envelopes])
    assert r.mean() / r.std(ddof=1) * np.sqrt(len(r)) < 1.89  # Student's t at 5%
    found = best(hs.run_study(as_table(groups), "scan", **ALPHA).test())
    assert found["view"] == "own source"
    assert found.p_value < 0.01


def test_partners_do_not_gain_from_having_the_same_bad_spans():
    rng, groups = np.random.default_rng(0), []
    for _ in range(20):
        bad = mne.Annotations(np.arange(0, 28, 7) + rng.uniform(0, 5, 4), 2, "BAD")
        noise = 1e-6 * rng.standard_normal((2, 8, 3000))
        groups.append([as_raw(x).set_annotations(bad) for x in noise])
    table = hs.run_study(as_table(groups), "scan", **ALPHA).test()
    own = table[table["view"] == "own source"]
    assert np.all(own["effect"].abs() < 1.5 * (own["ci_high"] - own["effect"]))
    assert table["p_value"].min() > 0.05


def with_own_bad_spans(rng, amplitudes, **params):
    groups = []
    for amplitude in amplitudes:
        bad = mne.Annotations(5.0 * np.sort(rng.choice(10, 3, replace=False)), 4, "BAD")
        groups.append([person(rng, amplitude).set_annotations(bad) for _ in range(2)])
    return hs.run_study(as_table(groups), "scan", **ALPHA | params).test()


def test_a_stimulus_is_no_interaction_where_bad_spans_differ():
    rng = np.random.default_rng(0)
    tables = [with_own_bad_spans(rng, [envelope(rng, 5000)] * 5) for _ in range(8)]
    assert sum(table["p_value"].min() <= 0.05 for table in tables) <= 2
    assert abs(pd.concat(tables).query("view == 'own source'")["effect"].mean()) < 0.02
    talk = with_own_bad_spans(rng, [envelope(rng, 5000) for _ in range(5)])
    assert talk["p_value"].min() < 0.05


@pytest.mark.filterwarnings("ignore:.*The confounds .* regressors:RuntimeWarning")
def test_nor_is_what_a_confound_leaves_of_it():
    rng, tables = np.random.default_rng(0), []
    for _ in range(6):
        film, info = envelope(rng, 5000), mne.create_info(1, 100, "misc")
        rough = as_raw(np.log(film * envelope(rng, 5000))[None], info)
        tables.append(with_own_bad_spans(rng, [film] * 5, confounds=rough))
    assert abs(pd.concat(tables).query("view == 'own source'")["effect"].mean()) < 0.03


@pytest.mark.parametrize("timescale", ["fast", "slow"])
def test_both_ways_to_filter_agree(timescale):
    values = np.random.default_rng(0).standard_normal((2, 1200))
    given = values, np.split(np.arange(1200), [1, 40]), timescale
    np.testing.assert_allclose(
        quick_fluctuations(*given), fluctuations(*given), atol=1e-6
    )


@pytest.mark.filterwarnings("ignore:.*The confounds .* regressors:RuntimeWarning")
def test_partners_are_not_dealt_out_if_confounds_may_be_their_own(table, study):
    assert "dealing out the partners" in study.describe()
    cleaned = hs.run_study(table[:6], "scan", confounds="Fp1", **ALPHA)
    assert "dealing out the partners" not in cleaned.describe()


def test_triads_in_epochs_with_a_group_that_fails():
    table = talk_then_film(8, n_people=3)
    table["file"] = [cut(raw, np.arange(0, 2000, 200), 200) for raw in table["file"]]
    table["file"][0].apply_function(lambda x: 0 * x)
    with pytest.warns(RuntimeWarning, match="Left out: Group g0.*flat"):
        study = hs.run_study(table, "scan", **ALPHA)
    assert len(study.groups) == 7
    assert "nlcca takes two roles" in study.summary()
    assert study.test()["p_value"].min() < 0.05
    assert all(len(set(group.values())) == 3 for group in study.members[7:])


def test_groups_may_differ_in_rate_sensors_and_conditions(table):
    raws = [raw.copy() for raw in table["file"]]
    for raw in raws[:2]:
        raw.pick(range(5)).resample(125).rename_channels(lambda name: f"{name}x")
        raw.annotations.delete(1)
    with pytest.warns(RuntimeWarning, match="g0: .*no data of the condition film"):
        study = hs.run_study(table.assign(file=raws), "scan", **ALPHA)
    own = study.test().query("view == 'own source' and timescale == 'fast'")
    own = own.set_index("condition")
    assert own["n_groups"].to_dict() == {"talk": 7, "film": 6}
    assert own["p_value"]["talk"] < 0.05 < own["p_value"]["film"]
    study.plot(show=False)


@pytest.mark.filterwarnings("ignore:.*strangers are coupled too:RuntimeWarning")
def test_conditions_of_unequal_length_are_warned_of(table):
    blocks = mne.Annotations([0, 6], [6, 14], ["short", "long"])
    raws = [raw.copy().set_annotations(blocks) for raw in table["file"]]
    study = hs.run_study(table.assign(file=raws), "scan", **ALPHA)
    with pytest.warns(RuntimeWarning, match="6 s of short and 14 s of long"):
        study.contrast("short", "long")


def test_the_command_line(table, tmp_path, capsys):
    files = [str(tmp_path / f"{k}_raw.fif") for k in range(4)]
    for raw, file in zip(table["file"], files, strict=False):
        raw.save(file)
    run = ["run", "scan", *files[:2], "--quiet", "--out", str(tmp_path / "one")]
    assert main(run) == 1
    assert "Give fmin and fmax" in capsys.readouterr().err
    options = "--fmin 8 --fmax 18 --bandwidth 5 --sign both --cross"
    assert main([*run, *options.split(), "--n-permutations", "99"]) == 0
    assert hs.read_result(tmp_path / "one" / "result-hs.h5").z.shape == (4, 2, 2, 4)

    table[:4].assign(file=files).iloc[:, :3].to_csv(tmp_path / "t.csv", index=False)
    command = ["study", "scan", str(tmp_path / "t.csv"), "--out", str(tmp_path / "all")]
    assert main([*command, "--bands", "alpha=8-13", "--conditions", "talk"]) == 0
    assert "view" in pd.read_csv(tmp_path / "all" / "scores.csv")
