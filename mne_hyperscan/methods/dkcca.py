"""Dynamic CCA: when, within a trial, two recordings couple."""

from typing import Any

import mne
import numpy as np

from .._checks import check_option
from .._keywords import check_limits, fill_doc
from .._messages import Notes
from .._typing import Array, Insts, Picks, Rank, Verbose
from ..data.dataset import Dataset, open_recordings
from ..data.recording import Recording, Selection
from ..data.subspace import channel_scales
from ..data.trials import read_trials
from ..results import DKCCAResult
from ..solvers.dkcca import component_maps, pairwise_map
from .dynamic import DCCAProblem, DKCCAProblem
from .engine import run

_CANCELLED = 1e-5  # of the channels' size; single precision leaves about 1e-7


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

    This is dynamic kernel canonical correlation analysis (Rodu et al., 2018). It shows
    when in the trial two recordings are coupled, and which one leads. At each time, it
    weights each recording's channels so that the two weighted sums correlate as
    strongly as possible within a window around that time. The mean over trials (the
    evoked response) is removed first, so only what varies from trial to trial counts.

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
        The correlogram, which holds a correlation for each time in the first recording
        and each time in the second, and the sources' patterns over the trial.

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
    """Correlate two Epochs over trials, for every pair of times, without kernels.

    This is dynamic canonical correlation analysis (Rodu et al., 2018). It shows when
    in the trial two recordings are coupled, and gives the same answer as :func:`dkcca`
    with the linear kernel. It works on the channels directly, and builds no tables of
    trials x trials, so it needs less memory if there are many trials of few channels.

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
        The correlogram, which holds a correlation for each time in the first recording
        and each time in the second, and the sources' patterns over the trial.
    """
    return run(DCCAProblem, **locals())


@mne.verbose
@fill_doc
def average_correlogram(
    insts: Insts,
    kind: str = "apc",
    *,
    absolute: bool = False,
    picks: Picks = None,
    fmin: float | None = None,
    fmax: float | None = None,
    verbose: Verbose = None,
) -> Array:
    """Correlate two Epochs over trials with fixed, equal weights on the channels.

    These are the simple methods that :func:`dkcca` is compared with. They fit nothing,
    so they cannot fit noise. But channels that see a source with opposite signs cancel
    each other, and channels that do not see it dilute the average. The mean over
    trials (the evoked response) is removed first.

    Parameters
    ----------
    %(insts)s
    kind : "apc" | "cas"
        ``"apc"``, the average pairwise correlation, correlates each channel of the
        first recording with each of the second, and then averages. ``"cas"``, the
        correlation of the average signals, averages each recording's channels first.
    absolute : bool
        Whether to drop the sign of each correlation. For ``"apc"`` this happens before
        the average, as in Figure 6 of Rodu et al. (2018), so nothing cancels. Chance
        then gives about ``0.8 / sqrt(n_epochs)``, not zero.
    %(picks)s
    %(band)s
    %(verbose)s

    Returns
    -------
    correlogram : ndarray, shape (n_times, n_times)
        Rows are the first recording's times, and columns are the second's. Draw it
        with :func:`mne_hyperscan.viz.plot_correlogram`.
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
    if kind.lower() == "apc":
        return pairwise_map(x, y, absolute)
    x, y = (
        v / channel_scales(np.mean(v**2, axis=(0, 1)), recording.info)
        for v, recording in zip((x, y), recordings, strict=True)
    )
    means = [v.mean(axis=2, keepdims=True) for v in (x, y)]
    for v, mean, recording in zip((x, y), means, recordings, strict=True):
        if mean.std() < _CANCELLED * v.std():
            dataset.notes.warn(
                f"The channels of {recording.label} sum to zero, as with an average "
                "reference, so kind='cas' correlates only rounding errors. Pick some "
                "of the channels, or use another reference."
            )
    correlogram = component_maps(*means)[0]
    return np.abs(correlogram) if absolute else correlogram
