"""
An fNIRS dyad, and EEG with fNIRS
=================================

How do I analyse fNIRS? It measures blood oxygen, which changes over seconds, and it
sees the scalp as well as the brain. We first find the coupling between a parent and a
child. Then we relate one person's fNIRS to their own EEG.
"""

# %%
# A simulated dyad
# ----------------
# With your own data, convert light intensity to haemoglobin first, with MNE's
# :func:`~mne.preprocessing.nirs.optical_density` and
# :func:`~mne.preprocessing.nirs.beer_lambert_law`. Each site then has two channels: HbO
# and HbR, for haemoglobin with and without oxygen.
#
# Here we take fifteen minutes of two unrelated recordings, and add two things. One is a
# brain signal, in which the child follows the parent by 3 s. The other is blood flow in
# the scalp, which changes in both at once, as when they laugh or move together. Each
# person also gets a *short channel*, whose light source and detector are so close that
# it sees only the scalp.

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d

import mne_hyperscan as hs

rng = np.random.default_rng(0)
brain, scalp = gaussian_filter1d(rng.standard_normal((2, 900)), 1.5)
raws = {}
for name, delay in (("Parent", 0), ("Child", 3)):
    person = hs.simulation.simulate_multimodal(900, sfreq=50, slow_sfreq=1, rng=rng)
    raw, pattern = person.insts[1], person.patterns[1].data[:, 0]
    own = np.outer(pattern, np.roll(brain, delay) / brain.std())
    size = raw.get_data().std(axis=1)
    skin = np.outer(size * rng.uniform(1, 3, len(size)), scalp / scalp.std())
    raw = mne.io.RawArray(raw.get_data() + own + skin, raw.info)

    noise = 0.02 * size[:2, None] * rng.standard_normal((2, raw.n_times))
    short = mne.io.RawArray(skin[:2] + noise, mne.pick_info(raw.info, [0, 1]))
    short.rename_channels(lambda channel: f"S1_D20 {channel[-3:]}")
    for channel in short.info["chs"]:  # the detector lies 8 mm from the source
        channel["loc"][6:9] = channel["loc"][3:6] + [0.008, 0, 0]
    raws[name] = raw.add_channels([short])

# %%
# The scalp comes first
# ---------------------
# :func:`~mne_hyperscan.tkcca` predicts the second recording from the first, over a
# range of delays, or *lags*. The band from 0.02 to 0.2 Hz leaves out slow drift and the
# heartbeat. The *correlogram* shows how much each lag contributes.

settings = {"fmin": 0.02, "fmax": 0.2, "max_lag": 6}
result = hs.tkcca(raws, **settings)
result.plot_correlogram()
print(f"Held-out r: {result.cv_correlations[0]:.2f}")

# %%
# The correlation is high and peaks at no lag: we have found the scalp.
#
# Removing the scalp
# ------------------
# ``confounds="short"`` subtracts whatever each person's short channels can explain. We
# also test the result. Slow signals hold few independent samples, so chance alone can
# take their correlation far from zero.

result = hs.permutation_test(
    raws, "tkcca", confounds="short", n_permutations=39, rng=0, **settings
)
result.plot_correlogram()
print(f"Held-out r: {result.cv_correlations[0]:.2f}, p = {result.p_values[0]:.3f}")

# %%
# The peak is now at 3 s, and a positive lag means that the second person follows. The
# patterns show where the signal lies. Each bar joins a light source to a detector. HbO
# and HbR have opposite signs, as is typical of brain activity. Which of the two is
# positive is arbitrary.

result.plot_patterns()

# %%
# One person's EEG and fNIRS
# --------------------------
# The two recordings can also be two kinds of measurement, or *modalities*, of one
# person. Blood flow follows the power of a brain rhythm, some seconds later.
# :func:`~mne_hyperscan.mspoc` finds the rhythm, the place where the blood responds, and
# the time course of that response, all at once.
#
# The recordings may have different sampling rates, but must start at the same moment.
# The fast one comes first, and the band applies to it alone.

eeg, fnirs = hs.simulation.simulate_multimodal(sfreq=100, rng=0).insts
result = hs.mspoc({"EEG": eeg, "fNIRS": fnirs}, fmin=8, fmax=13, max_lag=15)
result.plot_response()

# %%
# Both patterns lie over the left motor cortex, and the response peaks near the 5 s that
# we simulated.
#
# The slow recording can also be fMRI: pass a 4D image, or its path. Its pattern is then
# an image too, which ``result.patterns[1].to_filename("pattern.nii.gz")`` saves.

eeg, bold = hs.simulation.simulate_multimodal(
    slow="fmri", slow_snr=0, sfreq=100, rng=1
).insts
hs.mspoc({"EEG": eeg, "fMRI": bold}, fmin=8, fmax=13, max_lag=14).plot_response()

# sphinx_gallery_thumbnail_number = 3
