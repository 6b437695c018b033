"""Absurd sizes are refused by the keyword's name, before anything is built."""

import inspect
import re

import numpy as np
import pytest
from helpers import coupled

import mne_hyperscan as hs
from mne_hyperscan._keywords import LIMITS, SIMULATOR_LIMITS, check_limits

# Seeds, and labels that are looked up among those that exist.
NO_SIZE = {"rng", "verbose", "picks", "pairs", "streams"}


def public_functions():
    found = {}
    for module in (hs, hs.decoding, hs.simulation, hs.viz):
        for name in module.__all__:
            item = getattr(module, name)
            members = (
                inspect.getmembers(item) if inspect.isclass(item) else [("", item)]
            )
            for key, member in members:
                if inspect.isfunction(member) and not key.startswith("_"):
                    found[member] = f"{name}.{key}".rstrip(".")
    found[hs.decoding.SSCSP] = "SSCSP"
    return {f: name for f, name in found.items() if "mne_hyperscan" in f.__module__}


CASES = [
    pytest.param(function, keyword.name, id=f"{name}-{keyword.name}")
    for function, name in public_functions().items()
    for keyword in inspect.signature(function).parameters.values()
    if keyword.name not in NO_SIZE
    and re.search(r"\b(int|float)\b", str(keyword.annotation))
    # The data that a figure draws.
    and (name, keyword.name) != ("plot_accuracies", "panels")
]


def call_without_data(function, **keywords):
    """Pass None for all data, so that only a check that comes first can be reached."""
    parameters = inspect.signature(function).parameters.values()
    needed = [p for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    output = function(**{p.name: None for p in needed} | keywords)
    if inspect.isclass(function):
        output.fit(None)


@pytest.mark.parametrize(("function", "name"), CASES)
def test_every_numeric_keyword_has_a_limit_that_holds(function, name):
    limits = SIMULATOR_LIMITS if ".simulation." in function.__module__ else LIMITS
    assert name in limits, f"Give {name} a limit in _keywords.py."
    limit, values = limits[name], [np.nan]
    if limit.most < np.inf:
        values += [int(2 * limit.most), -2.0 * limit.most, 10**400, np.inf]
    if limit.least:
        values.append(limit.least / 2)
    for value in values:
        with pytest.raises(ValueError, match=rf"^{name} .* Give a"):
            call_without_data(function, **{name: value})


def test_a_simulators_limit_does_not_bind_other_functions():
    with pytest.raises(ValueError, match="^conditions .* from 0 to 1"):
        hs.simulation.simulate_study(conditions={"solo": 2})
    with pytest.raises(ValueError, match="^n_jobs"):  # labels may be any numbers
        check_limits({"conditions": [10, 20], "n_jobs": 10**9})


def test_limits_reach_into_containers_and_through_other_functions():
    raws = coupled(n_times=500)
    with pytest.raises(ValueError, match="^rank"):
        hs.cca(raws, rank={"eeg": 10**9})
    with pytest.raises(ValueError, match="^n_channels"):
        hs.simulation.simulate_trials(n_channels=(4, 10**9))
    for function in (hs.permutation_test, hs.fit_pairs, hs.correlated_components):
        with pytest.raises(ValueError, match="^n_restarts"):
            function(raws, "gfa", n_restarts=10**9)


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        (hs.tkcca, "max_lag", 1e5),
        (hs.tkcca, "min_lag", -61),
        (hs.mspoc, "step", 61),
        (hs.nlcca, "smoothing", 61),
        (hs.cca, "fmin", 1e-3),
        (hs.cca, "fmax", 1e-3),
        (hs.cca, "fmax", 49.999),
    ],
)
def test_what_is_longer_than_the_recording_is_refused(method, name, value):
    with pytest.raises(ValueError, match=f"{name}=.*longer than .* lasts 60 s"):
        method(coupled(), **{name: value})


def test_a_usual_high_pass_suits_short_data_too():
    result = hs.cca(coupled(n_times=2000), fmin=0.01, n_components=1, cv=None)
    assert result.correlations[0] > 0.5


@pytest.mark.parametrize(
    ("simulator", "name", "value"),
    [
        ("dyad", "duration", 1e5),
        ("dyad", "sfreq", 1e5),
        ("two_sources", "duration", 1e5),
        ("group", "n_times", 10**8),
        ("trials", "n_trials", 10**6),
        ("multimodal", "duration", 1e6),
        ("sessions", "n_people", 10**4),
        ("fusion", "n_trials", 10**6),
    ],
)
def test_sizes_within_their_limits_must_fit_in_memory(
    simulator, name, value, monkeypatch
):
    monkeypatch.setenv("MNE_HYPERSCAN_MEMORY_GB", "2")
    with pytest.raises(MemoryError, match=f"Lower .*{name}"):
        getattr(hs.simulation, f"simulate_{simulator}")(**{name: value})
