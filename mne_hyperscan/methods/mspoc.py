"""Multimodal source power co-modulation."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import mne
import numpy as np

from .._checks import as_generator
from .._keywords import fill_doc
from .._messages import Notes
from .._typing import Array, Insts, Picks, Rank, Seed, Verbose
from ..data.recording import Recording, Selection
from ..data.subspace import channel_scales, find_basis
from ..data.two_rates import TwoRates
from ..engine.folds import Subset
from ..engine.model import Variates
from ..results import MSPoCResult
from ..solvers.linalg import centre_parts, forward_model, peak_signs
from ..solvers.mspoc import Filters, MSPoC, Shrinkage, powers, unpack, variates
from .engine import run
from .keywords import Keywords
from .problem import Fold
from .two_rates import TwoRateProblem

_SHRINKAGES = [
    Shrinkage(*each) for each in product((0.02, 0.3, 0.9), (0.001, 0.05, 0.5, 0.95))
]


@mne.verbose
@fill_doc
def mspoc(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = 1,
    fmin: float | None = None,
    fmax: float | None = None,
    max_lag: float = 15.0,
    min_lag: float = 0.0,
    step: float | None = None,
    reg: float | str = "auto",
    mask: Any = None,
    tr: float | None = None,
    rank: Rank = None,
    reject_by_annotation: bool = True,
    confounds: Any = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    rng: Seed = 0,
    verbose: Verbose = None,
) -> MSPoCResult:
    """Find a rhythm whose power is coupled to a slow signal, such as blood flow.

    Use multimodal source power co-modulation (mSPoC; Dähne et al., 2013) to relate EEG
    or MEG to fNIRS or fMRI. It finds a source in each recording, and a temporal filter:
    a weight for the rhythm's power at each lag. Power is measured at the source and not
    at the sensors, so the rhythm's pattern can be localised.

    Parameters
    ----------
    insts : list
        The recording with the rhythm, then the slow one. They must start at the same
        moment, and may have any sampling rates. Give each as for :func:`cca`; the
        second may also be a 4D image.
    %(picks)s
    %(n_components)s
    fmin, fmax : float | None
        Edges in Hz of the rhythm's band. Only the first recording is filtered.
    max_lag, min_lag : float
        The largest and smallest lag to try, in seconds. A lag is positive if the slow
        recording follows the rhythm.
    step : float | None
        The seconds over which power is measured, and from one lag to the next. It is
        rounded to whole samples of the slow recording. None is the shortest step that
        spans at least 0.1 s and 50 samples of the fast recording, and that covers the
        lags in at most 40 steps.
    reg : float | "auto"
        How strongly to guard against overfitting, from 0 to 1. It shrinks the temporal
        filter and the slow recording's spatial filter. ``"auto"`` chooses a value for
        each by cross-validation within the training data.
    %(image)s
    %(rank)s
    %(reject)s
    %(confounds)s
    %(cv)s
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : MSPoCResult
        Each recording's patterns (maps), the temporal filters, and the correlations.

    See Also
    --------
    tkcca : After :func:`band_power`, relates each sensor's power to a slow signal.
    """
    return run(MSPoCProblem, **locals())


class MSPoCProblem(TwoRateProblem):
    """A covariance per step of the first recording, against a value of the second."""

    name = "mspoc"
    result_type = MSPoCResult
    rhythms = (0,)

    @classmethod
    def selection(cls, keywords: Keywords) -> Selection:
        """Give no band: which recording gets it depends on its place in the pair."""
        return replace(keywords.selection, fmin=None, fmax=None)

    @classmethod
    def join(
        cls,
        recordings: list[Recording],
        keywords: Keywords,
        notes: Notes,
        n_periods: int = 1,
    ) -> TwoRates:
        """Band-pass the first recording, and round the step to the second's samples."""
        (fast, slow), step = recordings, keywords.step
        if fast.sfreq < slow.sfreq * (1 - 1e-6) and not hasattr(fast, "affine"):
            raise ValueError(
                f"mspoc takes the oscillatory recording first, but {fast.label} has "
                f"{fast.sfreq:g} Hz and {slow.label} {slow.sfreq:g} Hz. Swap them."
            )
        if step is None:
            span = (keywords.max_lag or 0) - (keywords.min_lag or 0)
            count = int(
                np.ceil(max(50 / fast.sfreq, 0.1, span / 40) * slow.sfreq - 1e-4)
            )
        else:
            count = max(round(step * slow.sfreq), 1)
            if count / slow.sfreq * fast.sfreq < 4:
                raise ValueError(
                    f"step={step:g} s holds fewer than four samples of {fast.label}, "
                    "too few to measure power. Raise it."
                )
            if abs(count / slow.sfreq - step) > 1e-4 * step:
                notes.add(
                    f"Rounded step to {count / slow.sfreq:g} s: {count} samples of "
                    f"{slow.label}."
                )
        recordings = [fast.with_band(keywords.fmin, keywords.fmax), slow]
        return super().join(recordings, keywords, notes, count)

    def __init__(self, dataset: TwoRates, keywords: Keywords) -> None:
        super().__init__(dataset, keywords)
        covariances, reg = dataset.covariances(0), keywords.reg
        mean = unpack(covariances.mean(axis=0))
        basis = find_basis(mean, dataset.recordings[:1], keywords.rank, self.notes)
        y, self._slow = self.read_slow(1)
        count = self.count_components([basis.shape[1], len(y)])
        self.check_determined(len(self.lags) + len(y), "steps")
        self.regs = _SHRINKAGES if isinstance(reg, str) else [Shrinkage(reg, reg)]
        seed = int(as_generator(keywords.rng).integers(2**62))
        self._solver = MSPoC(covariances, basis, self.lags, count, seed)
        # The power of the principal components shows how slowly power changes.
        self.series = [powers(covariances, basis.T[:16]), y]
        self.cut_lagged_folds()

    def fit(self, train: Subset, regs: Sequence[Shrinkage]) -> list[Filters]:
        """Alternate between the spatial and the temporal filters."""
        rows, parts = self.folds.rows(train)
        return self._solver.solve(self.series[1], self.rows[rows], parts, regs)

    def variates(self, model: Filters, test: Subset) -> Variates:
        """Give the filtered power, and the slow source."""
        rows, parts = self.folds.rows(test)
        values = variates(
            self._solver.covariances, self.series[1], model, self.rows[rows], self.lags
        )
        return Variates(values, rows, parts)

    def weights(self, model: Filters) -> list[Array]:
        """Give both spatial filters, and the temporal one."""
        return [*self.as_owned([model.wx, self._slow.basis @ model.wy]), model.wt]

    def describe(self, model: Any, reg: Any, folds: Sequence[Fold]) -> dict[str, Any]:
        """Give the temporal filters too."""
        (wx, wt, wy), Cx = model, self._solver.mean_covariance(self.rows)
        parts = np.repeat(self.timeline.parts, self.timeline.lengths)
        y = centre_parts(self.series[1][:, self.rows], parts)
        ax, ay = forward_model(Cx, wx), forward_model(y @ y.T / y.shape[1], wy)
        scales = channel_scales(np.diag(Cx), self.dataset.recordings[0].info)
        signs = peak_signs(ax / scales[:, None])
        return {
            "patterns": self.wrap([ax * signs, self._slow.to_sensors @ ay], "patterns"),
            "filters": self.wrap([wx * signs, self._slow.basis @ wy], "filters"),
            "ranks": [self._solver.basis.shape[1], len(y)],
            "reg": reg.spatial,
            "temporal_reg": reg.temporal,
            "lags": self.lags / self.dataset.sfreq,
            "temporal_filters": wt.T,
        }
