"""
From a lab's files to paired data
=================================

How do I get two people's files ready to compare? Every method needs one recording per
person, in which the same sample is the same moment. We get there from four common
starting points: one file for both people, two files with separate clocks, a BIDS
dataset and an XDF file.
"""

# %%
# To have something to work on, we simulate the EEG of a :term:`dyad`: two people who
# were recorded together. They share one signal, and both recordings mark the same 40
# triggers. All files go into a temporary folder.

import struct
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import mne_bids
import numpy as np

import mne_hyperscan as hs

temporary = tempfile.TemporaryDirectory()
folder = Path(temporary.name)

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
# When one amplifier records both people, a tag in each channel's name says whose it is.
# We make such a recording.

joint = first.copy().rename_channels(lambda name: f"{name}_S1")
joint.add_channels([second.copy().rename_channels(lambda name: f"{name}_S2")])
print(joint.ch_names[30:34])

# %%
# :func:`~mne_hyperscan.split_recording` recognises the usual tags. It returns a
# recording for each person, with plain channel names.

first, second = hs.split_recording(joint)
print(second.ch_names[:4])

# %%
# Two files with separate clocks
# ------------------------------
# Two amplifiers never start together, and one clock always runs a little faster. The
# difference at the start is the *offset*, and the difference in speed is the *drift*.
# Here the second amplifier starts 2 s late, runs 400 parts per million fast, and misses
# one trigger.

stretched = mne.filter.resample(second.get_data(tmin=2), up=1.0004, npad=0)
late = mne.io.RawArray(stretched, second.info)
late.set_annotations(mne.Annotations((np.delete(triggers, 7) - 2) * 1.0004, 0, "go"))

# %%
# :func:`~mne_hyperscan.align_recordings` measures the offset and the drift from the
# triggers, and resamples the second recording to the clock of the first. Check its
# figure before you trust it. Each dot is a trigger that both devices saw. The upper
# panel shows the drift. The lower one shows the error that is left, which should
# scatter around zero with no step or curve.

aligned = hs.align_recordings([first, late])
aligned.plot()
print(f"Offset {aligned.offsets[1]:.3f} s, drift {aligned.drifts[1]:.0f} ppm")

# %%
# Was that needed? Cropping by hand removes the offset, but leaves a drift of 50 ms by
# the end. :func:`~mne_hyperscan.cca`, which looks for a shared signal, then finds
# nothing. The :doc:`next tutorial <02_first_dyad>` explains these figures; for now,
# compare the held-out correlations of C0.

by_hand = [first.copy().crop(2, 119), late.copy().crop(0, 117)]
fig, axes = plt.subplots(1, 2, figsize=(10, 3), sharey=True, layout="constrained")
for ax, title, raws in zip(
    axes, ("Cropped by hand", "Aligned"), (by_hand, aligned), strict=True
):
    hs.cca(raws).plot_correlations(axes=ax, show=False)
    ax.set_title(title)
axes[0].get_legend().remove()

# %%
# Epochs that differ
# ------------------
# If you cut the recordings into epochs, each person loses different ones. Here the
# second person has no eighth trial, and each loses another to an artefact. The methods
# pair the epochs that remain, and their notes say how.

epochs = [
    mne.Epochs(raw, tmin=0, tmax=1.5, baseline=None, preload=True) for raw in aligned
]
epochs[0].drop(2)
epochs[1].drop(20)
print(hs.cca(epochs).notes[0])

# %%
# If the events leave any doubt, you get an error instead of a guess. Then use
# :func:`~mne_hyperscan.pair_epochs` to say what makes two epochs the same trial.

paired = hs.pair_epochs(epochs, by="onset")
print([len(each) for each in paired])

# %%
# A BIDS dataset
# --------------
# BIDS is a standard folder layout. It keeps bad channels and events in tables beside
# each recording. We write our two unaligned recordings that way, with one bad channel.

late.info["bads"] = ["Oz"]
paths = [
    mne_bids.BIDSPath(subject=subject, task="talk", datatype="eeg", root=folder)
    for subject in ("01", "02")
]
for raw, path in zip((first, late), paths, strict=True):
    mne_bids.write_raw_bids(
        raw, path, format="BrainVision", allow_preload=True, verbose="error"
    )

# %%
# Pass a ``BIDSPath`` in place of a recording, and the tables are read too. BIDS has no
# shared clock, so the recordings still need aligning.

aligned = hs.align_recordings(paths)
print("Bad channels:", aligned[1].info["bads"])
print(f"Held-out correlation: {hs.cca(aligned).cv_correlations[0]:.2f}")

# %%
# An XDF file
# -----------
# Lab Streaming Layer records several devices into one XDF file. Each device sends a
# *stream*, in which every sample has a timestamp. Your recording software writes this
# file, so you can skip the next block: it only stands in for that software.


def write_xdf(fname, streams):
    """Write EEG streams, each given as a Raw and the timestamps of its samples."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    chunks = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, (name, (raw, stamps)) in enumerate(streams.items(), 1):
        channels = "".join(
            f"<channel><label>{label}</label><unit>volts</unit></channel>"
            for label in raw.ch_names
        )
        header = (
            f"<info><name>{name}</name><type>EEG</type>"
            f"<channel_count>{len(raw.ch_names)}</channel_count>"
            f"<nominal_srate>{raw.info['sfreq']}</nominal_srate>"
            "<channel_format>double64</channel_format>"
            f"<desc><channels>{channels}</channels></desc></info>"
        )
        rows = np.column_stack([stamps, raw.get_data().T]).astype("<f8")
        samples = b"".join(b"\x08" + row.tobytes() for row in rows)
        chunks += [
            chunk(2, struct.pack("<I", number) + header.encode()),
            chunk(4, struct.pack("<Idd", number, 0, 0)),  # a clock offset of zero
            chunk(3, struct.pack("<IBI", number, 4, len(rows)) + samples),
        ]
    fname.write_bytes(b"".join(chunks))


streams = {"Parent": (first, first.times), "Child": (late, 2 + late.times / 1.0004)}
write_xdf(folder / "talk.xdf", streams)

# %%
# :func:`~mne_hyperscan.read_xdf` uses the timestamps to put the streams on one clock,
# so no triggers are needed. It returns a dict of Raws, which any method takes as it is.
# We add the electrodes' positions, so that the result can be drawn on a head.

raws = hs.read_xdf(folder / "talk.xdf", streams=["Parent", "Child"])
for raw in raws.values():
    raw.set_montage(montage)
result = hs.cca(raws)
print(f"Held-out correlation: {result.cv_correlations[0]:.2f}")
result.plot_patterns(0)

temporary.cleanup()

# %%
# The guide has more on :doc:`file formats </files>` and on :doc:`clocks and epochs
# </alignment>`.
