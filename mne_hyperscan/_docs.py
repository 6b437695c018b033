"""Descriptions of the keywords that mean the same in every method."""

import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])

_ENTRIES = {
    "insts": """insts : list
    One entry per person or modality: a Raw, Epochs or Evoked, a path that MNE can
    read, or a list of those (runs, or people joined as a group). A dict gives the
    entries names. They are not changed.""",
    "picks": """picks : str | array-like | slice | dict | None
    Channels to use, as in MNE. None is all data channels or, if there are none, all
    but the stim channels. Bad channels are never used. A dict gives each
    recording its own, by position or name: ``{0: "eeg", 1: "hbo"}``.""",
    "n_components": """n_components : int | None
    How many components to keep. None is three, or the rank if that is lower.""",
    "band": """fmin, fmax : float | None
    Edges in Hz of a band-pass that is applied first. None leaves that side open.""",
    "rank": """rank : None | "info" | "full" | int | dict
    Dimensions to keep in each recording. None estimates them from the data and the
    MaxFilter header. A dict gives them by type, such as ``{"meg": 65}``.""",
    "reject": """reject_by_annotation : bool
    Leave out, in every Raw, the spans annotated BAD in any of them.""",
    "bad_spans": """bad_spans : "all" | "own"
    Who loses a BAD span or a dropout: everyone, or only the recording that has it.
    With ``"own"``, which needs Raws, each two recordings are compared wherever both
    are good. For just two recordings it makes no difference.""",
    "confounds": """confounds : str | Raw | Annotations | list | dict | None
    What to remove first: the name or type of channels in the recordings (``"eog"``,
    or ``"short"`` for short fNIRS channels), a Raw at any rate that starts with them
    (a stimulus, motion), Annotations (the task), or a list of those. A dict gives each
    recording its own, as for ``picks``. Such channels never enter the fit.
confound_lags : tuple of float | None
    The least and the most seconds by which a recording may follow a confound. None is
    no lag for sensors of artefacts, such as EOG, and otherwise -0.1 to 0.8 s for M/EEG
    and 0 to 20 s for fNIRS and images.
notch : float | None
    A mains frequency in Hz, to remove with its harmonics.""",
    "new_confounds": """confounds : str | Raw | Annotations | list | dict | None
    The stimulus or task of these recordings, in place of the fit's Raws and
    Annotations. None uses those again. Channels that the fit removed are always
    removed.""",
    "cv": """cv : int | None
    Number of folds for the held-out correlations. None skips them.""",
    "reg": """reg : float | "auto"
    Shrinkage of each covariance, from 0 (none) to 1. ``"auto"`` chooses it by
    cross-validation within the training data.""",
    "sweeps": """max_iter : int
    The most sweeps of the variational updates.
tol : float
    Stop when a sweep raises the lower bound by less than this per data value, and
    moves the precisions by less than its square root.
n_restarts : int
    Random starts to try besides the usual ones, which need no luck.""",
    "image": """mask : Nifti1Image | path-like | ndarray | None
    For an image, the voxels to use. None is all that vary.
tr : float | None
    For an image, the repetition time in seconds. None reads the header.""",
    "kernel": """kernel : "linear" | "rbf" | "poly"
    The kernel between two samples.
gamma : float
    Its scale, relative to the data's variance. Larger is more non-linear.
degree : int
    The degree of the polynomial kernel.""",
    "sliding": """window : float
    The full span of a window, in seconds. It should be twice the lags of interest.
stride : float | None
    Seconds between windows; each time uses the nearest. None is one sample.""",
    "rng": """rng : int | Generator | RandomState | None
    The seed. The same seed gives the same result.""",
    "n_jobs": """n_jobs : int | None
    Number of workers; -1 is all. None follows ``joblib.parallel_config``, and is
    serial outside one. The result does not depend on it.""",
    "verbose": """verbose : bool | str | int | None
    Logging level, as in MNE. Above ``"info"`` it also hides progress bars.""",
    "by": """by : None | "fold" | "time" | "condition" | "run" | "epoch" | "person"
    How to divide the data; None is not at all. Conditions are the epochs' event
    names, or the first recording's annotations that have a duration. A person's
    score is their correlation with the others.
window : float | None
    For ``by="time"``, the length of a window in seconds. None is a twentieth of
    the data.
conditions : Annotations | None
    For ``by="condition"``, other conditions than the recording's own. Runs and
    epochs lie end to end.""",
    "components": """components : int | sequence of int | None
    Which components to draw. None is the first few.""",
    "axes": """axes : Axes | array of Axes | None
    Axes to draw in; None makes a new figure.""",
    "show": """show : bool
    Whether to show the figure.""",
    "fig": """fig : Figure
    The figure.""",
}


def fill_doc(function: _Function) -> _Function:
    """Replace each line of a docstring that reads ``%(key)s`` by its entry."""
    lines = (function.__doc__ or "").splitlines()
    for index, line in enumerate(lines):
        text = line.strip()
        if text.startswith("%(") and text.endswith(")s"):
            lines[index] = textwrap.indent(_ENTRIES[text[2:-2]], line[: -len(text)])
    function.__doc__ = "\n".join(lines)
    return function
