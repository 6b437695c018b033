"""Recordings as arrays on one time axis, and arrays back as MNE objects."""
