"""Sources and scores of a component result, as its methods."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._checks import check_option
from .._keywords import check_limits, fill_doc
from .._messages import Notes, warn
from .._typing import Array, Inst, Insts, Verbose
from ..data.confounding import fit_confounds
from ..data.confounds.inputs import unpack
from ..data.fingerprint import share_seen
from ..data.output import component_name
from ..engine.fold_weights import unfitted_recording
from ..engine.model import Model
from ..engine.tallies import divide_bins, group_scores
from ..io.files import check_pick_keys
from .result import data_frame

if TYPE_CHECKING:
    from .component import ComponentResult


@mne.verbose
@fill_doc
def get_sources(
    self: "ComponentResult",
    insts: Insts,
    held_out: bool = False,
    *,
    confounds: Any = None,
    verbose: Verbose = None,
) -> list[Inst]:
    """Give each component's time course in each recording.

    As in the fit, confounds are removed and the data band-passed. The spatial filters
    then pick out the sources.

    Parameters
    ----------
    insts : list
        Recordings with the fitted channels, in the order of the fit.
    held_out : bool
        Whether to compute each moment with filters that were fitted without it. This
        needs the very recordings that were fitted. Use it for any further analysis of
        their coupling, which the final filters would make look too strong.
    %(new_confounds)s
    %(verbose)s

    Returns
    -------
    sources : list of Raw | list of Epochs | list of Evoked
        One per recording, with a misc channel for each component, and the input's
        timing and annotations. Epochs that have no partner are dropped. A list of runs
        gives a list of runs.
    """
    if not held_out:
        model, dataset = open_for(self, insts, confounds)
        return model.sources(dataset)
    self._kept("held_out=True")
    assert self.fold_weights is not None and self.fingerprints is not None
    model, dataset = open_for(self, insts, confounds)
    if label := unfitted_recording(self.fingerprints, dataset):
        raise ValueError(
            f"held_out=True needs the very data that were fitted, but {label} is not "
            "the same. Data that the fit has not seen are held out already: leave "
            "held_out as False."
        )
    return self.fold_weights.sources(model, dataset)


@mne.verbose
@fill_doc
def score(
    self: "ComponentResult",
    insts: Insts,
    *,
    confounds: Any = None,
    verbose: Verbose = None,
) -> Array:
    """Measure the correlations on new data, without fitting the filters again.

    It warns if the fit has seen any of the data. To score a part of the fitted
    recordings, use :meth:`get_scores`.

    Parameters
    ----------
    insts : list
        Recordings with the fitted channels, in the order of the fit.
    %(new_confounds)s
    %(verbose)s

    Returns
    -------
    correlations : ndarray, shape (n_components,)
        Each component's correlation in ``insts``.
    """
    model, dataset = open_for(self, insts, confounds)
    if has_seen(self, dataset):
        warn(
            "The fit has seen these data, or some of them, so this score is in-sample "
            "and too high. For held-out scores of the fitted recordings, use "
            "get_scores(by='condition') or get_scores(by='time')."
        )
    return model.score(dataset)


def open_for(
    result: "ComponentResult", insts: Insts, confounds: Any = None
) -> tuple[Model, Any]:
    """Give a result's model, and recordings opened and cleaned as the fit's were."""
    model, stored = result._model(), unpack(result.confounds)
    if confounds is not None:
        check_pick_keys(confounds, insts, "confounds")
        channels = {
            k: [item for item in own if isinstance(item, str)]
            for k, own in stored.items()
        }
        selection = replace(model.selection, confounds=channels)
        model = replace(model, selection=selection, new_confounds=confounds)
    dataset = model.open(insts)
    fit_confounds(dataset, Notes())
    outside = [c.name for own in stored.values() for c in own if not isinstance(c, str)]
    if (
        confounds is None
        and outside
        and (label := unfitted_recording(result.fingerprints or (), dataset))
    ):
        warn(
            f"The fit removed {outside[0]}, which is now removed from {label} too, "
            "although these are other data. If their stimulus or its timing differs, "
            "it passes for coupling. Give their own as confounds."
        )
    return model, dataset


def has_seen(result: "ComponentResult", dataset: Any) -> bool:
    """Tell whether a fit has seen any of these data, in every recording."""
    shares = [
        share_seen(own, dataset.recordings[k], dataset.stretches(k))
        for k, own in enumerate(result.fingerprints or ())
        if own is not None
    ]
    return min((share for share in shares if share is not None), default=0) > 0


@fill_doc
def get_scores(
    self: "ComponentResult",
    by: str | None = None,
    *,
    window: float | None = None,
    conditions: Any = None,
) -> Any:
    """Tell how strong the coupling is: overall, or by time, condition or person.

    The correlations are held-out: measured on data that the filters were not fitted to.

    Parameters
    ----------
    %(by)s

    Returns
    -------
    table : pandas.DataFrame
        A row for each component and part of the data. The columns are ``component``,
        the part (in a column named after ``by``), the correlation ``r``, its 95%
        interval ``ci_low`` to ``ci_high``, and the part's ``duration`` in seconds. A
        ``time`` is its window's centre. Folds, runs and paired epochs count from 0.
    """
    check_limits(locals())
    if by is not None:
        check_option("by", by, ("fold", "time", "condition", "run", "epoch", "person"))
    for name, value, needs in (
        ("window", window, "time"),
        ("conditions", conditions, "condition"),
    ):
        if value is not None and by != needs:
            raise ValueError(f"{name} goes with by={needs!r}, got by={by!r}.")
    tallies = self._kept("get_scores")
    labels, shares = divide_bins(tallies, by, window, conditions)
    r, intervals, seconds = group_scores(tallies, shares, by == "person")
    if by is None:
        r, intervals = np.c_[self.cv_correlations], np.asarray(self.cv_interval)
    elif by == "fold":
        r = np.asarray(self.fold_correlations).T  # the same, in double precision
    columns = {
        "component": np.repeat([component_name(k) for k in range(len(r))], r.shape[1])
    }
    if by is not None:
        columns[by] = np.tile(self.names if by == "person" else labels, len(r))
    low, high = intervals.reshape(-1, 2).T
    return data_frame(
        columns
        | {
            "r": r.ravel(),
            "ci_low": low,
            "ci_high": high,
            "duration": np.tile(seconds, len(r)),
        }
    )
