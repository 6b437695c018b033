"""Confounds and the notch: what is removed, what stays, and what is refused."""

from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest
from helpers import (
    SETTINGS,
    SFREQ,
    as_raw,
    assert_same,
    cosine,
    cut,
    envelope,
    in_sample,
    rhythm,
    summarise,
)
from scipy.signal import lfilter

import mne_hyperscan as hs
from mne_hyperscan import cli
from mne_hyperscan.data.recording import Recording, Selection
from mne_hyperscan.engine.method import METHODS

QUICK = {"n_components": 1, "reg": 0.1, "cv": 3}
NEAR = {"confound_lags": (0, 0.2)}
COSTLY = "ignore:The confounds of"


def signal(data, sfreq=SFREQ, kind="misc", **kwargs):
    data = np.atleast_2d(data)
    return mne.io.RawArray(data, mne.create_info(len(data), sfreq, kind), **kwargs)


def late(x, n=10):
    return np.r_[np.full(n, x[0]), x[:-n]]


def listeners(seed=0, n=4000, private=0.0, stimulus=None):
    """Give two Raws that follow a stimulus by 0.1 s, it, and a private pattern."""
    rng = np.random.default_rng(seed)
    stimulus = rhythm(rng, n, (2, 20)) if stimulus is None else stimulus
    sources = np.array([2 * late(stimulus), private * rhythm(rng, n, (2, 20))])
    patterns = rng.standard_normal((4, 2))
    raws = [as_raw(patterns @ sources + rng.standard_normal((4, n))) for _ in range(2)]
    return raws, signal(stimulus), patterns[:, 1]


def with_channel(raw, data, name, kind):
    extra = mne.io.RawArray(data[None], mne.create_info([name], SFREQ, kind))
    return raw.copy().add_channels([extra], force_update_info=True)


def cleaned(inst, **keywords):
    recording = Recording(inst, 0, Selection(**keywords))
    return recording.read(recording.own_stretches())


def r(result):
    return result.cv_correlations[0]


@pytest.mark.filterwarnings(COSTLY, "ignore:C0")
@pytest.mark.parametrize("method", METHODS)
def test_no_method_sees_a_confound(method, tmp_path):
    raws, stimulus, _ = listeners(n=3000)
    louder = [raw.copy() for raw in raws]
    for raw in louder:
        raw[:2, :] = raw.get_data([0, 1]) + 5 * late(stimulus.get_data()[0], 4)
        raw[1:3, :] = raw.get_data([1, 2]) + np.sin(2 * np.pi * 30 * raw.times)
    if method in ("dkcca", "dcca"):
        onsets = np.arange(0, 3000, 50)
        raws, louder = ([cut(x, onsets, 50) for x in each] for each in (raws, louder))
    keywords = {"n_components": 1, "cv": 2, "notch": 30, "confounds": stimulus}
    keywords |= NEAR | SETTINGS.get(method, {})
    if method in ("bcorrca", "gfa"):
        keywords |= {"n_restarts": 0, "tol": 1e-3}
    getattr(hs, method)(raws, **keywords).save(tmp_path / "fit-hs.h5")
    result = hs.read_result(tmp_path / "fit-hs.h5")
    ours = result.get_sources(raws)[0].get_data()
    theirs = result.get_sources(louder, confounds=stimulus)[0].get_data()
    assert np.ptp(theirs - ours) < 1e-3 * ours.std()
    assert np.isfinite(result.get_sources(raws, True)[0].get_data()).any()


def test_a_private_coupling_is_found_behind_the_stimulus():
    raws, stimulus, pattern = listeners(private=0.7)
    result = hs.cca(raws, confounds=stimulus, fmin=1, fmax=25, **QUICK)
    assert cosine(result.patterns[0].data, pattern) > 0.98
    assert in_sample(result, raws) == pytest.approx(result.correlations, abs=1e-6)
    held_out = [raw.get_data()[0] for raw in result.get_sources(raws, held_out=True)]
    assert np.corrcoef(held_out)[0, 1] == pytest.approx(r(result), abs=0.03)
    assert result.params["confounds"] == "<RawArray>"
    assert len(result.confounds["items"]) == 1  # once for both


def test_the_tests_and_cohorts_remove_it_too():
    first, stimulus, _ = listeners()
    second = listeners(1, stimulus=stimulus.get_data()[0])[0]
    keywords = {"confounds": stimulus, **NEAR, **QUICK}
    assert r(hs.cca(first, **QUICK)) > 0.5
    tested = hs.permutation_test(first, "cca", n_permutations=19, rng=0, **keywords)
    assert abs(r(tested)) < 0.1
    assert_same(hs.fit_pairs(first, "cca", **keywords).results[0], tested)
    second = [raw.crop(0, 35) for raw in second]
    with pytest.warns(RuntimeWarning, match="four dyads"):
        pseudo = hs.pseudo_pair_test([first, second], "cca", **keywords)
    assert np.abs(pseudo.matrix).max() < 0.1


@pytest.mark.parametrize("rate", [60.0, 441.0])
def test_a_signal_at_any_rate_unit_and_offset(rate):
    raws, stimulus, _ = listeners()
    x = mne.filter.resample(stimulus.get_data()[0], rate, SFREQ, npad=0)
    if rate > SFREQ:  # would alias to 10 Hz
        x += 3 * np.sin(2 * np.pi * 110 * np.arange(len(x)) / rate)
    result = hs.cca(raws, confounds=signal(1e-9 * (x + 50), rate), **NEAR, **QUICK)
    assert abs(r(result)) < 0.1
    assert result.confounds["items"][0].sfreq == pytest.approx(min(rate, SFREQ))


def test_a_confound_channel_never_enters_the_fit(tmp_path):
    raws, _, _ = listeners(stimulus=np.zeros(9000), n=9000)
    blinks = rhythm(np.random.default_rng(5), 9000, (1, 5))
    for k, name in enumerate(("VEOG", "veog")):
        raws[k][:2, :] = raws[k].get_data([0, 1]) + 3 * blinks
        raws[k] = with_channel(raws[k], 7 + blinks, name, "eog")
        raws[k].save(tmp_path / f"{k}_raw.fif", fmt="double")
    result = hs.cca(raws, confounds="eog", picks="all", fmax=20, **QUICK)
    assert abs(r(result)) < 0.1
    assert len(result.patterns[0].ch_names) == 4
    assert "These 1 regressors" in " ".join(result.notes)
    files = [tmp_path / f"{k}_raw.fif" for k in range(2)]
    assert_same(result, hs.cca(files, confounds="Veog", fmax=20, **QUICK), 1e-6)
    raws[1].reorder_channels(raws[1].ch_names[::-1])
    assert_same(result, hs.cca(raws, confounds="eog", fmax=20, **QUICK), 1e-6)


def test_short_channels():
    rng = np.random.default_rng(0)
    info = mne.create_info([f"S1_D{k} hbo" for k in (1, 2, 3)], 5.0, "hbo")
    for channel, distance in zip(info["chs"], (0.03, 0.008, 0.03), strict=True):
        channel["loc"][:9] = [0] * 6 + [distance, 0, 0]
    scalp, brain = rng.standard_normal(2000), rng.standard_normal((2, 2000))
    raw = mne.io.RawArray(np.array([brain[0], 0 * scalp, brain[1]]) + 3 * scalp, info)
    assert np.std(cleaned(raw, confounds="short") - brain) < 0.1


@pytest.mark.parametrize("is_dated", [False, True])
def test_annotations_count_from_the_recording_that_they_came_from(is_dated):
    onsets = np.cumsum(np.random.default_rng(0).integers(50, 120, 40))
    clicks = 8.0 * np.isin(np.arange(4000), onsets)
    raws = listeners(stimulus=clicks)[0]
    raws[1] = as_raw(raws[1].get_data(), first_samp=700)
    for k, raw in enumerate(raws if is_dated else ()):
        raw.set_meas_date(datetime(2020, 1, 1, tzinfo=UTC) + timedelta(seconds=3 * k))
    raws[1].set_annotations(mne.Annotations(onsets / SFREQ, 0, "click"))
    keywords = {"confounds": raws[1].annotations, **NEAR, **QUICK}
    assert abs(r(hs.cca(raws, **keywords))) < 0.1
    assert abs(r(hs.fit_pairs(raws, "cca", **keywords).results[0])) < 0.1


def test_epochs_with_a_baseline_and_runs_end_to_end():
    raws, stimulus, _ = listeners()
    events = np.c_[np.arange(100, 3900, 70), np.zeros((55, 2), int)]
    epochs = [mne.Epochs(raw, events, None, -0.02, 0.6, preload=True) for raw in raws]
    assert abs(r(hs.cca(epochs, confounds=stimulus, **NEAR, **QUICK))) < 0.2
    runs = [[x.copy().crop(0, 14.99), x.copy().crop(15)] for x in raws]
    for own in runs:  # each run has its own response
        own[1].apply_function(np.negative)
    assert abs(r(hs.cca(runs, confounds=stimulus, **NEAR, **QUICK))) < 0.1


def test_a_group_that_keeps_its_own_good_data():
    raws, stimulus, _ = listeners()
    raws += listeners(1, stimulus=stimulus.get_data()[0])[0][:1]
    for k, raw in enumerate(raws):
        raw.set_annotations(mne.Annotations(5 + 10 * k, 3, "BAD"))
    lags = (0, 1.5)  # so many that each fold fits them anew
    result = hs.cca(
        raws, confounds=stimulus, confound_lags=lags, bad_spans="own", **QUICK
    )
    assert abs(r(result)) < 0.1
    assert result.fold_weights.trained is not None


def test_an_earlier_high_pass_leaves_nothing_shared():
    slow = np.cumsum(np.random.default_rng(0).standard_normal(6000)) / 3
    raws, stimulus, _ = listeners(n=6000, stimulus=slow)
    raws = [raw.filter(0.5, None) for raw in raws]
    assert abs(r(hs.cca(raws, confounds=stimulus, **NEAR, **QUICK))) < 0.1


def test_new_data_need_their_own_stimulus():
    raws, stimulus, _ = listeners()
    others, theirs, _ = listeners(1)
    result = hs.cca(raws, confounds=stimulus, **NEAR, **QUICK)
    assert abs(result.score(others, confounds=theirs)[0]) < 0.1
    with pytest.warns(RuntimeWarning, match="Give their own as confounds"):
        assert abs(result.score(others)[0]) > 0.1
    with pytest.raises(ValueError, match=r"lengths differ.*In confounds"):
        result.get_sources([raw.crop(0, 20) for raw in others])


def followers(rng, n=12_000):
    """Give four Raws whose rhythms follow one loudness, and that."""
    loudness = envelope(rng, n)
    people = [
        as_raw(
            np.outer([1, 2, -1, 0], late(loudness, lag) * rhythm(rng, n))
            + rhythm(rng, (4, n))
        )
        for lag in (10, 27, 10, 27)
    ]
    return people, loudness


@pytest.mark.filterwarnings("ignore:C0")
def test_a_stimulus_leaves_the_energies():
    keywords, scores = {"max_lag": 0.3, "cv": 3}, []
    for seed in reversed(range(6)):  # chance alone gives each score an SD of 0.07
        people, loudness = followers(rng := np.random.default_rng(seed))
        raws, confound = people[:2], signal(loudness)
        result = hs.nlcca(raws, confounds=confound, **keywords)
        scores.append(r(result))
    assert abs(np.mean(scores)) < 0.1
    assert r(hs.nlcca(raws, **keywords)) > 0.7
    assert abs(result.score(people[2:], confounds=confound)[0]) < 0.2

    power = late(loudness, 50).reshape(-1, 20).mean(axis=1) ** 2
    slow = signal(power + 0.3 * rng.standard_normal((2, 600)), 5.0)
    keywords = {"max_lag": 1.0, "step": 0.2, "reg": 0.1, "cv": 3}
    assert r(hs.mspoc([raws[0], slow], **keywords)) > 0.6
    result = hs.mspoc([raws[0], slow], confounds={0: confound}, **keywords)
    assert result.correlations[0] < 0.2
    assert r(result) < 0.2
    assert in_sample(result, [raws[0], slow]) == pytest.approx(result.correlations)


@pytest.mark.filterwarnings("ignore:C0")
def test_a_task_is_fitted_without_the_held_out_fold():
    rng, onsets = np.random.default_rng(0), np.arange(10, 280, 31.0)
    task = mne.Annotations(onsets, 12, "task")
    data = rng.standard_normal((2, 4, 600))
    fits = []
    for _ in range(2):
        raws = [signal(x.copy(), 2.0, "hbo") for x in data]
        fits.append(hs.cca(raws, confounds=task, **QUICK))
        data[..., 450:] = rng.standard_normal((2, 4, 150))  # within the last fold
    ours, theirs = (fit.fold_weights.weights[0][:, -1] for fit in fits)
    assert cosine(ours, theirs) > 1 - 1e-4
    sources = np.vstack([x.get_data() for x in fits[1].get_sources(raws, True)])
    last = np.corrcoef(sources[:, 400:])[0, 1]
    assert last == pytest.approx(fits[1].fold_correlations[-1, 0], abs=1e-3)


@pytest.mark.parametrize("n_epoch", [None, 200])
def test_the_notch_takes_harmonics_up_to_the_ends(n_epoch):
    times = np.arange(10_000) / 400
    brain = rhythm(np.random.default_rng(0), (2, 10_000), (5, 30), 400) + 100
    mains = sum(5 * np.sin(2 * np.pi * 50.02 * k * times + k) / k for k in (1, 2, 3))
    inst = signal(brain + mains, 400.0, "eeg")
    if n_epoch:
        inst = cut(inst, np.arange(0, 10_000, n_epoch), n_epoch)
    errors = cleaned(inst, notch=50) - brain
    assert errors.std() < (0.15 if n_epoch else 0.02)
    assert np.abs(errors).max() < 0.7


def test_the_notch_does_not_depend_on_the_pieces_and_skips_slow_data():
    raw = listeners(n=9000)[0][0]
    recording = Recording(raw, 0, Selection(notch=30))
    (whole,) = recording.own_stretches()
    part = np.hstack(list(recording.chunks(whole, within=(8001, 8500))))
    np.testing.assert_allclose(part, recording.read([whole])[:, 8001:8500], atol=1e-9)
    np.testing.assert_array_equal(cleaned(raw, notch=60), raw.get_data())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"confounds": "eog"}, "recording 1.* no good channel of that name"),
        ({"confounds": "eeg"}, "among the confounds"),
        ({"confounds": np.ones(9)}, "confounds takes"),
        ({"confounds": {"carol": "Fp1"}}, "confounds has the key 'carol'"),
        ({"confounds": "Fp1", "confound_lags": (0, 500)}, "Narrow confound_lags"),
        ({"confounds": "Fp1", "confound_lags": (1e12, 1e12)}, "confound_lags must"),
        ({"confounds": "Fp1", "confound_lags": (1, 0)}, "in order"),
        ({"confounds": "Fp1", "confound_lags": 1}, r"\(min, max\)"),
        ({"confound_lags": (0, 1)}, "needs confounds"),
        ({"confounds": mne.Annotations(99, 1, "late")}, "outside recording 1"),
        ({"confounds": mne.Annotations(1, 1, "BAD")}, "nothing to remove"),
        ({"notch": 0}, "notch must be above zero"),
        ({"notch": 1e-6}, "harmonics"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hs.cca(listeners(n=1000)[0], **keywords)


def test_nan_in_a_confound_is_refused_outside_bad_spans():
    raws, stimulus, _ = listeners()
    x = stimulus.get_data()[0]
    x[1000:1050] = np.nan
    with pytest.raises(ValueError, match="in confounds, has NaN"):
        hs.cca(raws, confounds=signal(x))
    raws = [with_channel(raw, x, "audio", "misc") for raw in raws]
    with pytest.raises(ValueError, match="NaN or infinite values in channel audio"):
        hs.cca(raws, confounds="audio")
    for raw in raws:
        raw.set_annotations(mne.Annotations(9.9, 1, "BAD"))
    assert abs(r(hs.cca(raws, confounds="audio", **NEAR, **QUICK))) < 0.1


def test_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hs.ComponentResult, "add_to_report", lambda *_: None)  # slow
    raws, stimulus, _ = listeners()
    for name, raw in zip("abs", [*raws, stimulus], strict=True):
        raw.save(f"{name}_raw.fif")
    command = "run cca a_raw.fif b_raw.fif --confounds s_raw.fif Fp1 --notch 50 --out x"
    assert cli.main([*command.split(), "--confound-lags", "-0.05", "0.2"]) == 0
    result = hs.read_result("x/result-hs.h5")
    assert abs(r(result)) < 0.1
    assert "Fp1" not in result.patterns[0].ch_names


@pytest.mark.filterwarnings(COSTLY)
def test_a_surrogates_energies_lose_the_confound_where_it_was_too():
    rng = np.random.default_rng(0)
    raws, stimulus = [as_raw(x) for x in rhythm(rng, (2, 3, 6000))], envelope(rng, 6000)
    null = summarise("nlcca", raws, confounds=signal(stimulus), **NEAR).for_surrogates()
    shifted = null.under(lambda k, x: np.roll(x, 400 * k, axis=1))
    (scale,) = null.views.solvers
    axis = shifted.views.training_axis(null.folds, null.folds.train(), scale)
    for shift in (0, 400):
        power = np.roll(stimulus.reshape(-1, 5).mean(axis=1) ** 2, shift)
        energy = axis.centre(axis.energy(power / power.mean()))
        assert axis.removals[1](energy).var() < 0.02 * energy.var()


def test_the_bloods_response_is_fitted_whatever_the_high_pass():
    # Fitted within the band, its errors follow the training data, and couple strangers.
    task = mne.Annotations(np.arange(10, 280, 31.0), 12, "task")
    raw = signal(np.random.default_rng(0).standard_normal((3, 600)), 2.0, "hbo")
    weights = [
        Recording(raw, 0, Selection(confounds=task, fmin=fmin, fmax=0.2))
        .removal.fits[0]
        .weights
        for fmin in (0.02, 0.05)
    ]
    np.testing.assert_allclose(*weights)


def scalp_and_task(seed):
    """Give fNIRS of strangers who share a scalp wave; channel 4 is a short one."""
    rng, n = np.random.default_rng(seed), 4000
    wave = mne.filter.filter_data(
        rng.standard_normal(n), 10, None, 0.1, h_trans_bandwidth=0.05
    )
    raws = []
    for rate in rng.uniform(0.9, 1.1, 2):
        own = lfilter([0.2], [1, -0.98], rng.standard_normal((5, n)))
        own[4] = 0.05 * rng.standard_normal(n)
        pulse = np.sin(2 * np.pi * rate * np.arange(n) / 10)
        gains = rng.uniform(1, 2, (5, 1)), np.c_[[0.3, 0.2, 0.4, 0.1, 1]]
        raws.append(
            signal(own + gains[0] * wave / wave.std() + gains[1] * pulse, 10.0, "hbo")
        )
    return raws, mne.Annotations(np.arange(10, 380, 37.0), 12, "task")


@pytest.mark.filterwarnings(COSTLY, "ignore:C0", "ignore:The recordings change")
def test_a_pulse_outside_the_band_does_not_keep_the_scalp_in():
    band, scores = {"fmin": 0.02, "fmax": 0.5}, []
    for seed in range(3):
        raws, task = scalp_and_task(seed)
        scores.append(r(hs.cca(raws, confounds=[task, "4"], **band, **QUICK)))
    assert abs(np.mean(scores)) < 0.2
    result = hs.cca(raws, confounds=task, cv=None, reg=0, **band)
    assert in_sample(result, raws) == pytest.approx(result.correlations)
