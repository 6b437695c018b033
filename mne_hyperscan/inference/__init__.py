"""Tests against chance, and cohorts. All parallel work is here."""

from .cohort import fit_pairs
from .permutation import permutation_test
from .pseudo_pairs import pseudo_pair_test

__all__ = ["fit_pairs", "permutation_test", "pseudo_pair_test"]
