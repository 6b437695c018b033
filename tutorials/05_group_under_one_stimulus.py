"""
A group under one stimulus
==========================

Five people watch the same film. CorrCA assumes that the response has one pattern in
everyone, CCA assumes nothing, and Bayesian CorrCA learns how alike the patterns are.
"""

# %%
# When does each assumption pay?
# ------------------------------
# We follow the simulation of Poulsen et al., and measure how well each method recovers
# the one source.

import matplotlib.pyplot as plt
import numpy as np

import mne_hyperscan as hs


def recovery(method, snr, similarity, seed):
    """Correlate the true source with the sum of everyone's estimate."""
    group = hs.simulation.simulate_group(snr=snr, similarity=similarity, rng=seed)
    result = hs.correlated_components(group.insts, method, n_components=1, cv=None)
    found = sum(source.get_data()[0] for source in result.get_sources(group.insts))
    return abs(np.corrcoef(found, group.sources[0][0])[0, 1])


snrs = (-20, -15, -10, 0)
fig, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
for ax, similarity, title in zip(axes, (1e3, 1e-3), ("Alike", "Unlike"), strict=True):
    for method, style in zip(
        ("bcorrca", "gfa", "corrca", "cca"), ("o-", "s--", "^-", "x:"), strict=True
    ):
        means = [
            np.mean([recovery(method, snr, similarity, k) for k in range(4)])
            for snr in snrs
        ]
        ax.plot(snrs, means, style, label=method)
    ax.set(title=f"{title} patterns", xlabel="Signal-to-noise ratio (dB)", xticks=snrs)
axes[0].set_ylabel("Correlation with the source")
axes[0].legend(frameon=False)

# %%
# With alike patterns and a weak source, sharing a filter helps. With unlike patterns it
# does harm. From -15 dB up, Bayesian CorrCA matches the better of the two in both
# cases.
#
# How alike are they?
# -------------------
# We plant two sources and ask for four. The spare components are switched off.
#
# The paper's sources are waves of just two periods, too slow for a held-out score to
# mean much. We only want the patterns, so ``cv=None`` leaves the folds out.

group = hs.simulation.simulate_group(
    7,
    n_channels=32,
    n_times=3000,
    n_sources=2,
    similarity=10,
    snr=-5,
    dipolar=True,
    rng=0,
)
result = hs.bcorrca(group.insts, n_components=4, cv=None)
result

# %%
# The similarity is the inverse variance of these departures from the group's pattern.

result.plot_departures()

# %%
# Who shares what?
# ----------------
# Group factor analysis does not tie the patterns together. It tells in which
# recordings each source appears. We swap the last person for someone who saw only the
# first source.

outsider = hs.simulation.simulate_group(
    n_channels=32, n_times=3000, snr=-5, dipolar=True, rng=1
)
hs.gfa([*group.insts[:4], outsider.insts[0]], n_components=4, cv=None).plot_relevance()

# sphinx_gallery_thumbnail_number = 2
