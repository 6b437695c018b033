"""Whole studies, against planted truth."""

import os
from itertools import product

import joblib
import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import SETTINGS, as_raw, assert_equal_results, cosine, coupled, cut
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mne_hyperscan as hs
from mne_hyperscan import cli
from mne_hyperscan.engine.method import METHODS
from mne_hyperscan.study import runner

QUICK = {"reg": 0.05, "n_components": 1, "cv": 3}


def simulate(n_groups, **design):
    small = {"duration": 12, "n_blocks": 1, "n_channels": 4, "sfreq": 50, "snr": 3}
    return hs.simulation.simulate_study(n_groups, **small | design, rng=0)


def fit(table, **params):
    return hs.run_study(table, "cca", **QUICK | params)


def as_table(rows, *more):
    columns = ["group", "role", "file", *more]
    return pd.DataFrame([dict(zip(columns, row, strict=True)) for row in rows])


@pytest.fixture(scope="module")
def planted():
    truth = simulate(10, duration=120, n_channels=8)
    strengths = np.repeat(truth.strengths["cooperate"], 2)
    truth.table["kind"] = np.where(strengths > np.median(strengths), "close", "distant")
    return truth, fit(truth.table, bands={"alpha": (8, 13), "beta": (16, 22)})


def test_what_was_planted_is_found(planted):
    truth, study = planted
    for table in (study.test(), study.correlate("TASK_SCORE")):
        found = table[table["p_value"] <= 0.05]
        assert found[["condition", "band"]].values.tolist() == [["cooperate", "alpha"]]
    alpha, beta = study.contrast("cooperate", "solo").itertuples()
    assert alpha.p_value <= 0.05 < beta.p_value
    assert alpha.ci_low < truth.strengths["cooperate"].mean() < alpha.ci_high
    (kinds, _) = study.compare("kind", "cooperate").itertuples()
    assert kinds.p_value <= 0.05 and (kinds.effect > 0) == (kinds.first == "close")
    spread = study.get_pattern_spread("alpha")
    for role, pattern in study.get_average_patterns().items():
        assert cosine(pattern.data, truth.patterns[role].data) > 0.95
        assert pattern.nave == 10
        assert 0 < spread[role].data.max() < np.abs(pattern.data).max() / 2
    own = study.results["003"]["alpha"].get_scores("condition").set_index("condition")
    rows = study.to_data_frame().query("group == '003' and band == 'alpha'")
    assert_allclose(rows["r"], own.loc[rows["condition"], "r"])


def test_bad_questions(planted):
    study = planted[1]
    with pytest.raises(ValueError, match="no condition 'rest'.*cooperate, solo"):
        study.contrast("solo", "rest")
    with pytest.raises(ValueError, match="not all numbers: group 001"):
        study.correlate("site")
    with pytest.raises(ValueError, match="two kinds"):
        study.compare("task_score")


@pytest.mark.parametrize("kind", ["triads", "epochs"])
def test_a_film_in_any_order_of_blocks_is_no_interaction(kind):
    table = simulate(
        4,
        conditions={"film": 0, "rest": 0},
        stimulus=["film"],
        roles=["a", "b", "c"][: 2 + (kind == "triads")],
        snr=10,
    ).table
    assert len({raw.annotations.description[0] for raw in table["file"]}) == 2
    if kind == "epochs":
        rows = []
        for k, (group, role, raw) in enumerate(table.values[:, :3]):
            events = mne.events_from_annotations(raw, chunk_duration=1.0)
            epochs = mne.Epochs(raw, *events, 0, 0.98, None, preload=True)
            rows.append((group, role, epochs.drop([1 + k // 2, 14 + k // 2])))
        table = as_table(rows)
    study = fit(table, fmin=8, fmax=13) if kind != "epochs" else fit(table)
    film = study.to_data_frame().query("condition == 'film'")
    assert film["r"].mean() > 0.5
    assert abs(film["excess"].mean()) < 0.1
    assert all(len(set(cast.values())) == len(cast) for cast in study.members[4:])
    with pytest.warns(RuntimeWarning, match=r"too few groups \(4\).*0.05"):
        study.test()


def test_real_and_pseudo_groups_have_equally_much_data():
    table = simulate(3, duration=20).table
    for k, raw in enumerate(table["file"]):  # partners move at the same time
        raw.annotations.append([2 + k // 2 * 4, 22 + k // 2 * 4], 2, "BAD_move")
    for raw in table["file"][:2]:
        raw.crop(tmax=37.98)
    before = [(raw.get_data(), raw.annotations.copy()) for raw in table["file"]]
    study = fit(table)
    for cast, seconds in zip(study.members, study.durations, strict=True):
        real = study.durations[study.groups.index(cast["leader"])]
        assert_allclose(seconds, real, atol=0.05)
    assert study.durations.max() < 17
    for raw, (data, annotations) in zip(table["file"], before, strict=True):
        assert np.array_equal(raw.get_data(), data) and raw.annotations == annotations


def test_conditions_in_files_of_their_own():
    table, rows = simulate(2).table, []
    for group, role, raw in table.values[:, :3]:
        for mark in raw.annotations:
            own = raw.copy().crop(mark["onset"], mark["onset"] + 11.98)
            rows.append((group, role, own, mark["description"]))
    expected = fit(table, conditions=["cooperate"]).scores
    assert_allclose(
        fit(as_table(rows, "condition"), conditions="Cooperate").scores, expected
    )
    for raw in table["file"]:
        raw.annotations.append(0, 24, "task")
    with pytest.raises(ValueError, match="overlap.*List in conditions"):
        fit(table)
    with pytest.warns(RuntimeWarning, match="almost wholly in one fold.*Raise cv"):
        fit(table, conditions=["solo", "cooperate"], cv=2)


@pytest.mark.parametrize("method", METHODS)
def test_every_method(method):
    rows = []
    for group in range(2):
        for role, raw in enumerate(coupled(group, 3000, n_channels=4)):
            if method == "mspoc" and role:
                raw.apply_function(lambda x: 1e6 * x**2)
            is_epoched = method in ("dkcca", "dcca")
            rows.append(
                (group, role, cut(raw, range(0, 3000, 50), 20) if is_epoched else raw)
            )
    params = {"n_components": 1, "cv": 2, **SETTINGS.get(method, {})}
    study = hs.run_study(as_table(rows), method, **params)
    assert study.to_data_frame()["excess"].mean() > 0.25
    assert list(study.get_average_patterns()) == ["0", "1"]
    for result in (study, study.results["0"]["broadband"]):
        assert f"({method}; " in result.describe()
        assert f"mne {mne.__version__}" in result.describe()


def test_shared_filters_come_from_other_groups():
    truth = simulate(6, n_channels=8)
    truth.table["file"][0].info["bads"] = truth.table["file"][0].ch_names[:1]
    study = fit(truth.table, filters="shared")
    cooperate, solo = study.test().itertuples()
    assert cooperate.p_value <= 0.05 < solo.p_value
    result = study.results["001"]["broadband"]
    assert result.n_samples == 24 * 50 and "using 24.0 s" in result.describe()
    assert "pooled fit's in-sample" in repr(result)
    # Only filters that never saw a group are fooled when its polarity is reversed.
    truth.table["file"][1].apply_function(np.negative)
    assert fit(truth.table, filters="shared").scores[0, 0, 0, 0] < -0.1


@pytest.fixture
def files(tmp_path):
    return simulate(2).write(tmp_path / "data")


def test_an_interrupted_run_resumes_and_changes_are_refitted(files, monkeypatch):
    expected, score, fitted = fit(files).to_data_frame(), runner._score_batch, []

    def counted(people, batch):
        fitted.append(batch)
        if len(fitted) == 2:
            raise KeyboardInterrupt
        return score(people, batch)

    monkeypatch.setattr(runner, "_score_batch", counted)
    out = files.parent / "out"
    with pytest.raises(KeyboardInterrupt):
        fit(files, out=out)
    assert_frame_equal(fit(files, out=out).to_data_frame(), expected, check_exact=True)
    assert len(fitted) == 3
    fit(files, out=out)
    assert len(fitted) == 3
    fit(files, out=out, reg=0.5)
    assert len(fitted) == 5
    os.utime(files.parent / "001_leader_raw.fif", (0, 0))
    fit(files, out=out)
    assert len(fitted) == 7


def test_a_bad_recording_loses_only_its_group(tmp_path):
    truth = simulate(4)
    truth.table["file"][7][0, 100] = np.nan
    files = truth.write(tmp_path)
    (tmp_path / "002_leader_raw.fif").write_text("not a recording")
    with pytest.warns(RuntimeWarning) as caught:
        study = fit(files)
    assert sum(str(each.message).startswith("Left out") for each in caught) == 2
    assert study.groups == ["001", "003"]
    assert "002_leader_raw.fif" in study.failures[0] and "NaN" in study.failures[1]
    assert study.to_data_frame()["r_pseudo"].notna().all()


def test_on_dask(files):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "dashboard_address": None, "protocol": "inproc://"}
    with (
        distributed.Client(n_workers=2, threads_per_worker=1, **options),
        joblib.parallel_config("dask"),
    ):
        assert np.array_equal(fit(files).scores, fit(files, n_jobs=1).scores)


def test_text_stays_text(tmp_path):
    table = simulate(2).table.assign(**{"=note": "@SUM(A1)"})
    table["group"] = ["=1+1"] * 2 + ["<b>"] * 2
    study = fit(table)
    study.write_table(tmp_path / "scores.csv")
    written = pd.read_csv(tmp_path / "scores.csv")
    assert set(written["group"]) == {"'=1+1", "<b>"}
    assert set(written["'=note"]) == {"'@SUM(A1)"}
    assert_allclose(written["r"], study.to_data_frame()["r"])
    study.write_table(tmp_path / "scores.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "scores.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    with pytest.raises(FileExistsError):
        study.write_table(tmp_path / "scores.csv")
    study.save(tmp_path / "study-hs.h5")
    loaded, report = hs.read_result(tmp_path / "study-hs.h5"), mne.Report()
    assert_equal_results(loaded, study)
    loaded.add_to_report(report)
    page = "".join(report.html)
    assert "&lt;b&gt;" in page and "<b>" not in page and "too few groups" in page
    assert page.count("<img") == 3 and plt.get_fignums() == []


def test_command_line(files, capsys):
    out = files.parent / "out"
    words = f"study cca {files} --out {out} --bands alpha=8-13 --conditions solo --cv 3"
    assert cli.main([*words.split(), "--quiet"]) == 0
    assert "solo       alpha" in capsys.readouterr().out
    assert len(pd.read_csv(out / "scores.csv")) == 2 * 3
    assert hs.read_result(out / "result-hs.h5").conditions == ["solo"]
    assert (out / "report.html").exists()


def test_contrast_within_a_dyad():
    levels = {"a": 0.9, "b": 0.0, "c": 0.0}
    raws = list(
        simulate(2, conditions=levels, duration=40, n_blocks=2).table["file"][:2]
    )
    result = hs.cca(raws, reg=0.05, n_components=1)
    r = result.get_scores("condition").set_index("condition")["r"]
    (found,) = result.contrast("a", "b").itertuples()
    assert_allclose(found.effect, r["a"] - r["b"])
    assert found.p_value <= 0.05 and 0 < found.ci_low < found.effect < found.ci_high
    assert result.contrast("b", "c")["p_value"][0] > 0.05


def test_cohorts_by_role():
    truth = simulate(3, conditions={"task": 0.9}, duration=30, n_channels=8)
    raws = list(truth.table["file"])
    pairs = [(0, 1), (2, 3), (4, 5), (0, 3), (2, 5), (4, 1)]
    cohort = hs.fit_pairs(raws, "cca", pairs=pairs, reg=0.05, n_components=2)
    patterns = cohort.get_average_patterns(by_role=True)
    for found, true in zip(patterns.values(), truth.patterns.values(), strict=True):
        assert cosine(found.data[:, 0], true.data) > 0.95
    tested = hs.fit_pairs(
        raws, "cca", pairs=pairs[2:4], n_permutations=19, rng=0, **QUICK
    )
    assert (tested.to_data_frame()["p_value"] <= 0.05).tolist() == [True, False]
    with pytest.warns(RuntimeWarning, match="list of dyads"):
        hs.fit_pairs([raws[:2], raws[2:4]], "cca", **QUICK)


def test_two_rates_and_an_image():
    rows, rng = [], np.random.default_rng(0)
    for group in range(2):
        raw = coupled(group, 6000, n_channels=4)[0]
        raw.set_annotations(
            mne.Annotations([0.3, 30.3], 29, np.roll(["a", "b"], group))
        )
        power = np.mean(raw.get_data().reshape(4, -1, 25) ** 2, axis=(0, 2))
        volumes = power / power.std() + rng.standard_normal((2, 2, 2, len(power)))
        image = nibabel.Nifti1Image(volumes, np.eye(4))
        image.header.set_zooms((1, 1, 1, 0.25))
        rows += [(group, "eeg", raw), (group, "fmri", image)]
    study = hs.run_study(as_table(rows), "mspoc", max_lag=0.25, **QUICK)
    assert study.to_data_frame()["excess"].min() > 0.4
    assert list(study.get_average_patterns()) == ["eeg"]


def test_an_outside_confound_follows_the_blocks():
    rng = np.random.default_rng(0)
    hum = rng.standard_normal((1, 2000))
    rows = []
    for group, role in np.ndindex(2, 2):
        raw = as_raw(1e-6 * (hum + rng.standard_normal((4, 2000))))
        raw.set_annotations(mne.Annotations([1, 11], 8, np.roll(["a", "b"], group)))
        rows.append((group, role, raw))
    assert fit(as_table(rows)).to_data_frame()["r"].min() > 0.6
    signal = mne.io.RawArray(hum, mne.create_info(["hum"], 100.0))
    study = fit(as_table(rows), confounds=signal, confound_lags=(0, 0), notch=40)
    assert np.abs(study.scores).max() < 0.2
    assert "Confounds (Raw" in study.describe() and "40 Hz" in study.describe()


def test_annotations_as_confounds_follow_the_blocks():
    rng = np.random.default_rng(0)
    onsets = np.sort(rng.choice(np.arange(10, 390), 60, replace=False)) / 10
    evoked = np.zeros(4000)
    evoked[np.round(100 * onsets).astype(int)[:, None] + np.arange(8)] = 4
    rows = []
    for group, role in np.ndindex(2, 2):
        raw = as_raw(1e-6 * (evoked + rng.standard_normal((4, 4000))))
        raw.set_annotations(mne.Annotations([1, 21], 18, np.roll(["a", "b"], group)))
        rows.append((group, role, raw))
    assert fit(as_table(rows)).to_data_frame()["r"].min() > 0.6
    beeps = mne.Annotations(onsets, 0, "beep")
    study = fit(as_table(rows), confounds=beeps, confound_lags=(0, 0.1))
    assert np.abs(study.scores).max() < 0.2


def test_a_stimulus_that_competes_with_the_interaction_is_a_warning():
    rng = np.random.default_rng(0)
    film, rows = rng.standard_normal(2000), []
    for group in range(8):
        shared = film + rng.standard_normal(2000)
        for role in range(2):
            raw = as_raw(1e-6 * (shared + rng.standard_normal((4, 2000))))
            raw.set_annotations(mne.Annotations([1, 11], 8, ["a", "b"]))
            rows.append((group, role, raw))
    with pytest.warns(RuntimeWarning, match="strangers are coupled too"):
        fit(as_table(rows)).contrast("a", "b")


def in_runs(labels_by_group, column):
    """Give dyads who saw one film per label, and who did not interact."""
    rng = np.random.default_rng(0)
    films, rows = {label: rng.standard_normal(500) for label in "123"}, []
    for group, labels in enumerate(labels_by_group):
        for role in "ab":
            seen = [films[n] + rng.standard_normal((3, 500)) for n in labels]
            if column == "run":
                rows += [
                    (group, role, as_raw(x), n)
                    for x, n in zip(seen, labels, strict=True)
                ]
            else:
                names = [f"film/{n}" for n in labels]
                marks = mne.Annotations(5 * np.arange(len(labels)), 5, names)
                rows.append(
                    (group, role, as_raw(np.hstack(seen)).set_annotations(marks), 1)
                )
    return as_table(rows, "run")


@pytest.mark.filterwarnings("ignore:.*Over a third")
@pytest.mark.parametrize(
    ("labels", "column"),
    [
        (["123", "23", "123"], "run"),
        (["123", "312", "231"], "tag"),
        (["123", "32", "23"], "tag"),
    ],
)
def test_runs_and_blocks_line_up_by_label(labels, column):
    conditions = ["film"] if column == "tag" else None
    scores = fit(in_runs(labels, column), conditions=conditions).to_data_frame()
    assert scores["r_pseudo"].min() > 0.6
    assert scores["excess"].abs().max() < 0.1


def test_runs_that_only_count_through_the_conditions_do_not_line_up():
    rng = np.random.default_rng(0)
    films, rows = {name: rng.standard_normal(600) for name in "xy"}, []
    for group, role in np.ndindex(3, 2):
        for run, name in enumerate(np.roll([*"xyx"], group)):
            raw = as_raw(films[name] + rng.standard_normal((3, 600)))
            rows.append((group, role, raw, name, run))
    study = fit(as_table(rows, "condition", "run"), cv=6)
    assert_allclose(study.durations[..., 0], [[12, 6]] * 9, atol=0.05)
    assert study.to_data_frame()["r_pseudo"].min() > 0.6


def test_a_label_is_only_a_label():
    rows = []
    for group, (k, name) in product(range(2), enumerate(["bad news", "EDGE case"])):
        raws = coupled(2 * group + k, 1000, n_channels=4)
        rows += [
            (group, role, raw, name) for role, raw in zip((1, 2), raws, strict=True)
        ]
    names = rows[0][2].ch_names
    for keys in ((1, 2), ("1", "2")):
        picks = dict(zip(keys, (names[:2], names[2:]), strict=True))
        study = fit(as_table(rows, "condition"), picks=picks)
        assert study.conditions == ["bad news", "EDGE case"]
        assert_allclose(study.durations, 10)
        patterns = study.results["0"]["broadband"].patterns
        assert [pattern.ch_names for pattern in patterns] == list(picks.values())


@pytest.mark.parametrize("as_epochs", [False, True])
def test_a_groups_result_keeps_the_clock_of_its_recordings(as_epochs):
    marks = mne.Annotations(5 + 10 * np.arange(6), 5, ["talk", "rest"] * 3)
    rng, rows = np.random.default_rng(0), []
    for group in range(2):
        shared = (np.arange(6500) // 500 % 4 == 1) * rng.standard_normal(6500)
        for role in "ab":
            raw = as_raw(rng.standard_normal((4, 6500)) + shared).set_annotations(marks)
            if as_epochs:
                events, ids = mne.events_from_annotations(raw, chunk_duration=1.0)
                raw = mne.Epochs(raw, events, ids, 0, 0.99, None, preload=True)
            rows.append((group, role, raw))
    result = fit(as_table(rows), conditions="talk").results["0"]["broadband"]
    files = [row[2] for row in rows[:2]]
    x, y = (each.get_data() for each in result.get_sources(files, held_out=True))
    if as_epochs:
        is_talk = files[0].events[:, 2] == ids["talk"]
        assert set(result.get_scores("epoch")["epoch"]) == set(np.flatnonzero(is_talk))
    else:
        x, y, is_talk = x[0], y[0], np.arange(6500) // 500 % 4 == 1
        (talk,) = result.get_scores("condition", conditions=marks).itertuples()
        assert (talk.condition, talk.duration) == ("talk", pytest.approx(15))
    assert np.corrcoef(x[is_talk].ravel(), y[is_talk].ravel())[0, 1] > 0.7
    assert abs(np.corrcoef(x[~is_talk].ravel(), y[~is_talk].ravel())[0, 1]) < 0.1
    with pytest.warns(RuntimeWarning, match="has seen these data"):
        result.score(files)


def test_pseudo_groups_never_hold_real_partners():
    table = simulate(3, roles=list("wxyz")).table
    with pytest.warns(RuntimeWarning, match="No pseudo-group could be scored"):
        assert len(fit(table).members) == 3
    with pytest.warns(RuntimeWarning, match="No pseudo-group could be scored"):
        study = fit(simulate(5, roles=list("xyz")).table, filters="shared")
    assert len(study.members) > 5
    assert all(len(set(each.values())) == 3 for each in study.members[5:])


def test_shared_filters_raise_flags():
    rng, rows = np.random.default_rng(0), []
    for group in range(4):
        line = 3 * np.sin(2 * np.pi * (0.2 * np.arange(3000) + rng.random()))
        rows += [
            (group, r, as_raw(rng.standard_normal((6, 3000)) + line)) for r in "ab"
        ]
    with pytest.warns(RuntimeWarning, match="flagged 'line'"):
        scores = fit(as_table(rows), filters="shared").to_data_frame()
    assert scores["flags"].str.contains("line").all()
    assert scores["r_pseudo"].abs().max() <= 1


def test_markers_are_no_conditions_and_anyone_may_hold_the_blocks():
    table = simulate(2).table
    for first, second in zip(table["file"][::2], table["file"][1::2], strict=True):
        second.set_annotations(first.annotations)
        first.set_annotations(mne.Annotations([1, 2], 1 / 50, "Stimulus/S  1"))
    alone = hs.cca(list(table["file"][:2]), **QUICK).get_scores("condition")
    rows = fit(table).to_data_frame().query("group == '001'").set_index("condition")
    assert_allclose(rows.loc[alone["condition"], "r"], alone["r"], atol=1e-6)


def slow_strangers(orders):
    """Give dyads whose level is higher in the blocks a, and who share nothing else."""
    rng, rows = np.random.default_rng(0), []
    for (group, order), role in product(enumerate(orders), "AB"):
        level = np.repeat([4.0 * (label == "a") for label in order], 60)
        data = np.outer([1, -1], level) + rng.standard_normal((2, 360))
        raw = mne.io.RawArray(data, mne.create_info(2, 2.0, "misc"))
        raw.set_annotations(mne.Annotations(30 * np.arange(6), 30, list(order)))
        rows.append((group, role, raw))
    return as_table(rows)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("params", [{}, {"filters": "shared"}, {"conditions": "b"}])
def test_a_long_filter_makes_no_interaction_of_the_order_of_blocks(params):
    orders = ["ababab", "bababa", "aabbab", "bbaaba", "abbaab", "baabba"]
    study = fit(slow_strangers(orders), fmin=0.02, fmax=0.5, **params)
    assert abs(study.to_data_frame()["excess"].mean()) < 0.12


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_with_one_order_of_blocks_a_dyad_scores_as_it_does_alone():
    table, band = slow_strangers(["ababab"] * 2), {"fmin": 0.02, "fmax": 0.5}
    (result,) = fit(table, **band).results["0"].values()
    alone = hs.cca(list(table["file"][:2]), **QUICK, **band)
    assert_allclose(result.cv_correlations, alone.cv_correlations)


def test_one_groups_contrast_with_shared_filters():
    rng, rows = np.random.default_rng(0), []
    for group in range(4):
        shared = np.repeat([2, 0], 3000) * rng.standard_normal(6000)
        for role in "AB":
            data = rng.standard_normal((2, 6000))
            data[0] += np.r_[shared[:3000], 2 * rng.standard_normal(3000)]
            marks = mne.Annotations([0, 30], 30, ["a", "b"])
            rows.append((group, role, as_raw(data).set_annotations(marks)))
    result = fit(as_table(rows), filters="shared").results["0"]["broadband"]
    (row,) = result.contrast("a", "b").itertuples()
    assert row.p_value < 0.01 and row.effect == pytest.approx(0.8, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*almost wholly in one fold")
def test_held_out_sources_of_files_in_any_order():
    rows = [
        (group, role, raw, name)
        for group, (k, name) in product(range(2), enumerate("bca"))
        for role, raw in zip(
            "AB", coupled(3 * group + k, 500, n_channels=4), strict=True
        )
    ]
    result = fit(as_table(rows, "condition")).results["0"]["broadband"]
    files = [[row[2] for row in rows[person:6:2]] for person in range(2)]
    given = result.get_sources(files, held_out=True)[1]
    fitted = result.get_sources([[a, b, c] for b, c, a in files], held_out=True)[1]
    for ours, theirs in zip(given, [*fitted[1:], fitted[0]], strict=True):
        assert_allclose(ours.get_data(), theirs.get_data())
    with pytest.raises(ValueError, match="all the runs.*alphabetically"):
        result.get_sources([runs[:2] for runs in files], held_out=True)


def test_an_annotation_that_starts_with_bad_is_no_condition():
    with pytest.raises(ValueError, match="marks a bad span.*condition column"):
        fit(simulate(2).table, conditions=["solo", "bad news"])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_confound_does_not_bring_the_order_of_blocks_back():
    table = slow_strangers(["ababab", "bababa", "aabbab"])
    marks = mne.Annotations([10, 55, 120], 10, "door")
    study = fit(table, fmin=0.02, fmax=0.5, confounds=marks)
    assert abs(study.to_data_frame()["r"].mean()) < 0.15
    assert any("can then pass for interaction" in note for note in study.notes)
