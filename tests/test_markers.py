"""What a recording's own markers say: bad spans, conditions, and a late start."""

import mne
import numpy as np
import pytest
from helpers import SFREQ, coupled

import mne_hyperscan as hs

QUICK = {"n_components": 1, "reg": 0.1}
ONSETS = np.array([3.0, 7.4, 9.1, 15.0, 22.2, 24.0, 31.7, 40.3, 47.0])


def test_brainvision_comments_mean_what_was_typed(tmp_path):
    raws, paths = coupled(), [tmp_path / "a.vhdr", tmp_path / "b.vhdr"]
    for raw, path in zip(raws, paths, strict=True):
        raw.apply_function(lambda x: 1e-5 * x / x.std())
        raw.annotations.append([0, 30, 10], [30, 30, 5], ["on", "off", "BAD_move"])
        raw.export(path, verbose="error")
    assert (
        "Comment/BAD_move"
        in mne.read_annotations(path.with_suffix(".vmrk")).description
    )
    result = hs.cca(paths, **QUICK)
    assert result.n_samples == 55 * SFREQ
    assert set(result.get_scores("condition")["condition"]) == {"on", "off"}


def marked(onsets, delay, on_a_line=False):
    raws = coupled()
    for raw, own in zip(raws, (onsets, onsets[1:] + delay), strict=True):
        if on_a_line:
            line = np.isin(np.arange(raw.n_times), np.round(own * SFREQ))[None]
            stim = mne.io.RawArray(1.0 * line, mne.create_info(["STI"], SFREQ, "stim"))
            raw.add_channels([stim], force_update_info=True)
        else:
            raw.annotations.append(own, 0, "sync")
    return raws


@pytest.mark.parametrize("on_a_line", [False, True])
def test_markers_that_are_out_of_step_give_a_warning(on_a_line):
    with pytest.warns(RuntimeWarning, match="1.80 s earlier in recording 2.*align_rec"):
        hs.cca(marked(ONSETS, -1.8, on_a_line), **QUICK)


def test_markers_that_agree_or_say_nothing_give_none():
    own_presses = np.random.default_rng(0).uniform(0.2, 1.5, len(ONSETS) - 1)
    for onsets, delay in (
        (ONSETS, 0.02),
        (ONSETS, own_presses),
        (np.arange(2, 50), 0.4),
    ):
        assert "markers" not in hs.cca(marked(onsets, delay), **QUICK).summary()
