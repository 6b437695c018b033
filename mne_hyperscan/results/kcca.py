"""The result of kernel CCA."""

from dataclasses import dataclass
from typing import Any

from .._typing import Array
from ..models.spatial import KernelModel, Model
from .component import ComponentResult


@dataclass(kw_only=True, eq=False, repr=False)
class KCCAResult(ComponentResult):
    """A :class:`ComponentResult` whose sources are non-linear functions of the data.

    ``filters`` holds the one linear combination that each function depends on most,
    and ``patterns`` its field. If the function is the square of a source, that is the
    source's pattern. If it depends on several directions alike, the pattern shows only
    one of them. ``get_sources`` and ``score`` use the whole function.

    Attributes
    ----------
    linearity : ndarray, shape (n_recordings, n_components)
        The share of each function's variance that is linear in that combination.
    bases, gammas, landmarks, coefficients : list
        For each recording, the function: ``coefficients.T @ k(landmarks, basis.T @ x)``
        of the centred data ``x``.
    """

    linearity: Array
    bases: list[Array]
    gammas: list[float]
    landmarks: list[Array]
    coefficients: list[Array]

    def _model(self, kind: type[Model] = Model, **own: Any) -> Any:
        return super()._model(
            KernelModel,
            weights=self.coefficients,
            bases=self.bases,
            gammas=self.gammas,
            landmarks=self.landmarks,
        )

    def _columns(self) -> dict[str, Any]:
        first, second = self.linearity
        return super()._columns() | {"linearity_1": first, "linearity_2": second}
