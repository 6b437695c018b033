"""What the methods return, and its file format."""

from .cohort import CohortResult, PseudoPairResult
from .component import ComponentResult
from .corrca import CorrCAResult
from .latent import BCorrCAResult, GFAResult
from .nlcca import NLCCAResult
from .result import Result, read_result

__all__ = [
    "BCorrCAResult",
    "CohortResult",
    "ComponentResult",
    "CorrCAResult",
    "GFAResult",
    "NLCCAResult",
    "PseudoPairResult",
    "Result",
    "read_result",
]
