"""Rules that hold for the package as a whole."""

import re
import subprocess
import sys
from pathlib import Path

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
    code = "import sys, mne_hyperscan; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib.pyplot", "sklearn"} & set(loaded)
