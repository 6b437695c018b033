"""Draw surrogates that all differ, or say that there are too few."""

from collections.abc import Callable, Sequence

from .._typing import Array


class TooFewSurrogatesError(ValueError):
    """The data do not allow as many different surrogates as were asked for."""


def distinct(draw: Callable[[], Array], count: int, original: Array) -> Sequence[Array]:
    """Draw until ``count`` differ from each other and from the original."""
    drawn = {original.tobytes(): original}
    while len(drawn) <= count:
        candidate = draw()
        drawn.setdefault(candidate.tobytes(), candidate)
    return list(drawn.values())[1:]


def too_few(available: float, count: int, what: str, remedy: str) -> ValueError:
    """Make the error for more surrogates than there are."""
    return TooFewSurrogatesError(
        f"These data allow only {int(available + 1e-6)} distinct {what}, too "
        f"few for n_permutations={count}. Ask for fewer, or use {remedy}."
    )
