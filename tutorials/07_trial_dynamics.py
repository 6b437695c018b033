"""
Dynamics within a trial
=======================

Two regions, or two people, may couple for only part of each trial. Dynamic kernel CCA
shows when, and who leads.
"""

# %%
# The simulation follows Rodu et al. (2018). From 0.62 to 0.8 s the second recording
# follows the first by 40 ms. Only half of the channels carry the signal, and their
# weights change over the trial.

import mne_hyperscan as hs

truth = hs.simulation.simulate_trials(
    n_channels=(32, 16), n_times=250, sfreq=250, lag=0.04, signal_share=0.5, rng=0
)
insts = dict(zip("AB", truth.insts, strict=True))

# %%
# The correlogram
# ---------------
# Each pixel is a correlation over trials, between a time in A and a time in B. The
# window should span twice the lags of interest. The test pairs the trials at random,
# and outlines the regions that outweigh all but a few of the shuffled ones.

result = hs.permutation_test(insts, "dkcca", window=0.1, n_permutations=99, rng=0)
result.plot_correlogram()
result.clusters_to_data_frame().head(3).round(3)

# %%
# The heaviest region is the planted one, and its ridge lies above the diagonal, so A
# leads. Be wary of lighter regions, above all far from the diagonal: real coupling
# makes the map smoother, so chance patches grow. Averaging along the diagonals gives
# the lag.

result.plot_lag_profile(0.62, 0.8)

# %%
# Patterns over the trial
# -----------------------
# The patterns are :class:`mne.Evoked` objects on the trial's own time axis. They mean
# something only at the times where there is coupling.

result.patterns[0].plot_joint(times=[0.6, 0.67, 0.74], title="A's pattern")

# %%
# Averaging the channels
# ----------------------
# Channels of opposite sign cancel, so the usual averages show little of this.

maps = [hs.average_correlogram(insts, kind) for kind in ("apc", "cas")]
titles = ["Average pairwise correlation", "Correlation of the averages"]
hs.viz.plot_correlogram(result.times, maps, titles=titles, names=["A", "B"])
