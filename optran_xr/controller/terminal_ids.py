"""Match the terminal ids of a step to those of the step before."""

from collections import Counter
from itertools import repeat
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Integers
from optran_xr.errors import InputError

Id = str | int


class Terminals(NamedTuple):
    """The distinct ids of a step.

    An id keeps its slot in a lookup table for as long as it stays. The table is therefore updated
    and not rebuilt, and a step hashes each id only once.
    """

    ids: list[Id] = []  # noqa: RUF012
    slot_of: dict[Id, int] = {}  # noqa: RUF012
    row_in_slot: Integers = np.empty(0, np.intp)  # -1 for a free slot

    def follow(self, given: object) -> tuple["Terminals", Integers | slice]:
        """The next step's terminals, and the row that each had in this step, or -1 if it is new."""
        ids = _as_list(given)
        if ids == self.ids:
            return self, slice(len(ids))
        slots = np.fromiter(map(self.slot_of.get, ids, repeat(-1)), np.intp, len(ids))
        rows, new = np.append(self.row_in_slot, -1)[slots], np.flatnonzero(slots < 0)
        row_in_slot = np.full(max(len(ids), len(self.row_in_slot)), -1)
        row_in_slot[slots[slots >= 0]] = np.flatnonzero(slots >= 0)
        slot_of, before = self.slot_of.copy(), self.row_in_slot
        for row in before[(before >= 0) & (row_in_slot[: len(before)] < 0)].tolist():
            del slot_of[self.ids[row]]
        free = np.flatnonzero(row_in_slot < 0)[: len(new)]
        row_in_slot[free] = new
        slot_of.update(zip(map(ids.__getitem__, new.tolist()), free.tolist(), strict=True))
        if len(slot_of) < len(ids):
            ((name, count),) = Counter(ids).most_common(1)
            raise InputError(f"ids holds {name!r} {count} times. Give each terminal its own id.")
        return Terminals(ids, slot_of, row_in_slot), rows


def _as_list(given: object) -> list[Id]:
    if isinstance(given, str | bytes | set | frozenset) or not np.iterable(given):
        raise InputError(f"ids must be a sequence with one id per position, not {given!r:.60}.")
    array = np.asarray(given) if hasattr(given, "__array__") else None
    if array is not None and array.ndim == 1 and array.dtype.kind in "Uiu":
        return array.tolist()
    ids = list(given) if array is None else array.tolist()
    return ids if set(map(type, ids)) <= {str, int} else list(map(_as_id, ids))


def _as_id(name: object) -> Id:
    if not isinstance(name, str | int | np.integer):
        raise InputError(f"ids must be strings or integers, not {name!r:.60}. Convert them.")
    return str.__str__(name) if isinstance(name, str) else int(name)
