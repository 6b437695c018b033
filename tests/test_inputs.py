"""Time, channels, units and rank, as labs bring them."""

import datetime
import re

import mne
import numpy as np
import pytest
from helpers import (
    FIRST_THREE,
    LINEAR,
    as_raw,
    assert_same,
    changed,
    cosine,
    coupled,
    cut,
    eeg_info,
    in_sample,
)
from numpy.testing import assert_allclose, assert_array_equal

import mne_hyperscan as hs

every_method = pytest.mark.parametrize("method", FIRST_THREE)


def saved(raw, path):
    raw.save(path / "saved_raw.fif", overwrite=True)
    return mne.io.read_raw_fif(path / "saved_raw.fif", preload=True)


@every_method
def test_slightly_different_lengths_are_trimmed(method):
    first, second = coupled()
    result = method([first, second.copy().crop(0, 59.97)])
    assert result.n_samples == 5998
    assert any("6000" in note and "5998" in note for note in result.notes)
    with pytest.raises(ValueError, match="6000 samples.*recording 2.*3000.*crop"):
        method([first, second.crop(0, 29.99)])


@pytest.mark.parametrize("rates", [(160, 128), (500, 499.83)])
def test_different_rates_are_refused(rates):
    raws = [as_raw(np.eye(8, 900), eeg_info(8, rate)) for rate in rates]
    with pytest.raises(ValueError, match=f"recording 2.*{rates[1]} Hz.*Resample"):
        hs.cca(raws)


@every_method
@pytest.mark.parametrize(
    "date", [None, datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)]
)
def test_bad_span_in_one_is_left_out_of_both(method, date, tmp_path):
    def dyad(artefact):
        first, second = (raw.get_data() for raw in coupled())
        first[:, 200:300] = second[:, 200:300] = artefact
        second = as_raw(second, first_samp=500).set_meas_date(date)
        second.set_annotations(mne.Annotations(2, 1, "bad_jump"))
        return [as_raw(first), saved(second, tmp_path)]

    raws = dyad(np.nan)
    result = method(raws, fmin=5, fmax=35)
    assert result.n_samples == 5900
    assert_same(result, method(dyad(1.0), fmin=5, fmax=35))
    harmless = 1e-6 * np.random.default_rng(0).standard_normal((8, 100))
    assert method(dyad(harmless), reject_by_annotation=False).n_samples == 6000
    for source, raw in zip(result.get_sources(raws), raws, strict=True):
        assert (source.first_samp, source.n_times) == (raw.first_samp, raw.n_times)
        assert source.info["meas_date"] == raw.info["meas_date"]
        assert_allclose(source.annotations.onset, raw.annotations.onset)
        assert np.isnan(source.get_data()[0]).sum() == 100


@every_method
def test_nothing_crosses_a_seam(method):
    raws = coupled()
    runs = [
        [as_raw(x[:, :2500]), as_raw(x[:, 2500:] + 1e-3)]
        for x in (raw.get_data() for raw in raws)
    ]
    joined = [mne.concatenate_raws([run.copy() for run in own]) for own in runs]
    assert_same(method(runs, fmax=35), method(joined, fmax=35), 0.01)
    assert_same(method(runs), method(raws), 0.02)  # a shared step is not coupling


def test_runs_are_paired_in_order():
    first, second = coupled()
    with pytest.raises(ValueError, match="2 runs but recording 2.* has 1"):
        hs.cca([[first, first], second])
    sources = hs.cca([first, second]).get_sources([[first, first], [second, second]])
    assert [len(own) for own in sources] == [2, 2]


@pytest.mark.parametrize("band", [(8, 30), (None, 20), (0.5, None)])
def test_band_pass_is_that_of_mne(band):
    raws = coupled(n_times=20000)
    ours = hs.cca(raws, fmin=band[0], fmax=band[1])
    assert_same(ours, hs.cca([raw.copy().filter(*band) for raw in raws]))
    epochs = [cut(raw, np.arange(0, 19000, 1000), 1000) for raw in raws]
    ours = hs.cca(epochs, fmin=band[0], fmax=band[1])
    assert_same(ours, hs.cca([each.filter(*band) for each in epochs]))


@pytest.mark.parametrize("method", LINEAR)
def test_raw_epochs_and_evoked_agree(method):
    raws = coupled()
    epochs = [cut(raw, np.arange(0, 6000, 100)) for raw in raws]
    evokeds = [mne.EvokedArray(raw.get_data(), raw.info, tmin=-1) for raw in raws]
    assert_same(method(raws), method(epochs))
    result = method(evokeds)
    assert_same(method(raws), result)
    assert_array_equal(result.get_sources(evokeds)[0].times, evokeds[0].times)
    with pytest.raises(TypeError, match="is Raw but recording 2.* is Epochs"):
        method([raws[0], epochs[1]])


def test_maxfiltered_rank_survives_saving(tmp_path):
    rng, info = np.random.default_rng(0), hs.simulation.neuromag_info(100.0)
    sizes = np.where(np.array(info.get_channel_types()) == "mag", 1e-13, 1e-12)[:, None]
    noise = as_raw(sizes * rng.standard_normal((306, 3000)), info)
    clean = mne.preprocessing.maxwell_filter(noise, origin=(0, 0, 0.04))
    rank = mne.compute_rank(clean, "info")["meg"]
    results = [
        hs.cca([raw, changed(raw, lambda x: np.roll(x, 1000, axis=1))], reg=0)
        for raw in (clean, saved(clean, tmp_path))
    ]
    assert results[0].ranks == results[1].ranks == [rank, rank]
    assert_allclose(results[0].correlations, results[1].correlations, atol=1e-5)
    # As after movement compensation: the data look full rank, but the header knows.
    moved = changed(clean, lambda x: x + 1e-3 * noise.get_data())
    assert hs.cca([moved, moved], reg=0, cv=None).ranks == [rank, rank]


@every_method
@pytest.mark.parametrize("offset", [0, 0.02])
def test_average_reference_and_interpolation_lower_the_rank(method, offset, tmp_path):
    raws = []
    for raw in coupled(n_channels=32):
        raw = changed(raw, lambda x: 5 * x + offset * np.sin(np.arange(32))[:, None])
        raw.info["bads"] = ["Cz"]
        raws.append(saved(raw.interpolate_bads().set_eeg_reference(), tmp_path))
    assert method(raws, cv=None).ranks == [30, 30]
    with pytest.raises(ValueError, match="rank 30"):
        method(raws, n_components=31)


def test_rank_can_be_given():
    raws = [raw.set_eeg_reference(projection=True).apply_proj() for raw in coupled()]
    for rank, expected in [(5, 5), ({"eeg": 4}, 4), ("info", 7), (None, 7)]:
        assert hs.cca(raws, rank=rank).ranks == [expected] * 2
    with pytest.warns(RuntimeWarning, match="span only 7"):
        assert hs.cca(raws, rank="full").ranks == [8, 8]


def test_one_huge_channel_does_not_lower_the_rank():
    first, second = coupled()
    huge = changed(first, lambda x: x * np.r_[1e5, np.ones(7)][:, None])
    assert hs.cca([huge, second]).ranks == [8, 8]


@every_method
def test_mixed_units(method):
    info = mne.create_info(30, 100.0, ["eeg"] * 20 + ["mag"] * 10)
    eeg = 1e-5 * np.random.default_rng(0).standard_normal((2, 20, 6000))
    mags = [1e-7 * raw.get_data() for raw in coupled(n_channels=10)]

    def fit(gain):
        pairs = zip(eeg, mags, strict=True)
        return method([as_raw(np.vstack([e, gain * m]), info) for e, m in pairs])

    result, rescaled = fit(1), fit(1e9)
    assert result.cv_correlations[0] > 0.8
    assert_allclose(result.cv_correlations[0], rescaled.cv_correlations[0], atol=1e-3)
    pattern = result.patterns[0].data[20:, 0]
    assert_allclose(rescaled.patterns[0].data[20:, 0], 1e9 * pattern, rtol=0.01)
    assert 1e-14 < np.abs(pattern).max() < 1e-12


@every_method
def test_bad_channels_never_enter(method):
    first, second = coupled(n_channels=32)
    first = changed(first, lambda x: np.vstack([x[:-1], np.full(6000, np.nan)]))
    first.info["bads"], second.info["bads"] = ["Cz"], ["Pz"]
    result = method([first, second], picks=first.ch_names, cv=None)
    missing = [set(first.ch_names) - set(p.ch_names) for p in result.patterns]
    if method is hs.corrca:
        assert missing == [{"Cz", "Pz"}] * 2
        assert any("30 common channels" in note for note in result.notes)
    else:
        assert missing == [{"Cz"}, {"Pz"}]


def test_channel_names_match_with_or_without_the_space():
    info = hs.simulation.neuromag_info(100.0)
    first, second = (
        as_raw(1e-13 * x, info)
        for x in np.random.default_rng(0).standard_normal((2, 306, 1000))
    )
    second.rename_channels(lambda name: name.replace(" ", ""))
    second.reorder_channels(second.ch_names[::-1])
    result = hs.corrca([first, second], reg=0.1, cv=None)
    assert [p.ch_names for p in result.patterns] == [first.ch_names, second.ch_names]
    assert_array_equal(result.filters[0].data, result.filters[1].data[::-1])
    assert_allclose(result.score([second, first]), result.correlations)
    picked = hs.cca([first, second], picks=["MEG 0113", "MEG0112"])
    assert picked.patterns[1].ch_names == ["MEG0112", "MEG0113"]


def test_corrca_needs_common_sensors():
    first, second = coupled()
    with pytest.raises(ValueError, match="same sensors.*use cca"):
        hs.corrca([first, second.rename_channels(lambda name: name + "-B")])


@every_method
def test_inputs_and_metadata_are_kept(method, tmp_path):
    info = mne.pick_info(hs.simulation.neuromag_info(100.0), range(30))
    raws = [as_raw(1e-7 * r.get_data(), info) for r in coupled(n_channels=30)]
    for raw in raws:
        raw.filter(1, 40).add_proj(mne.compute_proj_raw(raw, n_grad=1, n_mag=1))
        raw.info["bads"] = ["MEG 0113"]
    before = [raw.copy() for raw in raws]
    pattern = method(raws).patterns[0]
    for raw, original in zip(raws, before, strict=True):
        assert_array_equal(raw.get_data(), original.get_data())
        assert repr(dict(raw.info)) == repr(dict(original.info))
    assert pattern.get_channel_types() == info.get_channel_types()[1:]
    assert_array_equal(pattern.times, np.arange(pattern.data.shape[1]))
    pattern.save(tmp_path / "pattern-ave.fif")
    (loaded,) = mne.read_evokeds(tmp_path / "pattern-ave.fif")
    assert_allclose(loaded.data, pattern.data, rtol=1e-6)
    assert_allclose(loaded.info["chs"][0]["loc"], info["chs"][1]["loc"], atol=1e-7)
    assert_allclose(loaded.info["dev_head_t"]["trans"], info["dev_head_t"]["trans"])


@every_method
def test_nan_and_flat_channels(method):
    info = mne.create_info([f"S{k}_D1 hbo" for k in range(8)], 100.0, "hbo")
    first, second = (raw.get_data() for raw in coupled())
    second[0], second[1], second[2, 1000:1200] = np.nan, 3e-6, np.nan
    raws = [as_raw(first, info), as_raw(second, info)]
    with pytest.raises(ValueError, match="recording 2.*S0_D1 hbo at 0.000 s.*bads"):
        method(raws)
    raws[1].set_annotations(mne.preprocessing.annotate_nan(raws[1])[:1])
    raws[1].info["bads"] = ["S0_D1 hbo"]  # its own BAD_NAN span now concerns no one
    with pytest.raises(ValueError, match="S2_D1 hbo at 10.000 s.*BAD"):
        method(raws)
    raws[1].annotations.append(10, 2, "BAD_saturated")
    result = method(raws, fmin=1)
    assert result.ranks[1] == 6
    assert np.isfinite(result.patterns[1].data).all()


def test_recording_without_data_channels():
    first, second = coupled()
    info = mne.create_info(["force", "tone", "STI"], 100.0, ["misc", "misc", "stim"])
    other = as_raw(second.get_data()[:3] * [[1e9], [1], [1]], info)
    result = hs.cca([first, other])
    assert result.patterns[1].ch_names == ["force", "tone"]
    assert result.ranks == [8, 2]


@every_method
@pytest.mark.parametrize("seed", range(2))
def test_units_order_and_offsets_change_nothing(method, seed):
    rng, raws = np.random.default_rng(seed), coupled(seed)
    gain = 10 ** rng.uniform(-8, 8)
    altered = [
        changed(
            raw, lambda x: gain * (x + rng.normal(0, 0.01, (8, 1)))
        ).reorder_channels(list(rng.permutation(raw.ch_names)))
        for raw in raws
    ]
    for band in ({}, {"fmin": 5, "fmax": 35}):
        assert_same(method(raws, **band), method(altered, **band))


def test_paths_and_names(tmp_path):
    raws = coupled()
    paths = [tmp_path / f"{name}_raw.fif" for name in "ab"]
    for raw, path in zip(raws, paths, strict=True):
        raw.save(path)
    result = hs.correlated_components([paths[0], str(paths[1])], "cca")
    assert result.names == ["a_raw.fif", "b_raw.fif"]
    assert (
        cosine(result.patterns[0].data[:, 0], hs.cca(raws).patterns[0].data[:, 0])
        > 0.9999
    )
    assert hs.cca({"Parent": raws[0], "Child": raws[1]}).names == ["Parent", "Child"]
    with pytest.raises(FileNotFoundError, match="recording 2 .c_raw.fif"):
        hs.cca([paths[0], tmp_path / "c_raw.fif"])
    paths[1].write_text("not a recording")
    with pytest.raises(ValueError, match="Cannot read recording 2 .b_raw.fif"):
        hs.cca(paths)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"picks": "grad"}, "no good channel in recording 1"),
        ({"picks": ["Fp1", "nose"]}, "does not have: nose"),
        ({"fmin": 30, "fmax": 8}, "must be below fmax"),
        ({"fmax": 60}, "Nyquist"),
        ({"reg": 2}, "from 0 to 1"),
        ({"reg": "best"}, "'auto'"),
        ({"cv": 1}, "at least 2"),
        ({"n_components": 0.5}, "integer"),
        ({"rank": {"egg": 3}}, "key of rank"),
        ({"max_lag": 1}, "cca does not take max_lag"),
    ],
)
def test_bad_keywords(params, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        hs.correlated_components(coupled(), "cca", **params)


def test_bad_recordings():
    first, second = coupled()
    everything_bad = second.copy().set_annotations(mne.Annotations(0, 60, "BAD"))
    for insts, message in [
        (first, "must be a list"),
        ([first], "at least two"),
        ([first, second.get_data()], "got ndarray"),
        ([first, []], "empty list"),
        ([first, changed(second, np.zeros_like)], "recording 2.* is flat"),
        ([first, everything_bad], "no time that is good"),
        ([first, second.copy().apply_hilbert()], "complex"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            hs.cca(insts)
    with pytest.raises(ValueError, match="method must be one of 'cca'"):
        hs.correlated_components([first, second], "ica")


def test_new_data_must_have_the_fitted_channels():
    first, second = coupled()
    result = hs.cca([first, second])
    second.info["bads"] = ["Fp1"]
    with pytest.raises(ValueError, match="marked bad in recording 2.*Fp1"):
        result.score([first, second])


def test_names_and_picks_for_single_recordings():
    first, second = coupled()
    second = changed(second, lambda x: x[::-1])
    picks = {"Parent": ["Fp1", "Pz"], 1: slice(0, 3)}
    result = hs.cca({"Parent": first, "Child": second}, picks=picks)
    assert result.ranks == [2, 3]
    assert_allclose(
        in_sample(result, {"Child": second, "Parent": first}), result.correlations
    )
    again = hs.cca([first, second], **hs.cca([first, second], picks={0: [0, 1]}).params)
    assert again.ranks == [2, 8]
    with pytest.raises(ValueError, match="picks has the key 'Parent'"):
        hs.cca([first, second], picks=picks)
