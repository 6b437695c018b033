"""Time each method against its peer, in one run, from the same MNE objects."""

import platform
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from cca_zoo.nonparametric import KCCA
from cca_zoo.probabilistic import GFA
from common import FIRST_SEED, header, main, row
from joblib import cpu_count
from meegkit.cca import mcca
from meegkit.dss import dss1

import mne_hyperscan as hs

warnings.filterwarnings("ignore", message=".*converge")


def race(*calls, repeats=5):
    """Run calls in turn, several times; give each one's best time, and its output."""
    times, outputs = np.full(len(calls), np.inf), [None] * len(calls)
    for _ in range(repeats):
        for k, call in enumerate(calls):
            if times[k] == np.inf or times[k] < 8:  # the slowest are timed once
                start = time.perf_counter()
                outputs[k] = call()
                times[k] = min(times[k], time.perf_counter() - start)
    return times, outputs


def peak_memory(call):
    """Give the most that a call allocates, in GB."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e9


def table():
    header("Work", "Against", "Ours / theirs (s)", "Ratio", "Accuracy, ours / theirs")


def report(work, against, ours, theirs, accuracy=""):
    """Print a row that compares two times."""
    if ours < theirs:
        ratio = f"{theirs / ours:.3g}x faster"
    else:
        ratio = f"{ours / theirs:.3g}x the time"
    row(work, against, f"{ours:.3g} / {theirs:.3g}", ratio, accuracy)


def as_raw(data, sfreq=150.0):
    return mne.io.RawArray(data, mne.create_info(len(data), sfreq, "eeg"))


def mixtures(n_people, n_channels, n_times, same_mixing=False, seed=0):
    """Give Raws of three shared sources in white noise, and the sources."""
    rng = np.random.default_rng(FIRST_SEED + seed)
    sources = rng.standard_normal((3, n_times))
    mixings = rng.standard_normal((1 if same_mixing else n_people, n_channels, 3))
    mixings *= np.array([3.0, 2.0, 1.0]) / np.sqrt(n_channels)
    return [
        as_raw(
            mixings[k % len(mixings)] @ sources
            + rng.standard_normal((n_channels, n_times))
        )
        for k in range(n_people)
    ], sources


def centred(raws):
    views = [raw.get_data() for raw in raws]
    for view in views:
        view -= view.mean(axis=1, keepdims=True)
    return views


def agreement(first, second):
    return abs(np.corrcoef(np.ravel(first), np.ravel(second))[0, 1])


def gradiometers(duration=480):
    dyad = hs.simulation.simulate_dyad(duration, rng=FIRST_SEED)
    return dyad, [raw.pick("grad") for raw in dyad.insts]


def nlcca():
    """2 x 204 x 72,000 at -15 dB; n_pca=30, one component, cv=None."""
    dyad, raws = gradiometers()
    calls = [
        partial(hs.nlcca, raws, n_pca=30, cv=None, algorithm=algorithm)
        for algorithm in ("search", "paper")
    ]
    times, results = race(*calls, repeats=3)
    ours, theirs = (
        f"{dyad.pattern_cosines(result.patterns).min():.3f}, "
        f"{np.mean(np.abs(result.window_lags - 0.25) <= 0.1):.0%}"
        for result in results
    )
    table()
    accuracy = f"pattern, lags: {ours} / {theirs}"
    report("`nlcca`", '`algorithm="paper"`', *times, accuracy)
    memory = [peak_memory(call) for call in calls]
    print(f"\nPeak memory: {memory[0]:.2f} GB against {memory[1]:.2f} GB.")


def cca():
    """2 x 204 x 72,000."""
    raws, _ = mixtures(2, 204, 72000)
    stacked = np.vstack(centred(raws))

    def meegkit():
        data = np.vstack(centred(raws))
        return mcca(data @ data.T, 204)[1][0] - 1

    (bare, tuned, theirs, gram), (result, default, r, _) = race(
        lambda: hs.cca(raws, reg=0, cv=None),
        lambda: hs.cca(raws),
        meegkit,
        lambda: stacked @ stacked.T,
    )
    table()
    same = f"r: {result.correlations[0]:.6f} / {r:.6f}"
    report("`cca`, `reg=0`, `cv=None`", "meegkit `mcca`", bare, theirs, same)
    report("`cca`, `reg=0`, `cv=None`", "the bare Gram product", bare, gram)
    same = f"r: {default.correlations[0]:.6f} / {r:.6f}"
    report("`cca`, defaults", "meegkit `mcca`", tuned, theirs, same)


def surrogates():
    """2 x 204 x 72,000, reg=0.1; a surrogate's share of a test on one worker."""
    raws, _ = mixtures(2, 204, 72000)
    table()
    for cv, count in ((None, 20), (5, 20), (None, 500), (5, 200)):
        (fit, test), (_, result) = race(
            lambda cv=cv: hs.cca(raws, reg=0.1, cv=cv),
            lambda cv=cv, n=count: hs.permutation_test(
                raws, "cca", reg=0.1, cv=cv, n_permutations=n, rng=0
            ),
            repeats=2,
        )
        work = f"one of {count} `cca` surrogates, `cv={cv}`"
        report(
            work,
            "a fresh fit",
            (test - fit) / count,
            fit,
            f"p = {result.p_values[0]:.3f}",
        )


def group():
    """10 x 64 x 30,000; three components, cv=None."""
    raws, sources = mixtures(10, 64, 30000, same_mixing=True)

    def meegkit():
        return dss1(np.stack([view.T for view in centred(raws)], -1))[0][:, 0]

    times, (result, w) = race(lambda: hs.corrca(raws, reg=0, cv=None), meegkit)
    table()
    same = f"filters agree at {agreement(result.filters[0].data[:, 0], w):.6f}"
    report("`corrca`, `reg=0`", "meegkit `dss1`", *times, same)

    def zoo():
        views = [view.T for view in centred(raws)]
        return np.mean(
            GFA(3, max_iter=100, random_state=0).fit(views).transform(views), 0
        ).T

    def recovery(latent):
        fitted = np.linalg.lstsq(latent.T, sources.T)[0].T @ latent
        return f"{min(map(agreement, fitted, sources)):.3f}"

    sweeps = {"max_iter": 100, "tol": 0, "cv": None}
    (gfa, theirs, bcorrca), (first, latent, second) = race(
        lambda: hs.gfa(raws, **sweeps),
        zoo,
        lambda: hs.bcorrca(raws, **sweeps),
        repeats=3,
    )
    ours = recovery(first.latent)
    report(
        "`gfa`, 100 sweeps",
        "cca-zoo `GFA`",
        gfa,
        theirs,
        f"sources: {ours} / {recovery(latent)}",
    )
    report(
        "`bcorrca`, 100 sweeps",
        "`gfa`",
        bcorrca,
        gfa,
        f"sources: {recovery(second.latent)} / {ours}",
    )


def power_coupled(n_steps=600):
    rng = np.random.default_rng(FIRST_SEED)
    amplitude, pattern = (
        np.exp(0.5 * rng.standard_normal(n_steps)),
        rng.standard_normal(64),
    )
    source = np.repeat(amplitude, 100) * rng.standard_normal(100 * n_steps)
    fast = 0.3 * np.outer(pattern, source) + rng.standard_normal((64, 100 * n_steps))
    blood = np.convolve(amplitude**2, np.hanning(12))[:n_steps]
    slow = np.outer(
        rng.standard_normal(40), blood / blood.std()
    ) + 2 * rng.standard_normal((40, n_steps))
    return [as_raw(fast, 100.0), as_raw(slow, 1.0)], pattern


def mspoc():
    """64 channels, 600 x 100 samples, 40 slow channels, 20 lags; reg=0.01, cv=None."""
    raws, pattern = power_coupled()

    def covariances():
        epochs = raws[0].get_data().reshape(64, 600, 100).swapaxes(0, 1)
        epochs = epochs - epochs.mean(axis=2, keepdims=True)
        return epochs @ epochs.mT / 99

    times, (result, _) = race(
        lambda: hs.mspoc(raws, max_lag=19, reg=0.01, cv=None), covariances
    )
    table()
    report(
        "`mspoc`",
        "the 600 covariances",
        *times,
        f"pattern: {agreement(result.patterns[0].data, pattern):.3f}",
    )


def kcca():
    """RBF kernel, 2 x 8 x 1,000, scored on 1,000 more; three components."""
    data = np.random.default_rng(FIRST_SEED).standard_normal((2, 8, 2000))
    data[1, 0] = 0.7 * data[0, 0] ** 2 + 0.3 * data[1, 0]
    train, test = ([as_raw(x) for x in half] for half in np.split(data, 2, axis=2))
    (bare, tuned, theirs), (*results, model) = race(
        lambda: hs.kcca(train, reg=0.1, cv=None),
        lambda: hs.kcca(train),
        lambda: KCCA(n_components=3, kernel="rbf").fit(
            [raw.get_data().T for raw in train]
        ),
        repeats=3,
    )
    r = agreement(
        *(v[:, 0] for v in model.transform([raw.get_data().T for raw in test]))
    )
    table()
    for work, ours, result in zip(
        ("`reg=0.1`, `cv=None`", "defaults"), (bare, tuned), results, strict=True
    ):
        scores = f"r on new data: {result.score(test)[0]:.3f} / {r:.3f}"
        report(f"`kcca`, {work}", "cca-zoo `KCCA`", ours, theirs, scores)


def workers():
    """The 8-minute dyad, 79 surrogates, default settings; one BLAS thread each."""
    _, raws = gradiometers()
    times, results = race(
        *(
            lambda n=n: hs.permutation_test(
                raws, "nlcca", fmin=8, fmax=30, n_permutations=79, rng=0, n_jobs=n
            )
            for n in (2, 1)
        ),
        repeats=1,
    )
    is_same = np.array_equal(*(result.null_distribution for result in results))
    table()
    report(
        "`nlcca` test, 2 workers",
        "1 worker",
        *times,
        "same null" if is_same else "**differs**",
    )


def _seconds(work, call, repeats=1):
    (seconds,), _ = race(call, repeats=repeats)
    row(work, f"{seconds:.2g}")


def tests():
    """Tests against chance, and pseudo-pairs, with default settings."""
    header("Work", "Time (s)")
    raws = gradiometers()[1]
    test = partial(hs.permutation_test, raws, "nlcca", n_permutations=59, rng=0)
    _seconds("`permutation_test`, `nlcca`, 2 x 204 x 72,000, 59 surrogates", test)
    _seconds("the same, at 8-30 Hz", partial(test, fmin=8, fmax=30))
    dyads = [mixtures(2, 32, 45_000, seed=seed)[0] for seed in range(8)]
    _seconds(
        "`pseudo_pair_test`, `nlcca`, 8 dyads x 32 x 45,000",
        partial(hs.pseudo_pair_test, dyads, "nlcca"),
    )


def fits():
    """Single fits, with default settings."""
    large = mixtures(2, 204, 72_000)[0]
    small = mixtures(2, 64, 36_000)[0]
    group = mixtures(10, 16, 30_000, same_mixing=True)[0]
    cases = [
        ("cca", "2 x 204 x 72,000, `reg=0`, `cv=None`", large, {"reg": 0, "cv": None}),
        ("cca", "2 x 204 x 72,000", large, {}),
        ("nlcca", "2 x 204 x 72,000", gradiometers()[1], {}),
        ("mspoc", "64 x 600 steps", power_coupled()[0], {"reg": 0.01}),
        ("tkcca", "2 x 64 x 36,000", small, {"max_lag": 0.014}),
    ]
    linear = ("cca", "corrca", "bcorrca", "gfa")
    cases += [
        (name, "2 x 64 x 36,000", small, {}) for name in (*linear, "kcca", "nlcca")
    ]
    cases += [(name, "10 x 16 x 30,000", group, {}) for name in linear]
    header("Work", "Time (s)")
    for name, size, insts, params in cases:
        _seconds(f"`{name}`, {size}", partial(getattr(hs, name), insts, **params), 3)


def _growth(work, what, calls, repeats=3):
    times = race(*calls, repeats=repeats)[0]
    sizes = zip(times, map(peak_memory, calls), strict=True)
    cells = [
        (f"{a:.2g} to {b:.2g}", f"{b / a:.1f}x") for a, b in zip(*sizes, strict=True)
    ]
    row(work, what, *cells[0], *cells[1])


def studies():
    """Time and peak memory of run_study on files, at ten times the groups."""
    header("Work", "Ten times the", "Time (s)", "Growth", "Peak memory (GB)", "Growth")
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for group in range(30):
            for role, raw in zip(
                "AB", mixtures(2, 32, 45_000, seed=group)[0], strict=True
            ):
                raw.save(path := Path(folder) / f"{group}{role}_raw.fif")
                rows.append({"group": f"G{group}", "role": role, "file": path})
        tables = [pd.DataFrame(rows[: 2 * count]) for count in (3, 30)]
        calls = [partial(hs.run_study, study, "cca") for study in tables]
        _growth("`run_study`, `cca`, 3 dyads x 32 x 45,000", "groups", calls, 1)


def scaling():
    """Time and peak memory at ten times the length."""
    header("Work", "Ten times the", "Time (s)", "Growth", "Peak memory (GB)", "Growth")

    def measure(work, fit, inputs):
        _growth(work, "length", [partial(fit, insts) for insts in inputs])

    pairs = [mixtures(2, 64, n)[0] for n in (36_000, 360_000)]
    for method in (hs.cca, hs.corrca, hs.bcorrca, hs.gfa, hs.kcca, hs.nlcca):
        measure(f"`{method.__name__}`, 2 x 64 x 36,000", method, pairs)
    coupled = [power_coupled(n)[0] for n in (600, 6000)]
    measure("`mspoc`, 64 x 600 steps", lambda x: hs.mspoc(x, reg=0.01), coupled)
    measure(
        "`tkcca`, 2 x 64 x 36,000, 5 lags", lambda x: hs.tkcca(x, max_lag=0.014), pairs
    )


if __name__ == "__main__":
    print(
        f"{cpu_count()} cores, {platform.machine()}, NumPy {np.__version__}, MNE "
        f"{mne.__version__}"
    )
    peers = nlcca, cca, surrogates, group, mspoc, kcca, workers
    main(*peers, tests, fits, scaling, studies)
