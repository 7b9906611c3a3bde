"""A step's ids, and where each of them stood in the step before."""

from collections import Counter
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optran_xr.errors import InputError

Id = str | int


class Terminals(NamedTuple):
    """Ids without repeats, and the row of each."""

    ids: list[Id]
    row_of: dict[Id, int]

    def follow(self, given: Any) -> tuple["Terminals", NDArray[np.intp] | slice]:
        """The next step's terminals, and each one's row among these; -1 if it is new."""
        ids = _as_list(given)
        if ids == self.ids:
            return self, slice(len(ids))
        row_of = dict(zip(ids, range(len(ids)), strict=True))
        if len(row_of) < len(ids):
            ((name, count),) = Counter(ids).most_common(1)
            raise InputError(f"ids holds {name!r} {count} times. Give each terminal its own id.")
        rows = np.fromiter(map(self.row_of.get, ids, repeat(-1)), np.intp, len(ids))
        return Terminals(ids, row_of), rows


def _as_list(given: Any) -> list[Id]:
    if isinstance(given, str | bytes | set | frozenset) or not np.iterable(given):
        raise InputError(f"ids must be a sequence with one id per position, not {given!r:.60}.")
    ids = np.asarray(given).tolist() if hasattr(given, "__array__") else list(given)
    return ids if set(map(type, ids)) <= {str, int} else list(map(_as_id, ids))


def _as_id(name: Any) -> Id:
    if not isinstance(name, str | int | np.integer):
        raise InputError(f"ids must be strings or integers, not {name!r:.60}. Convert them.")
    return str.__str__(name) if isinstance(name, str) else int(name)
