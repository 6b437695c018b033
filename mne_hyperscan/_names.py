"""Match channel names between recordings that spell them differently."""

from collections import Counter
from collections.abc import Sequence


def channel_key(name: str) -> str:
    """Spell a name so that ``MEG 0113`` is ``MEG0113``, and ``FZ`` is ``Fz``."""
    return _unspaced(name).casefold()


def find_channels(wanted: Sequence[str], names: Sequence[str]) -> list[str | None]:
    """Give each wanted channel as ``names`` spells it, or None where it is absent.

    The closest spelling wins, no channel is given for two different names, and a name
    that could be either of two channels is neither.
    """
    found = {name: name for name in set(wanted) & set(names)}
    if len(found) == len(wanted):
        return list(wanted)
    for spell in (_unspaced, channel_key):
        missing = {name: spell(name) for name in wanted if name not in found}
        unused = {name: spell(name) for name in set(names) - set(found.values())}
        n_missing, n_unused = Counter(missing.values()), Counter(unused.values())
        by_key = {key: name for name, key in unused.items()}
        for name, key in missing.items():
            if n_missing[key] == n_unused[key] == 1:
                found[name] = by_key[key]
    return [found.get(name) for name in wanted]


def _unspaced(name: str) -> str:
    return name.replace(" ", "")
