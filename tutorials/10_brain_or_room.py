"""
Brain or room?
==============

A component can be far beyond chance, and still have nothing to do with the brain. Here
we find out what one is made of, and when it was there.
"""

# %%
# The room comes first
# --------------------
# These two people share a rhythm in every other 40 seconds. They also share the mains,
# as everyone in a room does.

import mne

import mne_hyperscan as hs

montage = mne.channels.make_standard_montage("biosemi32")
info = mne.create_info(montage.ch_names, 200.0, "eeg").set_montage(montage)
dyad = hs.simulation.simulate_dyad(
    160, info=info, coupling="waveform", lag=0, rho=(1, 0, 1, 0), rng=0
)
raws = hs.simulation.add_nuisance(dyad.insts, "line", strength=0.3, rng=1)
hs.cca(raws, verbose="error").plot_properties(0)  # without "error", it warns too

# %%
# The first component is the mains: the shared spectrum is one line, and the result is
# flagged. The flag also names the remedy. With ``notch``, the rhythm comes first.

result = hs.cca(raws, notch=50)
result.plot_properties(0)

# %%
# When were they coupled?
# -----------------------
# The result keeps its held-out scores over time, so any conditions can be compared
# without fitting again. Annotations of the first recording are used by default.

blocks = mne.Annotations([0, 40, 80, 120], 40, ["together", "apart"] * 2)
result.plot_scores("condition", conditions=blocks, components=0)
print(result.get_scores("condition", conditions=blocks).round(2).head(2))
