"""Recordings from separate devices, put on one clock."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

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
