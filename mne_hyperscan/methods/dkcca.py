"""Dynamic CCA: when, within a trial, two recordings couple."""

from typing import Any

import mne
import numpy as np

from .._checks import check_option
from .._docs import fill_doc
from .._limits import check_limits
from .._messages import Notes
from .._typing import Array, Insts, Picks, Rank, Verbose
from ..recordings.recording import Recording, Selection
from ..recordings.subspace import channel_scales
from ..results import DKCCAResult
from ..solvers.dkcca import component_maps
from ..solvers.linalg import divide
from ..sync.dataset import Dataset, open_recordings
from ..sync.trials import read_trials
from .dynamic import DCCAProblem, DKCCAProblem
from .engine import run


@mne.verbose
@fill_doc
def dkcca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = 1,
    fmin: float | None = None,
    fmax: float | None = None,
    window: float = 0.2,
    stride: float | None = None,
    kernel: str = "linear",
    gamma: float = 1.0,
    degree: int = 2,
    reg: float | str = "auto",
    rank: Rank = None,
    reject_by_annotation: bool = True,
    confounds: Any = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> DKCCAResult:
    """Correlate two Epochs over trials, for every pair of times.

    The weights on the channels change over the trial. The evoked response is removed
    first, so only what varies from trial to trial counts (Rodu et al., 2018).

    Parameters
    ----------
    %(insts)s
    %(picks)s
    %(n_components)s
    %(band)s
    %(sliding)s
    %(kernel)s
    %(reg)s
    %(rank)s
    %(reject)s
    %(confounds)s
    %(cv)s
    %(verbose)s

    Returns
    -------
    result : DKCCAResult
        The time x time correlogram, and patterns over the trial.

    See Also
    --------
    permutation_test : Finds the regions of the correlogram that are more than chance.
    dcca : The linear case with no kernels, for very many trials.
    """
    return run(DKCCAProblem, **locals())


@mne.verbose
@fill_doc
def dcca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = 1,
    fmin: float | None = None,
    fmax: float | None = None,
    window: float = 0.2,
    stride: float | None = None,
    reg: float | str = "auto",
    rank: Rank = None,
    reject_by_annotation: bool = True,
    confounds: Any = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    verbose: Verbose = None,
) -> DKCCAResult:
    """Do what :func:`dkcca` does with the linear kernel, in the primal form.

    It keeps no trials x trials matrices, so it suits many trials of few channels.

    Parameters
    ----------
    %(insts)s
    %(picks)s
    %(n_components)s
    %(band)s
    %(sliding)s
    %(reg)s
    %(rank)s
    %(reject)s
    %(confounds)s
    %(cv)s
    %(verbose)s

    Returns
    -------
    result : DKCCAResult
        The time x time correlogram, and patterns over the trial.
    """
    return run(DCCAProblem, **locals())


@mne.verbose
@fill_doc
def average_correlogram(
    insts: Insts,
    kind: str = "apc",
    *,
    picks: Picks = None,
    fmin: float | None = None,
    fmax: float | None = None,
    verbose: Verbose = None,
) -> Array:
    """Correlate two Epochs over trials with fixed, equal weights on the channels.

    These are the baselines for :func:`dkcca`. Nothing is fitted, so they do not
    overfit; but channels of opposite sign cancel, and silent ones dilute.

    Parameters
    ----------
    %(insts)s
    kind : "apc" | "cas"
        The average of the correlations of all pairs of channels, or the correlation
        of the two average signals.
    %(picks)s
    %(band)s
    %(verbose)s

    Returns
    -------
    correlogram : ndarray, shape (n_times, n_times)
        The first recording's time x the second's, for ``viz.plot_correlogram``.
    """
    check_limits(locals())
    check_option(
        "kind", kind.lower() if isinstance(kind, str) else kind, ("apc", "cas")
    )
    selection = Selection(picks=picks, fmin=fmin, fmax=fmax)
    recordings = open_recordings(
        insts, lambda e, k, name: Recording(e, k, selection, name)
    )
    if len(recordings) != 2:
        raise ValueError(
            f"average_correlogram takes two recordings, got {len(recordings)}."
        )
    dataset = Dataset(recordings, Notes())
    x, y = (read_trials(dataset, index) for index in range(2))
    if kind.lower() == "apc":  # the mean of the products is the product of the means
        x, y = (divide(v, np.linalg.norm(v, axis=1, keepdims=True)) for v in (x, y))
        return x.mean(axis=2) @ y.mean(axis=2).T
    x, y = (
        v / channel_scales(np.mean(v**2, axis=(0, 1)), recording.info)
        for v, recording in zip((x, y), recordings, strict=True)
    )
    return component_maps(x.mean(axis=2, keepdims=True), y.mean(axis=2, keepdims=True))[
        0
    ]
