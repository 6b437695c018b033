"""Rules that hold for the package as a whole."""

import ast
import re
import subprocess
import sys
from inspect import signature
from operator import attrgetter
from pathlib import Path

import pytest
from helpers import coupled

import mne_hyperscan as hs
from mne_hyperscan.cli import main
from mne_hyperscan.methods.by_name import METHODS

ROOT = Path(__file__).parents[1]


def test_only_public_mne_names_are_used():
    private = re.compile(
        r"mne(\.\w+)*\._[a-z]|from mne\b[\w.]* import .*\b_\w|\._unlock"
    )
    sources = list(Path(hs.__file__).parent.rglob("*.py"))
    assert sources
    assert [
        path.name for path in sources if private.search(path.read_text("utf-8"))
    ] == []


def test_import_is_light():
    # In MNE 1.12, merely naming Raw or Evoked in an annotation loads pyplot.
    code = "import sys, mne_hyperscan; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "scipy.stats", "sklearn"} & set(loaded)


def test_readme_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dyad, study = re.findall(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S
    )
    names = {}
    exec(dyad, names)
    assert names["result"].cv_correlations[0] > 0.5
    assert (tmp_path / "dyad1.html").exists()
    names = {}
    exec(study, names)
    assert names["study"].contrast("cooperate", "solo")["p_value"].item() < 0.05


def test_every_public_name_is_in_the_reference():
    listed = set((ROOT / "docs" / "api.rst").read_text("utf-8").split())
    assert set(hs.__all__) - {"decoding", "simulation", "viz"} <= listed
    for name in ("decoding", "simulation", "viz"):
        assert {f"{name}.{each}" for each in getattr(hs, name).__all__} <= listed


def test_warnings_from_opening_point_at_the_callers_line(tmp_path):
    raws = coupled(n_times=1000, n_channels=4)
    files = [tmp_path / "a.fif", tmp_path / "b.fif"]  # MNE warns of such names
    for raw, file in zip(raws, files, strict=True):
        raw.annotations.append(0, 6, "BAD")
        raw.save(file, verbose="error")
    calls = [
        lambda: hs.cca(files, cv=None),
        lambda: hs.tkcca(files, max_lag=0.02, cv=None),
        lambda: hs.fit_pairs(files, "cca", cv=None),
        lambda: hs.permutation_test(files, "cca", n_permutations=3, cv=None),
        lambda: hs.pseudo_pair_test([files, files], "cca", cv=None),
    ]
    for call in calls:
        with pytest.warns(RuntimeWarning) as caught:
            call()
        assert any("BAD spans" in str(each.message) for each in caught)
        places = {(each.filename, each.lineno) for each in caught}
        assert places == {(__file__, call.__code__.co_firstlineno)}


def keyword_table():
    """Give each row of the manual's table: keyword, functions, default, meaning."""
    text, rows = (ROOT / "docs" / "keywords.md").read_text("utf-8"), []
    for cells in re.findall(r"^\|(.*)\| (`.*) \| `(.*)` \| (.*) \|$", text, re.M):
        keyword = cells[0].strip(" `") or rows[-1][0]
        names = re.findall(r"`(.*?)`", cells[1])
        rows.append((keyword, names, ast.literal_eval(cells[2]), cells[3]))
    return rows


def test_the_keyword_table_follows_the_signatures():
    stated = {
        (keyword, name): default
        for keyword, names, default, _ in keyword_table()
        for name in names
    }
    keywords = {keyword for keyword, _ in stated}
    assert keywords >= set(
        ["reg", "window", "step", "stride", "lag_step", "n_components", "rng"]
    )
    assert stated == {
        (keyword, name): parameter.default
        for name in {*METHODS, *(name for _, name in stated)}
        for keyword, parameter in signature(attrgetter(name)(hs)).parameters.items()
        if keyword in keywords
    }


def test_the_help_says_what_the_keyword_table_says(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "2000")
    helps = {}
    for command in ("run", "study"):
        with pytest.raises(SystemExit):
            main([command, "--help"])
        for option in capsys.readouterr().out.split("\n  --")[1:]:
            helps[command, option.split()[0].replace("-", "_")] = option
    for keyword, names, default, meaning in keyword_table():
        meaning += "" if default is None else f" (default: {default})"
        if names[0] in METHODS:
            for command in ["run"] if keyword == "rng" else ["run", "study"]:
                assert f"{', '.join(names)}: {meaning}" in helps[command, keyword]
        elif command := {"permutation_test": "run", "run_study": "study"}.get(names[0]):
            assert meaning in helps[command, keyword]
