"""Who was there at the last step, and in which row."""

from collections import Counter
from collections.abc import Iterable
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optran_xr.errors import InputError

Id = str | int
Rows = NDArray[np.intp]


class Match(NamedTuple):
    """A step's ids, and the slot of each (-1 for a newcomer). None means that nothing changed."""

    ids: tuple[Id, ...]
    slots: Rows | None


class Roster:
    """A terminal keeps one slot while it stays, so a step rehashes only those that come or go.

    `match` changes nothing and `accept` cannot fail: between the two, a step may be refused.
    """

    def __init__(self) -> None:
        self._ids: tuple[Id, ...] = ()
        self._slots: Rows = np.empty(0, np.intp)
        self._slot_of: dict[Id, int] = {}

    def match(self, ids: Iterable[Id]) -> Match:
        given = _as_tuple(ids)
        try:
            if given == self._ids:
                return Match(self._ids, None)
            slots = np.fromiter(map(self._slot_of.get, given, repeat(-1)), np.intp, len(given))
        except (TypeError, ValueError):
            _check_types(given)
            raise
        newcomers = [given[row] for row in np.flatnonzero(slots < 0).tolist()]
        _check_types(newcomers)
        stayed_twice = np.bincount(slots + 1)[1:].max(initial=0) > 1
        if stayed_twice or len(set(newcomers)) < len(newcomers):
            ((name, count),) = Counter(given).most_common(1)
            raise InputError(f"ids holds {name!r} {count} times. Give each terminal its own id.")
        return Match(given, slots)

    def carry(self, match: Match, values: NDArray[Any], blank: int) -> NDArray[Any]:
        """The last step's `values` in the order of `match`, with `blank` for newcomers."""
        if match.slots is None:
            return values.copy()
        by_slot = np.full(self._slots.max(initial=-1) + 2, blank, values.dtype)
        by_slot[self._slots] = values
        return by_slot[match.slots]

    def accept(self, match: Match) -> None:
        ids, slots = match
        if slots is None:
            return
        free = np.ones(max(len(ids), self._slots.max(initial=-1) + 1) + 1, bool)
        free[slots] = False
        for row in np.flatnonzero(free[self._slots]).tolist():
            del self._slot_of[self._ids[row]]
        new = np.flatnonzero(slots < 0)
        slots[new] = np.flatnonzero(free)[: len(new)]
        newcomers = map(ids.__getitem__, new.tolist())
        self._slot_of.update(zip(newcomers, slots[new].tolist(), strict=True))
        self._ids, self._slots = ids, slots


def _as_tuple(ids: Any) -> tuple[Id, ...]:
    if isinstance(ids, str | bytes | set | frozenset) or not np.iterable(ids):
        raise InputError(f"ids must be a sequence with one id per position, not {ids!r:.60}.")
    return tuple(np.asarray(ids).tolist() if hasattr(ids, "__array__") else ids)


def _check_types(ids: Iterable[Any]) -> None:
    for name in ids:
        if not isinstance(name, str | int | np.integer):
            raise InputError(f"ids must be strings or integers, not {name!r:.60}. Convert them.")
