"""
From a lab's files to paired data
=================================

Three things commonly stand between a recording session and an analysis: both people
are in one file, their clocks disagree, or they lost different epochs.
"""

# %%
# We start from a clean EEG dyad with a shared signal, and spoil it in each way.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_hyperscan as hs

montage = mne.channels.make_standard_montage("biosemi32")
info = mne.create_info(montage.ch_names, 250.0, "eeg").set_montage(montage)
first, second = hs.simulation.simulate_dyad(
    120, coupling="waveform", lag=0, snr=-10, info=info, rng=0
).insts
triggers = np.cumsum(np.random.default_rng(0).uniform(2, 3, 40)) + 5
for raw in (first, second):
    raw.set_annotations(mne.Annotations(triggers, 0, "go"))

# %%
# Two people in one file
# ----------------------
# :func:`~mne_hyperscan.split_recording` recognises the usual prefixes and suffixes, and
# gives back plain names with their positions.

joint = first.copy().rename_channels(lambda name: f"{name}_S1")
joint.add_channels([second.copy().rename_channels(lambda name: f"{name}_S2")])
print(joint.ch_names[30:34])
first, second = hs.split_recording(joint, verbose=True)
print(second.ch_names[:4])

# %%
# Two clocks
# ----------
# Let the second amplifier start 2 s late, run 400 parts per million fast, and miss a
# trigger. Cropping by hand removes the offset, but not the drift.

stretched = mne.filter.resample(second.get_data(tmin=2), up=1.0004, npad=0)
late = mne.io.RawArray(stretched, second.info)
late.set_annotations(mne.Annotations((np.delete(triggers, 7) - 2) * 1.0004, 0, "go"))
by_hand = [first.copy().crop(2, 119), late.copy().crop(0, 117)]
aligned = hs.align_recordings([first, late], verbose=True)

# %%
# Look at the alignment before you trust it. Each dot is a trigger that both devices
# saw. Above, the second clock gains steadily on the first. Below, the errors that are
# left should scatter around zero, with no step or curve. ``aligned.add_to_report``
# puts this figure and its numbers in an :class:`mne.Report`.

aligned.plot()
print(f"The second amplifier really sampled at {aligned.sfreqs[1]:.2f} Hz.")

# %%
# A drift of 50 ms over the recording is enough to lose the coupling.

fig, axes = plt.subplots(1, 2, figsize=(10, 3), sharey=True, layout="constrained")
for ax, title, raws in zip(
    axes, ("Cropped by hand", "Aligned"), (by_hand, aligned), strict=True
):
    hs.cca(raws).plot_correlations(axes=ax, show=False)
    ax.set_title(title)
axes[0].get_legend().remove()

# %%
# Different epochs
# ----------------
# The second person has no eighth trial, and each loses another to artefacts. The
# methods pair what remains by themselves, and say how.

epochs = [
    mne.Epochs(raw, tmin=0, tmax=1.5, baseline=None, preload=True) for raw in aligned
]
epochs[0].drop(2)
epochs[1].drop(20)
result = hs.cca(epochs, n_components=1, verbose=True)
result.plot_patterns()

# %%
# Where the events leave any doubt, the methods raise instead of guessing. Then say
# what makes two epochs the same trial, with :func:`~mne_hyperscan.pair_epochs`.

paired = hs.pair_epochs(epochs, by="onset")
print([len(each) for each in paired])
