"""
A first dyad
============

Do two people's brain rhythms grow and fade together? If so, where in the head, and who
leads? We answer this for one pair of MEG recordings, and write a report.
"""

# %%
# The recordings
# --------------
# We simulate six minutes of two people in 306-channel MEG scanners. Each brain holds
# many *sources*: patches of cortex whose activity reaches the sensors. One source in
# each person is coupled to one in the other. The two have different waveforms, but they
# grow and fade together. Person A leads by 0.3 s at first, then follows by 0.4 s, then
# leads by 0.2 s.
#
# With your own data, read two files with :func:`mne.io.read_raw`, and mark bad channels
# and spans as you would for any MNE analysis. If each person had their own amplifier,
# first call :func:`~mne_hyperscan.align_recordings`, as in the previous tutorial.

import tempfile
from pathlib import Path

import mne

import mne_hyperscan as hs

dyad = hs.simulation.simulate_dyad(
    360, lag=(0.3, -0.4, 0.2), regions=("left motor", "occipital"), rng=0
)
raw_a, raw_b = dyad.insts
raw_a.info["bads"] = ["MEG 2443"]
raw_b.annotations.append(100, 5, "BAD_movement")

# %%
# The fit
# -------
# The coupled source has only 3% of the background's power, so no single sensor shows it
# well. :func:`~mne_hyperscan.nlcca` therefore looks for a *filter* for each person: a
# weighted sum of the sensors that picks out one source. It chooses the two filters
# whose outputs rise and fall in power most alike. Such a pair of sources is a
# *component*.
#
# ``fmin`` and ``fmax`` give the rhythm's frequencies in Hz. We ask for two components,
# although only one is real, to see what a false one looks like. The bad channel is left
# out, and the five bad seconds are left out of both people.

result = hs.nlcca(
    {"Person A": raw_a, "Person B": raw_b}, fmin=8, fmax=30, n_components=2
)
result

# %%
# Which number to believe
# -----------------------
# The components are named C0 and C1, and each has two correlations. The *in-sample* one
# is measured on the data that the filters were chosen for, so it is above zero even
# for C1. The *held-out* one is measured on data that were set aside during the fit.
# Only C0 keeps its correlation there. Always quote the held-out figure.

result.plot_correlations()

# %%
# A component is called *supported* if the 95% interval of its held-out correlation lies
# above zero. Interpret only those.

print(result.cv_correlations.round(2), result.supported)

# %%
# Where the sources are
# ---------------------
# A component's *pattern* shows how strongly its source appears at each sensor. The
# magnetometers show two lobes, one on each side of the source. The gradiometers peak
# right over it: on the left side in A, and at the back of the head in B.

result.plot_patterns(0)

# %%
# These are the two sources' *envelopes*, which trace the strength of the rhythm from
# moment to moment. They rise and fall together.

result.plot_sources(components=0)

# %%
# Who leads
# ---------
# The *lag* is the delay between the two envelopes, and is positive when the second
# person follows. Each 10-second window gets its own lag. The lag changes only where the
# data favour a new one by more than noise could, so the track is steady and yet can
# jump. The bands are 95% intervals.

result.plot_lags(0)

# %%
# The search finds lags even for a false component. So read the leader from
# ``get_lead``, which names one only where there is coupling and the interval excludes
# zero. For C0 it recovers the three lags that we simulated. For C1 it names no one.

print(result.get_lead().round(2))

# %%
# Keeping it
# ----------
# An :class:`mne.Report` is a web page. This one holds the figures above, and says what
# was done to the data. You can also save the result itself, and read it back later.

report = mne.Report(title="Dyad 1")
result.add_to_report(report, title="8-30 Hz")
with tempfile.TemporaryDirectory() as folder:  # use a folder of your own
    report.save(Path(folder, "dyad1.html"), open_browser=False)
    result.save(Path(folder, "dyad1-hs.h5"))
    print(hs.read_result(Path(folder, "dyad1-hs.h5")))

# sphinx_gallery_thumbnail_number = 2
