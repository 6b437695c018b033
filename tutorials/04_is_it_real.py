"""
Is it real?
===========

Could this correlation have come about by chance? And if not, does it show that the two
people interacted? Three checks answer this, each stricter than the last.
"""

# %%
# 1. Does it hold on other data?
# ------------------------------
# We simulate a minute of MEG from two people who share nothing.
# :func:`~mne_hyperscan.cca` looks for a shared waveform, and has 204 weights per person
# to adjust. That is enough to make noise match noise, which is called *overfitting*.
# ``reg=0`` turns off the usual protection, to show it in full.

import mne

import mne_hyperscan as hs

strangers = hs.simulation.simulate_dyad(60, coupling="none", band=(4, 20), rng=0)
hs.cca(strangers.insts, picks="grad", fmin=8, fmax=12, reg=0).plot_correlations()

# %%
# The :term:`in-sample` correlations are high, and mean nothing. The :term:`held-out`
# ones, from data that the fit did not see, are near zero.
#
# 2. Is it more than chance?
# --------------------------
# Without coupling, a held-out correlation is zero only on average. A *permutation test*
# shows how far from zero chance can take it. The test shifts one recording in time,
# which destroys any true coupling, and repeats the whole fit. Each such copy of the
# data is a *surrogate*.
#
# These two people share a weak signal in their EEG.

montage = mne.channels.make_standard_montage("biosemi16")
info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
shared = {"coupling": "waveform", "lag": 0, "info": info}
dyad = hs.simulation.simulate_dyad(60, snr=-20, rng=1, **shared)

tested = hs.permutation_test(dyad.insts, "cca", n_permutations=99, rng=0)
tested.plot_null()
print(tested.p_values)

# %%
# C0 beats all 99 surrogates, which gives the smallest possible p-value, 1 in 100. The
# other components lie among the surrogates.
#
# 3. Is it interaction?
# ---------------------
# Two people who watch the same film pass that test too, even if they never meet. To
# claim interaction, real partners must be more coupled than *pseudo-pairs*: people who
# had the same stimulus, but in different sessions.
#
# Here twelve people watch one film, in six dyads. We then add a signal that only the
# two members of each dyad share.

film = hs.simulation.simulate_dyad(60, n_people=12, snr=-13, rng=4, **shared).insts
watching = [film[k : k + 2] for k in range(0, 12, 2)]
interacting = [
    hs.simulation.simulate_dyad(
        background=pair, coupling="waveform", lag=0, snr=-8, rng=seed
    ).insts
    for seed, pair in enumerate(watching)
]

# %%
# :func:`~mne_hyperscan.pseudo_pair_test` fits each dyad's first member with every
# dyad's second member. The film couples all these pairs, but the real ones, on the
# diagonal, stand out.

pairs = hs.pseudo_pair_test(interacting, "cca")
pairs.plot_matrix()
print(pairs)

# %%
# With the film alone, real pairs and pseudo-pairs score about the same, and p is above
# 0.05.

print(hs.pseudo_pair_test(watching, "cca"))

# %%
# The guide tells :doc:`which test fits which design </testing>`.
