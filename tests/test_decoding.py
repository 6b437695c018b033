"""ssCSP, and the fusion of modalities."""

import pickle

import mne
import numpy as np
import pytest
from mne.decoding import CSP, Vectorizer
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import subspace_angles
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

from mne_hyperscan.decoding import SSCSP, fuse_modalities
from mne_hyperscan.simulation import simulate_fusion, simulate_sessions
from mne_hyperscan.solvers.sscsp import feature_drift


@pytest.fixture(scope="module")
def truth():
    return simulate_sessions(4, rng=0)


def accuracy(features, train, test):
    pipeline = make_pipeline(features, LDA()).fit(train.get_data(), train.events[:, 2])
    return pipeline.score(test.get_data(), test.events[:, 2])


@pytest.mark.parametrize(("shift", "least_gain"), [(1, 0.1), (0, -0.02)])
def test_gain_over_csp_with_automatic_sizes(shift, least_gain):
    gains = []
    for seed in range(3):
        own, *others = simulate_sessions(4, shift=shift, rng=seed).insts
        gains.append(accuracy(SSCSP(others), *own) - accuracy(CSP(4), *own))
    assert np.mean(gains) >= least_gain


@pytest.mark.parametrize("params", [{"shift": 0}, {"similarity": 0}])
def test_nothing_is_removed_unless_a_shift_is_shared(params):
    people = simulate_sessions(12, n_trials=30, rng=1, **params).insts
    for start in (0, 4, 8):
        (train, test), *others = people[start : start + 4]
        model = SSCSP(others).fit(train)
        assert model.n_directions_ == 0
        assert abs(model.agreement_) < 0.5
    expected = CSP(4).fit(train.get_data(), train.events[:, 2])
    assert_allclose(
        model.transform(test), expected.transform(test.get_data()), atol=1e-8
    )


@pytest.mark.parametrize("sizes", [("auto", "auto"), (2, 2)])
def test_identical_sessions_give_no_direction(truth, sizes):
    (train, _), *others = truth.insts
    twice = [(test, test[::-1]) for _, test in others]  # they differ by rounding
    assert SSCSP(twice, 4, *sizes).fit(train).directions_.shape == (0, 22)


def test_a_shared_shift_is_found_either_way_in_time_and_at_low_rank(truth):
    (train, _), *others = [
        [session.copy().set_eeg_reference() for session in person]
        for person in truth.insts
    ]
    forwards = SSCSP(others).fit(train)
    backwards = SSCSP([pair[::-1] for pair in others]).fit(train)
    assert forwards.agreement_ > 0.95
    assert backwards.agreement_ == pytest.approx(forwards.agreement_, abs=0.01)


def test_real_sources_that_wax_and_wane_are_no_shared_shift(data):
    raw = mne.io.read_raw_edf(data / "motor_eegmmidb" / "S001R04.edf", preload=True)
    trials = mne.make_fixed_length_epochs(raw.filter(7, 30), 0.5).get_data()
    sessions = np.split(np.random.default_rng(0).permutation(trials)[:240], 8)
    sessions = [(each, np.arange(30) % 2) for each in sessions]
    others = list(zip(sessions[2::2], sessions[3::2], strict=True))
    assert SSCSP(others).fit(*sessions[0]).n_directions_ == 0


def test_similarity_changes_the_shifts_maps_and_not_its_power():
    for similarity, is_shared in ((1e4, True), (0, False)):
        truth = simulate_sessions(1, shift=3, similarity=similarity, rng=0)
        train, test = (np.hstack(each.get_data()) for each in truth.insts[0])
        # Two sources of amplitude 3, in units of 10 µV, varying from trial to trial.
        assert 1e10 * (test.var() - train.var()) == pytest.approx(19.5, rel=0.15)
        maps = np.linalg.svd(test, full_matrices=False)[0][:, :2]
        angle = subspace_angles(maps, truth.extras["shift_patterns"]).max()
        assert (angle < 0.1) == is_shared


def test_drift_is_in_standard_deviations_of_a_class():
    features, labels = np.array([[-1.0], [1], [4], [6]]), np.array([0, 0, 1, 1])
    drift = feature_drift(features, labels, features + 2, labels)
    assert drift == pytest.approx(2**0.5)


def test_accuracies_person_by_person(truth):
    model = SSCSP(truth.insts, 4, 2, 2)
    table = model.get_accuracies()
    own, *others = truth.insts
    assert table["csp"][0] == accuracy(CSP(4), *own)
    assert table["sscsp"][0] == accuracy(SSCSP(others, 4, 2, 2), *own)
    assert table["sscsp_drift"].max() < 1 < table["csp_drift"].min()
    drawn = model.plot_accuracies(table).axes[0].lines
    assert_allclose([line.get_ydata() for line in drawn], table[["csp", "sscsp"]].T)
    model = SSCSP(others, 4, 2, 2).fit(own[0])
    line = model.plot_features(*own).axes[1].lines[3]
    assert line.get_label() == "right, test"
    assert_allclose(line.get_xydata(), model.transform(own[1]["right"])[:, :2])
    with pytest.raises(ValueError, match="at least 3 people"):
        SSCSP(others[:2]).get_accuracies()
    with pytest.raises(ValueError, match="test needs a class for each trial"):
        model.plot_features(own[0], own[1].get_data())


def test_it_removes_the_planted_directions(truth):
    (train, _), *others = truth.insts
    model = SSCSP(others, 4, 2, 2).fit(train)
    directions = model.get_directions().data
    assert subspace_angles(directions, truth.extras["shift_patterns"]).max() < 0.15
    assert_allclose(model.filters_ @ directions, 0, atol=1e-9)
    assert (
        subspace_angles(model.get_patterns().data[:, :2], truth.patterns[0].data).max()
        < 0.5
    )
    assert (len(model.plot_patterns().axes), len(model.plot_directions().axes)) == (
        4,
        2,
    )


def test_with_nothing_removed_it_is_csp(truth):
    (train, test), *others = truth.insts
    X, y = train.get_data(), train.events[:, 2]
    expected = CSP(4).fit(X, y).transform(test.get_data())
    assert_allclose(
        SSCSP(others, 4, 2, 0).fit(X, y).transform(test), expected, atol=1e-8
    )


def test_channels_are_matched_by_name_and_rank_is_no_obstacle(truth):
    (train, test), *others = [
        [session.copy().set_eeg_reference() for session in person]
        for person in truth.insts
    ]
    expected = SSCSP(others, 4, 2, 2).fit(train).transform(test)
    single = mne.EpochsArray(
        train.get_data().astype(np.float32), train.info, train.events
    )
    for session in (*others[0], test):
        session.reorder_channels(session.ch_names[::-1])
    assert_allclose(
        SSCSP(others, 4, 2, 2).fit(single).transform(test), expected, atol=1e-4
    )
    others[1][0].info["bads"] = ["Cz"]
    model = SSCSP(others, 4, 2, 2).fit(train)
    assert "Cz" not in model.get_patterns().ch_names
    assert_allclose(model.transform(train.get_data()), model.transform(train))


@pytest.mark.parametrize("as_array", [False, True])
def test_clone_pickle_and_grid_search(truth, as_array):
    (train, test), *others = truth.insts
    y = train.events[:, 2]
    if as_array:
        others = [(a.get_data(), b.get_data()) for a, b in others]
        train, test = train.get_data(), test.get_data()
    pipeline = clone(
        make_pipeline(SSCSP(others, n_per_subject=2, n_directions=2), LDA())
    )
    search = GridSearchCV(
        pipeline, {"sscsp__n_components": [2, 4]}, cv=2, error_score="raise"
    )
    search.fit(train, y)
    assert search.best_score_ > 0.75
    assert_array_equal(
        pickle.loads(pickle.dumps(search)).predict(test), search.predict(test)
    )


def test_bad_sizes(truth):
    (train, _), *others = truth.insts
    for model, message in [
        (SSCSP(others[:1]), "two or more"),
        (SSCSP(others, 4, 1, 4), "at most n_per_subject x 3"),
        (SSCSP([(train.get_data()[:, :5],) * 2], 4, 1, 1), "has 5 channels"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(train)


def test_real_hands_against_feet(data):
    runs = []
    for number in ("06", "10", "14"):
        raw = mne.io.read_raw_edf(
            data / "motor_eegmmidb" / f"S001R{number}.edf", preload=True
        )
        events, _ = mne.events_from_annotations(raw.filter(7, 30), {"T1": 1, "T2": 2})
        runs.append(mne.Epochs(raw, events, None, 1, 2, None, preload=True))
    X, y = (
        np.vstack([r.get_data() for r in runs]),
        np.hstack([r.events[:, 2] for r in runs]),
    )
    pipeline, groups = (
        make_pipeline(SSCSP([], n_directions=0), LDA()),
        np.repeat(range(3), 15),
    )
    assert (
        cross_val_score(pipeline, X, y, groups=groups, cv=LeaveOneGroupOut()).mean()
        >= 0.85
    )


def test_fusion_beats_single_modalities_and_not_chance_when_shuffled():
    true, shuffled = [], []
    for seed in range(4):
        insts = simulate_fusion(n_channels=8, rng=seed).insts
        y = np.random.default_rng(seed).permutation(insts[0].events[:, 2])
        for scores, labels in ((true, None), (shuffled, y)):
            result = fuse_modalities(insts, labels, cv=3, n_windows=0)
            scores.append(list(result.accuracies.values()))
    means = np.mean(true, axis=0)
    assert means[-1] > means[:3].max()
    assert np.mean(shuffled, axis=0)[-1] == pytest.approx(0.5, abs=0.07)


def test_fusion_pairs_trials_and_finds_when_each_modality_tells():
    eeg, fnirs = simulate_fusion(
        60, n_channels=8, eeg_effect=0.5, fnirs_effect=2, rng=0
    ).insts
    result = fuse_modalities([eeg.drop(3), fnirs.drop(10)], cv=4, n_windows=5)
    assert_array_equal(
        eeg.selection[result.epochs[:, 0]], fnirs.selection[result.epochs[:, 1]]
    )
    assert len(result.labels) == 58
    peaks = {
        name: times[values.argmax()]
        for name, (times, values) in result.over_time.items()
    }
    assert 0 < peaks["eeg"] < 4 < peaks["hbo"]
    table = result.to_data_frame().set_index("modalities")
    assert len(table) == 7
    first = table["accuracy"]["eeg"]
    assert_allclose(
        table["accuracy"], first * table["kept"] + (1 - first) * table["rescued"]
    )
    report = mne.Report()
    result.add_to_report(report)
    assert "Where eeg is wrong" in "".join(report.html)


class Forgetful(ClassifierMixin, BaseEstimator):
    """Refuses to give an output for a trial that it was trained on."""

    def fit(self, X, y):  # noqa: D102
        self.seen_, self.classes_ = X[:, 0, -1], np.unique(y)
        return self

    def decision_function(self, X):  # noqa: D102
        assert not np.isin(X[:, 0, -1], self.seen_).any()
        return X[:, 0, -1] * 1e6

    def predict(self, X):  # noqa: D102
        return self.classes_[(self.decision_function(X) > 0).astype(int)]


def test_own_classifiers_see_only_unseen_trials_in_order_of_time():
    insts = simulate_fusion(40, n_channels=6, rng=0).insts
    by_class = np.argsort(insts[0].events[:, 2], kind="stable")
    names = np.array(["left", "right"])[insts[0].events[by_class, 2] - 1]
    classifiers = {"eeg": make_pipeline(Vectorizer(), GaussianNB()), "hbo": Forgetful()}
    result = fuse_modalities(
        [e[by_class] for e in insts], names, classifiers=classifiers, n_windows=0
    )
    assert_array_equal(by_class[result.epochs[:, 0]], range(40))
    assert_array_equal(result.folds, np.repeat(range(8), 5))
    assert result.classes == ["left", "right"]
    for params, message in [
        ({"y": np.arange(40) < 5}, "at least three"),
        ({"windows": {"meg": (0, 1)}}, "modality must be one of"),
        ({"windows": {"eeg": (8, 9)}}, "outside its epochs"),
    ]:
        with pytest.raises(ValueError, match=message):
            fuse_modalities(insts, **params)


def test_flat_trial_is_named(truth):
    X, y = truth.insts[0][0].get_data(), truth.insts[0][0].events[:, 2]
    X[5] = 0
    with pytest.raises(ValueError, match="Trial 5 of X is flat"):
        SSCSP([], n_directions=0).fit(X, y)
