"""What the methods return, and its file format."""

from .component import ComponentResult
from .corrca import CorrCAResult
from .dkcca import DKCCAResult
from .fusion import FusionResult
from .kcca import KCCAResult
from .latent import BCorrCAResult, GFAResult
from .mspoc import MSPoCResult
from .nlcca import NLCCAResult
from .result import Result, read_result
from .tkcca import TKCCAResult

__all__ = [
    "BCorrCAResult",
    "ComponentResult",
    "CorrCAResult",
    "DKCCAResult",
    "FusionResult",
    "GFAResult",
    "KCCAResult",
    "MSPoCResult",
    "NLCCAResult",
    "Result",
    "TKCCAResult",
    "read_result",
]
