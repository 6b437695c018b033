"""Cut a group and its pseudo-groups to the same conditions, and to equal amounts."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import mne
import numpy as np

from .._messages import USER_ERRORS, Notes
from .._typing import Array
from ..align.matching import mark_as_paired
from ..io.annotations import is_break
from ..io.eeglab import uncut
from ..io.files import is_image, load
from .confounds import Places, cut_confounds, has_outside
from .partners import Family

#: For each role, its runs: what a method takes as ``insts``.
Cast = dict[str, list[Any]]
_Slot = tuple[str, Any]

_EVENED = "BAD to match a pseudo-group"
_MOST_LOADED = 8e6  # values; each fit reads a file several times, which is slow


class Lineup:
    """The blocks that all groups of a family have, in one order.

    The n-th block of a condition goes with the others' n-th, from its start, so that a
    stimulus lines up between strangers just as it does between partners.
    """

    def __init__(self, family: Family, params: Mapping[str, Any], notes: Notes) -> None:
        self._family, self._params = family, params
        self._own = own = family.surveys[family.name]
        by = self._numbering(notes)
        self._blocks = {
            name: {(block["condition"], block[by]): block for block in each["blocks"]}
            for name, each in family.surveys.items()
        }
        self._slots = list(self._blocks[family.name])
        self._loaded: dict[tuple[str, str, int], Any] = {}
        self._pieces: dict[tuple[str, str, _Slot], Any] = {}
        self._rate = min(own["rates"].values())
        if own["kind"] != "Epochs":
            self._lengths = {
                slot: min(round(b[slot]["length"] * self._rate) for b in blocks)
                for blocks in [list(self._blocks.values())]
                for slot in self._slots
                if all(slot in b for b in blocks)
            }
            self._slots = list(self._lengths)
        self._kept = self._even_out([self._usable(cast) for cast in family.casts])

    @property
    def conditions(self) -> list[str]:
        """The real group's conditions."""
        return list(dict.fromkeys(condition for condition, _ in self._slots))

    def seconds(self) -> tuple[float, float]:
        """Give the real group's good seconds in its conditions: in all, and kept."""
        blocks, cast = self._blocks[self._family.name], self._family.casts[0]
        if self._own["kind"] == "Epochs":
            kept = [blocks[slot]["length"] * self._kept[0][slot][0] for slot in blocks]
            return sum(b["length"] for b in blocks.values()), float(sum(kept))
        whole = sum(
            self._good(cast, slot, round(block["length"] * self._rate)).sum()
            for slot, block in blocks.items()
        )
        kept_ticks = sum(own.sum() for own in self._kept[0].values())
        return float(whole / self._rate), float(kept_ticks / self._rate)

    def _numbering(self, notes: Notes) -> str:
        """Match epochs by their place among the events, if all had the same list."""
        if self._own["kind"] != "Epochs":
            return "number"
        lists = [each["blocks"] for each in self._family.surveys.values()]
        ours, *others = ({b["event"]: b["condition"] for b in own} for own in lists)
        if all(
            2 * len(shared := ours.keys() & theirs.keys()) > min(len(ours), len(theirs))
            and all(ours[event] == theirs[event] for event in shared)
            for theirs in others
        ):
            return "event"
        if not all(block["is_sure"] for own in lists for block in own):
            notes.warn(
                "Groups had their conditions in different orders, and the condition "
                "of some rejected epochs is unknown. If a condition's trials show "
                "different stimuli, pseudo-groups may then be out of step and score "
                "too low. Give each condition its own file."
            )
        return "number"

    def _good(self, cast: dict[str, str], slot: _Slot, length: int) -> Array:
        """Mark the samples of a block that are good in everyone."""
        is_good = np.ones(length, bool)
        # Then nobody loses another's spans. A pair always does.
        if self._params.get("bad_spans") == "own" and len(cast) > 2:
            return is_good
        for role, name in cast.items():
            block, own = self._blocks[name][slot], np.zeros(length, bool)
            spans = self._family.surveys[name]["good"][role][block["run"]]
            for a, b in np.round((spans - block["start"]) * self._rate).clip(0):
                own[int(a) : int(b)] = True
            is_good &= own
        return is_good

    def _usable(self, cast: dict[str, str]) -> dict[_Slot, Array]:
        if self._own["kind"] != "Epochs":
            return {s: self._good(cast, s, n) for s, n in self._lengths.items()}
        return {
            slot: np.array([all(slot in self._blocks[name] for name in cast.values())])
            for slot in self._slots
        }

    def _even_out(self, kept: list[dict[_Slot, Array]]) -> list[dict[_Slot, Array]]:
        """Take from each cast what the poorest lacks, until it has no more than that.

        More data give better filters, which alone would favour real partners.
        """
        for condition in self.conditions:
            slots = [slot for slot in self._slots if slot[0] == condition]
            borders = np.cumsum([len(kept[0][slot]) for slot in slots])[:-1]
            masks = [np.concatenate([own[slot] for slot in slots]) for own in kept]
            poorest = min(masks, key=np.sum).copy()
            for own, mask in zip(kept, masks, strict=True):
                spare = np.flatnonzero(mask & ~poorest)
                gaps = np.split(spare, np.flatnonzero(np.diff(spare) > 1) + 1)
                order = np.random.default_rng(0).permutation(len(gaps))
                spare = np.concatenate([gaps[k] for k in order])
                mask[spare[: mask.sum() - poorest.sum()]] = False
                own.update(zip(slots, np.split(mask, borders), strict=True))
        return kept

    def cast(self, index: int, condition: str | None = None) -> Cast:
        """Give the recordings of the real group (0) or a pseudo-group."""
        cast, kept = self._family.casts[index], self._kept[index]
        slots = [s for s in self._slots if kept[s].any() and condition in (None, s[0])]
        if not slots:
            raise ValueError("No data are good both in it and in its pseudo-groups.")
        wanted = {(name, role) for role, name in cast.items()}
        for store in (self._loaded, self._pieces):  # hold one group's data at a time
            for stale in [each for each in store if each[:2] not in wanted]:
                del store[stale]  # type: ignore[arg-type]
        if self._own["kind"] == "Epochs":
            runs = list(self._trials(cast, slots))
        else:
            runs = [self._spans(cast, slot, kept[slot]) for slot in slots]
        return {role: [run[k] for run in runs] for k, role in enumerate(cast)}

    def confounds(self, index: int) -> Any:
        """Give the ``confounds`` keyword that goes with a whole :meth:`cast`."""
        confounds = self._params.get("confounds")
        # Epochs keep their events, and so their place in a confound.
        if self._own["kind"] != "Raw" or not has_outside(confounds):
            return confounds
        slots = [slot for slot in self._slots if self._kept[index][slot].any()]
        lengths = np.array([self._lengths[slot] for slot in slots]) / self._rate
        places = {}
        for role, name in self._family.casts[index].items():
            blocks = [self._blocks[name][slot] for slot in slots]
            runs, starts = (
                np.array([b[key] for b in blocks]) for key in ("run", "start")
            )
            durations = self._family.surveys[name]["durations"]
            places[role] = Places(durations, runs, starts, lengths)
        return cut_confounds(confounds, places)

    def _load(self, name: str, role: str, run: int) -> Any:
        if (name, role, run) not in self._loaded:
            source, label = self._family.groups[name].files[role][run], f"{name} {role}"
            if not is_image(source):
                source = uncut(load(source, label), label, Notes())[0]
            elif not hasattr(source, "dataobj"):
                import nibabel

                source = nibabel.load(source)
            self._loaded[name, role, run] = source
        return self._loaded[name, role, run]

    def _spans(self, cast: dict[str, str], slot: _Slot, kept: Array) -> list[Any]:
        pieces = []
        for role, name in cast.items():
            if (name, role, slot) not in self._pieces:
                block, rate = self._blocks[name][slot], self._own["rates"][role]
                first = round(block["start"] * rate)
                last = first + round(len(kept) / self._rate * rate)
                whole = self._load(name, role, block["run"])
                self._pieces[name, role, slot] = _cut(whole, first, last, slot[0])
            pieces.append(self._pieces[name, role, slot])
        is_spare = self._good(cast, slot, len(kept)) & ~kept
        if is_spare.any() and self._params["reject_by_annotation"]:
            edges = np.flatnonzero(np.diff(np.r_[False, is_spare, False])) / self._rate
            pieces[0] = raw = pieces[0].copy()
            raw.annotations.append(
                edges[::2] + raw.first_time, edges[1::2] - edges[::2], _EVENED
            )
        return pieces

    def _trials(self, cast: dict[str, str], slots: Sequence[_Slot]) -> Iterator[Any]:
        """Yield paired Epochs for each combination of the members' files."""
        blocks = {s: [self._blocks[name][s] for name in cast.values()] for s in slots}
        homes = {s: tuple(block["run"] for block in own) for s, own in blocks.items()}
        for home in Counter(homes.values()):
            own = [slot for slot in slots if homes[slot] == home]
            codes = {n: k for k, n in enumerate(dict.fromkeys(s[0] for s in own), 1)}
            paired = []
            for k, (role, name) in enumerate(cast.items()):
                indices = [blocks[slot][k]["index"][role] for slot in own]
                epochs = self._load(name, role, home[k])[indices]
                epochs.events[:, 2] = [codes[slot[0]] for slot in own]
                epochs.event_id = dict(codes)
                paired.append(epochs)
            mark_as_paired(paired)
            yield paired


def _cut(whole: Any, first: int, last: int, condition: str) -> Any:
    """Give some samples of a recording, annotated as one condition."""
    if is_image(whole):
        return whole.slicer[..., first:last]
    if isinstance(whole, mne.Evoked):
        evoked = whole.copy().crop(tmax=whole.times[min(last, len(whole.times)) - 1])
        evoked.comment = condition
        return evoked
    sfreq, last = whole.info["sfreq"], min(last, whole.n_times)
    if whole.preload:  # a copy would take all of its data along
        data = whole.get_data(start=first, stop=last)
        raw = mne.io.RawArray(data, whole.info, whole.first_samp + first)
    else:
        raw = whole.copy().crop(first / sfreq, (last - 1) / sfreq)
        if whole.info["nchan"] * int(whole.n_times) <= _MOST_LOADED:
            with suppress(*USER_ERRORS):  # the fit meets any fault again, and names it
                raw.load_data()
    own = whole.annotations
    faults = [k for k, text in enumerate(own.description) if is_break(text)]
    annotations = mne.Annotations(
        [0, *(own.onset[faults] - raw.first_time)],
        [(last - first) / sfreq, *own.duration[faults]],
        [condition, *own.description[faults]],
        ch_names=[(), *own.ch_names[faults]],
    )
    return raw.set_annotations(annotations, emit_warning=False)
