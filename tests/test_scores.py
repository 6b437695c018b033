"""What the folds found: intervals, scores by group, and data that were seen."""

from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import as_raw, coupled, cut, eeg_info, envelope, in_sample, rhythm
from numpy.testing import assert_allclose, assert_array_equal

import mne_hyperscan as hs

BLOCKS = mne.Annotations(np.arange(6) * 40.0, 40.0, ["together", "apart"] * 3)


def in_blocks(seed=0):
    """Give Raws that share their source in every other 40 s, and not in the rest."""
    rng = np.random.default_rng(seed)
    sources = np.array([envelope(rng, 24000) * rhythm(rng, 24000) for _ in range(2)])
    is_shared = np.arange(24000) // 4000 % 2 == 0
    sources[1, is_shared] = sources[0, is_shared]
    data = 0.5 * rng.normal(size=(2, 8, 1)) * sources[:, None] + rng.normal(
        size=(2, 8, 24000)
    )
    return [
        as_raw(x, first_samp=500).set_meas_date(1e9).set_annotations(BLOCKS)
        for x in data
    ]


@pytest.fixture(scope="module")
def blocks():
    raws = in_blocks()
    return raws, hs.cca(raws, n_components=2)


def test_conditions_and_times_show_when_people_were_coupled(blocks):
    raws, result = blocks
    table = (
        result.get_scores("condition").query("component == 'C0'").set_index("condition")
    )
    assert table.loc["together", "ci_low"] > 0.5
    assert abs(table.loc["apart", "r"]) < 0.05
    assert_allclose(table["duration"], 120)
    x, y = (
        own.get_data("C0").reshape(3, 2, -1)
        for own in result.get_sources(raws, held_out=True)
    )
    assert table.loc["together", "r"] == pytest.approx(
        np.corrcoef(x[:, 0].ravel(), y[:, 0].ravel())[0, 1], abs=0.02
    )
    table = result.get_scores("time", window=40).query("component == 'C0'")
    assert_allclose(table["time"], np.arange(20, 240, 40))
    assert_array_equal(table["r"] > 0.3, [True, False] * 3)
    assert result.supported.tolist() == [True, False]


def test_other_conditions_are_placed_as_mne_would(blocks):
    raws, result = blocks
    for conditions in (BLOCKS, raws[0].annotations):
        found = result.get_scores("condition", conditions=conditions)
        assert_allclose(found["r"], result.get_scores("condition")["r"], atol=1e-6)


def test_epochs_runs_and_people():
    people = [raw.get_data() for raw in coupled(n_people=3)]
    people[2] = 1e-6 * np.random.default_rng(1).standard_normal((8, 6000))
    people[1][:, 3000:] = 1e-6 * np.random.default_rng(2).standard_normal((8, 3000))
    insts = []
    for data in people:
        epochs = cut(as_raw(data), np.arange(0, 6000, 200), 200, np.arange(30) % 2 + 1)
        epochs.event_id = {"left": 1, "right": 2}
        insts.append([epochs[:15], epochs[15:]])
    result = hs.cca(dict(zip("ABC", insts, strict=True)), n_components=1)
    by = {
        name: result.get_scores(name).set_index(name)["r"]
        for name in ("run", "epoch", "person", "condition")
    }
    assert by["run"][0] > 0.2 > 0.05 > abs(by["run"][1])
    assert by["epoch"][:15].mean() > 0.2 > 0.05 > abs(by["epoch"][15:].mean())
    assert by["person"]["A"] > 0.1 > 0.05 > abs(by["person"]["C"])
    assert list(by["condition"].index) == ["left", "right"]
    for name in (None, "fold", "time", *by):
        assert result.plot_scores(name).axes[0].get_ylabel() == "Held-out r"
    assert [len(run) for run in result.get_sources(insts, held_out=True)[0]] == [15, 15]


@pytest.mark.filterwarnings("ignore:C0 is flagged 'channel'")
def test_interval_covers_the_true_value():
    rng, n_covered = np.random.default_rng(0), 0
    for _ in range(40):
        data = rhythm(rng, (2, 4, 2000), (8, 12))
        data[1, 0] = 0.5 * data[0, 0] + np.sqrt(0.75) * data[1, 0]
        low, high = hs.cca(
            [as_raw(x) for x in data], n_components=1, reg=0
        ).cv_interval[0]
        n_covered += low < 0.5 < high
        assert high - low < 0.5
    assert n_covered >= 36


def test_score_knows_seen_data_in_any_cut(blocks, tmp_path):
    raws, _ = blocks
    result = hs.cca([raw.copy().crop(0, 120) for raw in raws], cv=None)
    in_sample(result, [raw.copy().crop(100, 140) for raw in raws])
    in_sample(
        result, [cut(raw, [900, 3000], 500).apply_baseline((0, 1)) for raw in raws]
    )
    for index, raw in enumerate(raws):
        raw.save(tmp_path / f"{index}_raw.fif")
    in_sample(result, sorted(tmp_path.iterdir()))
    assert result.score([raw.copy().crop(121) for raw in raws])[0] > 0.1


def test_a_result_does_not_grow_with_the_recordings(tmp_path):
    sizes = []
    for n_times in (10_000, 100_000):
        hs.cca(coupled(n_times=n_times)).save(tmp_path / "r-hs.h5", overwrite=True)
        sizes.append((tmp_path / "r-hs.h5").stat().st_size)
    assert sizes[1] < 1.1 * sizes[0] < 500_000


def test_what_cannot_be_scored_says_why(blocks):
    raws, result = blocks
    bare = hs.cca(coupled(), cv=None)
    older = hs.read_result(Path(__file__).parent / "stored" / "v1" / "cca-hs.h5")
    assert bare.cv_interval is None and not bare.supported.any()
    for call, message in [
        (lambda: result.get_scores("epoch"), "needs a fit to Epochs"),
        (lambda: result.get_scores("day"), "by must be one of"),
        (lambda: result.get_scores("fold", window=5), "goes with by='time'"),
        (lambda: result.get_scores("time", window=1e-9), "too short"),
        (lambda: result.get_sources(in_blocks(1), held_out=True), "the very data"),
        (lambda: result.get_sources(raws[::-1], held_out=True), "the very data"),
        (lambda: hs.cca(coupled()).get_scores("condition"), "No condition"),
        (bare.get_scores, "cv was None"),
        (older.get_scores, "fit again"),
        (lambda: older.cv_interval, "fit again"),
        (lambda: older.get_sources(coupled(n_channels=4), held_out=True), "fit again"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_sources_of_slow_recordings_stay_on_their_own_clock():
    fast, slow = coupled(n_times=8000, n_channels=4)
    power = (slow.get_data() ** 2).reshape(4, -1, 25).mean(axis=2)
    insts = [fast, as_raw(power, eeg_info(4, 4.0))]
    result = hs.mspoc(insts, max_lag=0.5, reg=0.1)
    assert [raw.n_times for raw in result.get_sources(insts, held_out=True)] == [
        8000,
        320,
    ]
