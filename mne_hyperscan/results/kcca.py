"""The result of kernel CCA."""

from dataclasses import dataclass
from typing import Any

from .._typing import Array
from ..engine.model import KernelModel, Model
from .component import ComponentResult


@dataclass(kw_only=True, eq=False, repr=False)
class KCCAResult(ComponentResult):
    """Coupled sources that are non-linear functions of the data.

    It has everything that a :class:`ComponentResult` has. A non-linear function has no
    single map, so ``filters`` holds the weighted sum of sensors that each function
    depends on most, and ``patterns`` holds that sum's map. If the function is the
    square of a source, you see the source's pattern. If it depends on several sources
    alike, you see only one. ``get_sources`` and ``score`` use the whole function.

    Attributes
    ----------
    linearity : ndarray, shape (n_recordings, n_components)
        How linear each function is, from 0 to 1: the share of its variance that the
        output of its filter explains.
    bases, gammas, landmarks, coefficients : list
        The parts of each recording's function. For centred data ``x``, it is
        ``coefficients.T @ k(landmarks, basis.T @ x)``, where the kernel ``k`` has the
        scale ``gamma``.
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
