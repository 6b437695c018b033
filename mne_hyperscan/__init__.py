"""Find the brain activity that people, or modalities, share. A plugin for MNE-Python.

Each method takes a list with one Raw or Epochs per person. For people who interact,
start with :func:`scan` and then :func:`nlcca`; under one stimulus, with :func:`corrca`.
:func:`permutation_test` tests a result against chance, and :func:`run_study` analyses
many groups at once.
"""

from importlib import import_module
from types import ModuleType

from . import simulation, viz
from ._version import __version__ as __version__
from .align.alignment import AlignedRecordings, align_recordings
from .align.pairing import pair_epochs
from .align.splitting import split_recording
from .data.output import add_reference_sensors
from .data.power import band_power
from .io.eeglab import restore_cuts
from .io.xdf import read_xdf
from .methods.cca import CorrCAResult, cca, corrca
from .methods.dkcca import DKCCAResult, average_correlogram, dcca, dkcca
from .methods.fitting import correlated_components
from .methods.kcca import KCCAResult, kcca
from .methods.latent import BCorrCAResult, GFAResult, bcorrca, gfa
from .methods.mspoc import MSPoCResult, mspoc
from .methods.nlcca import NLCCAResult, nlcca
from .methods.permutation import permutation_test
from .methods.scan import scan
from .methods.tkcca import TKCCAResult, tkcca
from .results.component import ComponentResult
from .results.fusion import FusionResult
from .results.result import read_result
from .results.scan import ScanResult
from .study.pairs import CohortResult, PseudoPairResult, fit_pairs, pseudo_pair_test
from .study.result import StudyResult
from .study.run import run_study
from .study.scan_result import ScanStudyResult


def __getattr__(name: str) -> ModuleType:
    # Loaded on first use, since it imports scikit-learn.
    if name == "decoding":
        return import_module(".decoding", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "AlignedRecordings",
    "BCorrCAResult",
    "CohortResult",
    "ComponentResult",
    "CorrCAResult",
    "DKCCAResult",
    "FusionResult",
    "GFAResult",
    "KCCAResult",
    "MSPoCResult",
    "NLCCAResult",
    "PseudoPairResult",
    "ScanResult",
    "ScanStudyResult",
    "StudyResult",
    "TKCCAResult",
    "add_reference_sensors",
    "align_recordings",
    "average_correlogram",
    "band_power",
    "bcorrca",
    "cca",
    "corrca",
    "correlated_components",
    "dcca",
    "decoding",
    "dkcca",
    "fit_pairs",
    "gfa",
    "kcca",
    "mspoc",
    "nlcca",
    "pair_epochs",
    "permutation_test",
    "pseudo_pair_test",
    "read_result",
    "read_xdf",
    "restore_cuts",
    "run_study",
    "scan",
    "simulation",
    "split_recording",
    "tkcca",
    "viz",
]
