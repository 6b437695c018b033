"""
Is it real?
===========

These methods find a correlation in anything. Three checks, each stricter than the last,
tell whether it means something.
"""

# %%
# Overfitting
# -----------
# A minute of alpha-band MEG from two unrelated people has few independent samples for
# its 204 channels. Plain CCA matches them closely, in-sample.

import mne

import mne_hyperscan as hs

strangers = hs.simulation.simulate_dyad(60, coupling="none", band=(4, 20), rng=0)
hs.cca(strangers.insts, picks="grad", fmin=8, fmax=12, reg=0).plot_correlations()

# %%
# More than chance?
# -----------------
# A held-out correlation is zero only on average. A permutation test shows how far it
# strays: it shifts one person in time, and repeats the whole fit.

montage = mne.channels.make_standard_montage("biosemi16")
info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
shared = {"coupling": "waveform", "lag": 0, "info": info}
dyad = hs.simulation.simulate_dyad(60, snr=-20, rng=1, **shared)
tested = hs.permutation_test(dyad.insts, "cca", n_permutations=99, rng=0)
tested.plot_null()

# %%
# A cohort
# --------
# :func:`~mne_hyperscan.fit_pairs` fits every pair. Four of these people watched one
# film, and two did not.

place = {"regions": ["occipital"] * 4, "n_people": 4}
viewers = hs.simulation.simulate_dyad(60, rng=2, **place, **shared).insts
others = hs.simulation.simulate_dyad(60, coupling="none", info=info, rng=3).insts
cohort = hs.fit_pairs(dict(zip("ABCDEF", viewers + others, strict=True)), "cca")
cohort.plot_matrix()

# %%
# Interaction, or a shared stimulus?
# ----------------------------------
# The viewers never met, yet every pair of them is coupled, and would pass a permutation
# test. To claim interaction, real partners must beat people who had the same stimulus
# in different sessions. Here six dyads watch the film, and also share a signal within
# each dyad.

film = hs.simulation.simulate_dyad(60, n_people=12, snr=-13, rng=4, **shared).insts
dyads = [
    hs.simulation.simulate_dyad(
        background=film[k : k + 2], coupling="waveform", lag=0, snr=-8, rng=k
    ).insts
    for k in range(0, 12, 2)
]
interacting = hs.pseudo_pair_test(dyads, "cca")
interacting.plot_matrix()

# %%
# The pseudo-pairs are coupled too, but less. With the film alone, the two kinds of
# pair score about the same.

watching = hs.pseudo_pair_test([film[k : k + 2] for k in range(0, 12, 2)], "cca")
print(interacting, watching, sep="\n")
