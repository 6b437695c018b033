"""
Where in the brain?
===================

A pattern is the field of a source, in sensor units, with its owner's head position. So
MNE's source localisation takes it as it is.
"""

# %%

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np

import mne_hyperscan as hs

dyad = hs.simulation.simulate_dyad(240, regions=("right temporal", "left motor"), rng=0)
result = hs.nlcca(dyad.insts, picks="grad", fmin=8, fmax=30)
result.plot_patterns()
pattern, true_position = result.patterns[0], dyad.positions[0][0]

# %%
# A dipole
# --------
# With real data, use the person's own head model and coregistration. The simulation
# uses a template. Never localise a *filter*: it is shaped by the noise that it rejects.

bem, noise = hs.simulation.template_bem(), mne.make_ad_hoc_cov(pattern.info)
dipole, _ = mne.fit_dipole(pattern, noise, bem, trans="fsaverage")
error = 1000 * np.linalg.norm(dipole.pos[0] - true_position)
print(f"{error:.1f} mm from the simulated source; goodness of fit {dipole.gof[0]:.0f}%")

# %%
# A volume estimate
# -----------------
# A distributed estimate assumes no single dipole. We use sLORETA on a 10 mm grid.

space = mne.setup_volume_source_space(pos=10, bem=bem)
forward = mne.make_forward_solution(pattern.info, "fsaverage", space, bem, eeg=False)
inverse = mne.minimum_norm.make_inverse_operator(
    pattern.info, forward, noise, depth=None
)
estimate = mne.minimum_norm.apply_inverse(pattern, inverse, method="sLORETA")

# %%
# Saved as NIfTI, it opens in any MRI viewer. With the person's MRI in the source space,
# ``estimate.save_as_volume`` does this in one line. Without one, we fill the grid
# ourselves.

grid = np.zeros(space[0]["np"])
grid[estimate.vertices[0]] = estimate.data[:, 0]
affine = nibabel.affines.from_matvec(10 * np.eye(3), 1000 * space[0]["rr"][0])
image = nibabel.Nifti1Image(grid.reshape(*space[0]["shape"], 1, order="F"), affine)
with tempfile.TemporaryDirectory() as folder:
    image.to_filename(Path(folder, "pattern.nii.gz"))

fig, ax = plt.subplots(figsize=(5, 4), layout="constrained")
hs.viz.plot_patterns([image], names=["sLORETA"], axes=ax)

# %%
# The peak is within a grid step of the dipole, in the same MRI coordinates.

to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
print(
    "Dipole at",
    (1000 * mne.transforms.apply_trans(to_mri, dipole.pos[0])).round(),
    "mm",
)
