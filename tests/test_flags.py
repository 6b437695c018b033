"""What a component is made of: flags, and figures that do not overclaim."""

import mne
import numpy as np
import pytest
from helpers import SETTINGS, as_raw, coupled, cut, eeg_info, envelope, lagged, rhythm
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import mne_hyperscan as hs
from mne_hyperscan.cli import main
from mne_hyperscan.flags.spectra import find_lines
from mne_hyperscan.simulation import add_nuisance

pytestmark = pytest.mark.filterwarnings("ignore:The recordings change so slowly")


def strangers(n_times=7500, n_channels=8):
    noise = np.random.default_rng(0).standard_normal((2, n_channels, n_times))
    return [as_raw(1e-5 * x, eeg_info(n_channels, 125.0)) for x in noise]


def flagged(method, insts, **params):
    with pytest.warns(RuntimeWarning, match="C0 is flagged"):
        return getattr(hs, method)(insts, n_components=1, **params)


@pytest.mark.parametrize(
    ("kind", "evidence"),
    [
        ("line", "at 50.0 Hz"),
        ("drift", "High-pass"),
        ("bursts", "annotate"),
        ("channel", "One sensor carries it: AF4"),
    ],
)
@pytest.mark.parametrize("method", ["cca", "gfa", "tkcca"])
def test_each_nuisance_gets_its_own_flag(method, kind, evidence):
    strength = 3 if kind in ("drift", "channel") else 0.5
    insts = add_nuisance(strangers(15000), kind, strength=strength, rng=1)
    result = flagged(method, insts, **SETTINGS.get(method, {}))
    assert list(result.flags[0]) == [kind]
    assert evidence in result.flags[0][kind]
    assert result.to_data_frame()["flags"][0] == kind
    for text in (repr(result), result.summary(), result._repr_html_()):
        assert "flagged" in text


def test_bursts_are_timed():
    raws, knocks = strangers(), [500, 2000, 3500, 5000, 7000]
    for raw in raws:
        for knock in knocks:
            raw[:, knock : knock + 1] = 1e-3 * np.random.default_rng(1).normal(
                size=(8, 1)
            )
    times = flagged("cca", raws).flags[0]["bursts"].split("are at ")[1].split(" s.")[0]
    assert_allclose(
        np.array(times.split(", "), float), np.divide(knocks, 125), atol=0.3
    )


@pytest.mark.parametrize("method", ["nlcca", "kcca", "mspoc"])
def test_laughter_is_muscle(method):
    insts = add_nuisance(strangers(), "muscle", rng=0)
    if method == "mspoc":
        insts[1] = hs.band_power(insts[1], 20, 50, sfreq=5)
    result = flagged(
        method,
        insts,
        fmin=8,
        fmax=30,
        **SETTINGS.get(method, {}) | ({"step": 0.2} if method == "mspoc" else {}),
    )
    assert "above 35 Hz" in result.flags[0]["muscle"]


@pytest.mark.parametrize("kind", ["line", "bursts", "channel"])
def test_nuisances_in_trials(kind):
    insts = add_nuisance(strangers(), kind, strength=3, rng=0)
    # Irregular onsets, so that the line is not part of the evoked response.
    onsets = np.arange(0, 7300, 122) + np.arange(60) ** 2 % 5
    if kind == "bursts":
        for raw in insts:
            for onset in onsets[3::12]:
                raw[:, onset : onset + 100] = 1e-2 * np.outer(
                    np.arange(8), np.cos(np.arange(100) / 9 + onset)
                )
    epochs = [cut(raw, onsets) for raw in insts]
    assert kind in flagged("dcca", epochs, window=0.03, reg=0.5).flags[0]


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (1e-3 * (np.arange(7500) % 128), "as a counter does"),
        (1e-9 * (np.arange(7500) // 40 % 9 == 0), "as a marker does"),
        (None, "is a copy of"),
    ],
)
def test_a_channel_that_is_no_brain_signal_is_named(column, words):
    raws = strangers(n_channels=4)
    for raw in raws:
        raw[2, :] = raws[0].get_data()[2] if column is None else column
    sentence = flagged("cca", raws).flags[0]["channel"]
    assert words in sentence and raws[0].ch_names[2] in sentence


def test_one_sensor_is_found_in_cleaned_data_of_low_rank():
    rng = np.random.default_rng(0)
    brains = rng.standard_normal((2, 19, 12)) @ rng.standard_normal((2, 12, 7500))
    raws = [as_raw(1e-5 * x, eeg_info(19, 125.0)) for x in brains]
    raws = add_nuisance(raws, "channel", strength=0.3, rng=0)
    assert raws[0].ch_names[-1] in flagged("cca", raws, reg=0).flags[0]["channel"]


def test_true_coupling_is_not_flagged():
    for seed in range(4):
        assert hs.cca(coupled(seed, strength=0.4)).flags[0] == {}
        assert hs.nlcca(lagged(seed, duration=60)[0]).flags[0] == {}


def test_a_test_without_folds_is_examined_too():
    insts = add_nuisance(strangers(), "bursts", rng=0)
    with pytest.warns(RuntimeWarning, match="flagged 'bursts'"):
        hs.permutation_test(
            insts, "cca", cv=None, reg=0, n_components=1, n_permutations=19, rng=0
        )


@pytest.mark.parametrize("params", [{}, {"fmin": 4, "fmax": 40}])
@pytest.mark.parametrize("method", [hs.cca, hs.corrca])
@pytest.mark.filterwarnings("ignore:C0 is flagged")
def test_the_real_dyad_shares_its_equipment(data, method, params):
    result = method([data / "dyad_eeg" / f"S{k}-epo.fif" for k in (1, 2)], **params)
    assert "15, 25, 35" in result.flags[0]["line"]


@pytest.mark.filterwarnings("ignore:C0 is flagged")
def test_flags_reach_the_report_and_the_command_line(tmp_path, capsys):
    paths = [str(tmp_path / f"{k}_raw.fif") for k in range(2)]
    for raw, path in zip(add_nuisance(strangers(), "line", rng=0), paths, strict=True):
        raw.save(path)
    assert (
        main(
            [
                "run",
                "cca",
                *paths,
                "--n-components",
                "1",
                "--quiet",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    assert "narrow lines" in " ".join(capsys.readouterr().out.split())
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "may not come from the brain" in page and "Properties of C0" in page


def test_traces_are_what_their_title_says():
    raws = strangers(600, 32)
    result = hs.cca(raws, reg=0, n_components=1)

    def drawn(*args, **kwargs):
        ax = result.plot_sources(*args, **kwargs).axes[0]
        return ax.get_title("left"), np.corrcoef(
            *(line.get_ydata() for line in ax.lines)
        )[0, 1]

    for title, r in (drawn(), drawn(raws, duration=4)):
        assert "held-out" in title and abs(r) < 0.2
    title, r = drawn([raw.copy().crop(0, 4) for raw in raws], duration=4)
    assert "in-sample" in title and r > 0.3


def test_an_unsupported_component_is_grey_and_has_no_leader():
    result = hs.nlcca(lagged(duration=60)[0], n_components=2)
    assert result.supported.tolist() == [True, False]
    real, chance = result.plot_lags().axes
    assert (len(real.texts), len(chance.texts)) == (2, 0)
    assert "not supported" in chance.get_title("left")
    assert [ax.images[0].cmap.name for ax in result.plot_patterns().axes[:2]] == [
        "RdBu_r",
        "Greys",
    ]
    assert np.isnan(result.to_data_frame()["first_leads"][1])
    assert "is not supported" in result.plot_properties(1).get_suptitle()


def test_corrca_draws_one_map_and_a_trial_test_says_what_it_ignores():
    epochs = [cut(raw, np.arange(0, 6000, 200)) for raw in coupled(n_people=3)]
    result = hs.permutation_test(
        epochs, "corrca", n_components=1, n_permutations=19, rng=0
    )
    assert len(result.plot_patterns().axes) == 1
    assert_allclose(
        result.group_pattern.data, np.mean([p.data for p in result.patterns], axis=0)
    )
    assert "surrogate='shift'" in result.summary()


def test_optodes_fill_the_axes(data):
    raws = [
        mne.io.read_raw_fif(data / "dyad_fnirs" / f"{who}_raw.fif")
        for who in ("parent", "child")
    ]
    ax = hs.cca(raws, cv=None, reg=0.1).plot_patterns(0).axes[0]
    bars = np.array(ax.collections[-1].get_segments())
    assert len(bars) == 20
    assert np.ptp(bars[..., 0]) > 0.8 * np.ptp(ax.get_xlim())


def test_the_band_of_a_slow_signal_is_no_line():
    freqs = np.arange(181) / 180
    band = 1.0 * (freqs < 0.3) + 0.2 * np.exp(-(((freqs - 0.26) / 0.02) ** 2)) + 1e-4
    assert len(find_lines(band, band, 1 / 180)[0]) == 0
    line = 1.0 * (np.abs(freqs - 0.3) < 0.006) + 1e-3
    assert_allclose(find_lines(line, line, 1 / 180)[0], [0.3], atol=0.01)


@pytest.mark.parametrize("method", ["cca", "nlcca"])
def test_what_a_notch_leaves_of_a_wavering_line_is_flagged(method):
    rng, n = np.random.default_rng(0), 15000
    strength = gaussian_filter1d(rng.standard_normal(n), 15)
    line = np.exp(0.3 * strength / strength.std()) * np.sin(0.8 * np.pi * np.arange(n))
    raws = strangers(n)
    for raw in raws:
        raw[:, :] = raw.get_data() + 1e-4 * np.outer(rng.uniform(0.3, 1, 8), line)
    assert "line" in flagged(method, raws, notch=50).flags[0]


def test_a_focal_source_under_few_sensors_is_no_lone_channel():
    rng, n = np.random.default_rng(0), 12000
    loudness, pattern = envelope(rng, n), np.r_[1, 0.4, 0.35, 0.3, np.zeros(12)]
    sources = loudness * rhythm(rng, (2, n))
    raws = [as_raw(np.outer(pattern, x) + rhythm(rng, (16, n))) for x in sources]
    result = hs.nlcca(raws)
    assert result.supported[0] and not result.flags[0]
    lone = [as_raw(np.outer(pattern == 1, x) + rhythm(rng, (16, n))) for x in sources]
    assert "channel" in flagged("nlcca", lone).flags[0]


def test_epochs_of_one_sample_are_no_counters():
    rng = np.random.default_rng(0)
    source, info = rng.standard_normal((200, 1, 1)), mne.create_info(3, 100.0, "eeg")
    insts = [
        mne.EpochsArray(source + rng.standard_normal((200, 3, 1)), info) for _ in "AB"
    ]
    result = hs.cca(insts, n_components=1)
    assert result.supported[0]
    assert result.flags == [{}]
