"""Correlated components between people and modalities, for MNE-Python."""

from importlib.metadata import version

from . import simulation, viz
from .inference import fit_pairs, permutation_test, pseudo_pair_test
from .methods import bcorrca, cca, corrca, correlated_components, gfa, nlcca
from .recordings.alignment import AlignedRecordings, align_recordings
from .recordings.pairing import pair_epochs
from .recordings.splitting import split_recording
from .results import (
    BCorrCAResult,
    CohortResult,
    ComponentResult,
    CorrCAResult,
    GFAResult,
    NLCCAResult,
    PseudoPairResult,
    read_result,
)

__version__ = version("mne-hyperscan")

__all__ = [
    "AlignedRecordings",
    "BCorrCAResult",
    "CohortResult",
    "ComponentResult",
    "CorrCAResult",
    "GFAResult",
    "NLCCAResult",
    "PseudoPairResult",
    "align_recordings",
    "bcorrca",
    "cca",
    "corrca",
    "correlated_components",
    "fit_pairs",
    "gfa",
    "nlcca",
    "pair_epochs",
    "permutation_test",
    "pseudo_pair_test",
    "read_result",
    "simulation",
    "split_recording",
    "viz",
]
