"""
Where in the brain?
===================

Which part of the brain does a component come from? Its :term:`pattern` is the field
that its source makes at the sensors, stored as an :class:`mne.Evoked`. So MNE can
localise it like any evoked response. We do that for MEG, and then for EEG.
"""

# %%
# A pattern from MEG
# ------------------
# The first person's source lies in the right temporal lobe. Always localise the
# pattern, and never the :term:`filter`, whose weights also serve to cancel noise.

from importlib.resources import files

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_hyperscan as hs

dyad = hs.simulation.simulate_dyad(240, regions=("right temporal", "left motor"), rng=0)
result = hs.nlcca(dyad.insts, picks="grad", fmin=8, fmax=30)
result.plot_patterns()

# %%
# Two ways to localise it
# -----------------------
# A *dipole fit* finds the one point whose field best matches the pattern. A
# *distributed estimate*, here sLORETA, gives a value for every point of a grid, and so
# does not assume a single source.
#
# Both need a *head model*, which says what field a source at any place would make. They
# also need a *coregistration* (``trans``), which says where the head lay among the
# sensors. With real data, make both from the person's own MRI. We use fsaverage, an
# average head of which MNE ships the scalp and the inner skull.

fsaverage = files("mne") / "data" / "fsaverage"
trans = mne.read_trans(fsaverage / "fsaverage-trans.fif")
bem = hs.simulation.template_bem()
grid = mne.setup_volume_source_space(pos=10, bem=bem)


def localise(pattern, head_model, grid, trans):
    """Give a dipole, sLORETA's estimate, and its points in head coordinates."""
    noise = mne.make_ad_hoc_cov(pattern.info)
    dipole, _ = mne.fit_dipole(pattern, noise, head_model, trans)
    forward = mne.make_forward_solution(pattern.info, trans, grid, head_model)
    inverse = mne.minimum_norm.make_inverse_operator(
        pattern.info, forward, noise, depth=None
    )
    estimate = mne.minimum_norm.apply_inverse(pattern, inverse, method="sLORETA")
    return dipole, estimate, forward["source_rr"]


dipole, estimate, points = localise(result.patterns[0], bem, grid, trans)

# %%
# To see the answers in the head, we cut three slices through the dipole. The outlines
# are the scalp and the inner skull. Red marks where sLORETA's estimate has over half of
# its peak power.


def plot_slices(dipole, estimate, points, truth):
    """Draw the dipole, the estimate and the true position in slices of the head."""
    found, true, points = (
        1000 * mne.transforms.apply_trans(trans, each)
        for each in (dipole.pos[0], truth, points)
    )
    power = (estimate.data[:, 0] / estimate.data[:, 0].max()) ** 2
    labels = ("Left to right (mm)", "Back to front (mm)", "Bottom to top (mm)")
    outline = {"colors": "0.4", "linestyles": "solid"}
    fig, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
    for cut, ax in enumerate(axes):
        x, y = np.delete([0, 1, 2], cut)
        for name in ("head", "inner_skull-bem"):
            surface = mne.read_bem_surfaces(fsaverage / f"fsaverage-{name}.fif")[0]
            rr, tris = 1000 * surface["rr"].T, surface["tris"]
            ax.tricontour(rr[x], rr[y], tris, rr[cut], [found[cut]], **outline)
        near = np.abs(points[:, cut] - found[cut]) <= 5
        levels = np.linspace(0.5, 1, 6)
        ax.tricontourf(*points[near].T[[x, y]], power[near], levels, cmap="Reds")
        ax.plot(true[x], true[y], "o", color="white", mec="black", ms=9, label="True")
        ax.plot(found[x], found[y], "+", color="blue", ms=9, label="Dipole")
        ax.set(xlabel=labels[x], ylabel=labels[y], aspect="equal")
        ax.set(xlim=(-125, 125), ylim=(-125, 125))
    axes[0].legend(loc="upper left", ncols=2, frameon=False)
    error = np.linalg.norm(found - true)
    fig.suptitle(f"The dipole is {error:.1f} mm from the true source")


plot_slices(dipole, estimate, points, dyad.positions[0][0])

# %%
# The same with EEG
# -----------------
# Two things change. MNE localises EEG only with an average reference that is stored as
# a projector, so apply one to each person *before* the fit. The pattern then inherits
# it. And the head model must include the skull and the scalp, through which the
# currents pass. Without an MRI, a sphere with layers will do. It is fitted to the
# electrodes, so it needs no coregistration.

montage = mne.channels.make_standard_montage("biosemi64")
info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
dyad = hs.simulation.simulate_dyad(
    240, info=info, snr=-10, regions=("left motor", "occipital"), rng=0
)
for raw in dyad.insts:
    raw.set_eeg_reference(projection=True).apply_proj()
result = hs.nlcca(dyad.insts, fmin=8, fmax=30)

sphere = mne.make_sphere_model("auto", "auto", info)
grid = mne.setup_volume_source_space(pos=10, sphere=sphere)
dipole, estimate, points = localise(result.patterns[0], sphere, grid, trans=None)
plot_slices(dipole, estimate, points, dyad.positions[0][0])

# %%
# These errors are a best case, because the simulation used nearly the same head models.
# With the person's MRI in the source space, ``estimate.plot`` draws the estimate on
# it, and ``estimate.save_as_volume`` writes an image that any MRI viewer opens.

# sphinx_gallery_thumbnail_number = 2
