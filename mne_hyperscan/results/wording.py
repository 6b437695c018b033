"""What a component result says in words: what may be concluded, and what not."""

from typing import TYPE_CHECKING

from .._messages import Notes, listing
from ..data.output import component_name

if TYPE_CHECKING:
    from .component import ComponentResult

IGNORES_EVOKED = (
    "Shuffling trials ignores the evoked response: what is the same in every trial "
    "does not count as coupling. To test a shared response, use surrogate='shift'."
)


def conclusion(self: "ComponentResult", k: int) -> str:
    """Say in one sentence what may be concluded from a component."""
    name, (kind, scores) = component_name(k), self._scores_to_quote()
    evidence = f"{kind} r = {scores[k]:z.2f}"
    if self.tallies is not None and (interval := self.cv_interval) is not None:
        evidence += ", 95% interval {:z.2f} to {:z.2f}".format(*interval[k])
    if (p_values := self._component_p_values) is not None:
        evidence += f", p = {p_values[k]:.2g}"
    if not self._is_judged:
        return (
            f"Nothing can be concluded from {name} ({evidence}) until it is tested "
            "against chance."
        )
    if not self.supported[k]:
        return (
            f"{name} is not supported ({evidence}): chance could give it, so do not "
            "interpret its patterns or lags."
        )
    if kinds := (self.findings or {k: ()})[k]:
        return (
            f"{name} is more than chance ({evidence}), but it is flagged "
            f"({listing(kinds)}) and may not come from the brain."
        )
    return (
        f"The recordings share {name} beyond chance ({evidence}); a common stimulus "
        "could do that, as well as interaction."
    )


def advice(self: "ComponentResult") -> str:
    """Say how to read the table."""
    text = "In-sample correlations are large even between unrelated people. "
    if self.fold_correlations is None:
        text += "Fit with cv set to get held-out ones, which can be quoted."
    else:
        text += (
            "Quote the held-out ones: each is the mean over "
            f"{len(self.fold_correlations)} folds of data that the fit did not see, "
            "and is about zero without coupling."
        )
    if self.p_values is None:
        text += " No permutation test has been run."
    return text


def warn_of_flags(self: "ComponentResult") -> None:
    """Warn of each flag on a supported component, and keep the warning."""
    notes = Notes(self.notes)
    for k, flags in enumerate(self.findings or ()):
        for kind, sentence in flags.items() if self.supported[k] else ():
            notes.warn(f"{component_name(k)} is flagged '{kind}'. {sentence}")
    self.notes = list(notes)
