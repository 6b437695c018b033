"""The public methods: each a short path from recordings to a solver to a result."""

from .bcorrca import bcorrca
from .by_name import correlated_components
from .cca import cca
from .corrca import corrca
from .gfa import gfa
from .nlcca import nlcca

__all__ = ["bcorrca", "cca", "corrca", "correlated_components", "gfa", "nlcca"]
