"""Test a fit against surrogates of its own data."""
