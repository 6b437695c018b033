"""
Campi et al. (2013): rhythms that wax and wane together
=======================================================

Two people's brain rhythms rarely match wave for wave. But their *energy*, which is how
strong a rhythm is from moment to moment, may rise and fall together, perhaps with a
delay. Campi et al. proposed non-linear canonical correlation analysis (NLCCA) to find
such rhythms in MEG. Here we repeat their three experiments on simulated data, where
the right answer is known.

We run each experiment twice with :func:`~mne_hyperscan.nlcca`. ``algorithm="paper"``
is our implementation of the procedure in the paper, not the authors' own program.
``algorithm="search"`` is the default of this package. The
:doc:`method's page </methods/nlcca>` explains both, and the paper is in the
:doc:`references </references>`.
"""

# %%
# As in the paper, we use the 204 gradiometers of a Neuromag MEG helmet. The simulated
# signals already lie between 8 and 30 Hz, so they need no filter.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_hyperscan as hs

# sphinx_gallery_thumbnail_number = 3
SEED = 0
ALGORITHMS = {"paper": "Paper's algorithm", "search": "Our search"}
helmet = hs.simulation.neuromag_info()
helmet = mne.pick_info(helmet, mne.pick_types(helmet, meg="grad"))

# %%
# Can two sources be told apart?
# ------------------------------
# A *source* is a small patch of active brain, and its *pattern* is a map of how
# strongly it reaches each sensor. Each person here has two sources: one at the back of
# the head (occipital), and one further up and to the left (parietal). Both burst every
# two seconds, and they take turns at being the strong one. When the first person's
# occipital source is strong, so is the second person's parietal source.
#
# So the method should find two *components*, each of which pairs one person's
# occipital source with the other's parietal source. ``weak`` is the size of a weak
# burst relative to a strong one: the nearer it is to 1, the more alike the sources
# behave. As in the paper, we first reduce each recording to its ten strongest
# directions (``n_pca``).

weaks, sources, two_fits = [0.3, 0.5, 0.7, 0.9], {}, {}
for weak in weaks:
    two = hs.simulation.simulate_two_sources(weak=weak, info=helmet, rng=SEED)
    for algorithm in ALGORITHMS:
        two_fits[weak, algorithm] = hs.nlcca(
            two.insts, algorithm=algorithm, n_components=3, n_pca=10, max_lag=0, cv=None
        )
    two.insts.clear()  # only the true patterns are needed from here on
    sources[weak] = two

titles = ["One true pair", "The other true pair"]
fig = hs.viz.plot_patterns(sources[0.5].patterns, titles=titles, show=False)
fig.suptitle("The truth")
for algorithm, label in ALGORITHMS.items():
    fig = two_fits[0.5, algorithm].plot_patterns(show=False)
    fig.suptitle(f"{label}, weak = 0.5")

# %%
# Each column is a component, and r is the correlation of its two energies. Both
# algorithms find the two true pairs, in either order. We asked for a third component
# too: its correlation is low, and its maps are noise.
#
# ``cv=None`` saves time, but it means that r is *in-sample*: measured on the data that
# were fitted, and so too high. That is safe only because we can check against the
# truth. With your own data, keep the default.
#
# To follow the maps as the task gets harder, we compare each with the true one by
# their *cosine*, which is 1 for the same shape and 0 for unrelated ones. The curve
# shows the worst of the four maps.

fig, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
for algorithm, label in ALGORITHMS.items():
    worst = []
    for weak in weaks:
        # The axes are person, true source and component.
        cosines = sources[weak].pattern_cosines(two_fits[weak, algorithm].patterns)
        orders = cosines[:, [0, 1], [0, 1]], cosines[:, [0, 1], [1, 0]]
        worst.append(max(order.min() for order in orders))
    ax.plot(weaks, worst, "o-", label=label)
    print(f"{label}: {np.round(worst, 2)}")
ax.set(xlabel="Weak burst / strong burst", ylabel="Worst cosine", ylim=(0, 1.05))
ax.legend()

# %%
# **As in the paper,** the sources separate at 0.3, and the correlations tell real
# components from noise.
#
# **Unlike the paper,** they also separate at 0.5, where the authors found them merged
# into one. Since that holds for both algorithms, it is no merit of our search. The data
# may be the reason: we give each source waves of its own and simulate the background,
# while the paper used a real one and does not say how its waves were made.
#
# Our search gains nothing in this experiment. With only ten directions it can even do
# worse: with ``SEED = 1`` it blends the sources from 0.7 on, and the paper's algorithm
# does not. With its default settings it then keeps them apart at 0.7, but not at 0.9.
#
# Is the lag found?
# -----------------
# The *lag* is the delay between the two people's energies. The paper took recordings
# of people who had received the same stimuli, delayed one of each pair by a known
# time, and asked whether the method recovered that time.
#
# We simulate five people who share one rhythm for eight minutes. The rhythm has about
# 3% of the power of the rest of the brain (-15 dB). Each person gets one of the paper's
# five delays, so the ten pairs have true lags from 0.1 to 1 s.
# :func:`~mne_hyperscan.fit_pairs` fits all ten, and gives every window of 10 s its own
# lag.


def delayed(raw, seconds):
    """Delay a recording. What falls off its end comes back at its start."""
    shift = round(seconds * raw.info["sfreq"])
    return mne.io.RawArray(np.roll(raw.get_data(), shift, axis=1), raw.info)


delays = [0, 0.1, 0.25, 0.5, 1]
settings = {"max_lag": 1.5, "lag_step": 0.1, "window": 10, "n_pca": 30}


def cohort_lags(duration, snr):
    """Give the pairs' true lags, and each algorithm's lags as pairs x windows."""
    raws = hs.simulation.simulate_dyad(
        duration, snr=snr, n_people=5, lag=0, info=helmet, rng=SEED
    ).insts
    for person, delay in enumerate(delays):
        raws[person] = delayed(raws[person], delay)
    found = {}
    for algorithm in ALGORITHMS:
        cohort = hs.fit_pairs(raws, "nlcca", algorithm=algorithm, cv=None, **settings)
        found[algorithm] = np.array([fit.window_lags[0] for fit in cohort])
    true = [delays[second] - delays[first] for first, second in cohort.pairs]
    return np.array(true), found


true, found = cohort_lags(480, snr=-15)

fig, axes = plt.subplots(1, 2, figsize=(8, 3.8), sharey=True, layout="constrained")
for k, (algorithm, label) in enumerate(ALGORITHMS.items()):
    windows, ax = found[algorithm], axes[k]
    means = windows.mean(axis=1)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8, label="Perfect")
    x = np.repeat(true, windows.shape[1])
    ax.plot(x, windows.ravel(), "_", color="grey", alpha=0.4, label="One window")
    ax.plot(true, means, "o", color=f"C{k}", label="Mean of a pair")
    r = np.corrcoef(true, means)[0, 1]
    ax.set(title=f"{label}: r = {r:.2f}", xlabel="True lag (s)")
    print(f"{label}: r = {r:.2f}, mean lags {means[np.argsort(true)].round(2)} s")
axes[0].set_ylabel("Estimated lag (s)")
axes[1].legend(loc="lower right")

# %%
# **As in the paper,** the lag can be recovered. The authors report r = 0.74 between
# true and estimated lags. That was on real recordings, which are harder, so the numbers
# cannot be compared directly.
#
# **Unlike the paper,** we find its algorithm unreliable. It gets some pairs right, but
# in others it settles on the wrong sources, and their lags wander. Its r depends on
# luck: about 0.7 here, and about 0 with ``SEED = 1``. Some of that may be due to our
# implementation, which starts once, from random weights and no lag. The paper does not
# say how to start. Our search gets all ten pairs right with both seeds.
#
# Does that advantage hold at other strengths of the rhythm? The *signal-to-noise ratio*
# is the rhythm's power relative to the rest: -20 dB is 1%, and -10 dB is 10%. To keep
# this quick, these recordings last only 30 s.

snrs, right = [-20, -15, -10, -5], {algorithm: [] for algorithm in ALGORITHMS}
for snr in snrs:
    true, found = cohort_lags(30, snr)
    for algorithm, windows in found.items():
        errors = np.abs(windows - true[:, None]).round(3)
        right[algorithm].append(100 * np.mean(errors <= 0.1))

fig, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
for algorithm, label in ALGORITHMS.items():
    ax.plot(snrs, right[algorithm], "o-", label=label)
    print(f"{label}: {np.round(right[algorithm])} %")
ax.set(xlabel="Signal-to-noise ratio (dB)", xticks=snrs, ylim=(0, 105))
ax.set_ylabel("Windows within 0.1 s of the truth (%)")
ax.legend()

# %%
# Our search is well ahead from -15 dB up. At -20 dB the gain is gone: half a minute is
# too little for either algorithm, and neither does much better than a blind guess.
# Longer recordings reach weaker rhythms; see the :doc:`validation </validation>`.
#
# Do groups give the same maps at every delay?
# --------------------------------------------
# In the paper, the maps of a single pair were hard to interpret. So the authors joined
# five people's recordings end to end, did the same for five others, and fitted the two
# long recordings. A list of recordings does that here.
#
# All ten simulated people have an occipital source, each pointing in its own
# direction. We delay group B by three different times. A delay does not move a
# source, so every column of the grid should show the same two maps. The titles give
# *held-out* correlations, measured on data that the fit did not see, and a map is grey
# if that correlation is not clearly above zero.

ten = hs.simulation.simulate_dyad(
    60, n_people=10, lag=0, regions=["occipital"] * 10, info=helmet, rng=SEED
).insts
groups = {"Group A": ten[:5]}
for delay in (0, 0.25, 1):
    groups[f"Group B, {delay} s late"] = [delayed(raw, delay) for raw in ten[5:]]
pairs = [("Group A", name) for name in list(groups)[1:]]

for algorithm, label in ALGORITHMS.items():
    cohort = hs.fit_pairs(
        groups, "nlcca", pairs=pairs, algorithm=algorithm, cv=2, **settings
    )
    fig = cohort.plot_pair_patterns(show=False)
    fig.suptitle(label)
    print(f"{label}: lags of {cohort.to_data_frame()['median_lag'].round(2).values} s")

# %%
# **As in the paper,** joined groups can give matching maps: our search finds a patch at
# the back of the head in both groups, at every delay, and lags near the true ones. The
# patches differ in shape because the sources point in different directions. For the
# same reason one set of weights suits only some of the people, so the held-out
# correlation is modest. With ``SEED = 1``, some of these correct maps are grey.
#
# **Unlike the paper,** joining people does not rescue the paper's algorithm here. Its
# maps change with the delay, and most of its lags are wrong. The grey warns of that
# even if you do not know the truth. But our groups have five minutes of data each, and
# the paper's had about forty.
