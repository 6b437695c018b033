"""Simulated recordings with known truth. Nothing is downloaded."""

from .dyad import simulate_dyad, simulate_trials, simulate_two_sources
from .groups import SimulatedStudy, simulate_group, simulate_study
from .head import neuromag_info, template_bem
from .motor import simulate_fusion, simulate_multimodal, simulate_sessions
from .signals import add_nuisance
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
