"""What the methods return, and its file format."""

from .component import ComponentResult
from .corrca import CorrCAResult
from .nlcca import NLCCAResult
from .result import Result

__all__ = ["ComponentResult", "CorrCAResult", "NLCCAResult", "Result"]
