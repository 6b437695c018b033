"""How much weak, real or crowded coupling nlcca finds, beside plain methods."""

import importlib
import sys
import warnings
from itertools import combinations

import mne
import numpy as np
from common import DATA, header, main, over, row, seeds

import mne_hyperscan as hs

AUTOMATIC = {"smoothing": "auto", "timescale": "auto"}


def _trial(name):
    sys.path.append(str(DATA.parent / "trials"))
    return importlib.import_module(name)


def _study(case, seed):
    weak = _trial("weak")
    pairs = weak.make_study(seed, **weak.CASES[case])
    with warnings.catch_warnings(action="ignore"):
        study = hs.run_study(weak.as_table(pairs), "nlcca", fmin=8, fmax=13)
    return study.test()["p_value"].min(), *weak.plain_tests(pairs).values()


def weak_studies(count=15):
    """Studies of 14 dyads with weak coupling in one source of real EEG."""
    header("Coupled", "nlcca", "All channel pairs", "Same channel", "Mean of channels")
    for case in list(_trial("weak").CASES)[3:]:
        p = over(_study, [(case, seed) for seed in seeds(count)])
        row(case, *(f"{share:.0%}" for share in np.mean(p <= 0.05, axis=0)))


def _crowded(rho, seed):
    raws, truth, _ = _trial("crowded").crowded_dyad(seed, rho)
    with warnings.catch_warnings(action="ignore"):
        result = hs.nlcca(raws)
    pairs = zip(result.patterns, truth, strict=True)
    alike = min(abs(np.corrcoef(p.data[:, 0], t)[0, 1]) for p, t in pairs)
    return result.supported[0], alike > 0.8, result.cv_correlations[0]


def crowded(count=16):
    """Neuromag dyads with 100 equally strong and equally modulated sources."""
    header("True correlation", "Supported", "Both patterns above 0.8", "Mean r")
    for rho in (1.0, 0.5):
        found = over(_crowded, [(rho, seed) for seed in seeds(count)])
        supported, alike, r = found.sum(axis=0)
        row(rho, f"{supported:.0f} of {count}", f"{alike:.0f}", f"{r / count:.2f}")


def flicker():
    """Mean held-out r of the six pairs of four people under the same flickers."""
    people = [
        [mne.io.read_raw_fif(f, preload=True) for f in sorted(DATA.glob(pattern))]
        for pattern in (f"ssvep_flicker/sub-0{k}_*.fif" for k in range(1, 5))
    ]
    header("Band", "Settings", "13 Hz", "17 Hz", "21 Hz")
    for half, params in ((0.5, {}), (0.5, AUTOMATIC), (1, AUTOMATIC)):
        with warnings.catch_warnings(action="ignore"):
            r = [
                [
                    hs.nlcca(
                        pair, fmin=f - half, fmax=f + half, **params
                    ).cv_correlations
                    for pair in combinations(people, 2)
                ]
                for f in (13, 17, 21)
            ]
        name = "automatic" if params else "defaults"
        row(f"± {half:g} Hz", name, *(f"{np.mean(each):.2f}" for each in r))


if __name__ == "__main__":
    main(weak_studies, crowded, flicker)
