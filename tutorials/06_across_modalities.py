"""
EEG with fNIRS, and with fMRI
=============================

Blood flow follows the power of a rhythm, seconds later. mSPoC finds the rhythm, the
place where the blood responds, and the response's time course, all at once.
"""

# %%
# EEG and fNIRS
# -------------
# The EEG has 100 Hz and the fNIRS 7.8125 Hz. They need only start at the same moment.
# The band applies to the EEG alone.

import mne_hyperscan as hs

truth = hs.simulation.simulate_multimodal(sfreq=100, rng=0)
eeg, fnirs = truth.insts
result = hs.mspoc({"EEG": eeg, "fNIRS": fnirs}, fmin=8, fmax=13, max_lag=15)
result.plot_response()

# %%
# Both patterns lie over the left motor cortex, HbO rises as HbR falls, and the filter
# peaks near the true 5 s. The filtered power tracks the slow source.

result.plot_sources()

# %%
# The usual way, for comparison
# -----------------------------
# One can instead take each sensor's power, and give that to
# :func:`~mne_hyperscan.tkcca`. But sources add as fields, not as powers, so no filter
# on sensor power can isolate one of them.

power = hs.band_power(eeg, 8, 13, sfreq=1)
baseline = hs.tkcca({"EEG power": power, "fNIRS": fnirs}, min_lag=-5, max_lag=15)
baseline.plot_correlogram()
print(
    f"Held-out: mSPoC {result.cv_correlations[0]:.2f}, sensor power "
    f"{baseline.cv_correlations[0]:.2f}"
)

# %%
# EEG and fMRI
# ------------
# A 4D image, or its path, can be the slow recording. The repetition time comes from its
# header.

truth = hs.simulation.simulate_multimodal(slow="fmri", slow_snr=0, sfreq=100, rng=1)
eeg, bold = truth.insts
result = hs.mspoc({"EEG": eeg, "fMRI": bold}, fmin=8, fmax=13, max_lag=14)
result.plot_response()

# %%
# The second pattern is a NIfTI image on the same grid, with a volume per component.
# Save it with ``result.patterns[1].to_filename("pattern.nii.gz")``.

print(result.patterns[1].shape)
