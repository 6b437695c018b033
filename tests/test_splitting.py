"""Several people in one file."""

import mne
import numpy as np
import pytest
from helpers import coupled
from numpy.testing import assert_array_equal

import mne_hyperscan as hs


def joint(style, n_people=2, extra=()):
    """Put people in one Raw, the last with channels in reverse order."""
    people = coupled(n_people=n_people, n_channels=32, n_times=500)
    parts = [raw.copy() for raw in people]
    parts[-1].reorder_channels(parts[-1].ch_names[::-1]).info["bads"] = ["Cz"]
    for number, part in enumerate(parts, 1):
        part.rename_channels(
            {name: style.format(name, number) for name in part.ch_names}
        )
    info = mne.create_info(["STI 014", *extra], 100.0, ["stim"] + ["eeg"] * len(extra))
    shared = mne.io.RawArray(np.ones((1 + len(extra), 500)), info)
    raw = parts[0].add_channels([*parts[1:], shared], force_update_info=True)
    return raw.set_annotations(mne.Annotations(1, 2, "BAD_talk")), people


@pytest.mark.parametrize("n_people", [2, 3])
@pytest.mark.parametrize(
    "style", ["{0}-{1}", "{0}_S{1}", "{0}S{1}", "{1}-{0}", "sub-0{1}_{0}", "S{1}{0}"]
)
def test_people_come_back_whole(style, n_people):
    raw, people = joint(style, n_people)
    names = list(raw.ch_names)
    split = hs.split_recording(raw)
    assert raw.ch_names == names
    for found, person in zip(split, people, strict=True):
        assert found.ch_names == [*person.ch_names, "STI 014"]
        assert_array_equal(found.get_data("eeg"), person.get_data())
        assert_array_equal(found.info["chs"][5]["loc"], person.info["chs"][5]["loc"])
        assert list(found.annotations.description) == ["BAD_talk"]
    assert (split[0].info["bads"], split[-1].info["bads"]) == ([], ["Cz"])


def test_given_tags_set_the_order_and_leftovers_are_listed():
    raw, people = joint("{0}~{1}", extra=["Mastoid"])
    with pytest.warns(RuntimeWarning, match="belong to no one.*Mastoid"):
        second, _ = hs.split_recording(raw, suffixes=["~2", "~1"])
    assert_array_equal(second.get_data("Fp1"), people[1].get_data("Fp1"))
    with pytest.raises(ValueError, match="No channel is tagged '_B'"):
        hs.split_recording(raw, suffixes=["~1", "_B"])


def test_epochs_can_be_split():
    epochs = mne.make_fixed_length_epochs(joint("{0}-{1}")[0], preload=True)
    assert [len(person) for person in hs.split_recording(epochs)] == [3, 3]


@pytest.mark.parametrize("projection", [False, True])
def test_reference_over_both_heads_is_flagged(projection):
    raw, _ = joint("{0}-{1}")
    with pytest.warns(RuntimeWarning, match="average reference taken over all heads"):
        people = hs.split_recording(raw.set_eeg_reference(projection=projection))
    assert people[0].info["projs"] == []


def test_one_person_is_not_split():
    names = [f"S{s}_D{d} {w}" for s in (1, 2, 3) for d in (1, 2) for w in (760, 850)]
    infos = [
        coupled(n_channels=32)[0].info,
        hs.simulation.neuromag_info(),
        mne.create_info(names, 10.0, "fnirs_cw_amplitude"),
    ]
    for info in infos:
        with pytest.raises(ValueError, match="Cannot tell whose"):
            hs.split_recording(mne.io.RawArray(np.zeros((info["nchan"], 9)), info))
