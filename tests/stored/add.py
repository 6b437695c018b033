"""Store a small file for each kind of result that has none in the current format.

Files already here stand for what users saved with a release: never replace them.
"""

import json
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from examples import EXAMPLES  # noqa: E402
from mne_hyperscan.results.storage import VERSION  # noqa: E402

for name, make in EXAMPLES.items():
    path = Path(__file__).parent / f"v{VERSION}" / f"{name}-hs.h5"
    if not path.exists():
        result = make()
        result.save(path)
        expected = {
            key: np.asarray(value).tolist()
            for key, value in vars(result).items()
            if isinstance(value, np.ndarray | float) and np.size(value) <= 40
        }
        expected["kind"] = type(result).__name__
        path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
