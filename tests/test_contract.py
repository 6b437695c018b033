"""Every method, through fit, score, plot, test, report, save and load."""

import inspect
import re

import matplotlib.pyplot as plt
import mne
import pytest
from helpers import SETTINGS, assert_equal_results, dyad, in_sample
from numpy.testing import assert_allclose, assert_array_equal

import mne_hyperscan as hs
from mne_hyperscan._keywords import KEYWORDS
from mne_hyperscan.methods.by_name import METHODS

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
    assert_allclose(in_sample(result, insts), result.correlations, atol=0.03)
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
