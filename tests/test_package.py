"""Rules that hold for the package as a whole."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import coupled

import mne_hyperscan as hs
from mne_hyperscan._keywords import SIMULATOR_LIMITS, settings_text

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


def test_the_manuals_tables_are_written_from_the_code(tmp_path):
    runpy.run_path(str(ROOT / "docs" / "keyword_tables.py"))["write_tables"](tmp_path)
    keywords = (tmp_path / "keywords.inc").read_text("utf-8")
    assert '| `kernel` | `kcca` | `"rbf"` | how samples are compared' in keywords
    assert " | `dkcca`, `dcca` | `0.2` | seconds of the trial" in keywords
    assert "|  | `decoding.SSCSP` | `None` | passed on to MNE's CSP |" in keywords
    assert "| `stride` |" in keywords
    assert "`cv`" not in keywords  # it is the same in every method
    limits = (tmp_path / "limits.inc").read_text("utf-8")
    assert sorted(re.findall(r"`(\w+)`", limits)) == sorted(SIMULATOR_LIMITS)
    assert "| `tr` | 10,000 s | 1e-6 s |" in limits
    assert "| 1e6 s, and the length of the recording | 1e-9 s |" in limits
    for name in ("keywords", "limits"):
        page = (ROOT / "docs" / f"{name}.md").read_text("utf-8")
        assert f"{{include}} generated/{name}.inc" in page


def test_settings_are_worded_with_their_units():
    params = {"fmin": 8, "max_lag": 0.75, "step": None, "picks": {"0": ["Cz", "Pz"]}}
    assert settings_text(params) == ["max_lag = 0.75 s", "picks = Cz, Pz for 0"]
