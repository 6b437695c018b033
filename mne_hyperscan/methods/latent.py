"""What BCorrCA and GFA share: variational inference on the moments."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_generator
from .._typing import Array
from ..engine.folds import Subset
from ..solvers.linalg import divide, forward_model
from ..solvers.variational import OFF, Data, Posterior, infer, random_loadings
from .linear import LinearProblem
from .problem import Fold


class LatentFit(NamedTuple):
    """A posterior, and its sources arranged as components."""

    posterior: Any
    bounds: list[float]
    has_converged: bool
    #: Sources x components: sorts them, and pads with zeros for those dropped.
    arrangement: Array
    filters: list[Array]


class LatentProblem(LinearProblem):
    """A model in which all recordings see the same hidden sources."""

    # The paper has no shrinkage, so it is used only where it clearly helps.
    margin = 0.01

    def prepare(self) -> None:
        """Read the data, and fix the seed that every fit starts from."""
        super().prepare()
        self._seed = int(as_generator(self.keywords.rng).integers(2**62))

    def check_regs(self, memory: float) -> None:
        """Allow any shrinkage, since the priors regularise too."""

    @abstractmethod
    def starts(self, data: Data, others: Sequence[list[Array]]) -> Sequence[Posterior]:
        """Give the model's usual starts, and one for each of some other patterns."""

    def fit(self, train: Subset, regs: Sequence[float]) -> list[LatentFit]:
        """Infer the posterior."""
        keywords, count, (reg,) = self.keywords, self.n_components, regs
        n_samples = self.moments.count(train) * self.decim
        data = Data(self.moments.covariance(train), n_samples, self.solver.sizes, reg)
        rng = np.random.default_rng(self._seed)
        others = [random_loadings(data, count, rng) for _ in range(keywords.n_restarts)]
        posterior, bounds, has_converged = infer(
            data, self.starts(data, others), keywords.max_iter, keywords.tol
        )
        filters = [
            divide(
                w,
                np.sqrt(np.abs(np.sum(w * (data.covariance[rows, rows] @ w), axis=0))),
            )
            for rows, w in zip(data.rows, posterior.filters(), strict=True)
        ]
        order = np.argsort(
            -self.solver.correlations(data.covariance, filters), kind="stable"
        )
        arrangement = np.zeros((len(order), count))
        arrangement[order, np.arange(len(order))] = 1
        filters = [w @ arrangement for w in filters]
        return [LatentFit(posterior, bounds, has_converged, arrangement, filters)]

    def scores(self, models: Sequence[LatentFit], test: Subset) -> Array:
        """Read the filters' correlations off the covariance."""
        return super().scores([model.filters for model in models], test)

    def tuner(self) -> tuple[Callable[..., Sequence[Any]], Callable[..., Array]]:
        """Choose the shrinkage by CCA, which has a closed form."""
        return super().fit, super().scores

    def filters(self, model: LatentFit) -> list[Array]:
        """Give the filters on the sensors."""
        return super().filters(model.filters)

    def to_sensors(self, index: int) -> Array:
        """Give the matrix that takes a recording's patterns back to its sensors."""
        return forward_model(self.covariances[index], self.bases[index])

    def patterns(self, model: LatentFit) -> tuple[list[Array], Array]:
        """Give each recording's patterns, and the signs that make them peak upwards."""
        loadings = enumerate(model.posterior.loadings())
        patterns = [self.to_sensors(k) @ own @ model.arrangement for k, own in loadings]
        leading = np.mean(patterns, axis=0) if self.has_same_sensors else patterns[0]
        return patterns, self.signs(leading)

    def describe(self, model: Any, reg: Any, folds: Sequence[Fold]) -> dict[str, Any]:
        """Give the sources and the course of the inference too."""
        patterns, signs = self.patterns(model)
        is_active = model.posterior.power @ model.arrangement > OFF
        self._remark(model, is_active)
        to_latent = model.posterior.to_latent @ model.arrangement * signs
        own = super().filters([to_latent[rows] for rows in model.posterior.data.rows])
        return self.signed(patterns, self.filters(model), signs) | {
            "active": is_active,
            "lower_bound": np.array(model.bounds),
            "converged": model.has_converged,
            "latent": np.sum(self.dataset.read(own), axis=0, dtype=float),
        }

    def _remark(self, fit: LatentFit, is_active: Array) -> None:
        if not fit.has_converged:
            data, keywords = fit.posterior.data, self.keywords
            gain = np.ptp(fit.bounds[-2:]) / (data.n_samples * sum(data.sizes))
            self.notes.warn(
                f"{self.name} did not converge in max_iter={keywords.max_iter} sweeps: "
                f"the last one raised the bound by {gain:.1e} per data value, and tol="
                f"{keywords.tol:g}. Raise max_iter or tol, or lower n_components or "
                "rank."
            )
        if n_off := int(np.sum(~is_active)):
            self.notes.add(f"{n_off} of {len(is_active)} components were switched off.")
