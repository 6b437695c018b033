"""How often nlcca's search finds a source that nothing marks out.

The search was tuned on seeds below 100. Keep it so: those here are for reporting.
"""

from functools import partial
from unittest.mock import patch

import mne
import numpy as np
from common import (
    DATA,
    header,
    main,
    montage,
    motor_eeg,
    over,
    resting,
    row,
    seeds,
)

import mne_hyperscan as hs
from mne_hyperscan.methods.energies import EnergySpace
from mne_hyperscan.simulation import neuromag_info, simulate_dyad
from mne_hyperscan.solvers.nlcca import search as solver
from mne_hyperscan.solvers.nlcca.sources import unit

BAND = {"fmin": 8, "fmax": 30}


def _neuromag(seed, **params):
    info = neuromag_info()
    info = mne.pick_info(info, mne.pick_types(info, meg="grad"))
    return simulate_dyad(info=info, rng=seed, **params)


def _quarter(seed):
    # One stretch of two minutes, or four of 30 s.
    rho = np.roll([1, 0, 0, 0] * (4 if seed % 2 else 1), seed // 2)
    return _neuromag(seed, rho=rho)


def _changing(seed, snr):
    """Start one person's background with another head's, and mark no seam."""
    steady, changing = motor_eeg(seed)
    other = mne.io.read_raw_edf(DATA / "motor_eegmmidb" / "S003R03.edf")
    third = changing.n_times // 3
    changing[:, :third] = other.get_data(stop=third)
    return simulate_dyad(snr=snr, background=[steady, changing], rng=seed)


def _at_rest(seed, snr):
    """Use EEG that the search was not developed on."""
    people = np.random.default_rng(seed).choice(8, 2, replace=False)
    return simulate_dyad(snr=snr, background=[_placed(k) for k in people], rng=seed)


def _placed(person):
    raw = resting()[person].copy()
    raw.rename_channels(lambda name: name.removeprefix("EEG "))
    return raw.set_montage(montage())


#: How to simulate a dyad from a seed, and how many.
CASES = {
    "crowded, rho = 1": (partial(_neuromag, crowded=True), 20),
    "crowded, rho = 0.5": (partial(_neuromag, crowded=True, rho=0.5), 20),
    "changing real EEG, -15 dB": (partial(_changing, snr=-15), 12),
    "changing real EEG, -20 dB": (partial(_changing, snr=-20), 12),
    "resting EEG, -15 dB": (partial(_at_rest, snr=-15), 12),
    "resting EEG, -20 dB": (partial(_at_rest, snr=-20), 12),
    "coupled a quarter of the time": (_quarter, 20),
    "always coupled, -20 dB": (partial(_neuromag, snr=-20), 20),
}


def _fit(dyad):
    result = hs.nlcca(dyad.insts, **BAND)
    return dyad.pattern_cosines(result.patterns).min(), result.cv_correlations[0]


def _fit_from_truth(dyad):
    """Fit as usual, but start at the best linear filters for the true patterns."""
    find, filters = EnergySpace.find, []

    def find_and_note(binning, index, *args):
        space = find(binning, index, *args)
        pattern = space.to_filter.T @ dyad.patterns[index].data[:, 0]
        filters.append(unit(np.linalg.solve(space.covariance, pattern)))
        return space

    def refine(people, evidence, projectors):
        return solver._fit_pair(people, evidence.axis, filters, projectors)

    with (
        patch.object(EnergySpace, "find", find_and_note),
        patch.object(solver, "_find_pair", refine),
    ):
        return _fit(dyad)


def _measure(fit, case, seed):
    return fit(CASES[case][0](seed))


def _table(fit):
    header("Case", "Both patterns above 0.9", "Cosine", "Held-out r")
    for case, (_, count) in CASES.items():
        cosine, held_out = over(
            _measure, [(fit, case, seed) for seed in seeds(count)]
        ).T
        row(
            case,
            f"{np.sum(cosine > 0.9)} of {count}",
            f"{np.median(cosine):.3f} ({cosine.min():.3f})",
            f"{np.median(held_out):.2f} ({held_out.min():.2f})",
        )


def found():
    """The default fit: median (worst) over dyads."""
    _table(_fit)


def limit():
    """The same refinement, started from the true filters."""
    _table(_fit_from_truth)


if __name__ == "__main__":
    main(found, limit)
