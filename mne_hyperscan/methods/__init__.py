"""The public methods: each a short path from recordings to a solver to a result."""

from .by_name import correlated_components
from .cca import cca
from .corrca import corrca
from .nlcca import nlcca

__all__ = ["cca", "corrca", "correlated_components", "nlcca"]
