"""Statistics on plain arrays: correlations, their intervals, and permutation tests."""
