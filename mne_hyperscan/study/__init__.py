"""Whole studies: from a table of recordings to statistics over groups."""

from .run import run_study

__all__ = ["run_study"]
