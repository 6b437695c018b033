"""mSPoC and tkCCA: two rates, lags, and images."""

import tracemalloc

import mne
import nibabel
import numpy as np
import pytest
from helpers import as_raw, changed, cosine, cut, eeg_info, in_sample, summarise
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d

import mne_hyperscan as hs
from mne_hyperscan.cli import main
from mne_hyperscan.simulation import simulate_multimodal
from mne_hyperscan.solvers.linalg import forward_model, paired_correlations
from mne_hyperscan.solvers.mspoc import MSPoC, Shrinkage
from mne_hyperscan.solvers.tkcca import TKCCA, Embedding, lagged_outputs

both = pytest.mark.parametrize("method", [hs.mspoc, hs.tkcca])
SLOW = 7.8125


def plain(data, sfreq, kind="eeg"):
    return as_raw(
        np.asarray(data, float), mne.create_info(len(data), float(sfreq), kind)
    )


def delayed(method, lag=8, seed=0, n_steps=1000, sfreq=100.0):
    """Give a fast recording whose level or power leads a slow one, in its periods."""
    rng = np.random.default_rng(seed)
    drive = rng.standard_normal(n_steps)
    held = drive[
        (np.arange(round(n_steps / SLOW * sfreq)) * SLOW / sfreq + 1e-9).astype(int)
    ]
    source = (
        np.exp(held / 2) * rng.standard_normal(len(held))
        if method is hs.mspoc
        else held
    )
    fast = np.outer(rng.normal(size=8), source) + rng.normal(size=(8, len(source)))
    slow = (
        np.outer(rng.normal(size=5), np.roll(drive, lag))
        + rng.normal(size=(5, n_steps)) / 2
    )
    return [as_raw(1e-6 * fast, eeg_info(8, sfreq)), plain(1e-6 * slow, SLOW, "hbo")]


def fit(method, insts, **params):
    params = {"max_lag": 1.5, "min_lag": -1.5, "reg": 0.01} | params
    return method(insts, **({"step": 1 / SLOW} if method is hs.mspoc else {}), **params)


def peak_lag(result):
    return result.to_data_frame()["peak_lag"][0]


def test_mspoc_solver_matches_the_authors(golden):
    reference = np.load(golden / "mspoc.npz")
    y, lags = reference["Y"], reference["lags"]
    covariances = np.array(
        [np.cov(x)[np.triu_indices(10)] for x in reference["X"].astype(float)]
    )
    rows = np.arange(lags.max(), y.shape[1])
    parts, Cy = np.zeros_like(rows), np.cov(y[:, rows])
    # Their ridge on y is relative to the harmonic mean of its variances.
    variances = np.linalg.eigvalsh(Cy)
    reg = Shrinkage(1e-3, 1e-3 / np.mean(1 / variances) / variances.mean())
    solver = MSPoC(covariances, np.eye(10), lags, 2, seed=0)
    (w,) = solver.solve(y, rows, parts, [reg])
    ax, ay = forward_model(solver.mean_covariance(rows), w.wx), forward_model(Cy, w.wy)
    for key, found in {
        "Wx": w.wx,
        "Wy": w.wy,
        "Wtau": w.wt,
        "Ax": ax,
        "Ay": ay,
    }.items():
        for k in range(2):
            assert cosine(found[:, k], reference[f"clean_{key}"][:, k]) > 0.995
    expected = np.abs(reference["clean_corr_valid"])
    assert_allclose(solver.correlations(y, rows, parts, w), expected, atol=0.005)


def test_mspoc_recovers_the_golden_truth_as_well_as_the_authors(golden):
    reference = np.load(golden / "mspoc.npz")
    insts = [plain(np.hstack(reference["X"]), 50), plain(reference["Y"], 1, "hbo")]
    result = hs.mspoc(insts, max_lag=7, n_components=2)
    found = [*(pattern.data for pattern in result.patterns), result.temporal_filters.T]
    for ours, truth, theirs in zip(
        found, ("Ax", "Ay", "hrf"), ("Ax", "Ay", "Wtau"), strict=True
    ):
        for k, true in enumerate(reference[f"true_{truth}"].T):
            authors = cosine(reference[f"clean_{theirs}"][:, k], true)
            assert cosine(ours[:, k], true) >= authors - 0.02


@pytest.mark.parametrize("k", range(3))
def test_tkcca_solver_matches_the_authors(golden, k):
    reference = np.load(golden / "tkcca.npz")
    x, y = (reference[key] - reference[key].mean(axis=1, keepdims=True) for key in "XY")
    lags, rows = -reference["lags"], np.arange(8, 292)  # their lag runs the other way
    embedding = Embedding(x, rows, lags)
    stacked = np.vstack([embedding.features(slice(None)), y[:, rows]])
    solver = TKCCA([embedding.size, len(y)])
    ((weights, wy),) = solver.solve(stacked @ stacked.T, [reference["kappas"][k]], 1)
    wx = embedding.by_lag(weights)
    outputs = lagged_outputs(x, wx, rows, lags)
    correlogram = paired_correlations(outputs, wy.T @ y[:, rows], np.zeros(1))
    assert_allclose(correlogram[:, 0], reference["correlogram"][k], atol=1e-8)
    assert 1 - cosine(wx[..., 0].T, reference["Wx"][k]) < 1e-10
    assert 1 - cosine(wy, reference["wy"][k]) < 1e-10


def test_tkcca_recovers_the_golden_truth_as_well_as_the_authors(golden):
    reference = np.load(golden / "tkcca.npz")
    insts = [plain(reference[key], 1) for key in "XY"]
    result = hs.tkcca(insts, max_lag=8)
    assert peak_lag(result) == reference["true_delay"] > 0
    source = result.get_sources(insts)[1].get_data()[0]
    outputs = np.vstack([source, reference["wy"] @ reference["Y"]])
    ours, *theirs = np.abs(np.corrcoef(reference["true_source_y"], outputs)[0, 1:])
    assert ours >= max(theirs) - 0.02
    assert cosine(result.patterns[0].data, reference["true_pattern_x"]) > 0.97


def test_primal_and_dual_agree():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2, 12, 60))
    rows, lags = np.arange(5, 60), np.arange(6)
    dual = Embedding(x, rows, lags)
    assert dual.size == 55
    filters = []
    for features in (
        dual.features(slice(None)),
        np.vstack([x[:, rows - k] for k in lags]),
    ):
        covariance = np.cov(np.vstack([features, y[:, rows]]))
        filters.append(TKCCA([len(features), 12]).solve(covariance, [0.01], 1)[0][0])
    assert cosine(dual.by_lag(filters[0]), filters[1]) == pytest.approx(1)


def test_mspoc_beats_sensor_power_on_the_generative_model():
    truth = simulate_multimodal(400, n_channels=16, sfreq=100, rng=0)
    eeg, fnirs = truth.insts
    result = hs.mspoc(truth.insts, fmin=8, fmax=13)
    assert truth.pattern_cosines(result.patterns).min() >= 0.95
    assert abs(peak_lag(result) - 5) <= 1
    assert (
        result.patterns[1].get_data("hbo").max()
        > 0
        > result.patterns[1].get_data("hbr").min()
    )
    power = hs.band_power(eeg, 8, 13, sfreq=1)
    baseline = hs.tkcca([power, fnirs], min_lag=0, max_lag=15)
    assert result.cv_correlations[0] > baseline.cv_correlations[0]
    titles = [ax.get_title().split("\n")[-1] for ax in result.plot_response().axes]
    assert titles[:1] + titles[2:] == ["EEG", "HbO", "HbR"]


@both
@pytest.mark.parametrize("lag", [8, -5])
@pytest.mark.filterwarnings("ignore:C0 is flagged 'muscle'")  # the carrier is white
def test_lags_of_either_sign_between_uneven_rates(method, lag):
    insts = delayed(method, lag)
    result = fit(method, insts)
    assert peak_lag(result) == pytest.approx(lag / SLOW)
    assert result.cv_correlations[0] > 0.6
    assert_allclose(in_sample(result, insts), result.correlations)


@both
def test_bad_span_does_not_splice_time(method):
    fast, slow = delayed(method)
    fast = changed(
        fast, lambda x: np.where((fast.times >= 40) & (fast.times < 43), np.nan, x)
    )
    fast.annotations.append(40, 3, "BAD")
    slow.annotations.append(90, 5, "BAD")
    result = fit(method, [fast, slow], fmax=45 if method is hs.mspoc else 3)
    assert peak_lag(result) == pytest.approx(8 / SLOW)
    assert result.cv_correlations[0] > 0.6
    assert any("Left out 8." in note for note in result.notes)
    assert any("not predicted" in note for note in result.notes)


def test_no_lag_crosses_a_gap_or_a_fold():
    raws = [
        as_raw(x, eeg_info(2, 1.0))
        for x in np.random.default_rng(0).normal(size=(2, 2, 62))
    ]
    raws[0].annotations.append(8, 2, "BAD")
    params = {"min_lag": -1, "max_lag": 2, "cv": 2, "reg": 0.1}
    summary = summarise("tkcca", raws, **params)
    assert summary.views.rows.tolist() == [*range(2, 7), *range(10, 59)]
    for blocks in summary.folds.tested:
        train, test = (
            summary.views.rows[summary.folds.rows(subset)[0], None] - summary.views.lags
            for subset in (summary.folds.train(blocks), summary.folds.test(blocks))
        )
        assert len(train) > 10
        assert not np.intersect1d(train, test).size


@both
def test_epochs_of_different_rates_and_lengths(method):
    fast, slow = delayed(method, sfreq=250.0)
    onsets = np.arange(10, 900, 80)
    epochs = [cut(fast, onsets * 32, 2000), cut(slow, onsets, 75).drop(3)]
    result = fit(method, epochs)
    assert result.n_epochs == 11
    assert peak_lag(result) == pytest.approx(8 / SLOW)
    assert [len(source) for source in result.get_sources(epochs)] == [11, 11]


@both
def test_units_order_and_offsets_change_nothing(method):
    insts = delayed(method)
    altered = [
        changed(raw, lambda x, g=gain: g * (x + 1e-3)).reorder_channels(
            raw.ch_names[::-1]
        )
        for raw, gain in zip(insts, (1e6, 1e-3), strict=True)
    ]
    expected, found = fit(method, insts), fit(method, altered)
    assert_allclose(found.cv_correlations, expected.cv_correlations, atol=1e-3)
    assert_allclose(
        found.patterns[1].data[::-1] * 1e3, expected.patterns[1].data, rtol=0.01
    )


@pytest.mark.parametrize("method", ["mspoc", "tkcca", "kcca"])
@pytest.mark.filterwarnings("ignore:C. is flagged 'channel'")  # each is its own source
def test_unrelated_slow_signals_score_zero_held_out(method):
    rng, scores = np.random.default_rng(0), []
    params = {"n_features": 30} if method == "kcca" else {"max_lag": 5}
    for _ in range(20):
        x, y = gaussian_filter1d(rng.standard_normal((2, 4, 1200)), 4)
        first = plain(x, 1)
        if method == "mspoc":
            first = plain(
                np.exp(np.repeat(x, 50, axis=1)) * rng.normal(size=(4, 60000)), 50
            )
        insts = [first, plain(y, 1, "hbo")]
        scores.append(
            hs.correlated_components(insts, method, reg=0.01, **params).cv_correlations[
                0
            ]
        )
    assert abs(np.mean(scores)) < 0.05


def test_lagged_patterns_are_evoked_over_lag():
    result = fit(hs.tkcca, delayed(hs.tkcca))
    evoked = result.get_lagged_patterns()
    assert_allclose(evoked.times, result.lags)
    assert evoked.get_peak()[1] == pytest.approx(8 / SLOW)
    assert_array_equal(
        evoked.data[:, evoked.time_as_index(8 / SLOW, True)], result.patterns[0].data
    )


def test_band_power_of_a_known_sine():
    times = np.arange(2000) / 100
    raw = plain([np.where(times < 10, 1, 3) * np.sin(20 * np.pi * times) + 5], 100)
    raw.annotations.append(4, 1, "task")
    power = hs.band_power(raw, 6, 14, sfreq=2)
    assert_allclose(power.get_data()[0, [8, 30]], [0.5, 4.5], rtol=0.02)
    assert power.annotations.onset == [4]
    epochs = hs.band_power(cut(raw, [100, 1200], 500), 6, 14, log=True)
    assert_allclose(epochs.get_data()[:, 0, 250], np.log([0.5, 4.5]), atol=0.03)


def test_bad_requests():
    fast, slow = delayed(hs.tkcca)
    for method, insts, params, message in [
        (hs.mspoc, [slow, fast], {}, "oscillatory recording first"),
        (hs.mspoc, [fast, slow], {"max_lag": 200}, "max_lag=200 is longer"),
        (hs.mspoc, [fast, slow], {"max_lag": 127}, "lags span"),
        (hs.mspoc, [fast, slow], {"max_lag": 45}, "too short for 5 folds"),
        (hs.tkcca, [fast, slow], {"min_lag": 2, "max_lag": 1}, "No multiple"),
        (hs.tkcca, [fast, slow.copy().crop(0, 100)], {}, "lengths differ"),
        (hs.tkcca, [fast, slow], {"tr": 2}, "for images"),
        (hs.tkcca, [fast, slow], {"reg": 0, "max_lag": 8}, "too few"),
    ]:
        with pytest.raises(ValueError, match=message):
            method(insts, **params)


def test_huge_embedding_is_refused(monkeypatch):
    monkeypatch.setenv("MNE_HYPERSCAN_MEMORY_GB", "0.05")
    fast, _ = delayed(hs.tkcca)
    with pytest.raises(MemoryError, match="8 signals x 101 lags.*GB.*narrow the lags"):
        hs.tkcca([fast, fast], max_lag=0.5)


def as_image(slow, n_voxels=(4, 5, 3), tr=1000 / SLOW, unit="msec"):
    """Spread a slow recording's first channel over a corner of a noisy image."""
    data = np.random.default_rng(1).normal(100, 1, (*n_voxels, slow.n_times))
    data[:2, :2] += 2 * slow.get_data()[0] / slow.get_data()[0].std()
    image = nibabel.Nifti1Image(data, np.diag([-2.0, 3, 4, 1]))
    image.header.set_xyzt_units("mm", unit)
    image.header.set_zooms((2, 3, 4, tr))
    return image


@both
@pytest.mark.filterwarnings("ignore:C0 is flagged 'muscle'")  # the carrier is white
def test_image_as_the_slow_recording(method, tmp_path):
    fast, slow = delayed(method)
    image, mask = as_image(slow), np.ones((4, 5, 3), bool)
    mask[0, 0] = False
    image.to_filename(tmp_path / "bold.nii.gz")
    result = fit(method, [fast, tmp_path / "bold.nii.gz"], mask=mask)
    pattern = result.patterns[1]
    assert_array_equal(pattern.affine, image.affine)
    truth = np.zeros((4, 5, 3))
    truth[:2, :2] = mask[:2, :2]
    assert cosine(pattern.get_fdata(), truth) > 0.97
    assert peak_lag(result) == pytest.approx(8 / SLOW)
    assert_allclose(in_sample(result, [fast, image]), result.correlations)
    assert "Peak at" in result.plot_patterns().axes[1].get_title()
    wrong = as_image(slow, tr=2, unit="sec")
    with pytest.raises(ValueError, match="check tr"):
        fit(method, [fast, wrong])
    assert_allclose(
        fit(method, [fast, wrong], mask=mask, tr=1 / SLOW).correlations,
        result.correlations,
    )


def test_bad_images():
    fast, slow = delayed(hs.tkcca)
    image, holed = as_image(slow), as_image(slow)
    holed.dataobj[1, 2, 0, 7] = np.nan
    for insts, params, message in [
        ([image, fast], {}, "as the second recording"),
        ([fast, image.slicer[..., 0]], {}, "4D image"),
        ([fast, holed], {}, r"voxel \(1, 2, 0\) of volume 7"),
        ([fast, image], {"mask": np.ones((2, 2, 2))}, "mask has shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            hs.tkcca(insts, **params)
    with pytest.raises(TypeError, match="only mspoc and tkcca"):
        hs.cca([fast, image])


def test_many_voxels_need_no_voxel_by_voxel_matrix():
    fast, slow = delayed(hs.mspoc, n_steps=400)
    image = as_image(slow, (50, 50, 20))
    tracemalloc.start()
    fit(hs.mspoc, [fast, image], cv=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * image.dataobj.nbytes


def test_real_image_from_the_command_line(data, tmp_path):
    noise = np.random.default_rng(0).normal(0, 1e-5, (8, 5400))
    as_raw(noise).save(tmp_path / "eeg_raw.fif")
    files = [str(tmp_path / "eeg_raw.fif"), str(data / "fmri" / "fmri1.nii.gz")]
    assert main(["run", "mspoc", *files, "--max-lag", "3", "--out", str(tmp_path)]) == 0
    assert nibabel.load(tmp_path / "recording2.nii.gz").shape == (10, 10, 18, 1)
    assert "repetition time of 1.35 s" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:C0 is flagged 'muscle'")  # it reaches 40 Hz
def test_real_beta_power_falls_with_grip_force(data):
    path = data / "ieeg_ecog_stn" / "gripforce_raw.fif"
    result = hs.mspoc(
        [path, path],
        picks={0: "ecog", 1: "misc"},
        fmin=13,
        fmax=30,
        max_lag=0.5,
        min_lag=-0.5,
        cv=3,
    )
    assert result.patterns[1].data[0, 0] < 0
    assert result.cv_correlations[0] > 0.4
    report = mne.Report()
    result.add_to_report(report)
    assert "ecog topomap is left out" in "".join(report.html)


def test_bad_span_shorter_than_a_slow_sample_takes_that_sample():
    fast, slow = delayed(hs.tkcca)
    slow[:, 80] = np.nan
    slow.annotations.append(80.1 / SLOW, 0.3 / SLOW, "BAD")
    assert fit(hs.tkcca, [fast, slow]).n_samples == 999


@pytest.mark.parametrize("lags", [(-1.5, 1.5), (-1.5, -0.5), (0.5, 1.5)])
def test_a_drawn_stretch_is_part_of_the_whole_sources(lags):
    insts = delayed(hs.tkcca)
    result = fit(hs.tkcca, insts, min_lag=lags[0], max_lag=lags[1], cv=None)
    lines = result.plot_sources(insts, start=30, duration=10).axes[0].lines
    for line, source in zip(lines, result.get_sources(insts), strict=True):
        steps = np.round(line.get_xdata() * SLOW).astype(int)
        assert len(steps) > 70
        assert np.corrcoef(line.get_ydata(), source.get_data()[0, steps])[0, 1] > 0.9999
