"""With bad_spans="own", a bad span is lost only to the person who has it."""

import mne
import numpy as np
import pytest
from helpers import as_raw, coupled, rhythm, statistic, summarise, unchanged, validation
from numpy.testing import assert_allclose, assert_array_equal

import mne_hyperscan as hs
from mne_hyperscan.cli import main
from mne_hyperscan.engine.surrogates import draw_surrogates
from mne_hyperscan.methods.fitting import analyse

OWN = {"bad_spans": "own", "n_components": 1}


def viewers(n_people=6, n_times=4000, strength=0.5):
    rng = np.random.default_rng(0)
    signal = strength * np.outer([1, -0.5, 0.5, 0.8], rhythm(rng, n_times))
    noise = rng.standard_normal((n_people, 4, n_times))
    return [as_raw(1e-6 * (signal + own)) for own in noise]


def spoiled(raws, onsets, seconds=2, fill=np.nan):
    """Give copies with each person's spans filled with rubbish, and marked."""
    copies = []
    for raw, own in zip(raws, onsets, strict=True):
        data = raw.get_data()
        for onset in own:
            data[:, 100 * onset : 100 * (onset + seconds)] = fill
        copies.append(as_raw(data))
        if fill != 0:
            copies[-1].set_annotations(mne.Annotations(own, seconds, "BAD"))
    return copies


def scattered(n_people, count=6):
    rng = np.random.default_rng(1)
    return [2 * rng.choice(20, count, replace=False) for _ in range(n_people)]


def test_25_viewers_keep_the_clean_score():
    clean = viewers(25, strength=0.25)
    marked = spoiled(clean, scattered(25, 3))
    truth, result = hs.corrca(clean, n_components=1), hs.corrca(marked, **OWN)
    assert result.n_samples == 4000
    assert_allclose(result.cv_correlations, truth.cv_correlations, rtol=0.05)
    assert_allclose(result.subject_correlations, truth.subject_correlations, atol=0.02)
    assert_allclose(result.patterns[3].data, truth.patterns[3].data, rtol=0.15)


@pytest.mark.parametrize("method", ["cca", "corrca", "bcorrca", "gfa"])
def test_every_route_gives_the_clean_score(method):
    clean = viewers()
    marked = spoiled(clean, scattered(6))
    folds, dataset = validation(method, marked, **OWN, fmax=35, cv=3)
    result = analyse(folds, dataset)
    truth = getattr(hs, method)(clean, n_components=1, fmax=35, cv=3)
    assert_allclose(result.cv_correlations, truth.cv_correlations, atol=0.03)

    identity = statistic(folds.summary.for_surrogates(), unchanged)
    assert_allclose(identity, result.cv_correlations, atol=2e-4)
    assert_allclose(folds.statistic(), result.cv_correlations, atol=1e-6)
    table = result.get_scores("fold")
    middle = np.tanh(np.arctanh(table[["ci_low", "ci_high"]]).mean(axis=1))
    assert_allclose(middle, result.fold_correlations[:, 0], atol=1e-4)
    with pytest.warns(RuntimeWarning, match="in-sample"):
        assert_allclose(result.score(marked), result.correlations, atol=2e-3)


@pytest.mark.parametrize("method", [hs.cca, hs.corrca])
def test_bad_spans_do_not_pass_for_weak_coupling(method, tmp_path):
    """Half of the people are bad late on, and two of them for a whole fold."""
    late = [range(20, 40, 2), range(24, 40, 2), range(22, 34, 2), [], [], []]
    clean = viewers()
    marked = spoiled(clean, late)
    method(marked, **OWN).save(tmp_path / "own-hs.h5")
    result = hs.read_result(tmp_path / "own-hs.h5")
    truth = method(clean, n_components=1)
    for how in ({"by": "time", "window": 20}, {"by": "person"}):
        found = result.get_scores(**how)
        assert_allclose(found["r"], truth.get_scores(**how)["r"], atol=0.04)
    assert_allclose(found["duration"], [20, 24, 28, 40, 40, 40], atol=1e-3)
    early, later = np.diff(result.get_scores("time", window=20)[["ci_low", "ci_high"]])
    assert later > 1.3 * early

    for held_out in (False, True):
        sources = result.get_sources(marked, held_out=held_out)
        for source, raw in zip(sources, marked, strict=True):
            assert_array_equal(np.isnan(source.get_data(0)), np.isnan(raw.get_data(0)))


def test_dropouts_count_as_bad_spans():
    clean, onsets = viewers(4), [[4], [10], [20], [30]]
    dropped, marked = (
        hs.corrca(spoiled(clean, onsets, fill=fill), **OWN) for fill in (0, 1.0)
    )
    assert dropped.n_samples == 4000
    assert_allclose(dropped.cv_correlations, marked.cv_correlations, atol=1e-6)


def test_common_bad_spans_do_not_couple_strangers_whose_levels_move():
    rng = np.random.default_rng(2)
    levels = np.repeat([50, 5, -5, 10, -10], 800)
    raws = [as_raw(1e-6 * (levels + x)) for x in rng.standard_normal((6, 4, 4000))]
    marked = spoiled(raws, [range(2, 40, 4)] * 4 + [[], []])
    assert abs(hs.corrca(marked, **OWN).cv_correlations[0]) < 0.03


@pytest.mark.parametrize("kind", ["shift", "phase"])
def test_surrogates_move_the_data_and_not_the_bad_spans(kind):
    marked = spoiled(viewers(4), scattered(4))
    null = summarise("corrca", marked, **OWN).for_surrogates()
    for surrogate in draw_surrogates(null, kind, 3, np.random.default_rng(0))[1]:
        before, after = null.series[2], surrogate(2, null.series[2])
        assert_array_equal(after.any(axis=0), null.views.good_samples.is_good[2])
        assert_allclose(after.var(axis=1), before.var(axis=1), rtol=1e-4)
        assert abs(statistic(null, surrogate)[0]) < 0.1


def test_decimated_surrogates_of_several_runs_match_the_fit():
    raws = spoiled(coupled(0, 40_001, 3, 4), [[7, 301], [8, 200], [100]], 33)
    summary = summarise("corrca", [[r, r] for r in raws], **OWN, fmax=12)
    null = summary.for_surrogates()
    assert null.decim == 2
    found = statistic(null, unchanged)
    assert_allclose(found, statistic(summary), atol=1e-3)


def test_pairs_and_cohorts_are_the_same_either_way():
    marked = spoiled(viewers(3), [[4], [10], [20]])
    cohort = hs.fit_pairs(marked, "cca", pairs=[(0, 1)], **OWN)
    alone = hs.cca(marked[:2], n_components=1)
    assert_allclose(cohort.results[0].cv_correlations, alone.cv_correlations)


def test_losing_most_of_the_data_warns():
    marked = spoiled(viewers(3), [[0], [10], [20]], seconds=9)
    with pytest.warns(RuntimeWarning, match="13.0 s of 40.0 s.*bad_spans='own'"):
        hs.corrca(marked, n_components=1)
    pair = spoiled(viewers(2), [[0], [20]], seconds=12)
    with pytest.warns(RuntimeWarning, match="16.0 s of 40.0 s") as caught:
        hs.tkcca(pair, max_lag=0.02)
    assert "bad_spans" not in str(caught[0].message)
    epochs = [mne.make_fixed_length_epochs(raw, 1, preload=True) for raw in marked]
    with pytest.warns(RuntimeWarning, match="Only 13 of 31 or more epochs"):
        hs.corrca(epochs, n_components=1, cv=None)


def test_refusals_name_the_cause():
    clean = viewers(3)
    epochs = [mne.make_fixed_length_epochs(raw, 1, preload=True) for raw in clean]
    with pytest.raises(ValueError, match="needs continuous data"):
        hs.corrca(epochs, **OWN)
    with pytest.raises(ValueError, match="bad_spans must be one of"):
        hs.corrca(clean, bad_spans="mine")
    for seconds, cause in ((40, "has no good data"), (36, "too short a time")):
        marked = spoiled(clean, [[], [], [0]], seconds)
        with pytest.raises(ValueError, match=f"Cy.* {cause}"):
            hs.cca(dict(zip(("Al", "Bo", "Cy"), marked, strict=True)), **OWN)


def test_command_line(tmp_path):
    files = [str(tmp_path / f"{k}_raw.fif") for k in range(3)]
    for raw, file in zip(spoiled(viewers(3), [[0], [10], [20]], 8), files, strict=True):
        raw.save(file)
    options = ["--bad-spans", "own", "--n-components", "1", "--n-permutations", "19"]
    out = tmp_path / "out"
    assert main(["run", "corrca", *files, *options, "--out", str(out), "--quiet"]) == 0
    result = hs.read_result(out / "result-hs.h5")
    assert (result.n_samples, result.p_values[0]) == (4000, 0.05)
