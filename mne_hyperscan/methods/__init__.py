"""The public methods: each a short path from recordings to a solver to a result."""

from .bcorrca import bcorrca
from .by_name import correlated_components
from .cca import cca
from .corrca import corrca
from .dkcca import average_correlogram, dcca, dkcca
from .gfa import gfa
from .kcca import kcca
from .mspoc import mspoc
from .nlcca import nlcca
from .tkcca import tkcca

__all__ = [
    "average_correlogram",
    "bcorrca",
    "cca",
    "corrca",
    "correlated_components",
    "dcca",
    "dkcca",
    "gfa",
    "kcca",
    "mspoc",
    "nlcca",
    "tkcca",
]
