"""The record that ``pair_epochs`` leaves in an info's description."""

import re

PAIRING_MARK = re.compile(r"\s*\[paired by mne-hyperscan (\w+): (\[[\d,]*\])\]")


def without_mark(description: str | None) -> str | None:
    """Remove the record of a pairing from an info's description."""
    return PAIRING_MARK.sub("", description or "") or None
