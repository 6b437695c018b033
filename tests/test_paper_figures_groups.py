"""A group's mean map, evoked response and table of variances."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import sem, zscore

import mne_hyperscan as hs

TIMES = np.arange(-10, 40) / 100
WAVE = np.exp(-0.5 * ((TIMES - 0.2) / 0.04) ** 2)
PATTERN = np.array([3.0, 1, -1, -2, 0.5, 0])


def group(n_people=6, gain=1.0, seed=0):
    """Give Epochs in which only the events named "seen" have a response."""
    rng, codes = np.random.default_rng(seed), np.arange(40) % 2 + 1
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz", "C3", "C4"], 100.0, "eeg")
    info.set_montage("biosemi64")
    events = np.c_[100 * np.arange(1, 41), np.zeros(40, int), codes]
    signal = gain * np.multiply.outer(codes == 1, np.outer(PATTERN, WAVE))
    return [
        mne.EpochsArray(
            1e-6 * (signal + rng.standard_normal(signal.shape)),
            info,
            events,
            TIMES[0],
            {"seen": 1, "unseen": 2},
        )
        for _ in range(n_people)
    ]


def fit(method, insts, **params):
    reg = {} if method == "gfa" else {"reg": 0}
    params = {"n_components": 1, "cv": 3} | reg | params
    return hs.correlated_components(insts, method, **params)


@pytest.mark.parametrize("method", ["corrca", "bcorrca", "gfa"])
def test_summaries_equal_plain_sums_on_held_out_sources(method):
    insts = group()
    result = fit(method, insts)
    sources = [s.get_data()[:, 0] for s in result.get_sources(insts, held_out=True)]
    sources = zscore(sources, axis=(1, 2))
    maps = [
        np.hstack(inst.get_data()) @ zscore((sources.sum(0) - own).ravel()) / own.size
        for inst, own in zip(insts, sources, strict=True)
    ]
    responses = sources.mean(axis=1)
    responses -= responses[:, :10].mean(axis=1, keepdims=True)
    for found, people in (
        (result.get_grand_average(insts), maps),
        (result.get_evoked(insts), responses),
    ):
        assert_allclose(found[0].data.ravel(), np.mean(people, 0), 1e-4, 1e-12)
        assert_allclose(found[1].data.ravel(), sem(people), 1e-4)
    table = result.get_variances(insts).set_index("quantity")
    for name, people in (
        ("pattern", maps),
        ("source", sources.reshape(6, -1)),
        ("evoked response", responses),
    ):
        ratio = np.var(people, 0, ddof=1).mean() / np.var(people, 1, ddof=1).mean()
        assert table["ratio"][name] == pytest.approx(ratio, rel=1e-3)
    assert table["ratio"]["source"] == pytest.approx(
        1 - result.cv_correlations[0], abs=0.01
    )


def test_the_maps_error_is_the_size_of_its_true_error():
    insts = group(12)
    result = fit("bcorrca", insts)
    mean, error = (each.data[:, 0] for each in result.get_grand_average(insts))
    true = 1e-6 * PATTERN * np.r_[WAVE, 0 * WAVE].std()
    misses = mean - true * (mean @ true) / (true @ true)
    assert 0.3 < np.linalg.norm(misses) / np.linalg.norm(error) < 2
    assert_allclose(mean, true, atol=0.06 * true.max())


def test_strangers_have_no_map_and_no_response():
    insts = group(gain=0)
    result = fit("corrca", insts)
    for mean, error in (result.get_grand_average(insts), result.get_evoked(insts)):
        assert np.linalg.norm(mean.data) < 2 * np.linalg.norm(error.data)
    assert_allclose(result.get_variances(insts)["ratio"][1:], 1, atol=0.25)


def test_conditions_figures_new_data_and_refusals():
    insts = group(3)
    result = fit("corrca", insts)
    seen, error = result.get_evoked(insts, condition="seen")
    assert_allclose(seen.times, TIMES, atol=1e-9)
    assert np.corrcoef(seen.data[0], WAVE)[0, 1] > 0.98
    unseen = result.get_evoked(insts, condition="unseen")[0]
    assert np.abs(unseen.data).max() < 0.15 * seen.data.max()
    ax = result.plot_evoked(insts, condition="seen").axes[0]
    assert_allclose(ax.lines[3].get_ydata(), seen.data[0])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(np.max(seen.data + error.data))
    new = group(3, seed=1)
    figure = result.plot_grand_average(new)
    peak = 1e6 * result.get_grand_average(new)[0].data.max()
    assert_allclose([ax.images[0].get_clim()[1] for ax in figure.axes], [peak] * 2)
    assert figure.get_suptitle() == "C0: new data"
    with pytest.warns(RuntimeWarning, match="more alike than they are"):
        fit("corrca", insts, cv=None).get_evoked(insts)
    with pytest.raises(ValueError, match="condition must be one of"):
        result.get_evoked(insts, condition="heard")


def test_channel_order_runs_and_own_bad_spans_do_not_matter():
    signal = 1e-6 * np.outer(PATTERN, np.random.default_rng(1).standard_normal(2000))
    raws = [
        mne.io.RawArray(signal + np.hstack(noise.get_data()), noise.info)
        for noise in group(4, gain=0)
    ]
    expected = fit("corrca", raws).get_grand_average(raws)[0]
    runs = [[raw.copy().crop(0, 9.99), raw.copy().crop(10)] for raw in raws]
    for run in runs[1]:
        run.reorder_channels(run.ch_names[::-1])
    runs[2][1][:, 200:400] = 1e-3 * np.random.default_rng(0).standard_normal((6, 200))
    runs[2][1].annotations.append(12, 2, "BAD")
    result = fit("corrca", runs, bad_spans="own")
    found = result.get_grand_average(runs)[0]
    assert_allclose(found.data, expected.data, atol=0.05 * expected.data.max())
    assert result.get_variances(runs)["ratio"][1] == pytest.approx(
        1 - result.cv_correlations[0], abs=0.02
    )
    with pytest.raises(ValueError, match="needs Epochs"):
        result.get_evoked(runs)
