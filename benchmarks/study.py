"""Whole studies: how often the tests cry wolf, and what they find."""

import warnings

import numpy as np
from common import header, main, over, row, seeds

import mne_hyperscan as hs

NO_COUPLING = {"cooperate": 0.0, "solo": 0.0}
SMALL = {"duration": 12, "n_blocks": 1, "n_channels": 4, "sfreq": 50}
QUICK = {"reg": 0.05, "n_components": 1, "cv": 3, "n_permutations": 999}
BANDS = {"alpha": (8, 13), "beta": (16, 30)}


def _rejections(seed, design, n_groups, filters):
    table = hs.simulation.simulate_study(n_groups, **SMALL | design, rng=seed).table
    study = hs.run_study(table, "cca", filters=filters, rng=seed, **QUICK)
    tables = [
        study.test(),
        study.contrast("cooperate", "solo"),
        study.compare("site"),
        study.correlate("task_score"),
    ]
    return [own["p_value"].min() <= 0.05 for own in tables]


def _null(title, count, design, n_groups=7, filters="own", skip=0):
    cases = [(seed, design, n_groups, filters) for seed in seeds(skip + count)[skip:]]
    row(title, count, *(f"{x:.1%}" for x in over(_rejections, cases).mean(axis=0)))


def _null_header():
    header("Null", "Studies", "`test`", "`contrast`", "`compare`", "`correlate`")


def nulls():
    """Share of null studies with any p <= 0.05 in a table."""
    _null_header()
    film = {"conditions": NO_COUPLING, "stimulus": ["cooperate"], "snr": 0}
    _null("a film in one condition only", 200, film)
    _null("nothing shared", 200, {"conditions": NO_COUPLING})


def shared_null():
    """The same for shared filters."""
    _null_header()
    # The first 40 seeds were seen while the error of shared filters was settled.
    _null("shared filters", 40, {"conditions": NO_COUPLING}, 12, "shared", skip=40)


def _within(seed):
    table = hs.simulation.simulate_study(
        2, conditions={"a": 0.6, "b": 0.6}, **SMALL | {"duration": 40}, rng=seed
    ).table
    result = hs.cca(list(table["file"][:2]), reg=0.05, n_components=2)
    return result.contrast("a", "b", n_permutations=999)["p_value"].min() <= 0.05


def one_dyad():
    """Share of equally coupled conditions that result.contrast tells apart."""
    print(f"{over(_within, [(seed,) for seed in seeds(200)]).mean():.1%} of 200")


def _recovered(seed, method):
    coupling = "waveform" if method == "cca" else "envelope"
    truth = hs.simulation.simulate_study(coupling=coupling, duration=120, rng=seed)
    study = hs.run_study(truth.table, method, bands=BANDS, n_components=1)
    contrast = study.contrast("cooperate", "solo")["p_value"]
    covariate = study.correlate("task_score", "cooperate").iloc[0]
    cosines = []
    for role, found in study.get_average_patterns("alpha").items():
        a, b = found.data[:, 0], truth.patterns[role].data[:, 0]
        cosines.append(abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b))
    return [*contrast, covariate["effect"], covariate["p_value"], *cosines]


def recovery():
    """Twelve dyads, coupled in the alpha band in one condition."""
    header(
        *("Method", "Seed", "Contrast p, alpha", "Beta", "Covariate r", "Its p"),
        *("Leader's cosine", "Follower's"),
    )
    for seed in seeds(1):
        for method in ("cca", "nlcca"):
            (found,) = over(_recovered, [(seed, method)])
            row(f"`{method}`", seed, *(f"{x:.3g}" for x in found))


def _detected(seed, snr, filters):
    table = hs.simulation.simulate_study(
        conditions={"task": 0.9}, duration=30, n_blocks=1, snr=snr, sfreq=50, rng=seed
    ).table
    study = hs.run_study(table, "cca", fmin=8, fmax=13, filters=filters, **QUICK)
    return study.test().iloc[0][["effect", "p_value"]].to_numpy(float)


def pooling():
    """Mean excess, and studies of 3 with p <= 0.05, as the source gets weaker."""
    header("SNR (dB)", "Own filters", "Shared filters")
    for snr in (-21, -24, -27):
        cells = []
        for filters in ("own", "shared"):
            effect, p = over(_detected, [(seed, snr, filters) for seed in seeds(3)]).T
            cells.append(f"{effect.mean():z.3f}, {np.sum(p <= 0.05)}")
        row(snr, *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    main(nulls, shared_null, one_dyad, recovery, pooling)
