"""Bayesian CorrCA and group factor analysis: variational inference on the moments."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, cast

import mne
import numpy as np

from .. import viz
from .._checks import as_generator, check_reg
from .._keywords import check_limits, fill_doc
from .._messages import Notes
from .._typing import (
    Array,
    Confounds,
    Insts,
    Params,
    Picks,
    PlotAxes,
    Rank,
    Seed,
    Verbose,
)
from ..data.dataset import Dataset
from ..data.output import component_name, sensor_map
from ..engine.folds import Subset
from ..results.component import Chosen
from ..results.group import GroupResult
from ..results.result import Columns
from ..solvers.linalg import column_dots, divide, forward_model
from ..solvers.variational import GFA, OFF, BCorrCA, Data, Posterior, infer, loadings_of
from ..viz.report import Rows, Section
from .fitting import run
from .linear import LinearMethod, LinearSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@mne.verbose
@fill_doc
def bcorrca(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    similarity: str = "shared",
    reg: float | str = "auto",
    max_iter: int = 1000,
    tol: float = 1e-6,
    n_restarts: int = 0,
    rank: Rank = None,
    reject_by_annotation: bool = True,
    bad_spans: str = "all",
    confounds: Confounds = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    rng: Seed = 0,
    verbose: Verbose = None,
) -> BCorrCAResult:
    """Find the sources that a group shares, and how alike their maps are.

    Bayesian CorrCA (Poulsen et al., 2014) takes each person's sensor map, or pattern,
    to be the group's plus a personal difference, and learns how large the differences
    are. So it lies between :func:`corrca` (equal patterns) and :func:`cca` (unrelated
    ones). Components that the data give no evidence for are switched off. The
    recordings need the same sensors.

    Parameters
    ----------
    %(insts_to_band)s
    similarity : "shared" | "component" | "recording"
        Whether to estimate one similarity of the patterns for the whole fit, one for
        each component, or one for each component and recording.
    reg : float | "auto"
        How strongly to guard against overfitting, from 0 (as in the paper) to 0.5. It
        shrinks the noise covariances, and makes the patterns a little smaller. Short,
        smooth recordings need it, because the model takes every sample to be
        independent. ``"auto"`` is 0 unless shrinkage clearly helps CCA in
        cross-validation within the training data.
    %(sweeps)s
    %(rank)s
    %(reject)s
    %(bad_spans)s
    %(confounds)s
    %(cv)s
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : BCorrCAResult
        Each person's patterns, the group's, and their similarity.
    """
    return run(BCorrCAMethod, **locals())


@mne.verbose
@fill_doc
def gfa(
    insts: Insts,
    *,
    picks: Picks = None,
    n_components: int | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    max_iter: int = 1000,
    tol: float = 1e-6,
    n_restarts: int = 0,
    rank: Rank = None,
    reject_by_annotation: bool = True,
    bad_spans: str = "all",
    confounds: Confounds = None,
    confound_lags: tuple[float, float] | None = None,
    notch: float | None = None,
    cv: int | None = 5,
    rng: Seed = 0,
    verbose: Verbose = None,
) -> GFAResult:
    """Find sources, and tell which of the recordings each one appears in.

    Group factor analysis (GFA; Virtanen et al., 2012) explains the recordings as a few
    sources plus noise that is independent between channels. Strong activity in one
    person alone therefore uses up components too. Ask for enough of them, and read the
    result's ``relevance`` to see which are shared. The sensors may differ.

    Parameters
    ----------
    %(insts_to_band)s
    %(sweeps)s
    %(rank)s
    %(reject)s
    %(bad_spans)s
    %(confounds)s
    %(cv)s
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : GFAResult
        The patterns (sensor maps), the correlations, and the ``relevance``: the share
        of each recording's variance that each component explains.
    """
    return run(GFAMethod, **locals())


@dataclass(kw_only=True, eq=False, repr=False)
class LatentResult(GroupResult):
    """The fields and table entries that both Bayesian results have."""

    active: Array
    latent: Array
    lower_bound: Array
    converged: bool

    def _chosen(self, components: Chosen) -> list[int]:
        chosen = super()._chosen(components)
        if components is None:  # there is nothing to see of the others
            return [k for k in chosen if self.active[k]] or [0]
        return chosen

    def _settings(self) -> Params:
        unused: Params = {} if self.params["n_restarts"] else {"rng": None}
        return super()._settings() | unused

    def _columns(self) -> Columns:
        state = np.where(self.active, "on", "switched off")
        return super()._columns() | {"state": state}

    def _facts(self) -> Rows:
        outcome = "converged" if self.converged else "did not converge"
        sweeps = f"{outcome} in {len(self.lower_bound)} sweeps"
        return [*super()._facts(), ("Inference", sweeps)]


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class BCorrCAResult(LatentResult):
    """The sources that a group shares, and how alike their maps are between people.

    It has everything that a :class:`ComponentResult` has. A person's *departure* is
    their own pattern minus the group's. The ``lower_bound`` never falls.

    Attributes
    ----------
    similarity : float | ndarray, shape (n_components,) or (n_recordings, n_components)
        How alike the patterns are (lambda): 1 over the variance of the departures, with
        the group's data scaled to a power of 1. Larger is more alike, and it has no
        unit. NaN for components that were dropped.
    shared_pattern : Evoked
        The group's patterns, channels x components, in sensor units.
    noise_precisions : ndarray, shape (n_recordings, n_channels, n_channels)
        The inverse of each recording's noise covariance, in 1 / (sensor units)², with
        the channels in the first recording's order. Noise is all that is not shared.
    active : ndarray of bool, shape (n_components,)
        False for components that the data did not support, and that were switched off.
        Their patterns and filters are zero, except that the first component keeps its
        direction as a best guess.
    %(inference)s
    """

    similarity: float | Array
    shared_pattern: mne.Evoked
    noise_precisions: Array

    @fill_doc
    def plot_departures(
        self, component: int = 0, *, ch_type: str | None = None, show: bool = True
    ) -> Figure:
        """Draw the group's pattern, and how each person's own differs from it.

        All maps have one colour scale, so pale differences mean similar people.

        Parameters
        ----------
        %(component)s
        %(ch_type)s
        %(show_returns)s
        """
        check_limits(locals())
        (component,) = self._chosen(component)
        return viz.plot_departures(
            self.shared_pattern,
            self.patterns,
            component,
            ch_type=ch_type,
            names=self.names,
            show=show,
        )

    def _columns(self) -> Columns:
        shape = (len(self.names), self.n_components)
        typical = np.median(np.broadcast_to(self.similarity, shape), axis=0)
        similarity = np.where(self.active, typical, np.nan)
        return super()._columns() | {"similarity": similarity}

    def _add_own_figures(self, section: Section) -> None:
        section.add_figure(
            "Group pattern and departures",
            self.plot_departures(show=False),
            "The first component. Pale departures mean that the patterns are alike.",
        )


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class GFAResult(LatentResult):
    """Hidden sources, and the recordings in which each of them appears.

    It has everything that a :class:`ComponentResult` has.

    Attributes
    ----------
    relevance : ndarray, shape (n_recordings, n_components)
        The share, from 0 to 1, of each recording's variance that each component
        explains. Near 0, the component is absent from that recording.
    active : ndarray of bool, shape (n_components,)
        False for components that the data did not support, and that were switched off.
    %(inference)s
    """

    relevance: Array

    @fill_doc
    def plot_relevance(self, *, axes: PlotAxes = None, show: bool = True) -> Figure:
        """Draw each component's share of each recording's variance.

        %(plot_sections)s
        """
        components = [component_name(k) for k in range(self.n_components)]
        return viz.plot_matrix(
            self.relevance,
            self.names,
            components,
            label="Share of variance",
            signed=False,
            axes=axes,
            show=show,
        )

    def _add_own_figures(self, section: Section) -> None:
        caption = (
            "A component is shared by the recordings in which it is not near zero."
        )
        section.add_figure("Relevance", self.plot_relevance(show=False), caption)


class LatentFit(NamedTuple):
    """A posterior, and its sources arranged as components."""

    posterior: Posterior
    bounds: list[float]
    has_converged: bool
    #: Sources x components: sorts them, and pads with zeros for those dropped.
    arrangement: Array
    filters: list[Array]


@dataclass(frozen=True, kw_only=True, eq=False)
class LatentSummary(LinearSummary[LatentFit]):
    """A model in which all recordings see the same hidden sources.

    The shrinkage is chosen by CCA, which has a closed form.
    """

    # The paper has no shrinkage, so it is used only where it clearly helps.
    margin = 0.01

    method: LatentMethod

    @abstractmethod
    def starts(self, data: Data, others: Sequence[list[Array]]) -> Sequence[Posterior]:
        """Give the model's usual starts, and one for each of some other patterns."""

    def solve(self, train: Subset, regs: Sequence[float]) -> list[LatentFit]:
        """Infer the posterior."""
        method, count, (reg,) = self.method, self.n_components, regs
        n_samples = self.moments.count(train) * self.decim
        data = Data(self.moments.covariance(train), n_samples, self.solver.sizes, reg)
        rng = np.random.default_rng(method.seed)
        others = [
            loadings_of(data, [rng.standard_normal((d, count)) for d in data.sizes])
            for _ in range(method.n_restarts)
        ]
        posterior, bounds, has_converged = infer(
            data, self.starts(data, others), method.max_iter, method.tol
        )
        filters = [
            divide(w, np.sqrt(np.abs(column_dots(w, C @ w))))
            for C, w in zip(data.within, posterior.filters(), strict=True)
        ]
        r = self.solver.correlations(data.covariance, filters)
        arrangement = np.zeros((len(r), count))
        arrangement[np.argsort(-r, kind="stable"), np.arange(len(r))] = 1
        filters = [w @ arrangement for w in filters]
        return [LatentFit(posterior, bounds, has_converged, arrangement, filters)]

    def filters(self, solution: LatentFit) -> list[Array]:
        """Give the posterior's filters."""
        return solution.filters

    def to_sensors(self, index: int) -> Array:
        """Give the matrix that takes a recording's patterns back to its sensors."""
        return forward_model(self.spaces.covariances[index], self.spaces.bases[index])

    def patterns(self, fit: LatentFit, dataset: Dataset) -> tuple[list[Array], Array]:
        """Give each recording's patterns, and the signs that make them peak upwards."""
        loadings = enumerate(fit.posterior.loadings())
        patterns = [self.to_sensors(k) @ A @ fit.arrangement for k, A in loadings]
        leading = (
            np.mean(patterns, axis=0) if self.method.has_same_sensors else patterns[0]
        )
        return patterns, self.spaces.signs(leading, dataset)

    def fields(self, fit: LatentFit, reg: float, dataset: Dataset) -> dict[str, object]:
        """Give the sources and the course of the inference too."""
        posterior, (patterns, signs) = fit.posterior, self.patterns(fit, dataset)
        is_active = posterior.power @ fit.arrangement > OFF
        self._remark(fit, is_active, dataset.notes)
        to_latent = posterior.to_latent @ fit.arrangement * signs
        terms = self.spaces.on_sensors(
            [to_latent[rows] for rows in posterior.data.rows]
        )
        return self.signed_maps(dataset, patterns, self.model(fit).weights, signs) | {
            "active": is_active,
            "lower_bound": np.array(fit.bounds),
            "converged": fit.has_converged,
            "latent": sum(x[:, :].astype(float) for x in dataset.read(terms)),
        }

    def _remark(self, fit: LatentFit, is_active: Array, notes: Notes) -> None:
        if not fit.has_converged:
            data, method = fit.posterior.data, self.method
            gain = np.ptp(fit.bounds[-2:]) / (data.n_samples * sum(data.sizes))
            notes.warn(
                f"{method.name} did not converge in max_iter={method.max_iter} sweeps: "
                f"the last one raised the bound by {gain:.1e} per data value, and tol="
                f"{method.tol:g}. Raise max_iter or tol, or lower n_components or rank."
            )
        if n_off := int(np.sum(~is_active)):
            notes.add(f"{n_off} of {len(is_active)} components were switched off.")


@dataclass(frozen=True, kw_only=True, eq=False)
class LatentMethod(LinearMethod):
    """The keywords of variational inference."""

    max_iter: int
    tol: float
    n_restarts: int
    rng: Seed

    @cached_property
    def seed(self) -> int:
        """The seed that every fit starts from."""
        return int(as_generator(self.rng).integers(2**62))

    def safe_regs(
        self, dataset: Dataset, correlation_time: float, n_free: int
    ) -> Sequence[float]:
        """Allow any shrinkage, since the priors regularise too."""
        return self.regs


class BCorrCASummary(LatentSummary):
    """Each recording's patterns are drawn around the group's."""

    method: BCorrCAMethod

    def to_sensors(self, index: int) -> Array:
        """Give one way back to the sensors, the same for every recording."""
        pooled = np.mean(self.spaces.covariances, axis=0)
        return forward_model(pooled, self.spaces.bases[0])

    def starts(self, data: Data, others: Sequence[list[Array]]) -> Sequence[Posterior]:
        """Give the model's starts."""
        return BCorrCA.starts(data, self.n_components, others, self.method.similarity)

    def fields(self, fit: LatentFit, reg: float, dataset: Dataset) -> dict[str, object]:
        """Give the group's patterns and the similarity too."""
        posterior, arrangement = cast(BCorrCA, fit.posterior), fit.arrangement
        basis, signs = self.spaces.bases[0], self.patterns(fit, dataset)[1]
        shared = self.to_sensors(0) @ posterior.U @ arrangement * signs
        lam = np.where(arrangement.any(axis=0), posterior.lam @ arrangement, np.nan)
        shapes = {"shared": float(lam[0, 0]), "component": lam[0], "recording": lam}
        first = dataset.recordings[0]
        return super().fields(fit, reg, dataset) | {
            "shared_pattern": sensor_map(shared, first, "bcorrca shared patterns"),
            "noise_precisions": basis @ posterior.Psi @ basis.T,
            "similarity": shapes[self.method.similarity],
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class BCorrCAMethod(LatentMethod):
    """All recordings are modelled in one space."""

    name = "bcorrca"
    title = "Bayesian correlated component analysis"
    citation = "Poulsen, Kamronn, Parra and Hansen, 2014"
    function = staticmethod(bcorrca)
    result_type = BCorrCAResult
    summary_type = BCorrCASummary
    # The posterior treats the rows of a pattern as independent.
    has_same_sensors = as_sensors = True
    auto_regs = (0.0, 0.02, 0.1, 0.3)

    similarity: str

    @classmethod
    def check(cls, values: Params) -> None:
        """Refuse a shrinkage at which the prior would drown real sources."""
        check_reg(values["reg"], most=0.5)


class GFASummary(LatentSummary):
    """A source may be absent from some recordings."""

    def starts(self, data: Data, others: Sequence[list[Array]]) -> Sequence[Posterior]:
        """Give the model's starts."""
        return GFA.starts(data, self.n_components, others)

    def fields(self, fit: LatentFit, reg: float, dataset: Dataset) -> dict[str, object]:
        """Give each component's share of each recording too."""
        data = fit.posterior.data
        shares = [
            (loading**2).sum(axis=0) / C.trace()
            for loading, C in zip(fit.posterior.loadings(), data.within, strict=True)
        ]
        relevance = shares @ fit.arrangement
        return super().fields(fit, reg, dataset) | {"relevance": relevance, "reg": None}


class GFAMethod(LatentMethod):
    """Each recording is modelled in its own space."""

    name = "gfa"
    title = "group factor analysis"
    citation = (
        "Klami, Virtanen, Leppäaho and Kaski, 2015, doi:10.1109/TNNLS.2014.2376974"
    )
    function = staticmethod(gfa)
    result_type = GFAResult
    summary_type = GFASummary
