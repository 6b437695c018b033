"""Talk to the user the way MNE does: its logger, its warnings, its verbosity."""

import logging
from collections.abc import Iterable

import mne
from tqdm import tqdm

logger = logging.getLogger("mne")

#: What bad input or a bad request raises.
USER_ERRORS = (ValueError, TypeError, OSError, MemoryError)

#: What a note starts with if it was given as a warning.
WARNING = "Warning: "

# A warning skips the frames of these packages, to point at the user's own line.
_NOT_THE_USERS = ("mne", "mne_hyperscan", "contextlib", "joblib")


def warn(message: str) -> None:
    """Give a RuntimeWarning that points at the user's own line."""
    mne.utils.warn(message, module="mne_hyperscan", ignore_namespaces=_NOT_THE_USERS)


def progress(
    steps: Iterable[object] | None, title: str, total: int | None = None
) -> tqdm:
    """Show a bar once a loop has run for two seconds, unless logging is quiet."""
    quiet = logger.getEffectiveLevel() > logging.INFO
    return tqdm(steps, title, total=total, delay=2, leave=False, disable=quiet)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join the first few items for a message."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


class Notes(list[str]):
    """What was done to the data: logged now, and kept for the result and report."""

    def add(self, message: str) -> None:
        """Record a routine decision."""
        if message not in self:
            logger.info(message)
            self.append(message)

    def warn(self, message: str) -> None:
        """Record something that may make the result misleading."""
        if WARNING + message not in self:
            warn(message)
            self.append(WARNING + message)

    def take(self, other: Iterable[str]) -> None:
        """Keep notes that have been logged already."""
        self.extend([note for note in other if note not in self])

    def repeat_warnings(self, others: Iterable[Iterable[str]]) -> None:
        """Give, once each, the warnings that quiet workers recorded."""
        for notes in others:
            for note in notes:
                if note.startswith(WARNING):
                    self.warn(note.removeprefix(WARNING))


class SilentNotes(Notes):
    """The notes of work that only repeats what the user has been told."""

    def add(self, message: str) -> None:
        """Drop a routine note."""

    def warn(self, message: str) -> None:
        """Drop a warning."""
