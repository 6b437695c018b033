"""Which epochs go together, and which may not be in different folds."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import as_raw, coupled, cut, eeg_info
from numpy.testing import assert_array_equal
from scipy.io import savemat

import mne_hyperscan as hs

# The spikes that number the trials, and recordings paired with themselves, earn flags.
pytestmark = pytest.mark.filterwarnings("ignore:C. is flagged")

REGULAR = np.arange(11) * 200 + 100
UNEVEN = REGULAR + np.array([0, 31, 7, 62, 18, 45, 3, 77, 24, 55, 12])


def trials(onsets, numbers=None, codes=1):
    """Give Epochs whose first sample says which trial each is."""
    data = np.random.default_rng(int(onsets[0])).standard_normal((8, 6000))
    data[0, onsets] = np.arange(len(onsets)) if numbers is None else numbers
    return cut(as_raw(data), onsets, codes=codes)


def paired_numbers(insts, by="auto"):
    first, *others = (e.get_data()[:, 0, 0] for e in hs.pair_epochs(insts, by))
    for other in others:
        assert_array_equal(first, other)
    return first.tolist()


def refuses(insts, reason):
    with pytest.raises(ValueError, match=f"{reason}.*pair_epochs"):
        hs.cca(insts)


@pytest.mark.parametrize("onsets", [REGULAR, UNEVEN])
@pytest.mark.parametrize(
    "clock", [lambda t: t, lambda t: t + 1234, lambda t: t * 1.001]
)
def test_different_rejections(onsets, clock):
    second = trials(np.round(clock(onsets)).astype(int))
    insts = [trials(onsets).drop(2), second.drop(7)]
    assert paired_numbers(insts) == [0, 1, 3, 4, 5, 6, 8, 9, 10]
    result = hs.cca(insts)
    assert (result.n_epochs, result.n_samples) == (9, 900)
    assert [len(epochs) for epochs in insts] == [10, 10]


def test_missed_trigger_on_one_clock_pairs_by_onset():
    kept = np.delete(np.arange(11), 4)
    for onsets in (REGULAR, UNEVEN):
        assert paired_numbers([trials(onsets), trials(onsets[kept], kept)]) == list(
            kept
        )


def test_missed_triggers_on_two_clocks_are_refused():
    first, second = np.delete(np.arange(11), 2), np.delete(np.arange(11), 7)
    refuses([trials(UNEVEN[first]), trials(UNEVEN[second] + 1234)], "missed trigger")
    refuses([trials(REGULAR), trials(REGULAR[1:] + 1234)], "11 and 10 events")


def test_onsets_against_selection_is_refused():
    insts = [trials(REGULAR[:-1]), trials(REGULAR[1:], np.arange(1, 11))]
    refuses(insts, "pair them differently")
    assert paired_numbers(insts, "onset") == list(range(1, 10))


def test_people_recorded_one_by_one_pair_by_selection():
    assert len(paired_numbers([trials(UNEVEN).drop(0), trials(UNEVEN * 2 + 9)])) == 10


def test_different_trial_orders():
    codes = np.array([1, 2, 3, 1, 2, 3, 1, 2, 3, 4, 5])
    order = np.array([9, 2, 1, 0, 10, 3, 5, 4, 6, 8, 7])
    insts = [trials(REGULAR, codes=codes), trials(REGULAR, order, codes[order])]
    refuses(insts, "different orders")
    assert paired_numbers(insts, "code") == list(range(11))
    assert hs.cca([insts[0], insts[1][np.argsort(order)]]).n_epochs == 11
    refuses([insts[0], insts[1][np.argsort(order)[1:]]], "reordered")


@pytest.mark.parametrize("by", ["onset", "selection", "code", "position"])
def test_output_is_always_accepted_even_after_saving(by, tmp_path):
    codes = np.arange(11) % 3 + 1
    first = trials(REGULAR, codes=codes).drop(3)
    second = trials(REGULAR + 200, codes=np.roll(codes, 2)).drop(8)
    paired = hs.pair_epochs([first, second], by)
    expected = hs.cca([mne.EpochsArray(e.get_data(), first.info) for e in paired])
    paths = [tmp_path / f"{name}-epo.fif" for name in "ab"]
    for epochs, path in zip(paired, paths, strict=True):
        epochs.save(path, fmt="double")
    result = hs.cca(paths)
    assert result.correlations == pytest.approx(expected.correlations)
    assert result.patterns[0].info["description"] is first.info["description"] is None
    paired[0].drop(0), paired[1].drop(1)
    assert hs.cca(paired).n_epochs == expected.n_epochs - 2


def test_arrays_of_unequal_length_are_refused():
    data = np.random.default_rng(0).standard_normal((11, 8, 50))
    insts = [mne.EpochsArray(x, eeg_info()) for x in (data, data[1:])]
    refuses(insts, "11 and 10 events")
    with pytest.raises(ValueError, match="numbers differ"):
        hs.pair_epochs(insts, "position")


def test_epochs_must_cover_the_same_times():
    first, second = trials(REGULAR), trials(REGULAR).shift_time(0.2)
    with pytest.raises(ValueError, match="recording 2.* starts at 0.2 s"):
        hs.cca([first, second])


@pytest.mark.parametrize("decim", [1, 4])
@pytest.mark.parametrize("layout", ["chain", "shuffled repeats"])
def test_overlapping_epochs_do_not_leak_across_folds(layout, decim):
    rng, scores = np.random.default_rng(0), []
    onsets = np.arange(0, 1600, 8)
    order = np.arange(len(onsets))
    if layout != "chain":
        onsets = (np.arange(10)[:, None] * 200 + [0, 4, 8, 12]).ravel()
        order = rng.permutation(len(onsets))
    for noise in rng.standard_normal((8, 2, 32, 2100)):
        epochs = [cut(as_raw(x), onsets, 160)[order] for x in noise]
        epochs = [each.decimate(decim, verbose="error") for each in epochs]
        scores.append(hs.cca(epochs, reg=0).cv_correlations.mean())
    assert abs(np.mean(scores)) < 0.05


def test_made_up_events_are_not_taken_for_overlap():
    events = np.c_[np.arange(12) * 5, np.zeros(12, int), np.ones(12, int)]
    insts = [
        mne.EpochsArray(
            raw.get_data().reshape(8, 12, 500).swapaxes(0, 1), raw.info, events
        )
        for raw in coupled()
    ]
    assert hs.cca(insts).cv_correlations[0] > 0.5


def test_unloaded_epochs_stay_unloaded_and_sources_keep_their_events():
    events = np.c_[REGULAR, np.zeros(11, int), np.arange(11) % 2 + 1]
    metadata = pd.DataFrame({"trial": range(11)})
    insts = [
        mne.Epochs(raw, events, {"go": 1, "stop": 2}, metadata=metadata)
        for raw in coupled()
    ]
    insts[1].load_data().drop(4)
    sources = hs.cca(insts).get_sources(insts)
    assert not insts[0].preload
    assert_array_equal(sources[0].events, insts[1].events)
    assert_array_equal(sources[0].times, insts[0].times)
    assert 4 not in sources[0].metadata["trial"].tolist()
    assert sources[0].event_id == {"go": 1, "stop": 2}


@pytest.mark.parametrize("second", ["S2-epo.fif", "S2_36epochs-epo.fif"])
def test_real_dyad_keeps_its_shared_epochs(data, second):
    insts = [
        mne.read_epochs(data / "dyad_eeg" / name) for name in ("S1-epo.fif", second)
    ]
    onsets = np.intersect1d(*(epochs.events[:, 0] for epochs in insts))
    result = hs.cca(insts)
    assert result.n_epochs == len(onsets) == 25
    for source, epochs, rank in zip(
        result.get_sources(insts), insts, result.ranks, strict=True
    ):
        assert_array_equal(source.events[:, 0], onsets)
        kept = np.hstack(epochs[np.isin(epochs.events[:, 0], onsets)].get_data())
        assert rank == np.linalg.matrix_rank(np.cov(kept), rtol=1e-12)


def test_real_trials_in_different_orders(data):
    paths = sorted((data / "isc_cvep").glob("*-epo.fif"))
    refuses(paths, "different orders")
    paired = hs.pair_epochs(paths, by="code")
    assert_array_equal(paired[0].events[:, 2], paired[2].events[:, 2])
    assert hs.cca(paired).cv_correlations[0] > 0.08


def test_ten_real_people(data):
    with pytest.warns(RuntimeWarning, match="independent stretches"):  # only 5 s
        result = hs.corrca(sorted((data / "isc_uci_vep").glob("*-epo.fif")))
    assert result.n_epochs == 5
    assert result.subject_correlations.shape == (10, 3)
    assert result.cv_correlations[0] > 0.1


def test_pairing_that_slips_after_a_rejection_is_flagged():
    codes = np.arange(11) % 2 + 1
    insts = [trials(UNEVEN, codes=codes).drop(2), trials(UNEVEN, codes=codes).drop(8)]
    with pytest.warns(RuntimeWarning, match="different ones dropped.*by code"):
        hs.pair_epochs(insts, "code")
    with pytest.warns(RuntimeWarning, match="different ones dropped.*as reordered"):
        hs.cca([e[np.argsort(e.events[:, 2], kind="stable")] for e in insts])


def test_band_power_keeps_the_pairing_and_the_times():
    first = trials(REGULAR, codes=np.arange(11) + 1).shift_time(-0.25)
    second = trials(REGULAR, codes=np.arange(11, 0, -1)).shift_time(-0.25)
    paired = [
        e.drop(k)
        for e, k in zip(hs.pair_epochs([first, second], "code"), (1, 7), strict=True)
    ]
    power = [hs.band_power(epochs, 20, 40, sfreq=10) for epochs in paired]
    assert hs.cca(power).n_epochs == 9
    assert power[0].tmin == pytest.approx(-0.2)
    whole = hs.band_power(paired[0], 20, 40).get_data()[..., 5:15]
    np.testing.assert_allclose(power[0].get_data()[..., 0], whole.mean(axis=2))


def joined(onsets, dropped, start=0, missed=()):
    """Concatenate three runs, whose first samples number the trials of them all."""
    runs = []
    for run in range(3):
        numbers = 11 * run + np.arange(11)
        seen = ~np.isin(numbers, missed)
        epochs = trials(onsets[seen] + start * (run + 1), numbers[seen])
        runs.append(epochs.drop(np.isin(numbers[seen], dropped)))
    return mne.concatenate_epochs(runs)


@pytest.mark.parametrize("onsets", [REGULAR, UNEVEN])
@pytest.mark.parametrize("start", [0, 137])
@pytest.mark.parametrize("dropped", [[10], [10, 11], [9, 10, 21], [4]])
def test_concatenated_runs_pair_by_selection(onsets, start, dropped):
    insts = [joined(onsets, dropped), joined(onsets, [15], start)]
    assert paired_numbers(insts) == sorted(set(range(33)) - {15, *dropped})


def test_concatenated_runs_of_different_lengths_are_refused():
    insts = [joined(REGULAR, [], missed=[10]), joined(REGULAR, [])]
    refuses(insts, "concatenate_epochs")
    with pytest.warns(RuntimeWarning, match="moved the later onsets"):
        hs.pair_epochs(insts, "onset")
    within = [joined(REGULAR, [], missed=[4]), joined(REGULAR, [])]
    assert len(paired_numbers(within)) == 32


def test_chance_coincidences_in_a_moved_run_are_refused():
    # Without trial 21, the third run starts one interval early; one pair then meets.
    onsets = np.cumsum([100, 157, 231, 119, 283, 140, 262, 171, 205, 300, 157])
    insts = [joined(onsets, [], missed=[21]), joined(onsets, [])]
    refuses(insts, "concatenate_epochs")


def eeglab_epochs(path, kept, names=("go",) * 11, has_urevents=False):
    """Write and read the kept trials as EEGLAB stores them, numbered in channel 0."""
    data = np.random.default_rng(sum(kept)).standard_normal((8, 100, len(kept)))
    data[0, 0] = np.multiply(kept, 1e6)
    count, kinds = np.arange(len(kept)) + 1.0, np.array(names, object)
    events = {"type": kinds[kept], "latency": 100 * count - 79, "epoch": count}
    tables = {
        "event": events | ({"urevent": np.add(kept, 1.0)} if has_urevents else {}),
        "epoch": {"event": count, "eventtype": kinds[kept]},
        "chanlocs": {"labels": np.array(eeg_info().ch_names, object)},
    }
    if has_urevents:
        tables["urevent"] = {"type": kinds, "latency": UNEVEN + 1.0}
    content = {"data": data, "nbchan": 8, "pnts": 100, "trials": len(kept)}
    content |= {"srate": 100.0, "xmin": -0.2, "xmax": 0.79}
    for key, table in tables.items():
        content[key] = np.rec.fromarrays(list(table.values()), names=list(table))
    savemat(path, content, appendmat=False)
    return mne.read_epochs_eeglab(path, verbose="error")


@pytest.mark.parametrize("via_fif", [False, True])
def test_positions_in_an_eeglab_file_are_not_onsets(tmp_path, via_fif):
    def person(name, rejected):
        epochs = eeglab_epochs(tmp_path / f"{name}.set", np.delete(range(11), rejected))
        if via_fif:
            epochs.save(tmp_path / f"{name}-epo.fif")
        return tmp_path / f"{name}-epo.fif" if via_fif else epochs

    whole, first, second = person("whole", []), person("a", [2]), person("b", [7])
    refuses([first, whole], "positions in a file")
    with pytest.raises(ValueError, match="not onsets"):
        hs.pair_epochs([first, whole], "onset")
    with pytest.warns(RuntimeWarning, match="different trials were rejected"):
        hs.cca([first, second])
    assert hs.cca(hs.pair_epochs([whole, whole], "position")).n_epochs == 11


def test_eeglab_list_of_original_events_settles_the_pairing(tmp_path):
    names = ["face", "house", "house"] * 3 + ["face"] * 2
    insts = [
        eeglab_epochs(tmp_path / f"{k}.set", np.delete(range(11), k), names, True)
        for k in (0, 7)
    ]
    assert insts[0].event_id != insts[1].event_id
    expected = [1, 2, 3, 4, 5, 6, 8, 9, 10]
    assert paired_numbers(insts) == pytest.approx(expected)
    assert paired_numbers([insts[0].drop(0), insts[1]]) == pytest.approx(expected[1:])


def test_fixed_length_epochs_of_unequal_number_keep_their_onsets():
    first, second = coupled()
    insts = [mne.make_fixed_length_epochs(r) for r in (first, second.crop(0, 58))]
    assert hs.cca(insts).n_epochs == 58


def named(order, event_id):
    names = np.array(["face", "house", "car"])[np.arange(11) % 3][order]
    epochs = trials(REGULAR, order, [event_id[name] for name in names])
    epochs.event_id = event_id
    return epochs


def test_conditions_are_compared_by_name():
    ours, theirs = {"car": 1, "face": 2, "house": 3}, {"face": 1, "house": 2, "car": 3}
    same, shuffled = np.arange(11), np.array([2, 1, 0, 4, 3, 5, 8, 6, 7, 10, 9])
    first = named(same, ours)
    assert paired_numbers([first, named(same, theirs)]) == list(same)
    assert paired_numbers([first, named(shuffled, theirs)], "code") == list(same)
    # The numbers come in one order here, but the conditions do not.
    refuses([first, named(np.r_[1:11, 0][np.r_[:10, 1]], theirs)], "different orders")
    by_number = [e[np.argsort(e.events[:, 2])] for e in (first, named(same, theirs))]
    with pytest.warns(RuntimeWarning, match="different names in event_id"):
        hs.cca(by_number)
    translated = named(same, ours)
    translated.event_id = {"Auto": 1, "Gesicht": 2, "Haus": 3}
    with pytest.warns(RuntimeWarning, match="share no name.*paired by number"):
        hs.pair_epochs([first, translated], "code")
