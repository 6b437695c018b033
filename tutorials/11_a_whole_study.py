"""
A whole study
=============

Eight dyads cooperate in some blocks and work alone in others. Are they more coupled
when they cooperate, and does that go with how well they do?
"""

# %%
# The table
# ---------
# A study starts from a table with a row per recording. Here a simulator writes the
# files, whose annotations mark the conditions.

import tempfile

import mne_hyperscan as hs

folder = tempfile.TemporaryDirectory()
table = hs.simulation.simulate_study(8, duration=40, rng=0).write(folder.name)
print(table.read_text()[:160])

# %%
# Partners against strangers
# --------------------------
# One call fits each dyad, and also *pseudo-dyads* of people who never met. Whatever
# couples strangers, such as a film that everyone saw, is no interaction.

study = hs.run_study(table, "cca", bands={"alpha": (8, 13)}, n_components=1)
print(study.test())
study.plot_test()

# %%
# Conditions and behaviour
# ------------------------
# Both tests use each dyad's *excess*: its score minus what its members reach with
# strangers.

print(study.contrast("cooperate", "solo"))
study.plot_contrast("cooperate", "solo")
print(study.correlate("task_score", "cooperate"))
study.plot_covariate("task_score")

# %%
# Where, and how to report it
# ---------------------------
# Each role has a map of its own. ``describe`` drafts the methods section.

study.plot_patterns()
print(study.describe())
folder.cleanup()
