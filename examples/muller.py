"""
Müller et al.: borrowing from other people and other modalities
===============================================================

A brain-computer interface guesses from brain signals what someone intends, here to move
the left or the right hand. The lecture slides of :doc:`Müller et al. </references>`
show three ways to get more out of such recordings:

1. Learn from other people what changes between one session and the next.
2. Combine two *modalities*, or kinds of measurement: EEG, which sees electrical
   activity, and fNIRS, which sees oxygen in the blood.
3. Find the EEG rhythm that the blood responds to.

The slides use real recordings, and we use simulated ones. In a simulation, a method's
gain depends on what we put in. So we draw each gain as a curve, from where it is large
to where it is gone. :doc:`/methods/decoding` and :doc:`/methods/mspoc` explain the
methods.
"""

# %%
# Can other people tell us what will change?
# ------------------------------------------
# *Common spatial patterns* (CSP) are weighted sums of the EEG channels, whose power
# tells the two hands apart. Those powers are the *features* that a classifier uses. We
# train it in one session and test it in another, where two new sources have appeared.
# This change is the *shift*. *Stationary subspace CSP* (ssCSP) learns the shift from
# other people, and ignores it.
#
# We begin with ssCSP's best case, in which six people have almost the same shift. Each
# takes a turn as the user, and learns from the other five.

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import sem
from sklearn.decomposition import FastICA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import mne_hyperscan as hs
from mne_hyperscan.decoding import SSCSP, fuse_modalities

seed = 0
people = hs.simulation.simulate_sessions(6, rng=seed).insts
SSCSP(people).plot_accuracies()

# %%
# The left panel gives the share of test trials that are classified correctly; guessing
# gives 0.5. The right panel shows why CSP fails. Its features *drift*: between the
# sessions they move by several standard deviations (SD). Those of ssCSP stay in place,
# which is what *stationary* means. Here are the first person's trials.

(train, test), *others = people
SSCSP(others).fit(train).plot_features(train, test)

# %%
# What if the shift is less alike?
# --------------------------------
# Now we make each person's shift partly their own, and keep its strength. In each of
# three groups, five people teach and three others are users. We also try an ssCSP that
# is told to remove two directions (maps over the channels), come what may.


def accuracy(features, train, test):
    """Train a classifier on one session, and test it on the other."""
    pipeline = make_pipeline(features, LinearDiscriminantAnalysis())
    pipeline.fit(train.get_data(), train.events[:, 2])
    return pipeline.score(test.get_data(), test.events[:, 2])


def transfer(share, seed):
    """Give the mean accuracy of a group's users under each method."""
    group = hs.simulation.simulate_sessions(8, similarity=share / (1 - share), rng=seed)
    users, others = group.insts[:3], group.insts[3:]
    # The other people decide how much is removed, so one choice serves all users.
    auto = SSCSP(others).fit(users[0][0])
    models = (
        SSCSP([], n_directions=0),  # plain CSP
        SSCSP(others, 4, auto.n_per_subject_, auto.n_directions_),
        SSCSP(others, 4, n_per_subject=2, n_directions=2),
    )
    return [np.mean([accuracy(model, *user) for user in users]) for model in models]


def draw_curves(ax, positions, values, styles):
    """Draw means with standard errors, from positions x repeats x curves."""
    for (name, (style, ink)), own in zip(styles.items(), values.T, strict=True):
        ax.errorbar(positions, own.mean(0), sem(own), fmt=style, color=ink, label=name)
    ax.legend(frameon=False)


shares = np.array([0, 0.5, 0.75, 0.9, 0.9999])
scores = np.array([[transfer(s, [seed, k]) for k in range(3)] for s in shares])
gains = 100 * (scores[..., 1:] - scores[..., :1])

fig, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
ax.axhline(0, color="k", linewidth=0.6)
ax.axhline(2, color="C3", linestyle=":", label="The slides' gain, on real EEG")
styles = {"ssCSP": ("o-", "C0"), "ssCSP, always removing two": ("s--", "0.6")}
draw_curves(ax, 100 * shares, gains, styles)
ax.set_xlabel("Part of the shift's power that everyone has in common (%)")
ax.set_ylabel("Gain over CSP (percentage points)")

# %%
# Each point is the mean of the three groups, with its standard error.
#
# **As in the slides,** ssCSP helps when the shift is shared. **Unlike in the slides,**
# it gains about 30 points at the right of this figure. On real EEG it gained 2, from
# 76.9% to 78.9%, and two of the ten people lost a little. Our large gain needs a strong
# shift that is nearly the same in everyone. Do not expect it of your data.
#
# Towards the left the gain vanishes, and removing directions regardless can do harm. So
# by default :class:`~mne_hyperscan.decoding.SSCSP` removes nothing unless the other
# people clearly share a shift. That caution, which the slides do not have, costs some
# gain in the middle.
#
# Does fNIRS add to EEG?
# ----------------------
# fNIRS gives two signals: haemoglobin with oxygen (HbO) and without it (HbR). *Fusion*
# trains a classifier on each modality, and then one more that weighs their outputs. We
# vary the size of the fNIRS response, with six simulated people for each size. Every
# accuracy comes from trials that the classifiers were not trained on. To save time
# we cut the 120 trials into three splits, where the slides have eight.


def fuse(effect, seed):
    """Give one person's accuracy with each modality, and with all three."""
    insts = hs.simulation.simulate_fusion(fnirs_effect=effect, rng=seed).insts
    found = fuse_modalities(insts, cv=3, n_windows=0).accuracies
    return [found[name] for name in ("eeg", "hbo", "hbr", "eeg + hbo + hbr")]


effects = (0, 0.4, 0.8, 1.6, 3.2)
scores = np.array([[fuse(effect, [seed, k]) for k in range(6)] for effect in effects])
eeg, fused = scores[..., 0], scores[..., 3]
gains = 100 * np.dstack([fused - eeg, fused - scores[..., :3].max(axis=2)])

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.axhline(0.5, color="k", linewidth=0.6)
styles = {
    "EEG": ("s--", "0.4"),
    "HbO": ("^--", "C3"),
    "HbR": ("v--", "C9"),
    "All three fused": ("o-", "C0"),
}
draw_curves(left, effects, scores, styles)
left.set(ylabel="Accuracy (guessing gives 0.5)", xticks=effects)
right.axhline(0, color="k", linewidth=0.6)
styles = {"Over EEG": ("o-", "C0"), "Over the best single one": ("D--", "C1")}
draw_curves(right, effects, gains, styles)
right.set(ylabel="Gain of fusion (percentage points)", xticks=effects)
fig.supxlabel("Size of the fNIRS response, relative to its background", fontsize=10)

# %%
# **As in the slides,** fusion can beat EEG alone. **But it is not free.** At 0.4 and
# below, fNIRS is little better than guessing, and fusion gains nothing or loses a few
# points, because it must learn its weights from few trials. The gain over EEG begins
# near 0.8, the simulator's default. When fNIRS is very strong, fusion is far ahead of
# EEG, but no better than fNIRS alone. So fusion pays most when the modalities are about
# equally good. Here their noise is also independent, which favours it.
#
# The "best single one" is picked for each person after seeing the accuracies, so it is
# a slightly unfair rival.
#
# Which rhythm does the blood follow?
# -----------------------------------
# We simulate an alpha rhythm (8 to 13 Hz) among 40 others. Its power drives the fNIRS
# signal a few seconds later. The slides compare three ways to find such a pair:
#
# - **Sensor power** takes each EEG channel's power, and then looks for weighted sums
#   that correlate with fNIRS, here with :func:`~mne_hyperscan.tkcca`.
# - **Unmixing each alone** splits each modality into sources by independent component
#   analysis (ICA), without looking at the other. Then it picks the best pair.
# - **mSPoC** searches for the EEG source and the fNIRS source together.
#
# Each is fitted on five minutes, and scored on the next five, in four simulations per
# point. The score is the
# correlation between the fNIRS source and its prediction from EEG power.

rate, n_lags = 1.0, 16  # one value of power per second, and lags from 0 to 15 s


def unmix_alone(train, test):
    """Fit ICA to each modality, and score the pair that is best in training."""
    icas = [
        FastICA(count, algorithm="deflation", tol=1e-3, random_state=0)
        for count in (24, 16)
    ]
    for ica, raw in zip(icas, train, strict=True):
        ica.fit(raw.get_data().T * 1e6)

    def sources(raws):
        fast, slow = (
            ica.transform(raw.get_data().T * 1e6)
            for ica, raw in zip(icas, raws, strict=True)
        )
        power = (fast**2).reshape(len(slow), -1, fast.shape[1]).mean(axis=1)
        past = np.lib.stride_tricks.sliding_window_view(power.T, n_lags, axis=1)
        return past, slow[n_lags - 1 :]

    past, slow = sources(train)
    fits = [LinearRegression().fit(own, slow) for own in past]
    explained = [
        fit.predict(own).var(axis=0) / slow.var(axis=0)
        for fit, own in zip(fits, past, strict=True)
    ]
    rhythm, partner = np.unravel_index(np.argmax(explained), np.shape(explained))
    past, slow = sources(test)
    predicted = fits[rhythm].predict(past[rhythm])[:, partner]
    return np.corrcoef(predicted, slow[:, partner])[0, 1]


def compare(snr, seed):
    """Give the score of mSPoC, of sensor power, and of unmixing each alone."""
    eeg, fnirs = hs.simulation.simulate_multimodal(
        snr=snr, sfreq=50, slow_sfreq=rate, rng=seed
    ).insts
    eeg.filter(8, 13)
    power = hs.band_power(eeg, 8, 13, sfreq=rate)
    halves = [
        [raw.copy().crop(start, stop, include_tmax=stop is None) for raw in insts]
        for insts in ([eeg, fnirs], [power, fnirs])
        for start, stop in ((0, 300), (300, None))
    ]
    train, test, power_train, power_test = halves
    lags = {"min_lag": 0, "max_lag": 15, "cv": None}
    return (
        hs.mspoc(train, **lags).score(test)[0],
        hs.tkcca(power_train, **lags).score(power_test)[0],
        unmix_alone(train, test),
    )


snrs = (-25, -20, -15, -10, 0)
scores = np.array([[compare(snr, [seed, k, -snr]) for k in range(4)] for snr in snrs])

fig, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
ax.axhline(0, color="k", linewidth=0.6)
styles = {
    "mSPoC": ("o-", "C0"),
    "Sensor power": ("s--", "C1"),
    "Unmixing each alone": ("^--", "C2"),
}
draw_curves(ax, snrs, scores, styles)
ax.set(xlabel="Power of the rhythm over the rest of the EEG (dB)", xticks=snrs)
ax.set_ylabel("Correlation in new data")
ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))

# %%
# **As in the slides,** mSPoC does better than sensor power, at -15 and -10 dB. Sources
# add up at the sensors as voltages, not as powers, so no weighted sum of sensor powers
# can cancel the other rhythms. **The gain has limits,** which the slides do not show.
# At 0 dB the rhythm is so strong that sensor power does about as well, and at -25 dB
# five minutes are too few for any method.
#
# The slides argue against unmixing each modality alone, but give no figures for it.
# Here it trails mSPoC from -15 dB up. That depends on the unmixing method: ICA can
# separate only sources that are not Gaussian, and most of our fNIRS sources are.
#
# Because mSPoC finds a source before it takes the power, its EEG pattern is a real
# electric field, which can be traced to a place in the brain. Like the slides, we draw
# it beside the weight of each delay and the fNIRS pattern. The true source is in the
# left motor cortex, and its effect on the blood peaks after 5 s.

eeg, fnirs = hs.simulation.simulate_multimodal(sfreq=50, rng=seed).insts
result = hs.mspoc({"EEG": eeg, "fNIRS": fnirs}, fmin=8, fmax=13)
result.plot_response()

# sphinx_gallery_thumbnail_number = 3
