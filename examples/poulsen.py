"""
Poulsen et al.: how alike are people's patterns?
================================================

People who get the same stimulus may share a brain response. Its *source* is its time
course, and its *pattern* says how strongly each sensor sees it. Four methods look for
such a source, and they differ in what they assume about the patterns:

- :doc:`CorrCA </methods/corrca>` assumes that everyone has the same pattern.
- :doc:`CCA </methods/cca>` and :doc:`group factor analysis </methods/gfa>` (GFA) give
  each person a pattern of their own.
- :doc:`Bayesian CorrCA </methods/bcorrca>` learns how alike the patterns are.

Here we redraw the figures of :doc:`Poulsen et al. </references>`, who introduced
Bayesian CorrCA. All our data are simulated, so we know the right answers.
"""

# %%
# How much noise can each method bear?
# ------------------------------------
# This is the paper's Figure 2. Each person has six channels, which hold one shared sine
# wave and noise. Two numbers set the difficulty:
#
# - The *signal-to-noise ratio* (SNR) compares their powers, in decibels. At 0 dB they
#   are equal, and at -20 dB the noise has 100 times the power.
# - The *similarity*, λ, says how close each pattern is to the group's. At 1000 the
#   patterns are nearly equal, and at 0.001 they are unrelated.
#
# *Recovery* is the correlation between the source that a method finds and the true one.
# Since we compare with the truth, we need no cross-validation (``cv=None``). As in the
# paper, a group has 5000 samples in all, and nothing is regularised (``reg=0``).

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import sem

import mne_hyperscan as hs

rng = np.random.default_rng(0)
styles = {"Bayesian CorrCA": "o-", "GFA": "s--", "CorrCA": "^-", "CCA": "x:"}
params = {"n_components": 1, "cv": None}


def simulate(n_people, similarity, snr):
    """Draw a new group."""
    return hs.simulation.simulate_group(
        n_people, n_times=5000 // n_people, similarity=similarity, snr=snr, rng=rng
    )


def recover(group):
    """Give each method's correlation with the true source."""
    found = [
        hs.bcorrca(group.insts, reg=0, **params).latent[0],
        hs.gfa(group.insts, **params).latent[0],
    ]
    for method in (hs.corrca, hs.cca):  # these give a source per person, so add them
        sources = method(group.insts, reg=0, **params).get_sources(group.insts)
        found.append(sum(source.get_data()[0] for source in sources))
    return np.abs(np.corrcoef(group.sources[0][0], found)[0, 1:])


def draw_recovery(ax, positions, settings):
    """Draw the mean recovery in eight groups per setting, with its standard error."""
    values = np.array([[recover(simulate(*s)) for _ in range(8)] for s in settings])
    for (name, style), own in zip(styles.items(), values.T, strict=True):
        ax.errorbar(positions, own.mean(0), sem(own), fmt=style, mfc="none", label=name)
    ax.set_ylim(0, 1.02)


snrs = (-20, -15, -10, 0)
fig, axes = plt.subplots(
    2, 2, figsize=(8, 5.6), sharex=True, sharey=True, layout="constrained"
)
for row, n_people in zip(axes, (2, 5), strict=True):
    for ax, similarity, word in zip(row, (1e3, 1e-3), ("alike", "unlike"), strict=True):
        draw_recovery(ax, snrs, [(n_people, similarity, snr) for snr in snrs])
        ax.set(title=f"{n_people} people, {word} (λ = {similarity:g})", xticks=snrs)
fig.supxlabel("Signal-to-noise ratio (dB)")
fig.supylabel("Correlation with the true source")
axes[0, 0].legend(frameon=False)

# %%
# Each point is the mean of eight groups, with its standard error. Where you see fewer
# than four curves, they lie on top of one another.
#
# **As in the paper,** the methods do about equally well when the signal is strong. Five
# people give a better source than two from the same amount of data, unless the signal
# is very weak and the patterns differ. CorrCA suffers when patterns differ, and more so
# in the larger group. For five similar people at -20 dB, Bayesian CorrCA beats GFA.
#
# **Unlike in the paper,** Bayesian CorrCA does not always beat GFA in heavy noise. With
# unlike patterns at -20 dB it often loses the source, and GFA is ahead. Our CCA also
# does not suffer from unlike patterns. The paper chained all pairs of people into one
# long pair, so that different people had to share a filter; we give each person their
# own. (The paper's caption gives λ = 1000 for both cases. We take the unlike one to be
# 0.001.)
#
# When does it hurt to assume equal patterns?
# -------------------------------------------
# On the left we keep five people at -15 dB, and turn the similarity from one extreme to
# the other. On the right is the paper's Figure 1, which asks whether Bayesian CorrCA
# can tell the similarity from the data, at 3 dB. Our simulator rescales each recording,
# so we undo that to compare with the true λ.

similarities = 10.0 ** np.arange(-3, 4)
fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
draw_recovery(left, similarities, [(5, each, -15) for each in similarities])
left.set(xscale="log", xlabel="True λ", ylabel="Correlation with the true source")
left.legend(frameon=False, loc="lower right")


def estimate_similarity(group):
    """Give the estimated similarity, in the simulator's units."""
    found = hs.bcorrca(group.insts, reg=0, **params).similarity
    return found / np.mean(group.extras["rms"] ** 2)


for n_people, style in ((2, "v-"), (5, "D-")):
    estimates = [
        np.median([estimate_similarity(simulate(n_people, each, 3)) for _ in range(5)])
        for each in similarities
    ]
    ink = "0.6" if n_people == 2 else "C0"
    right.loglog(similarities, estimates, style, color=ink, label=f"{n_people} people")
right.plot(similarities, similarities, "k:", label="Perfect")
right.set(xlabel="True λ", ylabel="Estimated λ (median of 5 groups)")
right.legend(frameon=False)

# %%
# CorrCA keeps up while λ is 10 or more, and falls behind at 1, where each person's
# departure is as large as the group's pattern. The other methods hardly notice. **As in
# the paper,** the estimate of λ follows the truth over the whole range.
# The paper also saw a small tendency to overestimate, which five groups are too few to
# confirm.
#
# Where on the head is the response?
# ----------------------------------
# The rest of the paper uses real EEG: six people, with 100 trials each. We simulate a
# study of that size. Every trial holds the same response, a dip and then a slow peak.
# Each person also has 20 sources of their own, which together are far stronger.

truth = hs.simulation.simulate_group(
    6, n_channels=32, similarity=10, snr=20, dipolar=True, rng=rng
)
times = np.arange(-20, 90) / 100
response = np.exp(-(((times - 0.35) / 0.12) ** 2))
response -= 0.6 * np.exp(-(((times - 0.12) / 0.04) ** 2))

people = []
for pattern in truth.patterns:
    unrelated = hs.simulation.simulate_group(
        20, n_channels=32, similarity=1e-3, snr=20, dipolar=True, rng=rng
    )
    own_maps = np.hstack([each.data for each in unrelated.patterns])
    own_sources = gaussian_filter1d(rng.normal(0, 5, (100, 20, len(times))), 2)
    data = 5 * pattern.data * response + own_maps @ own_sources
    data += rng.normal(0, 2e-6, data.shape)  # the sensors' own noise, in volts
    people.append(mne.EpochsArray(data, truth.insts[0].info, tmin=times[0]))

result = hs.bcorrca(people, n_components=1)
result.plot_grand_average(people)

# %%
# This is the paper's Figure 3. The *grand average* is the mean of everyone's map, and
# its *standard error* says how much that mean would vary with another six people. As in
# the paper, the error is small beside the map. We can check the map against the truth:
# a correlation of 1 is a perfect match.

mean, error = result.get_grand_average(people)
true_map = np.mean([pattern.data[:, 0] for pattern in truth.patterns], axis=0)
match = abs(np.corrcoef(mean.data[:, 0], true_map)[0, 1])
print(f"Correlation with the true map: {match:.3f}")

# %%
# What does the response look like?
# ---------------------------------
# The *evoked response* is the component's mean over trials (the paper's Figure 4). Each
# trial passes through filters that were fitted without it, so a response cannot arise
# from fitting noise. The sign of a component is arbitrary: it may be upside down.

fig, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
fits = {"Bayesian CorrCA": result, "GFA": hs.gfa(people, n_components=1)}
for ax, (name, fit) in zip(axes, fits.items(), strict=True):
    fit.plot_evoked(people, axes=ax, show=False)
    ax.set_title(f"{name}\n{ax.get_title()}", fontsize=10)
    match = abs(np.corrcoef(fit.get_evoked(people)[0].data[0], response)[0, 1])
    print(f"{name}: correlation with the true response {match:.2f}")

# %%
# Both methods find the response's shape, with a narrow error band. **As in the paper,**
# it stands out more clearly with Bayesian CorrCA. Here we can say why: GFA assumes that
# noise is independent from sensor to sensor, so with one component it cannot cancel
# each person's own sources. **Unlike in the paper,** our band is the error over people.
# The paper's is over repeated draws of trials from the same people, which does not say
# how another group would look.
#
# Do people differ much?
# ----------------------
# The paper's Table I sets two variances side by side; its word for a person is *view*.
# ``within`` is how much one person's values vary over channels or over time.
# ``between`` is how much people differ at one channel or moment. Their ``ratio`` is 0
# if everyone is the same, and about 1 if people are unrelated.

result.get_variances(people).round(3)

# %%
# **As in the paper,** people differ less from one another than their values vary within
# each of them. The paper's ratios are 0.39 for the maps and 0.11 for the time series.
# Do not expect the same numbers: ours follow from the similarity and the noise that we
# chose, and the paper's six people were picked from 44 for having similar responses. We
# also measure each map anew, since the fit pulls the maps together. Notice that single
# trials (``source``) differ far more between people than their averages do.

# sphinx_gallery_thumbnail_number = 3
