"""What the methods return, and its file format."""

from .component import ComponentResult
from .corrca import CorrCAResult
from .nlcca import NLCCAResult
from .result import Result, read_result

__all__ = ["ComponentResult", "CorrCAResult", "NLCCAResult", "Result", "read_result"]
