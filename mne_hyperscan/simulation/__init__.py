"""Simulated recordings with known truth. Nothing is downloaded."""

from .decoding import simulate_fusion, simulate_sessions
from .dyad import simulate_dyad, simulate_two_sources
from .group import simulate_group
from .head import neuromag_info, template_bem
from .multimodal import simulate_multimodal
from .nuisances import add_nuisance
from .study import SimulatedStudy, simulate_study
from .trials import simulate_trials
from .truth import Simulation

__all__ = [
    "SimulatedStudy",
    "Simulation",
    "add_nuisance",
    "neuromag_info",
    "simulate_dyad",
    "simulate_fusion",
    "simulate_group",
    "simulate_multimodal",
    "simulate_sessions",
    "simulate_study",
    "simulate_trials",
    "simulate_two_sources",
    "template_bem",
]
