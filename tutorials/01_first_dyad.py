"""
A first dyad
============

Two people sit in 306-channel MEG scanners. Somewhere in each brain, a rhythm waxes and
wanes together with one in the other. We find both, and write a report.
"""

# %%
# The recordings
# --------------
# With your own data, read two files with :func:`mne.io.read_raw_fif`. They must start
# at the same moment. Here the shared rhythm has 3% of the background's power.

import mne

import mne_hyperscan as hs

dyad = hs.simulation.simulate_dyad(240, regions=("left motor", "occipital"), rng=0)
raw_a, raw_b = dyad.insts
raw_b.annotations.append(100, 5, "BAD_movement")
raw_a.info["bads"] = ["MEG 2443"]

# %%
# The fit
# -------
# :func:`~mne_hyperscan.nlcca` looks for one source in each person whose energies
# correlate. The bad channel is left out, and so are the bad five seconds, in both
# people. We ask for two components, although only one was planted.

result = hs.nlcca(
    {"Person A": raw_a, "Person B": raw_b}, fmin=8, fmax=30, n_components=2
)
result

# %%
# Which number to believe
# -----------------------
# In-sample, both components look strong. On data that the fit did not see, only
# the first remains. Always quote the held-out figure.

result.plot_correlations()

# %%
# Where the sources are
# ---------------------
# Magnetometers show the two lobes of a dipole's field. Gradiometers peak right over
# the source, and are drawn without sign.

result.plot_patterns(0)

# %%
# The envelopes rise and fall together, B's a quarter of a second later.

result.plot_sources(components=0)

# %%
# Keeping it
# ----------
# Patterns are ordinary :class:`mne.Evoked` objects, with component k at time k. The
# report holds all of the above, and says what was done to the data.

print(result.patterns[0])
report = mne.Report(title="Dyad 1")
result.add_to_report(report, title="8-30 Hz")

# %%
# Write them with ``report.save("dyad1.html")`` and ``result.save("dyad1-hs.h5")``.

# sphinx_gallery_thumbnail_number = 2
