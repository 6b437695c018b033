"""Tests against chance, and cohorts. All parallel work is here."""

from .cohort import fit_pairs, pseudo_pair_test
from .permutation import permutation_test

__all__ = ["fit_pairs", "permutation_test", "pseudo_pair_test"]
