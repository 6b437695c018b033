"""A small result of each kind."""

from helpers import coupled

import mne_hyperscan as hs


def small(n_people=2):
    return coupled(n_times=2000, n_channels=4, n_people=n_people)


EXAMPLES = {
    "cca": lambda: hs.cca(small(), n_components=2),
    "corrca": lambda: hs.corrca(small(3), n_components=2),
    "nlcca": lambda: hs.nlcca(small(), window=4),
    "bcorrca": lambda: hs.bcorrca(small(3), n_components=2),
    "gfa": lambda: hs.gfa(small(3), n_components=2),
    "tested": lambda: hs.permutation_test(small(), "cca", n_permutations=19, rng=0),
    "cohort": lambda: hs.fit_pairs(small(3), "cca", pairs=[(0, 2)], n_components=1),
    "pseudo": lambda: hs.pseudo_pair_test([small()] * 4, "cca", reg=0),
}
