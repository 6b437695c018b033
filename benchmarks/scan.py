"""The scan: how often it cries wolf, what weak coupling it finds, and how fast."""

import importlib
import sys
import time
import warnings
from itertools import combinations

import mne
import numpy as np
import pandas as pd
from common import DATA, header, main, over, resting, row, seeds
from scipy.ndimage import gaussian_filter1d

import mne_hyperscan as hs

ALPHA, BETA = (8, 13), (16, 25)
SECONDS, SFREQ = 44, 100
UNEVEN = "bad spans, and unequal lengths"
OWN_CONFOUND = "a confound of each dyad's own"


def _strangers(rng, count, n_pieces=1):
    """Give stretches of real EEG that share no sample, as Raws of eight channels."""
    n_times, per_person = n_pieces * SECONDS * SFREQ, 4 // n_pieces
    raws = []
    for piece in rng.permutation(8 * per_person)[:count]:
        person = resting()[piece % 8]
        channels = rng.permutation(19)[:8] if count < 4 else np.arange(0, 16, 2)
        first = piece // 8 * n_times + rng.integers(200)
        data = person.get_data(channels, first, first + n_times)
        info = mne.create_info(8, SFREQ, "eeg")
        raws.append(mne.io.RawArray(data[:, :: rng.choice([1, -1])], info))
    return raws


def _slow_noise(rng, n_times):
    noise = gaussian_filter1d(rng.standard_normal(n_times), SFREQ / 2)
    return noise / noise.std()


def _follow(raws, stimulus, rng):
    """Let everyone's amplitude follow a stimulus, each to their own degree."""
    for raw in raws:
        raw[:, :] = raw.get_data() * np.exp(rng.uniform(0, 0.3) * stimulus)


def _mark_bad(raw, rng):
    """Mark half a second in every four, on average."""
    seconds = raw.times[-1]
    onsets = rng.uniform(0, seconds - 1, round(seconds / 4))
    raw.annotations.append(onsets, 0.5, "BAD")


def _null_study(seed, design):
    rng, rows = np.random.default_rng(seed), []
    raws, half = _strangers(rng, 16), SECONDS / 2
    if design == "a film in one condition":
        film = _slow_noise(rng, SECONDS * SFREQ) * (raws[0].times < half)
        _follow(raws, film, rng)
    lengths = rng.uniform(half + 10, SECONDS - 1, 8)
    for k, raw in enumerate(raws):
        raw.set_annotations(mne.Annotations([0, half], half, ["a", "b"]))
        if design == UNEVEN:
            _mark_bad(raw, rng)
            raw.crop(0, lengths[k // 2])
        elif design == OWN_CONFOUND:
            speech = _slow_noise(np.random.default_rng([seed, k // 2]), raw.n_times)
            info = mne.create_info(["speech"], SFREQ, "misc")
            raw.add_channels([mne.io.RawArray(speech[None], info)])
        rows.append((f"dyad {k // 2}", "AB"[k % 2], raw))
    table = pd.DataFrame(rows, columns=["group", "role", "file"])
    params = {"fmin": 8, "fmax": 13, "n_permutations": 999, "rng": seed}
    confounds = "speech" if design == OWN_CONFOUND else None
    study = hs.run_study(table, "scan", confounds=confounds, **params)
    return [
        t["p_value"].min() <= 0.05 for t in (study.test(), study.contrast("a", "b"))
    ]


def null_studies(count=200):
    """Share of null studies with any p <= 0.05 in a table."""
    header("Null", "Studies", "`test`", "`contrast`")
    for design in ("nothing shared", "a film in one condition", UNEVEN, OWN_CONFOUND):
        found = over(_null_study, [(seed, design) for seed in seeds(count)])
        row(design, count, *(f"{x:.1%}" for x in found.mean(axis=0)))


def _null_group(seed, design):
    rng, params = np.random.default_rng(seed), {"fmin": 8, "fmax": 13}
    insts = _strangers(rng, 3 if design == "three people" else 2, n_pieces=2)
    if design == "6-20 Hz, both signs":
        params = {"fmin": 6, "fmax": 20, "sign": "both"}
    elif design == "bad spans":
        for raw in insts:
            _mark_bad(raw, rng)
    elif design == "epochs":
        insts = [mne.make_fixed_length_epochs(raw, 2, preload=True) for raw in insts]
    elif design == "a stimulus in `confounds`":
        stimulus = _slow_noise(rng, insts[0].n_times)
        _follow(insts, stimulus, rng)
        info = mne.create_info(1, SFREQ, "misc")
        params["confounds"] = mne.io.RawArray(stimulus[None], info)
    return hs.scan(insts, n_permutations=199, rng=seed, **params).p_value <= 0.05


def null_groups(count=200):
    """Share of single groups of strangers with p <= 0.05."""
    header("Null", "Groups", "Significant")
    for design in (
        *("nothing shared", "bad spans", "epochs", "a stimulus in `confounds`"),
        *("three people", "6-20 Hz, both signs"),
    ):
        found = over(_null_group, [(seed, design) for seed in seeds(count)])
        row(design, count, f"{found.mean():.1%}")


def _weak():
    """Give the reference module that plants weak coupling, which lies by the data."""
    sys.path.append(str(DATA.parent / "trials"))
    return importlib.import_module("weak")


def _detected(seed, case, band):
    weak = _weak()
    pairs = weak.make_study(seed, **weak.CASES[case], band=band)
    study = hs.run_study(weak.as_table(pairs), "scan", bands={"band": band})
    p_values = [study.test()["p_value"].min(), *weak.plain_tests(pairs, band).values()]
    return np.less_equal(p_values, 0.05)


def _power(band, count):
    header("Coupled", "`scan`", "All channel pairs", "Same channel", "Mean of channels")
    shares = []
    for case in list(_weak().CASES)[1:]:
        found = over(_detected, [(seed, case, band) for seed in seeds(count)])
        shares.append(found.mean(axis=0))
        row(case, *(f"{x:.0%}" for x in shares[-1]))
    row("mean", *(f"{x:.0%}" for x in np.mean(shares, axis=0)))


def power():
    """Share of 40 weakly coupled studies that each test detects, at 8-13 Hz."""
    _power(ALPHA, 40)


def beta_power():
    """The same for 10 studies at 16-25 Hz."""
    _power(BETA, 10)


def flicker():
    """Smallest corrected p in the bands around each flicker, scanning 10-24 Hz."""
    folder = DATA / "ssvep_flicker"
    people = {k: sorted(folder.glob(f"sub-0{k}_*.fif")) for k in range(1, 5)}
    header("People", "13 Hz", "17 Hz", "21 Hz")
    for group in [tuple(people), *combinations(people, 2)]:
        table = hs.scan([people[k] for k in group], fmin=10, fmax=24, rng=0)
        least = table.to_data_frame().groupby("frequency")["p_value"].min()
        row(group, *(f"{least[frequency]:.3f}" for frequency in (13, 17, 21)))


def _neuromag(seed, band, seconds, rho):
    rows = []
    for k in range(6):
        dyad = hs.simulation.simulate_dyad(
            seconds, rho=rho, crowded=True, band=band, sfreq=80, rng=10 * seed + k
        )
        rows += [(f"dyad {k}", *each) for each in zip("AB", dyad.insts, strict=True)]
    table = pd.DataFrame(rows, columns=["group", "role", "file"])
    return hs.run_study(table, "scan", bands={"band": band}).test()["p_value"].min()


def neuromag():
    """The p-value of single studies of six crowded Neuromag dyads."""
    header("Band (Hz)", "Seconds", "`rho`", "p")
    cases = [((13, 30), 360, 1), ((13, 30), 360, 0.5), (ALPHA, 120, 1)]
    for seed, case in zip(seeds(3), cases, strict=True):
        row(*case, f"{_neuromag(seed, *case):.4f}")


def speed():
    """Seconds of processor time for one study of 14 dyads in one band."""
    weak = _weak()
    table = weak.as_table(weak.make_study(seeds(1)[0], **weak.CASES["one source"]))
    seconds = []
    for method in ("scan", "nlcca"):
        start = time.process_time()
        hs.run_study(table, method, fmin=8, fmax=13).test()
        seconds.append(time.process_time() - start)
    header("`scan`", "`nlcca`", "Ratio")
    row(*(f"{x:.1f}" for x in seconds), f"{seconds[0] / seconds[1]:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    main(null_studies, null_groups, power, beta_power, neuromag, flicker, speed)
