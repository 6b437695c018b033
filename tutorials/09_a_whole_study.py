"""
A whole study
=============

Are people more coupled when they cooperate than when they work alone, and do the more
coupled dyads perform better? We go from a table of files to tested answers, a report
and a draft of the methods section.
"""

# %%
# The table
# ---------
# A study starts from a table with a row for each recording. ``group`` names the dyad,
# ``role`` the person's place in it, and ``file`` their recording. Any other column is a
# *covariate*: a fact about the dyad, such as its score in the task.
#
# Here a simulator writes the table and the files for eight dyads. In each file,
# annotations mark the blocks of two conditions, "cooperate" and "solo". These people
# share a waveform, so we use ``cca``. With real partners, start with ``nlcca``.

import tempfile
from pathlib import Path

import mne

import mne_hyperscan as hs

folder = tempfile.TemporaryDirectory()
table = hs.simulation.simulate_study(8, duration=40, rng=0).write(folder.name)
print(*table.read_text().splitlines()[:5], sep="\n")

# %%
# Fitting every dyad
# ------------------
# :func:`~mne_hyperscan.run_study` fits each dyad with the method that you name. It also
# fits *pseudo-groups*: people from different dyads, who did the same task but never
# met. They show how much coupling the task alone produces.

study = hs.run_study(table, "cca", bands={"alpha": (8, 13)}, n_components=1)

# %%
# Each dyad gets a :term:`held-out` correlation ``r`` in each condition. ``r_pseudo`` is
# what its members reach with strangers. The difference is the *excess*, and all the
# tests below use it.

scores = study.to_data_frame()
print(scores[["group", "condition", "r", "r_pseudo", "excess"]].head(4).round(2))

# %%
# Are partners more coupled than strangers?
# -----------------------------------------
# They are while they cooperate, and not while they work alone. The ``effect`` is the
# mean excess, and ``ci_low`` to ``ci_high`` is its 95% interval.

print(study.test().round(3).to_string())
study.plot_test()

# %%
# Do the conditions differ?
# -------------------------
# One significant condition and one that is not do not prove a difference. For that,
# test the *contrast*: each dyad's excess in one condition minus that in the other.

print(study.contrast("cooperate", "solo").round(3).to_string())
study.plot_contrast("cooperate", "solo")

# %%
# Does coupling go with performance?
# ----------------------------------
# Here the ``effect`` is the correlation, over dyads, between the excess and the score.

print(study.correlate("task_score", "cooperate").round(4).to_string())
study.plot_covariate("task_score", "cooperate")

# %%
# Where are the sources?
# ----------------------
# The :term:`patterns <pattern>` are averaged over dyads, for each role apart.

study.plot_patterns()

# %%
# Writing it up
# -------------
# ``describe`` drafts a methods paragraph from what was really done.

print(study.describe())

# %%
# The report collects the tables and figures in one web page. ``write_table`` saves each
# dyad's scores, for R or a spreadsheet. See :doc:`/writing` for what to report.

report = mne.Report(title="Cooperation")
study.add_to_report(report)
report.save(Path(folder.name, "study.html"), open_browser=False)
study.write_table(Path(folder.name, "scores.csv"))
folder.cleanup()
