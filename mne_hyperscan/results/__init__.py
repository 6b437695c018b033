"""What the methods return, and its file format."""

from .cohort import CohortResult
from .component import ComponentResult
from .corrca import CorrCAResult
from .dkcca import DKCCAResult
from .fusion import FusionResult
from .kcca import KCCAResult
from .latent import BCorrCAResult, GFAResult
from .mspoc import MSPoCResult
from .nlcca import NLCCAResult
from .pseudo_pairs import PseudoPairResult
from .result import Result, read_result
from .study import StudyResult
from .tkcca import TKCCAResult

__all__ = [
    "BCorrCAResult",
    "CohortResult",
    "ComponentResult",
    "CorrCAResult",
    "DKCCAResult",
    "FusionResult",
    "GFAResult",
    "KCCAResult",
    "MSPoCResult",
    "NLCCAResult",
    "PseudoPairResult",
    "Result",
    "StudyResult",
    "TKCCAResult",
    "read_result",
]
