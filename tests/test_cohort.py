"""All pairs of a cohort, and real dyads against pseudo-pairs."""

import mne
import numpy as np
import pytest
from helpers import FIRST_THREE, as_raw, assert_same, cosine, coupled
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import mne_hyperscan as hs
from mne_hyperscan.data.filters import BandPass


@pytest.mark.parametrize("method", FIRST_THREE)
def test_each_pair_is_what_a_direct_call_gives(method):
    raws = coupled(n_people=3, n_times=10000)
    raws[1].annotations.append(20, 3, "BAD")
    raws[2].info["bads"] = ["Pz"]
    params = {"fmin": 5, "fmax": 30, "cv": 3}
    cohort = hs.fit_pairs(raws, method.__name__, **params)
    assert cohort.pairs == [(0, 1), (0, 2), (1, 2)]
    for first, second in cohort.pairs:
        direct = method([raws[first], raws[second]], **params)
        assert_same(cohort[first, second], direct)
        assert (
            cohort.get_matrix()[second, first]
            == cohort[first, second].cv_correlations[0]
        )


@pytest.mark.parametrize("method", ["cca", "nlcca"])
def test_each_recording_is_filtered_once(method, monkeypatch):
    apply, n_filtered = BandPass.apply, []

    def counting(self, data, *args):
        n_filtered.append(
            data.size if len(data) == 8 else 0
        )  # not the sources' excerpt
        return apply(self, data, *args)

    monkeypatch.setattr(BandPass, "apply", counting)
    hs.fit_pairs(coupled(n_people=4), method, fmax=30, cv=None)
    assert sum(n_filtered) == 4 * 8 * 6000


def test_one_bad_file_loses_no_other_pair(tmp_path):
    paths = [tmp_path / f"s{k}_raw.fif" for k in range(5)]
    for raw, path in zip(coupled(n_people=5), paths, strict=True):
        raw.crop(0, 30 if path.name == "s4_raw.fif" else None).save(path)
    paths[1].write_bytes(b"junk")
    with pytest.warns(RuntimeWarning, match="Left out s._raw.fif"):
        cohort = hs.fit_pairs(paths, "cca", n_components=1)
    assert cohort.pairs == [(0, 2), (0, 3), (2, 3)]
    assert cohort.failures[0].startswith("s1_raw.fif: Cannot read")
    assert "s0_raw.fif with s4_raw.fif: The lengths differ" in cohort.failures[1]
    assert np.isnan(cohort.get_matrix()[1]).all()
    assert cohort.to_data_frame()["second"].tolist() == [
        paths[k].name for k in (2, 3, 3)
    ]
    report = mne.Report()
    cohort.add_to_report(report)
    assert "s1_raw.fif: Cannot read" in "".join(report.html)
    with pytest.raises(ValueError, match="no good channel"):
        hs.fit_pairs(paths, "cca", picks="grad")


def test_listed_pairs_and_average_pattern():
    raws = coupled(n_people=4)
    raws[3] = as_raw(-3 * raws[3].get_data())
    insts = dict(zip("abcd", raws, strict=True))
    cohort = hs.fit_pairs(insts, "cca", pairs=[("a", "d"), (2, 1)])
    assert cohort["c", "b"].names == ["c", "b"]
    (average,) = cohort.get_average_patterns()
    expected = cohort[2, 1].patterns[0].data[:, 0]
    assert average.nave == 4
    assert cosine(average.data[:, 0], expected) > 0.99
    assert_allclose(*map(np.linalg.norm, (average.data[:, 0], expected)), rtol=0.1)
    for pairs in ([(0, 4)], [(1, 1)], [("a", "z")], [0, 1]):
        with pytest.raises(ValueError, match="pair"):
            hs.fit_pairs(insts, "cca", pairs=pairs)


def dyads(interaction, seed):
    """Give five dyads of different lengths, who all had one stimulus."""
    rng = np.random.default_rng(seed)
    stimulus, made = rng.standard_normal(2000), []
    for n_times in (1000, 1200, 1000, 1500, 2000):
        shared = stimulus[:n_times] + interaction * rng.standard_normal(n_times)
        signals = rng.normal(size=(2, 4, 1)) * shared + rng.normal(size=(2, 4, n_times))
        made.append([as_raw(x, mne.create_info(4, 100.0, "eeg")) for x in signals])
    return made


def test_interaction_is_told_from_a_shared_stimulus():
    result = hs.pseudo_pair_test(dyads(1, 0), "cca", reg=0)
    assert result.p_value == 1 / 120
    assert result.real.mean() > result.pseudo.mean() + 0.2
    assert result.to_data_frame()["is_real"].sum() == 5
    report = mne.Report()
    result.add_to_report(report)
    assert "119 reassignments" in "".join(report.html)
    watching = [hs.pseudo_pair_test(dyads(0, s), "cca", reg=0, cv=2) for s in range(8)]
    assert min(result.real.mean() for result in watching) > 0.5
    assert np.median([result.p_value for result in watching]) > 0.15


def unlike_dyads():
    """Give people who differ in channels, rank and memory, and so in their plans."""
    rng, made = np.random.default_rng(0), []
    for number, dyad in enumerate(dyads(1, 0)[:4]):
        made.append([])
        for role, raw in enumerate(dyad):
            own = rng.standard_normal((2 * number + role + 1, 1000))
            x = np.vstack(
                [raw.get_data()[:, :1000], gaussian_filter1d(own, 1 + 3 * number)]
            )
            x = x[3:5] if number == role == 0 else x - role * x.mean(axis=0)
            made[-1].append(as_raw(x + 5, mne.create_info(len(x), 100.0, "eeg")))
    return made


@pytest.mark.filterwarnings("ignore:.*(flagged|so slowly)")
@pytest.mark.parametrize("as_epochs", [False, True])
@pytest.mark.parametrize(
    "params", [{}, {"cv": None}, {"reg": 0.1, "fmax": 20, "cv": 2}], ids=str
)
def test_each_pairing_scores_as_a_single_fit(params, as_epochs):
    made = unlike_dyads()
    if as_epochs:
        made = [[mne.make_fixed_length_epochs(raw, 1) for raw in own] for own in made]
    expected = [[hs.cca([a, b], **params) for _, b in made] for a, _ in made]
    expected = [[r._scores_to_quote()[1][0] for r in row] for row in expected]
    assert_allclose(
        hs.pseudo_pair_test(made, "cca", **params).matrix, expected, atol=1e-7
    )


def test_pairs_with_bad_spans_of_their_own_keep_all_their_data():
    made = [[raw.crop(0, 9) for raw in dyad] for dyad in dyads(1, 0)[:4]]
    made[1][0].annotations.append(2, 1, "BAD")
    matrix = hs.pseudo_pair_test(made, "cca").matrix
    for row in (0, 1):
        fit = hs.cca([made[row][0], made[2][1]])
        assert matrix[row, 2] == pytest.approx(fit.cv_correlations[0])


def test_too_few_or_mismatched_dyads():
    made = dyads(1, 0)
    with pytest.warns(RuntimeWarning, match="p cannot be below 0.17"):
        hs.pseudo_pair_test(made[:3], "cca", reg=0)
    with pytest.raises(ValueError, match="lengths differ.*Dyad 1"):
        hs.pseudo_pair_test([[made[0][0], made[4][1]], *made[1:4]], "cca")


def test_nan_that_the_partner_marks_is_no_failure():
    first, second = coupled()
    second[:, 500:600] = np.nan
    first.annotations.append(4, 3, "BAD")
    assert_same(hs.fit_pairs([first, second], "cca")[0, 1], hs.cca([first, second]))


def test_dyads_that_are_dicts_pair_by_key():
    dyads = [
        dict(zip("PC", coupled(seed, 500, n_channels=4), strict=True))
        for seed in range(4)
    ]
    mixed = [dict(reversed(d.items())) if k % 2 else d for k, d in enumerate(dyads)]
    same, swapped = (
        hs.pseudo_pair_test(each, "cca", reg=0.1, n_components=1)
        for each in (dyads, mixed)
    )
    assert swapped.names == same.names
    assert_allclose(swapped.matrix, same.matrix)
