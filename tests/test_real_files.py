"""Every kind of real recording goes through fit, topomap and report."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_hyperscan as hs

# These files are short, and are paired with themselves.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The recordings change so slowly", "ignore:C. is flagged"
)

# File, and its rank if known, and the channel types that can be mapped.
FILES = [
    ("meg_neuromag/sample_1s_raw_sss.fif", 65 + 60, 3),
    ("meg_neuromag/sample_5s_raw.fif", 363, 3),
    ("meg_neuromag/emptyroom_10s_90Hz_raw.fif", 306, 2),
    ("meg_other/ctf275_comp_raw.fif", None, 1),
    ("meg_other/kit157_5s_raw.fif", 157, 1),
    ("motor_eegmmidb/S001R04.edf", 64, 0),
    ("eeg_trials_eeglab/eeglab_data.set", 32, 1),
    ("ieeg_ecog_stn/gripforce_raw.fif", 5 + 3, 0),
    ("dyad_fnirs/child_raw.fif", 40, 1),
]


def check_output(result, n_maps, tmp_path):
    assert np.isfinite(result.cv_correlations).all()
    figure, n_rows = result.plot_patterns(0), 1 if result.method == "corrca" else 2
    assert (
        sum(bool(ax.images or ax.collections) for ax in figure.axes) == n_rows * n_maps
    )
    report = mne.Report()
    result.add_to_report(report)
    assert ("topomap is left out" in "".join(report.html)) == (n_maps == 0)
    result.patterns[0].save(tmp_path / "pattern-ave.fif")
    (loaded,) = mne.read_evokeds(tmp_path / "pattern-ave.fif")
    assert_allclose(loaded.data, result.patterns[0].data, rtol=1e-5)


@pytest.mark.parametrize(("name", "rank", "n_maps"), FILES)
def test_file(data, tmp_path, name, rank, n_maps):
    result = hs.cca([data / name] * 2, reg=0.1, n_components=1)
    assert rank in (None, result.ranks[0])
    assert "ref_meg" not in result.patterns[0]
    check_output(result, n_maps, tmp_path)


@pytest.mark.parametrize("picks", ["meg", "grad", "mag"])
def test_maxfiltered_file_has_rank_65(data, picks):
    path = data / "meg_neuromag" / "sample_1s_raw_sss.fif"
    assert hs.cca([path, path], picks=picks).ranks == [65, 65]
    assert hs.corrca([path, path], picks=picks).ranks == [65, 65]


def test_applied_projectors_lower_the_rank_and_stay_with_the_pattern(data, tmp_path):
    evokeds = mne.read_evokeds(data / "meg_neuromag" / "sample-ave.fif")[:2]
    raw = mne.io.read_raw_fif(data / "meg_neuromag" / "sample_5s_raw.fif", preload=True)
    result = hs.corrca([raw.apply_proj()] * 2, n_components=1, reg=0.1)
    assert result.ranks == [363 - 4] * 2
    assert len(result.patterns[0].info["projs"]) == 4
    check_output(hs.corrca(evokeds, picks="meg", n_components=1), 2, tmp_path)


def test_haemoglobin(data, tmp_path):
    nirs = mne.preprocessing.nirs
    raws = [
        nirs.beer_lambert_law(nirs.optical_density(mne.io.read_raw_fif(path)))
        for path in sorted((data / "dyad_fnirs").glob("*.fif"))
    ]
    raws[0].info["bads"] = raws[0].ch_names[:1]  # HbO, leaving its HbR alone
    check_output(hs.cca(raws, fmin=0.02, fmax=0.3, n_components=1), 2, tmp_path)
