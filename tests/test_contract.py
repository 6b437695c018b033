"""Every method, through fit, score, plot, test, report, save and load."""

import inspect
import re

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from helpers import SETTINGS, assert_equal_results, coupled, dyad, in_sample
from numpy.testing import assert_allclose, assert_array_equal

import mne_hyperscan as hs
from mne_hyperscan._keywords import KEYWORDS
from mne_hyperscan.engine.method import METHODS

SHARED = {
    "picks": None,
    "fmin": None,
    "fmax": None,
    "rank": None,
    "reject_by_annotation": True,
    "confounds": None,
    "confound_lags": None,
    "notch": None,
    "cv": 5,
    "verbose": None,
}


@pytest.mark.parametrize("method", METHODS)
def test_from_fit_to_file(method, tmp_path):
    insts = dyad(method)
    before = [inst.get_data() for inst in insts]
    params = {"n_components": 1, "cv": 3, **SETTINGS.get(method, {})}
    result = hs.permutation_test(insts, method, n_permutations=19, rng=0, **params)
    plain = getattr(hs, method)(insts, **params)
    assert_array_equal(result.cv_correlations, plain.cv_correlations)
    assert plain.p_values is None
    assert result.cv_correlations[0] > 0.4
    assert result.p_values[0] == 0.05
    assert (result.method, result.ranks, result.n_epochs) == (method, [4, 4], 40)
    assert_allclose(
        in_sample(result, insts),
        result.correlations,
        atol=0.03 if method == "nlcca" else 1e-5,
    )
    assert result.to_data_frame()["cv_correlation"][0] == result.cv_correlations[0]
    for inst, data, pattern in zip(insts, before, result.patterns, strict=True):
        assert_array_equal(inst.get_data(), data)
        assert pattern.ch_names == inst.ch_names

    result.save(tmp_path / "dyad-hs.h5")
    loaded = hs.read_result(tmp_path / "dyad-hs.h5")
    assert_equal_results(loaded, result)
    assert_array_equal(in_sample(loaded, insts), in_sample(result, insts))
    for source in loaded.get_sources(insts):
        assert source.get_data().shape[:2] == (40, 1)
    report = mne.Report()
    loaded.add_to_report(report, title="Dyad 1")
    assert plt.get_fignums() == []
    assert "".join(report.html).count("<img") >= 4
    assert "19 trial surrogates" in loaded._repr_html_()
    assert len(loaded.plot_sources(insts, start=1, duration=2).axes[0].lines) == 2


def dirty_dyad(method, seed, has_confound, has_bad_span):
    """Give a coupled pair with an EOG channel, which may leak into the others."""
    rng, raws = np.random.default_rng([seed, 1]), []
    for raw in coupled(seed, 4000, n_channels=4):
        data, eye = raw.get_data(), 1e-6 * rng.standard_normal((1, 4000))
        if method == "mspoc" and raws:
            data = 1e6 * data**2
        info = mne.create_info([*raw.ch_names, "EOG"], 100.0, ["eeg"] * 4 + ["eog"])
        raws.append(mne.io.RawArray(np.vstack([data + has_confound * eye, eye]), info))
        raws[-1].set_annotations(mne.Annotations([0, 10, 20, 30], 10, list("abab")))
    if has_bad_span:  # the same in all groups, so that a study need not even them out
        raws[1].annotations.append(12, 2, "BAD")
    if method in ("dkcca", "dcca"):
        events, ids = mne.events_from_annotations(raws[0], chunk_duration=0.5)
        return [
            mne.Epochs(raw, events, ids, 0, 0.19, None, preload=True) for raw in raws
        ]
    return raws


@pytest.mark.filterwarnings("ignore:.*(is flagged|p cannot be below)")
@pytest.mark.parametrize("dirt", ["clean", "confound", "bad span", "both"])
@pytest.mark.parametrize("method", METHODS)
def test_all_routes_to_a_score_agree(method, dirt):
    has_confound = dirt in ("confound", "both")
    dyads = [
        dirty_dyad(method, k, has_confound, dirt in ("bad span", "both"))
        for k in range(4)
    ]
    params = {"n_components": 1, "cv": 3, "fmax": 40, **SETTINGS.get(method, {})}
    params |= {"confounds": "eog"} if has_confound else {}
    params |= {"reg": 0.1} if "reg" in METHODS[method].defaults() else {}
    fit = getattr(hs, method)(dyads[0], **params)
    assert fit.cv_correlations[0] > 0.25

    def assert_same_scores(result):
        assert_allclose(result.fold_correlations, fit.fold_correlations, atol=1e-5)

    assert_same_scores(
        hs.permutation_test(dyads[0], method, n_permutations=19, **params)
    )
    assert_same_scores(hs.fit_pairs(dyads[0], method, **params)[0, 1])
    matrix = hs.pseudo_pair_test(dyads[:2], method, **params).matrix
    assert_allclose(matrix[0, 0], fit.cv_correlations, atol=1e-5)
    if method != "nlcca":  # it finds the lags of other data in folds
        assert_allclose(in_sample(fit, dyads[0]), fit.correlations, atol=1e-5)

    table = pd.DataFrame(
        [
            {"group": group, "role": role, "file": inst}
            for group, insts in enumerate(dyads)
            for role, inst in zip("xy", insts, strict=True)
        ]
    )
    study = hs.run_study(table[:4], method, **params)
    (result,) = study.results["0"].values()
    assert_same_scores(result)
    strangers = getattr(hs, method)([dyads[0][0], dyads[1][1]], **params)
    row = study.members.index({"x": "0", "y": "1"})
    for scores, alone in ((study.scores[0], fit), (study.scores[row], strangers)):
        assert_allclose(scores.ravel(), alone.get_scores("condition")["r"], atol=1e-5)
    for ours, theirs in zip(
        *(r.get_sources(dyads[0], True) for r in (result, fit)), strict=True
    ):
        assert_allclose(ours.get_data(), theirs.get_data(), atol=1e-3)

    shared = hs.run_study(table, method, filters="shared", **params)
    (result,) = shared.results["0"].values()
    assert result.cv_correlations[0] > 0.2
    assert_allclose(result.score(dyads[0]), result.cv_correlations, atol=1e-5)
    assert_allclose(result.get_scores("condition")["r"], shared.scores[0].ravel())
    assert "pooled other groups" in result.describe()


@pytest.mark.parametrize(
    ("method", "params", "said", "unsaid"),
    [
        ("nlcca", {"algorithm": "paper"}, "energy = power, timescale = all", "= 64"),
        ("nlcca", {"timescale": "between", "window": 2}, "max_lag = 0 s", "0.75"),
        ("nlcca", {}, "n_pca = 4", "= 64"),
        ("kcca", {"kernel": "linear"}, "kernel = linear", "gamma"),
        ("kcca", {}, "gamma = 1", "degree"),
        ("tkcca", {"max_lag": 0.025}, "max_lag = 0.02 s, min_lag = -0.02 s", "0.025"),
        ("mspoc", {"step": None}, "step = 0.5 s", "None"),
        ("gfa", {}, "n_restarts = 0", "rng"),
    ],
)
def test_the_methods_text_names_the_settings_as_applied(method, params, said, unsaid):
    raws = coupled(n_channels=4)
    params = SETTINGS.get(method, {}) | params
    text = getattr(hs, method)(raws, cv=None, **params).describe()
    assert said in text and unsaid not in text


@pytest.mark.parametrize("method", METHODS)
def test_keywords_mean_the_same_everywhere(method):
    insts, *keywords = inspect.signature(getattr(hs, method)).parameters.values()
    assert insts.name == "insts"
    assert all(keyword.kind == keyword.KEYWORD_ONLY for keyword in keywords)
    defaults = {keyword.name: keyword.default for keyword in keywords}
    assert defaults.items() >= SHARED.items()
    assert set(defaults) <= set(KEYWORDS), "Give each keyword a row in _keywords.py."
    assert {name for name in defaults if not KEYWORDS[name].parse} <= {*SHARED, "rng"}


def public_functions():
    for module in (hs, hs.viz, hs.simulation, hs.decoding):
        for value in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(value):
                yield value
            elif inspect.isclass(value):
                for name, member in inspect.getmembers(value, inspect.isfunction):
                    if name[0] != "_" and member.__module__.startswith("mne_hyperscan"):
                        yield member


def test_docstrings_name_every_parameter():
    for function in public_functions():
        text = inspect.getdoc(function)
        assert "%(" not in text
        section = text.partition("Parameters\n---")[2].partition("Returns\n---")[0]
        lines = re.findall(r"^\*{0,2}(\w[\w, ]*?)(?: :.*)?$", section, re.MULTILINE)
        documented = [name for line in lines for name in line.split(", ")]
        expected = set(inspect.signature(function).parameters) - {"self"}
        assert sorted(documented) == sorted(expected), function.__qualname__
