"""Correlated components between people and modalities, for MNE-Python."""

from importlib.metadata import version

from . import simulation, viz
from .methods import cca, corrca, correlated_components, nlcca
from .recordings.pairing import pair_epochs
from .results import ComponentResult, CorrCAResult, NLCCAResult

__version__ = version("mne-hyperscan")

__all__ = [
    "ComponentResult",
    "CorrCAResult",
    "NLCCAResult",
    "cca",
    "correlated_components",
    "corrca",
    "nlcca",
    "pair_epochs",
    "simulation",
    "viz",
]
