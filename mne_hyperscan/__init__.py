"""Correlated components between people and modalities, for MNE-Python."""

from importlib.metadata import version

from . import simulation, viz
from .inference import fit_pairs, permutation_test, pseudo_pair_test
from .methods import cca, corrca, correlated_components, nlcca
from .recordings.alignment import AlignedRecordings, align_recordings
from .recordings.pairing import pair_epochs
from .recordings.splitting import split_recording
from .results import (
    CohortResult,
    ComponentResult,
    CorrCAResult,
    NLCCAResult,
    PseudoPairResult,
    read_result,
)

__version__ = version("mne-hyperscan")

__all__ = [
    "AlignedRecordings",
    "CohortResult",
    "ComponentResult",
    "CorrCAResult",
    "NLCCAResult",
    "PseudoPairResult",
    "align_recordings",
    "cca",
    "corrca",
    "correlated_components",
    "fit_pairs",
    "nlcca",
    "pair_epochs",
    "permutation_test",
    "pseudo_pair_test",
    "read_result",
    "simulation",
    "split_recording",
    "viz",
]
