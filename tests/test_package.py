"""Rules that hold for the package as a whole."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import coupled

import mne_hyperscan as hs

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


def test_readme_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S
    )
    names = {}
    exec(code, names)
    assert names["result"].cv_correlations[0] > 0.5
    assert (tmp_path / "dyad1.html").exists()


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
