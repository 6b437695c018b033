"""A small result of each kind."""

from helpers import coupled

import mne_hyperscan as hs


def small(n_people=2):
    return coupled(n_times=2000, n_channels=4, n_people=n_people)


EXAMPLES = {
    "cca": lambda: hs.cca(small(), n_components=2),
    "corrca": lambda: hs.corrca(small(3), n_components=2),
    "nlcca": lambda: hs.nlcca(small(), window=4),
}
