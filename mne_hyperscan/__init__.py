"""Correlated components between people and modalities, for MNE-Python."""

from importlib.metadata import version

from . import simulation, viz
from .inference import fit_pairs, permutation_test, pseudo_pair_test
from .methods import (
    bcorrca,
    cca,
    corrca,
    correlated_components,
    gfa,
    kcca,
    mspoc,
    nlcca,
    tkcca,
)
from .recordings.alignment import AlignedRecordings, align_recordings
from .recordings.pairing import pair_epochs
from .recordings.power import band_power
from .recordings.splitting import split_recording
from .results import (
    BCorrCAResult,
    CohortResult,
    ComponentResult,
    CorrCAResult,
    GFAResult,
    KCCAResult,
    MSPoCResult,
    NLCCAResult,
    PseudoPairResult,
    TKCCAResult,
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
    "KCCAResult",
    "MSPoCResult",
    "NLCCAResult",
    "PseudoPairResult",
    "TKCCAResult",
    "align_recordings",
    "band_power",
    "bcorrca",
    "cca",
    "corrca",
    "correlated_components",
    "fit_pairs",
    "gfa",
    "kcca",
    "mspoc",
    "nlcca",
    "pair_epochs",
    "permutation_test",
    "pseudo_pair_test",
    "read_result",
    "simulation",
    "split_recording",
    "tkcca",
    "viz",
]
