"""Recordings from separate devices, put on one clock."""

from contextlib import nullcontext

import mne
import numpy as np
import pytest
from helpers import coupled
from numpy.testing import assert_allclose, assert_array_equal

import mne_hyperscan as hs

REGULAR = 8 + 5.0 * np.arange(20)
UNEVEN = REGULAR + np.random.default_rng(0).uniform(-1.5, 1.5, 20)
both_spacings = pytest.mark.parametrize(
    "times", [REGULAR, UNEVEN], ids=["even", "uneven"]
)


def device(times, start=0.0, ppm=0, sfreq=250.0, first_samp=0, as_annotations=False):
    """Record a shared 10 Hz rhythm and triggers with a clock of its own."""
    own = np.arange(int(125 * sfreq)) / sfreq
    true = start + own / (1 + ppm * 1e-6)
    rhythm = np.sin(2 * np.pi * 10 * true + 8 * np.sin(0.7 * true))
    data = np.random.default_rng(ppm % 97).normal(0, 0.1, (4, len(own))) + rhythm
    onsets = (times - start) * (1 + ppm * 1e-6)
    data[3] = 0
    if not as_annotations:
        data[3, np.round(onsets * sfreq).astype(int)[:, None] + range(5)] = 1
    info = mne.create_info(4, sfreq, ["eeg"] * 3 + ["stim"])
    raw = mne.io.RawArray(data, info, first_samp)
    if as_annotations:
        raw.set_annotations(mne.Annotations(onsets, 0, "go"))
    return raw


@pytest.mark.filterwarnings("ignore:C0 is flagged 'line'")
@both_spacings
@pytest.mark.parametrize("as_annotations", [False, True])
@pytest.mark.parametrize("start", [-3.2, 2.1])
def test_offset_and_drift_are_reported_and_removed(times, as_annotations, start):
    raws = [
        device(times, first_samp=700, as_annotations=as_annotations),
        device(np.delete(times, 7), start, 500, 250, 123, as_annotations),
    ]
    aligned = hs.align_recordings(raws)
    assert_allclose(aligned.offsets, [0, -start * 1.0005], atol=0.003)
    assert_allclose(aligned.drifts, [0, 500], atol=30)
    assert aligned.n_triggers[1] == 19
    is_plain = times is UNEVEN  # steady pulses cannot show an offset
    with (
        pytest.warns(RuntimeWarning, match="out of step") if is_plain else nullcontext()
    ):
        assert hs.cca(raws, n_components=1).correlations[0] < 0.5
    assert hs.cca(aligned, n_components=1).cv_correlations[0] > 0.98
    assert raws[0].n_times == raws[1].n_times == 31250
    read = (
        (lambda r: mne.events_from_annotations(r)[0])
        if as_annotations
        else mne.find_events
    )
    epochs = [mne.Epochs(raw, read(raw), preload=True) for raw in aligned]
    assert_allclose(np.delete(epochs[0].events, 7, 0), epochs[1].events, atol=2)
    assert hs.cca(epochs).n_epochs == 19


def test_three_devices_at_two_rates():
    raws = [device(UNEVEN), device(UNEVEN, 1, -200, 500.0), device(UNEVEN[2:], -2, 90)]
    assert hs.cca(hs.align_recordings(raws)).cv_correlations[0] > 0.97
    kept = hs.align_recordings(raws, resample=False)
    assert [raw.info["sfreq"] for raw in kept] == [250, 500, 250]
    assert_allclose([raw.times[-1] for raw in kept], 122, atol=0.03)


@both_spacings
@pytest.mark.parametrize("jump", [12, 10, 5, 0.3])
@pytest.mark.parametrize("missing", [[], [3]])
def test_timestamp_jump_is_refused(times, jump, missing):
    jumped = np.delete(times + jump * (np.arange(20) >= 10), missing)
    with pytest.raises(ValueError, match="recording 2") as error:
        hs.align_recordings([device(times), device(jumped)])
    # A jump of exactly one interval, with a miss, just looks ambiguous.
    if not (times is REGULAR and jump == 5 and missing):
        error.match("worst residual.*jump by")
    assert jump != 12 or f"between {times[9]:.1f} and" in str(error.value)


def test_triggers_that_do_not_settle_it():
    with pytest.raises(ValueError, match="evenly spaced"):
        hs.align_recordings([device(REGULAR), device(REGULAR[1:])])
    with pytest.raises(ValueError, match="Only 0 triggers"):
        hs.align_recordings([device(REGULAR), device(REGULAR[:0])])
    raws = [device(REGULAR), device(REGULAR[1:], 2)]
    aligned = hs.align_recordings(raws, times=[REGULAR[1:], REGULAR[1:] - 2])
    assert aligned.offsets[1] == pytest.approx(-2)


@pytest.mark.parametrize("artefact", [1e4, np.nan])
def test_bad_span_stays_within_its_annotation(artefact):
    second = device(UNEVEN, 1.003, 300)
    second[:3, 5000:5250] = artefact
    second.annotations.append(20, 1, "BAD")
    aligned = hs.align_recordings([device(UNEVEN), second])
    assert hs.cca(aligned, n_components=1).cv_correlations[0] > 0.98
    assert_allclose(aligned[1].get_data(0, tmin=20.1, tmax=20.9), artefact)


def rhythm(times):
    return np.sin(2 * np.pi * 9 * times + 8 * np.sin(0.7 * times))


def wired(times, codes=1, start=0.0, rate=1.0, sfreq=100.0, rest=0, width=3):
    """Record 120 s of a known signal, and a trigger line that rests at ``rest``."""
    data = np.zeros((2, int(120 * sfreq * rate)))
    data[0], data[1] = rhythm(start + np.arange(data.shape[1]) / sfreq / rate), rest
    samples = np.round((np.array(times) - start) * rate * sfreq).astype(int)
    for sample, code in zip(samples, np.broadcast_to(codes, len(times)), strict=True):
        if sample > 0:
            data[1, sample : sample + width] = code
    return mne.io.RawArray(data, mne.create_info(2, sfreq, ["eeg", "stim"]))


def assert_in_step(aligned, atol=0.2):
    ours, theirs = (raw.get_data(0, reject_by_annotation="NaN")[0] for raw in aligned)
    assert np.nanmax(np.abs(ours - theirs)[50:-50]) < atol


PULSES = np.arange(-20.5, 150)


@pytest.mark.parametrize("start", [7.3, -12.0])
@pytest.mark.parametrize("codes", [[10, 20, 30], [10], [5, 5, 5], [1, 1, 1]])
@pytest.mark.parametrize("pulses", [PULSES, np.r_[PULSES, PULSES + 0.2]])
def test_markers_outrank_steady_pulses(start, codes, pulses):
    times = np.r_[pulses, [31.1, 58.25, 96.9][: len(codes)]]
    codes = np.r_[np.ones(len(pulses)), codes]
    kept = np.delete(np.arange(len(times)), [60, 95])
    raws = [wired(times, codes), wired(times[kept], codes[kept], start)]
    assert hs.align_recordings(raws).offsets[1] == pytest.approx(-start, abs=0.005)


def test_pulses_without_end_need_a_marker_which_may_be_an_annotation():
    raws = [wired(np.delete(PULSES, 50)), wired(np.delete(PULSES, 90), start=7.3)]
    with pytest.raises(ValueError, match="evenly spaced.*times"):
        hs.align_recordings(raws)
    raws[0].annotations.append(40.1, 0, "film")
    raws[1].annotations.append(32.8, 0, "film")
    assert hs.align_recordings(raws).offsets[1] == pytest.approx(-7.3)


@pytest.mark.parametrize("seed", range(4))
def test_own_responses_do_not_move_the_offset(seed):
    rng, stimuli = np.random.default_rng(seed), np.arange(20, 100, 2.0)
    raws = [
        wired(
            np.r_[stimuli, stimuli + rng.normal(0.7, 0.12, 40)], [1] * 40 + [2] * 40, t
        )
        for t in (0, 3.3)
    ]
    assert hs.align_recordings(raws).offsets[1] == pytest.approx(-3.3, abs=0.005)


@pytest.mark.parametrize("rest, code", [(1, 0), (5, 0), (255, 254), (65280, 65281)])
def test_a_line_may_rest_high(rest, code):
    times = UNEVEN.round(2)
    raws = [wired(times, width=30), wired(times, code, 2, rest=rest, width=30)]
    assert hs.align_recordings(raws).offsets[1] == pytest.approx(-2)


def test_wide_pulses_on_an_inverted_line():
    times = np.cumsum(np.random.default_rng(0).uniform(0.8, 1.4, 130)).round(2)
    raws = [wired(times, width=48), wired(times, 0, 2, rest=1, width=48)]
    raws[1][1, :5] = raws[1][1, -5:] = 0  # it starts and ends within a pulse
    assert hs.align_recordings(raws).offsets[1] == pytest.approx(-2)


def test_a_noisy_voltage_is_a_trigger_line():
    raws = [wired(UNEVEN.round(2), 0, start, rest=3.3, width=20) for start in (0, 2)]
    for raw in raws:
        raw[1] = raw.get_data(1) + np.random.default_rng(0).normal(0, 0.1, raw.n_times)
    assert hs.align_recordings(raws).offsets[1] == pytest.approx(-2)


@pytest.mark.parametrize("times", [None, [[10], [2.7]], [10, 2.7]])
def test_one_trigger_gives_the_offset_alone(times):
    with pytest.warns(RuntimeWarning, match="only one trigger.*drift is unknown"):
        aligned = hs.align_recordings([wired([10]), wired([10], 8, 7.3)], times=times)
    assert aligned.offsets[1] == pytest.approx(-7.3)
    assert np.isnan(aligned.drifts[1]) and np.isnan(aligned.sfreqs[1])
    assert_in_step(aligned, 1e-6)
    with pytest.raises(ValueError, match="no doubt which"):
        hs.align_recordings([wired(UNEVEN), wired([10])])


@both_spacings
@pytest.mark.parametrize("rate", [0.7, 0.98, 1.3])
@pytest.mark.parametrize("given", [slice(None), slice(0, 20, 19), None])
def test_wrong_rate_in_a_header(times, rate, given):
    raws = [wired(times, sfreq=250), wired(times, 1, 2, rate, 250)]
    times = given and [times[given], (times[given] - 2) * rate]
    with pytest.warns(RuntimeWarning, match="true rate of recording 2.*says 250 Hz"):
        aligned = hs.align_recordings(raws, times=times)
    assert_allclose(aligned.sfreqs, [250, 250 * rate], atol=0.01)
    assert_in_step(aligned, 1e-3 if given else 0.2)


@pytest.mark.parametrize("seed", range(6))
def test_jump_is_placed_despite_a_missing_trigger(seed):
    ours = np.cumsum(np.random.default_rng(seed).uniform(3, 6, 18))
    after, jump = 3 + 2 * seed, [9.0, -1.5][seed % 2]
    theirs = np.delete(ours + 2 + jump * (np.arange(18) > after), 1)
    place = f"between {ours[after]:.1f} and {ours[after + 1]:.1f} s"
    with pytest.raises(ValueError, match=f"jump by \\{jump:+.3f} s {place}"):
        hs.align_recordings([wired([])] * 2, times=[ours, theirs])


@pytest.mark.parametrize("sfreq", [50, 100, 1000])
def test_nan_and_short_pulses_stay_where_they_were(sfreq):
    times = UNEVEN.round(1)
    second = wired(times, 7, 2, sfreq=sfreq, width=1)
    second[0, 20 * sfreq + 1] = np.nan
    aligned = hs.align_recordings([wired(times, 7), second])
    missing = aligned[1].times[np.isnan(aligned[1].get_data(0)[0])]
    assert 1 <= len(missing) <= 3
    assert_allclose(missing, 20, atol=0.035)
    assert_allclose(*map(mne.find_events, aligned), atol=1)


def test_what_the_slower_rate_cannot_hold_is_removed():
    fast = wired(UNEVEN.round(2), start=2, sfreq=1000)
    fast[0] = fast.get_data(0) + np.sin(2 * np.pi * 70 * fast.times)
    aligned = hs.align_recordings([wired(UNEVEN.round(2)), fast])
    assert_in_step(aligned, 1e-3)
    assert aligned[1].info["lowpass"] == 50


def test_split_file_is_one_piece(tmp_path):
    second = wired(UNEVEN, 1, 2, 1.0004, 3000)
    second.save(tmp_path / "b_raw.fif", fmt="double", split_size="2MB")
    assert len(list(tmp_path.iterdir())) > 2
    times = [UNEVEN, (UNEVEN - 2) * 1.0004]
    raws = [wired(UNEVEN), tmp_path / "b_raw.fif"]
    assert_in_step(hs.align_recordings(raws, times=times), 1e-3)


def test_plot_and_report(tmp_path):
    raws = {"a": device(UNEVEN), "<i>$b$": device(UNEVEN, 1, 400)}
    aligned = hs.align_recordings(raws)
    before, after = aligned.plot().axes
    assert_allclose(before.lines[0].get_ydata(), 0.4 * UNEVEN, atol=5)
    worst = np.abs(after.lines[0].get_ydata()).max()
    assert worst == pytest.approx(1e3 * aligned.residuals[1])
    report = mne.Report()
    aligned.add_to_report(report)
    page = "".join(report.html)
    assert "&lt;i&gt;$b$" in page and "<i>$b$" not in page
    assert f"{aligned.sfreqs[1]:.4f}" in page


def test_bad_input_names_the_recording():
    raws = [wired(UNEVEN)] * 2
    with pytest.raises(ValueError, match="times of recording 2.*finite"):
        hs.align_recordings(raws, times=[[1, 50], [1, np.nan]])
    with pytest.raises(ValueError, match="recording 2.* ends before recording 1"):
        hs.align_recordings(raws, times=[[1, 50], [501, 550]])
    with pytest.raises(ValueError, match="'TRIG' is not a channel of recording 1"):
        hs.align_recordings(raws, stim_channel="TRIG")


def cut_out(raw, *spans):
    """Remove spans, given in seconds, and mark each as EEGLAB does."""
    sfreq, lengths = raw.info["sfreq"], np.ptp(spans, axis=1)
    gone = np.concatenate([np.arange(a * sfreq, b * sfreq) for a, b in spans])
    onsets = np.array(spans)[:, 1] - np.cumsum(lengths) - 0.5 / sfreq
    shorter = mne.io.RawArray(np.delete(raw.get_data(), gone.astype(int), 1), raw.info)
    marks = mne.Annotations(onsets, lengths, "boundary")
    return shorter.set_annotations(marks, emit_warning=False)


@pytest.mark.filterwarnings("ignore:C0 is flagged 'channel'")
@pytest.mark.parametrize("times", [None, [[5, 100], [3, 93]]])
def test_cut_spans_are_put_back_before_aligning(times):
    raws = [
        cut_out(wired(UNEVEN.round(2)), (20, 27)),
        cut_out(wired(UNEVEN.round(2), start=-1), (0, 3), (30, 31), (60, 71)),
    ]
    aligned = hs.align_recordings(raws, times=times)
    assert_in_step(aligned, 1e-6)
    assert hs.cca(aligned).n_samples == (117 - 19) * 100  # they share 2 to 119 s
    assert list(raws[0].annotations.description) == ["boundary"]


@pytest.mark.parametrize("reject", [True, False])
def test_methods_put_cut_spans_back(reject):
    whole = coupled()
    raws = [cut_out(whole[0], (0, 2), (10, 13)), cut_out(whole[1], (30, 35))]
    result = hs.cca(raws, reject_by_annotation=reject)
    assert result.n_samples == 5000
    truth = hs.cca(whole).cv_correlations[0]
    assert result.cv_correlations[0] == pytest.approx(truth, abs=0.02)
    assert "Put back 5.00 s" in " ".join(result.notes)
    with pytest.raises(ValueError, match="lengths differ.*EEGLAB cut out"):
        hs.cca([raws[0], whole[1].crop(0, 54.99)])


def test_restored_samples_and_annotations_have_their_own_times():
    whole = coupled()[0]
    raw = cut_out(whole, (10, 13), (40, 41))
    raw.annotations.append([5, 9, 20], [0, 2, 0], ["a", "b", "c"])
    restored = hs.restore_cuts(raw)
    data = restored.get_data(reject_by_annotation="NaN")
    assert np.isnan(data[0]).sum() == 400
    assert_array_equal(data[~np.isnan(data)], whole.get_data()[~np.isnan(data)])
    assert_allclose(restored.annotations.onset, [5, 9, 10, 23, 40])
    assert_allclose(restored.annotations.duration, [0, 5, 3, 0, 1])
    assert hs.restore_cuts(restored).n_times == whole.n_times


def test_cuts_of_unknown_length_are_flagged():
    first, second = coupled()
    with pytest.warns(RuntimeWarning, match="last 2.00 s.*unknown"):
        restored = hs.restore_cuts(cut_out(first, (50, 58)))
    assert restored.get_data(reject_by_annotation="omit").shape[1] == 5000
    first.annotations.append(20, 0, "boundary")
    with pytest.warns(RuntimeWarning, match="joined recording 1.* at 20.00 s"):
        hs.cca([first, second])
    second.annotations.append(20, 0, "boundary")
    assert hs.cca([first, second]).n_samples == 6000


def test_fixed_length_epochs_of_cut_recordings():
    first, second = coupled()

    def epochs(*spans):
        raws = map(cut_out, (first, second), spans)
        return [mne.make_fixed_length_epochs(raw, preload=True) for raw in raws]

    result = hs.cca(epochs((10, 13), (30, 33)))
    assert result.n_epochs == 54
    truth = hs.cca([first, second]).cv_correlations[0]
    assert result.cv_correlations[0] == pytest.approx(truth, abs=0.02)
    with pytest.raises(ValueError, match="keep step only in part"):
        hs.cca(epochs((10, 12.5), (40, 42.75)))
