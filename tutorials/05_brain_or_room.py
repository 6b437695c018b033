"""
Brain or room?
==============

The component is more than chance, but does it come from the brain? Two people in one
room share the mains, and hear the same sounds. Either can couple their recordings more
strongly than any interaction. Here we recognise both, and remove them.
"""

# %%
# The recordings
# --------------
# These two people share a weak brain signal, which is what we hope to find. We add
# mains noise to both recordings, and a response to a sound that both hear. The sound
# itself is recorded in an extra channel, named ``"stimulus"``.

import mne

import mne_hyperscan as hs

montage = mne.channels.make_standard_montage("biosemi32")
info = mne.create_info(montage.ch_names, 200.0, "eeg").set_montage(montage)
dyad = hs.simulation.simulate_dyad(120, info=info, coupling="waveform", lag=0, rng=0)
raws = hs.simulation.add_nuisance(dyad.insts, "line", strength=0.5, rng=1)
raws = hs.simulation.add_nuisance(raws, "stimulus", strength=0.2, rng=2)

# %%
# Since this is a simulation, we can ask how well the first component's pattern matches
# the true one. The match is a cosine: 1 is perfect, and 0 is unrelated.


def check(result):
    """Print the first component's score and flags, and its match with the truth."""
    match = dyad.pattern_cosines(result.patterns)[:, 0, 0].min()
    print(f"Held-out r: {result.cv_correlations[0]:.2f}")
    print(f"Flags: {list(result.flags[0])}")
    print(f"Match with the true pattern: {match:.2f}")


# %%
# The mains raises a flag
# -----------------------
# Every fit examines its components for signs of common artefacts, and raises a *flag*
# for each that it finds. A flag normally comes as a warning, which ``verbose="error"``
# hides on this page.

result = hs.cca(raws, verbose="error")
check(result)

# %%
# The correlation is nearly perfect, and the pattern is wrong. ``plot_properties`` shows
# why: nearly all that the two sources share is one line at 50 Hz. The flag names the
# remedy.

result.plot_properties(0)

# %%
# The stimulus raises none
# ------------------------
# ``notch=50`` removes the mains.

result = hs.cca(raws, notch=50)
check(result)

# %%
# The flag is gone, but the pattern is still wrong. This component is the response to
# the sound. That is true brain activity, so no flag can tell it from interaction.
#
# A common cause such as this is a *confound*. If you recorded it, name it in
# ``confounds``. Whatever follows it in each channel, at a range of delays, is then
# subtracted before the fit.

result = hs.cca(raws, notch=50, confounds="stimulus")
check(result)
result.plot_properties(0)

# %%
# Now the first component is the signal that we planted. Its correlation is the lowest
# of the three, so a high correlation is no sign of a good analysis. The notes record
# what was removed.

print(*result.notes, sep="\n")

# %%
# The guide lists :doc:`all the flags </flags>`, and :doc:`what else can be removed
# </confounds>`, such as eye movements or the blocks of a task.
