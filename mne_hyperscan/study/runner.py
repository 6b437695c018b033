"""Score many groups. Studies, cohorts and pseudo-pairs only say which."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from .._checks import fits_in_memory
from .._messages import USER_ERRORS, Notes, SilentNotes
from .._typing import Array, Entry
from ..data.dataset import Dataset
from ..data.recording import Recording, Selection, open_recordings
from ..engine.cross_validation import CrossValidation, evaluate
from ..engine.method import Method
from ..engine.tallies import scores_by_condition
from ..methods.fitting import analyse, analyse_with, warn_of_flags
from ..methods.permutation import PermutationTest
from ..results.component import ComponentResult
from .lineup import Lineup
from .store import Store

#: A person, as the name of their group and their role in it.
Person = tuple[str, str]

_FAULTS = (*USER_ERRORS, ArithmeticError)
_IS_PREPARED = "is prepared"


class Files(NamedTuple):
    """One group's recordings by role, and what to take from them."""

    insts: Mapping[str, Entry]
    selection: Selection


class GroupFit(NamedTuple):
    """A real group or a pseudo-group to score."""

    members: Sequence[Person]
    #: The blocks to use; None is all of the recordings, as they are.
    lineup: Lineup | None = None
    #: Whether to make a whole result, and not just the scores.
    wants_result: bool = False
    test: PermutationTest | None = None


class Batch(NamedTuple):
    """What one worker scores in one go."""

    fits: Sequence[GroupFit]
    #: By group, where to find the members who have not been opened beforehand.
    files: Mapping[str, Files] = {}
    #: Other groups' runs, pooled. If given, the fit to those scores all of ``fits``.
    pool: tuple[Files, Lineup] | None = None


class Outcome(NamedTuple):
    """What a group scored."""

    #: Held-out unless ``cv`` is None, shape (n_components,).
    scores: Array
    #: With a lineup, each condition's scores and seconds.
    by_condition: dict[str, tuple[Array, float]]
    n_samples: int
    notes: list[str]
    result: ComponentResult | None = None


class People:
    """Recordings that are each opened and prepared once, for all their partners.

    One whose prepared form would exceed ``most_bytes`` is read anew for each partner.
    """

    def __init__(self, method: Method, most_bytes: float = math.inf) -> None:
        self.method, self._most_bytes = method, most_bytes
        self._recordings: dict[Person, Recording] = {}

    def add(self, person: Person, recording: Recording, notes: Notes) -> None:
        """Prepare an opened recording now, so that all workers get it ready."""
        if not self._prepare(recording):
            notes.add(f"Memory is short, so {recording.label} is read per pair.")
        self._recordings[person] = recording

    def only(self, groups: Collection[str]) -> People:
        """Forget all but these groups, and give a copy for one thread to work with."""
        known = list(self._recordings.items())
        self._recordings = {who: each for who, each in known if who[0] in groups}
        return copy.copy(self)

    def get(self, person: Person, files: Mapping[str, Files]) -> Recording:
        """Give a person's recording, and open their group if that has not been done."""
        if person not in self._recordings:
            group = person[0]
            insts, selection = files[group]
            for role, recording in zip(
                insts, open_recordings(insts, selection), strict=True
            ):
                self._recordings[group, role] = recording
        if files:
            self._prepare(self._recordings[person])
        return self._recordings[person]

    def _prepare(self, recording: Recording) -> bool:
        """Do the work that needs no partner, and say if there was room to keep it."""
        if _IS_PREPARED not in recording.prepared:
            n_bytes = self.method.prepared_bytes(recording)
            if n_bytes > self._most_bytes or not fits_in_memory(4 * n_bytes):
                return False
            # Whatever fails here fails again, by name, in the groups that it affects.
            with suppress(ValueError):
                self.method.prepare(recording)
            recording.prepared[_IS_PREPARED] = True
        return True


def score_groups(
    people: People,
    batches: Sequence[Batch],
    store: Store,
    causes: Sequence[object] = (),
) -> list[list[Outcome | Exception]]:
    """Give each fit's outcome, or the error that stopped it, batch by batch."""
    return store.run(
        _score_batch, people, batches, causes, Outcome._make, "Fitting groups"
    )


def _score_batch(people: People, batch: Batch) -> list[Outcome | Exception]:
    method, pooled = people.method, None
    people = people.only(batch.files) if batch.files else people
    if batch.pool is not None:
        pooled = _fit_pool(method, *batch.pool)
    outcomes: list[Outcome | Exception] = []
    for fit in batch.fits:
        try:
            recordings = [people.get(person, batch.files) for person in fit.members]
            outcomes.append(_score(method, recordings, fit, pooled))
        except _FAULTS as error:
            outcomes.append(error.with_traceback(None))
    return outcomes


def _fit_pool(method: Method, files: Files, lineup: Lineup) -> ComponentResult:
    """Fit filters to many groups at once. The groups they score are all held out."""
    fit = GroupFit((), lineup, wants_result=True)
    pooled = _score(method.changed(cv=None), open_recordings(*files), fit).result
    assert pooled is not None
    return replace(pooled, params=method.params | {"filters": "shared"})


def _score(
    method: Method,
    recordings: list[Recording],
    fit: GroupFit,
    pooled: ComponentResult | None = None,
) -> Outcome:
    """Score one group: with its own filters, or with those of a ``pooled`` fit."""
    dataset, whole = _datasets(method, recordings, fit, pooled)
    n_samples = dataset.timeline().n_samples
    if fit.wants_result:
        if pooled is not None:
            result = analyse_with(pooled, dataset, whole)
        elif fit.test is not None:
            result = fit.test.run(CrossValidation.of(method, dataset), dataset)
        else:
            result = analyse(CrossValidation.of(method, dataset), dataset, whole)
        warn_of_flags(result)
        tallies = result.tallies if fit.lineup else None
        by_condition = scores_by_condition(tallies) if tallies else {}
        scores = result._scores_to_quote()[1]
        return Outcome(scores, by_condition, n_samples, result.notes, result)
    if fit.lineup is None:
        scores = CrossValidation.of(method, dataset).statistic()
        return Outcome(scores, {}, n_samples, list(dataset.notes))
    if pooled is None:
        by_fold, tallies = evaluate(
            CrossValidation.of(method, dataset).folds(), dataset
        )
    else:
        by_fold, tallies = evaluate(pooled._folds_in(dataset), dataset)
    return Outcome(by_fold.mean(axis=0), scores_by_condition(tallies), n_samples, [])


def _datasets(
    method: Method,
    recordings: list[Recording],
    fit: GroupFit,
    pooled: ComponentResult | None,
) -> tuple[Dataset, Dataset]:
    """Give the data to score, and the whole recordings that a result belongs to."""
    if fit.lineup is None:
        dataset = method.gather(recordings)
        return dataset, dataset
    placed = fit.lineup.place(recordings)
    dataset = pooled._join(placed) if pooled else method.join(placed, SilentNotes())
    dataset.chosen = fit.lineup.chosen
    if not fit.wants_result:
        return dataset, dataset
    whole = method.gather(recordings, met=True)
    dataset.notes = whole.notes
    is_isolated = any(run.is_isolated for each in placed for run in each.runs)
    if is_isolated and any(
        not isinstance(c, str) for r in recordings for c in r.confounds
    ):
        dataset.notes.warn(
            "Groups had their blocks in different orders, so a Raw or Annotations in "
            "confounds meets the same blocks in partners, but not in strangers. In "
            "slow data its removal can then pass for interaction. Check the excess "
            "without it."
        )
    used, good = (d.timeline().n_samples / d.sfreq for d in (dataset, whole))
    if used < good:
        dataset.notes.add(
            f"Using {used:.1f} s of {good:.1f} s: the blocks of the study's "
            "conditions, cut to match the pseudo-groups."
        )
    return dataset, pooled._join(recordings) if pooled else whole
