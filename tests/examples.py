"""A small result of each kind."""

import nibabel
import numpy as np
from helpers import coupled

import mne_hyperscan as hs


def small(n_people=2):
    return coupled(n_times=2000, n_channels=4, n_people=n_people)


def small_image():
    image = nibabel.Nifti1Image(
        np.random.default_rng(0).random((3, 4, 2, 80)), np.eye(4)
    )
    image.header.set_zooms((1, 1, 1, 0.25))
    return image


EXAMPLES = {
    "cca": lambda: hs.cca(small(), n_components=2),
    "cca-folds": lambda: hs.cca(small(), n_components=2, cv=3, notch=40),
    "nlcca-folds": lambda: hs.nlcca(small(), window=4, cv=3),
    "corrca": lambda: hs.corrca(small(3), n_components=2),
    "nlcca": lambda: hs.nlcca(small(), window=4),
    "bcorrca": lambda: hs.bcorrca(small(3), n_components=2),
    "gfa": lambda: hs.gfa(small(3), n_components=2),
    "kcca": lambda: hs.kcca(small(), n_features=20, n_components=1),
    "tkcca": lambda: hs.tkcca(small(), max_lag=0.02),
    "mspoc": lambda: hs.mspoc([small()[0], small_image()], max_lag=1),
    "dkcca": lambda: hs.permutation_test(
        hs.simulation.simulate_trials(
            20, n_channels=(4, 4), n_times=20, lag=0.001, rng=0
        ).insts,
        "dkcca",
        window=0.005,
        kernel="rbf",
        n_permutations=19,
        rng=0,
    ),
    "fusion": lambda: hs.decoding.fuse_modalities(
        hs.simulation.simulate_fusion(48, n_channels=6, rng=0).insts, cv=3, n_windows=2
    ),
    "tested": lambda: hs.permutation_test(small(), "cca", n_permutations=19, rng=0),
    "cohort": lambda: hs.fit_pairs(small(3), "cca", pairs=[(0, 2)], n_components=1),
    "study": lambda: hs.run_study(
        hs.simulation.simulate_study(2, duration=8, n_channels=4, rng=0).table,
        "cca",
        n_components=1,
        cv=3,
    ),
    "scan": lambda: hs.scan(small(), fmin=8, fmax=13, n_permutations=19, rng=0),
    "scan-study": lambda: hs.run_study(
        hs.simulation.simulate_study(2, duration=8, n_channels=4, rng=0).table,
        "scan",
        bands={"alpha": {"leader": (8, 13), "follower": (6, 9)}},
    ),
    "pseudo": lambda: hs.pseudo_pair_test([small()] * 4, "cca", reg=0),
}
