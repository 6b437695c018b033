"""The series whose correlation is a method's score."""

from typing import NamedTuple

from .._typing import Array


class Variates(NamedTuple):
    """Each recording's values in some observations, and where those lie."""

    #: Shape (n_recordings, n_components, n_observations).
    values: Array
    #: Each observation's place on the timeline.
    rows: Array
    #: A rising label for the observations that are centred together.
    parts: Array
    #: A finer label than ``parts``, if the method itself centred shorter stretches.
    centred_in: Array | None = None
