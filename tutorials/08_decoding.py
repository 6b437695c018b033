"""
Decoding with other people and other modalities
===============================================

A brain-computer interface can borrow from other people's sessions, and from a second
modality recorded at the same time.
"""

# %%
# Learning from others what changes
# ---------------------------------
# Between training and test the cue changes, and new visual and auditory activity
# appears. CSP never saw it, and lets it through. But the change is alike in everyone,
# so :class:`~mne_hyperscan.decoding.SSCSP` can learn it from five other people.

from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

import mne_hyperscan as hs

(train, test), *others = hs.simulation.simulate_sessions(rng=0).insts
sscsp = hs.decoding.SSCSP(others)
for name, features in (("CSP", CSP(4)), ("ssCSP", sscsp)):
    pipeline = make_pipeline(features, LinearDiscriminantAnalysis())
    pipeline.fit(train.get_data(), train.events[:, 2])
    print(f"{name}: {pipeline.score(test.get_data(), test.events[:, 2]):.2f}")

# %%
# It chose how many directions to remove by leaving out each of the others in turn.

sscsp.plot_directions()

# %%
# The first two patterns that remain are the left and right motor sources.

sscsp.plot_patterns()

# %%
# EEG with fNIRS
# --------------
# :func:`~mne_hyperscan.decoding.fuse_modalities` trains a classifier per modality and a
# meta-classifier on their outputs, inside chronological cross-validation. The two
# Epochs have different rates and lengths.

eeg, fnirs = hs.simulation.simulate_fusion(200, fnirs_effect=0.4, rng=0).insts
windows = {"eeg": (0, 4), "hbo": (4, 11), "hbr": (4, 11)}
result = hs.decoding.fuse_modalities([eeg, fnirs], windows=windows)
result.plot_accuracies()

# %%
# fNIRS beats chance even on the trials that EEG gets wrong, which is why combining
# them helps. It just tells later.

result.plot_over_time()
