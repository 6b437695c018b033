"""Correlated components between people and modalities, for MNE-Python."""

from importlib.metadata import version

from . import simulation, viz
from .methods import cca, corrca, correlated_components, nlcca
from .recordings.alignment import AlignedRecordings, align_recordings
from .recordings.pairing import pair_epochs
from .recordings.splitting import split_recording
from .results import ComponentResult, CorrCAResult, NLCCAResult, read_result

__version__ = version("mne-hyperscan")

__all__ = [
    "AlignedRecordings",
    "ComponentResult",
    "CorrCAResult",
    "NLCCAResult",
    "align_recordings",
    "cca",
    "correlated_components",
    "corrca",
    "nlcca",
    "pair_epochs",
    "read_result",
    "simulation",
    "split_recording",
    "viz",
]
