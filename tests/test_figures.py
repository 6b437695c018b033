"""Figures, reprs and reports: what a reader sees."""

import logging

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import as_raw, coupled, lagged
from numpy.testing import assert_allclose

import mne_hyperscan as hs
from mne_hyperscan._messages import progress


def words(figure):
    figure.canvas.draw()
    return " | ".join(text.get_text() for text in figure.findobj(plt.Text))


def page(result, path, **kwargs):
    report = mne.Report()
    result.add_to_report(report, **kwargs)
    assert plt.get_fignums() == []
    report.save(path / "report.html", open_browser=False)
    return (path / "report.html").read_text(encoding="utf-8")


def test_meg_maps_are_signed_or_labelled_rms():
    dyad = hs.simulation.simulate_dyad(20, coupling="waveform", lag=0, snr=0, rng=0)
    dyad.insts[0].info["bads"] = ["MEG 0113"]  # half a gradiometer pair
    result = hs.cca(dyad.insts, reg=0.1, cv=None)
    figure = result.plot_patterns(0)
    assert len(figure.axes) == 4
    mag = figure.axes[0].images[0].get_array()
    assert np.nanmin(mag) < 0 < np.nanmax(mag)
    peak = 1e15 * np.abs(result.patterns[0].get_data("mag")[:, 0]).max()
    assert figure.axes[0].images[0].get_clim() == pytest.approx((-peak, peak))
    assert figure.axes[1].images[0].get_clim()[0] == 0
    assert "RMS" in figure.axes[1].get_title()
    assert "fT/cm" in words(figure)
    assert len(result.plot_patterns(ch_type="mag").axes) == 6
    with pytest.raises(ValueError, match="ch_type must be one of"):
        result.plot_patterns(ch_type="eeg")
    with pytest.raises(ValueError, match="from 0 to 2"):
        result.plot_patterns(3)


def test_held_out_comes_first():
    result = hs.cca(coupled())
    for text in (repr(result), result.summary(), result._repr_html_()):
        assert text.lower().index("held-out") < text.lower().index("in-sample")
    heights = [bar.get_height() for bar in result.plot_correlations().axes[0].patches]
    assert_allclose(heights, np.r_[result.cv_correlations, result.correlations])
    assert_allclose(result.to_data_frame()["cv_correlation"], result.cv_correlations)
    unchecked = hs.cca(coupled(), cv=None)
    assert unchecked.cv_correlations is None
    assert "in-sample r" in words(unchecked.plot_patterns())


def test_lag_track_names_the_leader():
    raws, _ = lagged(lags=[0.3, -0.3])
    result = hs.nlcca({"Parent": raws[0], "Child": raws[1]})
    ax = result.plot_lags().axes[0]
    assert_allclose(ax.collections[0].get_offsets()[:, 1], result.window_lags[0])
    heights = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert heights["Parent leads"] > 0.5 > heights["Child leads"]


def test_sources_are_drawn_at_their_true_times():
    raws = coupled()
    raws[0].annotations.append(21, 1, "BAD")
    result = hs.cca(raws, fmin=5, fmax=30)
    _, axes = plt.subplots(1)
    result.plot_sources(raws, components=0, start=20, duration=4, axes=axes)
    times, drawn = axes.lines[1].get_data()
    is_drawn = np.isfinite(drawn)
    assert not is_drawn[(times >= 21) & (times < 22)].any()
    source = result.get_sources(raws, held_out=True)[1].get_data()[0, 2000:2400]
    assert np.corrcoef(source[is_drawn], drawn[is_drawn])[0, 1] == pytest.approx(1)


def test_names_stay_text(tmp_path):
    names = ["<script>alert(1)</script> $x_$", "参加者 Ж"]
    result = hs.nlcca(dict(zip(names, coupled(), strict=True)))
    html = page(result, tmp_path, title="<b>p < 0.05</b>")
    for text in (html, result._repr_html_()):
        assert "<script>alert" not in text
        assert "&lt;script&gt;alert(1)" in text
        assert names[1] in text
    assert "<b>p <" not in html
    assert "&amp;lt;" not in html


@pytest.mark.filterwarnings("ignore:C. is flagged 'channel'")
def test_report_says_which_maps_it_left_out(tmp_path):
    first, second = coupled()
    stimulus = as_raw(second.get_data()[:1], mne.create_info(["tone"], 100.0, "misc"))
    second.info["chs"][0]["loc"][:] = np.nan
    twins = first.copy()
    twins.info["chs"][1]["loc"][:] = twins.info["chs"][0]["loc"]
    html = page(hs.cca([first.set_montage(None), second, stimulus, twins]), tmp_path)
    assert (
        "Recording 1: The eeg topomap is left out, as its channels have no pos" in html
    )
    assert "Recording 2: The eeg topomap leaves out 1 channels" in html
    assert "Recording 3: The misc topomap is left out" in html
    assert "Recording 4: The eeg topomap is left out, as some of its sensors" in html


def test_progress_follows_the_log_level():
    for level, is_hidden in [(logging.INFO, False), (logging.WARNING, True)]:
        with mne.use_log_level(level), progress(None, "test", 1) as bar:
            assert bar.disable is is_hidden


# MNE's time axis warns when it has a single time.
SINGLE_TIME = pytest.mark.filterwarnings(
    "ignore:Attempting to set identical", "ignore::RuntimeWarning:mne.viz.utils"
)


@pytest.mark.parametrize("n_components", [pytest.param(1, marks=SINGLE_TIME), 3])
def test_patterns_work_unchanged_in_mne(n_components):
    pattern = hs.cca(coupled(), n_components=n_components).patterns[0]
    assert (
        len(pattern.plot_topomap(times=pattern.times, colorbar=False).axes)
        == n_components
    )
    report = mne.Report()
    report.add_evokeds(pattern, n_time_points=n_components)
    assert "<img" in "".join(report.html)
