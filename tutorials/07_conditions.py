"""
Conditions, and other measures of coupling
==========================================

Is a dyad more coupled in one condition than in another? We compare two conditions
within one dyad. Then we pass the dyad's sources to mne-connectivity, to see at which
frequencies they are coupled.
"""

# %%
# Marking the conditions
# ----------------------
# These two people work together for 30 s, then apart for 30 s, four times over. They
# share an alpha rhythm only while together. Conditions are marked as annotations that
# have a duration, on the first recording.

import matplotlib.pyplot as plt
import mne
from mne_connectivity import spectral_connectivity_epochs

import mne_hyperscan as hs

montage = mne.channels.make_standard_montage("biosemi32")
info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
noise = hs.simulation.simulate_dyad(
    240, info=info, coupling="none", band=(1, 40), rng=0
)
alpha = {"coupling": "waveform", "lag": 0, "band": (8, 13), "snr": -8}
raws = hs.simulation.simulate_dyad(
    background=noise.insts, rho=(1, 0) * 4, rng=1, **alpha
).insts
raws[0].set_annotations(
    mne.Annotations(range(0, 240, 30), 30, ["together", "apart"] * 4)
)

# %%
# One fit for all conditions
# --------------------------
# Fit the whole recording once. Both conditions are then measured through the same
# :term:`filters <filter>`, so that you compare the same source in each. The result
# keeps its :term:`held-out` correlation over time.

result = hs.cca(raws, n_components=1)
result.plot_scores("time", window=10)

# %%
# The correlation comes and goes with the blocks. ``get_scores`` gives it for each
# condition, with a 95% interval.

print(result.get_scores("condition").round(2))

# %%
# ``contrast`` tests the difference, by shuffling the conditions' names among pieces of
# the recording. The ``effect`` is the correlation in the first condition minus that in
# the second.

print(result.contrast("together", "apart").round(4))

# %%
# That is a finding about this one dyad. To conclude anything about people in general,
# you need :doc:`a whole study <09_a_whole_study>`.
#
# Passing the sources to mne-connectivity
# ---------------------------------------
# Other packages offer other measures of coupling, such as coherence and phase locking.
# They can work on our sources, instead of on a thousand pairs of sensors.
#
# Ask for the sources with ``held_out=True``. The final filters were chosen to make
# these very recordings correlate, so they would inflate any measure of coupling. With
# ``held_out=True``, each moment passes through filters that were fitted without it.

source_a, source_b = result.get_sources(raws, held_out=True)

# %%
# mne-connectivity wants both people in one object. So we give the two sources different
# names, join them, and cut each condition into epochs of 2 s.

both = source_a.rename_channels({"C0": "A"})
both.add_channels([source_b.rename_channels({"C0": "B"})])
events, event_id = mne.events_from_annotations(both, chunk_duration=2)
epochs = mne.Epochs(both, events, event_id, tmin=0, tmax=1.99, baseline=None)

# %%
# *Coherence* is like a correlation at each frequency, from 0 to 1. It is high only in
# the alpha band, and only while the two work together.

fig, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
for condition, style in (("together", "-"), ("apart", "--")):
    coherence = spectral_connectivity_epochs(
        epochs[condition], method="coh", indices=([0], [1]), fmin=3, fmax=30
    )
    ax.plot(coherence.freqs, coherence.get_data()[0], style, label=condition)
ax.set(xlabel="Frequency (Hz)", ylabel="Coherence", ylim=(0, 1))
ax.legend(frameon=False)

# %%
# Coherence is never negative, so chance leaves it a little above zero, and more so with
# fewer epochs. Compare conditions that have equally many.
