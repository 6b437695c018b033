"""
A group under one stimulus
==========================

What do the brains of a whole audience have in common? When people watch the same film,
it drives a similar response in each. We find that response, see who has it, and ask how
alike its patterns are.
"""

# %%
# What the group shares
# ---------------------
# Six people wear the same EEG cap. Five watch a film, and the sixth, F, does not.

import mne_hyperscan as hs

design = {"conditions": {"film": 0}, "roles": list("ABCDE"), "n_channels": 32}
viewers = hs.simulation.simulate_study(2, stimulus=["film"], rng=0, **design)
others = hs.simulation.simulate_study(2, rng=1, **design)
group = dict(zip("ABCDE", viewers.table["file"], strict=False))
group["F"] = others.table["file"][0]

# %%
# :func:`~mne_hyperscan.corrca` finds one :term:`filter` for everyone, such that their
# sources correlate most. With so few weights to fit, it needs little data from each
# person. In return, it assumes that the response has a similar :term:`pattern` in all.

result = hs.corrca(group, fmin=8, fmax=13, n_components=1)
result.plot_patterns()

# %%
# Who takes part
# --------------
# Each person's :term:`held-out` correlation with the others shows that F does not share
# the response.

result.plot_scores("person")

# %%
# To assume nothing about the patterns, fit each pair of people on its own.
# :func:`~mne_hyperscan.fit_pairs` does that, with any method. All pairs of viewers are
# coupled, although they never interacted.

hs.fit_pairs(group, "cca", fmin=8, fmax=13).plot_matrix()

# %%
# How alike the patterns are
# --------------------------
# :func:`~mne_hyperscan.bcorrca` lies between those two extremes. It lets each person's
# pattern depart from the group's, and learns from the data by how much. It also
# switches off components that it does not need.
#
# For this we simulate seven people with two shared sources, and ask for four. These
# sources change too slowly for a held-out correlation to mean much, and we want only
# the patterns, so ``cv=None`` holds no data out.

settings = {"n_channels": 32, "n_times": 3000, "snr": -5, "dipolar": True}
seven = hs.simulation.simulate_group(7, n_sources=2, similarity=10, rng=0, **settings)
result = hs.bcorrca(seven.insts, n_components=4, cv=None)
result

# %%
# The two spare components are switched off. The maps show the group's pattern, and each
# person's departure from it. The smaller the departures, the larger the ``similarity``.

result.plot_departures()

# %%
# Which people have which source
# ------------------------------
# :func:`~mne_hyperscan.gfa` lets a source be present in some people and absent from
# others. We take four of the seven, and add someone who has only the first source. The
# figure shows the share of each person's variance that each component explains.

outsider = hs.simulation.simulate_group(rng=1, **settings).insts[0]
hs.gfa([*seven.insts[:4], outsider], n_components=4, cv=None).plot_relevance()
