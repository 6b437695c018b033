"""Decoding with other people's data, and with more than one modality."""

from .fusion import fuse_modalities
from .sscsp import SSCSP

__all__ = ["SSCSP", "fuse_modalities"]
