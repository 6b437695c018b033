"""
Leader and follower
===================

In a conversation the lead changes hands. :func:`~mne_hyperscan.nlcca` gives each
10-second window its own lag, and so tells who leads, and when.
"""

# %%
# A leader who changes
# --------------------
# A positive lag means that the second person follows. Here the first leads by 0.3 s,
# then follows by 0.4 s, then leads again.

import numpy as np

import mne_hyperscan as hs

dyad = hs.simulation.simulate_dyad(360, lag=(0.3, -0.4, 0.2), rng=1)
result = hs.nlcca(dyad.insts, picks="grad", fmin=8, fmax=30)
result.plot_lags()

# %%
# All lags are chosen together, and a change must be paid for with evidence. So the
# track is steady, yet can jump in one step. The bands are 95% intervals, and a leader
# is named only where the interval excludes zero.

errors = result.window_lags[0] - dyad.lag_at(result.window_times)
print(f"Largest error: {1000 * np.abs(errors).max():.0f} ms")
print(result.get_lead().round(2))

# %%
# No coupling, no leader
# ----------------------
# These two people have nothing to do with each other. The search still finds a tidy
# track. But the held-out correlation is no more than chance, so the track is grey.

strangers = hs.simulation.simulate_dyad(240, coupling="none", rng=2)
hs.nlcca(strangers.insts, picks="grad", fmin=8, fmax=30).plot_lags()

# %%
# Two sources at once
# -------------------
# In the experiment of Campi et al. (2013), each person has an occipital and a parietal
# source, which burst together and take turns at being the strong one. One person's
# occipital source goes with the other's parietal one. With the weak bursts at half
# the strong ones, the paper's algorithm merged the two. Here they separate.
#
# The bursts come at a steady pace, which strangers in the same experiment would share
# too. The fit warns of that with the flag ``line``. ``verbose="error"`` hides the
# warning here, and the result keeps the flag.

two = hs.simulation.simulate_two_sources(weak=0.5, rng=0)
result = hs.nlcca(
    two.insts, picks="grad", fmin=8, fmax=30, n_components=2, verbose="error"
)
print(result.flags[0]["line"])
result.plot_patterns()
print(
    "Cosines, true x found:", two.pattern_cosines(result.patterns)[0].round(2), sep="\n"
)

# %%
# Each component follows its own alternation of strong and weak bursts.

result.plot_sources(two.insts, duration=12)
