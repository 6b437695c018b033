"""
Rodu et al. (2018): coupling that comes and goes within a trial
===============================================================

An experiment repeats the same trial many times, and records two brain regions, or two
people, with many channels each. When in the trial are the two coupled, and which one
leads? Rodu et al. answer with dynamic kernel canonical correlation analysis (DKCCA).
Here we repeat their figures on simulated data, where the right answer is known.

The :doc:`method's page </methods/dkcca>` explains :func:`~mne_hyperscan.dkcca`, and the
paper is in the :doc:`references </references>`.
"""

# %%
# The simulation
# --------------
# As in the paper, recording X has 96 channels, recording Y has 16, and there are 100
# trials of half a second. From about 0.31 to 0.4 s, a hidden signal in Y becomes a copy
# of one in X, 20 ms late. That delay is the *lag*. At all other times, X and Y are
# unrelated. To save time we take 250 samples a second, where the paper has 1000.

import matplotlib.pyplot as plt
import numpy as np

import mne_hyperscan as hs

SEED = 0
LAG, COUPLED, WINDOW = 0.02, (0.31, 0.4), 0.04
NOISES = [0.2, 0.6, 1, 1.2, 1.4, 2]
rng = np.random.default_rng(SEED)


def simulate(**settings):
    """Draw a new experiment, and give its two Epochs by name."""
    truth = hs.simulation.simulate_trials(
        n_times=125, sfreq=250, lag=LAG, rng=rng, **settings
    )
    return dict(zip("XY", truth.insts, strict=True))


def fit_and_test(insts, cv=None):
    """Fit DKCCA, and compare its map with those of 39 shufflings of the trials."""
    return hs.permutation_test(
        insts, "dkcca", window=WINDOW, cv=cv, n_permutations=39, rng=rng
    )


def noise_grid():
    """Make a figure with one panel for each level of noise."""
    return plt.subplots(2, 3, figsize=(11, 6.4), layout="constrained")[1].ravel()


# %%
# Does the coupling show through noise?
# -------------------------------------
# DKCCA gives a *correlogram*: a map with one pixel for each time in X and each time in
# Y. A pixel is strong if the trials in which X is high at the one time are those in
# which Y is high at the other. On the dashed diagonal the two times are equal. Y
# follows X, so we expect a short ridge just above that line.
#
# ``noise`` is the size of the unrelated activity, relative to that of the hidden
# signals. These are the six levels of the paper's Figure 1, which also shows absolute
# correlations.

results = [fit_and_test(simulate(noise=noise)) for noise in NOISES]
times = results[0].times
hs.viz.plot_correlogram(
    times,
    [result.correlogram for result in results],
    titles=[f"Noise {noise}" for noise in NOISES],
    names=["X", "Y"],
    label="Absolute correlation (in-sample)",
    signed=False,
    axes=noise_grid(),
)

# %%
# **As in the paper,** the coupling shows at the right time at every level of noise. The
# patch spills over the diagonal because the signals are smooth: neighbouring times
# resemble each other. Its darkest line still lies above the diagonal.
#
# **Unlike the paper,** we see hardly any loss as the noise grows. Our simulation
# follows the paper's text, in which all the noise of a recording comes from just two
# hidden signals. With this many channels, suitable weights cancel them almost exactly.
# Real noise is not so kind.
#
# Which parts of the map are more than chance?
# --------------------------------------------
# The *excursion test* shuffles the order of Y's trials, which destroys any coupling,
# and fits again. From many such maps, each pixel gets a threshold that chance passes 5%
# of the time. What lies above it is the pixel's *excess*. Touching pixels with an
# excess form a region, and a region is significant if its summed excess is larger than
# that of the best region in nearly every shuffled map. This is the paper's Figure 2.

for ax, noise, result in zip(noise_grid(), NOISES, results, strict=True):
    result.plot_excess(axes=ax, show=False)
    ax.set_title(f"Noise {noise}", fontsize=10)
    print(f"Noise {noise}: p = {result.p_values[:3].round(3)} for the largest regions")

# %%
# **As in the paper,** the largest region is the true one at every level. Its p-value of
# 0.025 is the smallest that 39 shufflings can give; use many more for your own data.
# Now and then a faint second region passes too, in the same rows or columns as the true
# one. Strong coupling makes chance patches there larger, so trust the largest region.
#
# With no coupling at all, the test should find nothing, as in the paper's Figure 3.

for noise in NOISES:
    result = fit_and_test(simulate(noise=noise, coupling=0))
    print(f"Noise {noise}, no coupling: smallest p = {result.p_values.min():.3f}")

# %%
# None of the six is significant, though in the long run about one in twenty will be.
# **Unlike the paper,** we compare a region with only the best region of each shuffled
# map. The paper compares it with all of their regions, most of which are tiny, and that
# rule finds coupling in most data sets that have none.
#
# Is the lag right?
# -----------------
# All pixels on a line parallel to the diagonal have the same lag. Averaging along each
# such line, over the coupled times, gives a *lag profile*. It should peak at 20 ms, as
# in the paper's Figure 4.

fig, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
shades = plt.cm.viridis(np.linspace(0, 0.9, len(NOISES)))
for noise, result, shade in zip(NOISES, results, shades, strict=True):
    lags, profile = result.get_lag_profile(*COUPLED)
    label = f"Noise {noise}: peak at {1000 * lags[profile.argmax()]:.0f} ms"
    ax.plot(1000 * lags, profile, color=shade, label=label)
ax.axvline(1000 * LAG, color="black", linestyle=":", label="True lag")
ax.set(xlabel="Lag (ms); positive where Y follows X", ylim=(0, 1))
ax.set_ylabel("Mean absolute correlation")
ax.legend(fontsize=8, loc="upper left")

# %%
# **As in the paper,** the profile peaks at the true lag. The paper drew ten simulations
# for each level of noise; we draw one.
#
# Marking the events of a trial
# -----------------------------
# A map is easier to read with the task drawn on it, as in the paper's Figure 6. That
# figure shows recordings from a monkey, which we do not have, so we mark an imaginary
# cue and the time of the simulated coupling. ``events`` takes a time, or a start and a
# stop, in seconds.
#
# This time only half of the channels carry the signal, and we ask for five folds of
# cross-validation. The *held-out* map then comes from trials that the fit did not see.
# The *in-sample* map comes from the fitted trials, and can show a band along the
# diagonal where the weights have fitted noise. Real coupling shows in both. The black
# line surrounds what is significant.

insts = simulate(signal_share=0.5)
result = fit_and_test(insts, cv=5)
result.plot_correlogram(events={"cue": 0.1, "coupled": COUPLED})

# %%
# Would a simple average do as well?
# ----------------------------------
# The paper compares DKCCA with two methods that treat all channels alike:
#
# - The *average pairwise correlation* (APC) correlates each channel of X with each
#   channel of Y, and averages these maps. Positive and negative correlations then
#   cancel. With ``absolute=True`` the signs are dropped first, as in Figure 6.
# - The *correlation of the average signals* (CAS) averages each recording's channels,
#   and correlates the two averages.
#
# Here they are for the same data. As in the paper's Figure 5, each map has its own
# colour scale.


def all_maps(insts, result):
    """Give the correlogram of each method."""
    return {
        "DKCCA": result.correlogram,
        "APC, absolute": hs.average_correlogram(insts, "apc", absolute=True),
        "APC, signed": hs.average_correlogram(insts, "apc"),
        "CAS": hs.average_correlogram(insts, "cas"),
    }


fig, axes = plt.subplots(2, 2, figsize=(9, 7.6), layout="constrained")
for ax, (name, values) in zip(axes.flat, all_maps(insts, result).items(), strict=True):
    hs.viz.plot_correlogram(
        times,
        values,
        titles=[name],
        names=["X", "Y"],
        events={"coupled": COUPLED},
        label="Absolute value",
        signed=False,
        axes=ax,
        show=False,
    )

# %%
# One data set could flatter any method. So we vary the share of channels that carry the
# signal, from none to all, and simulate four experiments at each share. To compare maps
# of different scales, we measure how far the true ridge stands out: its height, less
# the height at the same lag earlier in the trial, in standard deviations of the map.
# Zero means that the map shows nothing. Small dots are single experiments, and lines
# join their means.


def prominence(values):
    """Measure how far the true ridge stands out from a map."""
    steps = round(LAG * 250)
    at_lag, in_y = np.abs(values).diagonal(steps), times[steps:]
    is_coupled = (in_y >= COUPLED[0]) & (in_y <= COUPLED[1])
    rise = at_lag[is_coupled].mean() - at_lag[in_y < 0.25].mean()
    return rise / np.abs(values).std()


shares, scores = [0, 0.125, 0.25, 0.5, 1], {}
for share in np.repeat(shares, 4):
    insts = simulate(signal_share=share)
    result = hs.dkcca(insts, window=WINDOW, cv=None)
    for name, values in all_maps(insts, result).items():
        scores.setdefault(name, []).append(prominence(values))

fig, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
ax.axhline(0, color="grey", linewidth=0.8)
for name, values in scores.items():
    means = np.reshape(values, (len(shares), -1)).mean(axis=1)
    (line,) = ax.plot(shares, means, "o-", label=name)
    ax.plot(np.repeat(shares, 4), values, ".", color=line.get_color(), alpha=0.4)
    print(f"{name}: {means.round(1)}")
ax.set(xlabel="Share of channels with the signal", ylabel="Height of the ridge (SD)")
ax.legend()

# %%
# **As in the paper,** DKCCA shows coupling that signed APC and CAS miss. Those two do
# poorly even when every channel carries the signal, because the simulated channels see
# it with random signs, which cancel. If most channels had the same sign, they would do
# better.
#
# **Unlike the paper,** we find that an average can compete. Absolute APC shows the
# ridge too. DKCCA is ahead when half or more of the channels carry the signal, but
# absolute APC is ahead at a quarter, and at an eighth no method shows much. The paper
# does not say whether its Figure 5 uses signed or absolute APC. What DKCCA adds in any
# case is the weights, which tell which channels take part.
