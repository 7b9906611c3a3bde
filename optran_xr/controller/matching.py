"""The compiled loop that finds a step's ids among those of the step before."""

from typing import Any

import numpy as np
from numba import types

from optran_xr.compiling.jit import entry_point, inlined

# Element i is the eight bytes from byte i on, so that ids are read a word at a time.
_TEXT = types.Array(types.uint64, 1, "A", readonly=True, aligned=False)
_ODD = np.uint64(0x9E3779B97F4A7C15)
_ROSTER = (_TEXT, types.intp[::1], types.intp[::1], types.uint32[::1], types.int32[::1])


@inlined
def _word(text: Any, place: int, end: int) -> Any:
    """The next eight bytes of an id, without what lies beyond its end."""
    return text[np.uintp(place)] << np.uint64(8 * max(place + 8 - end, 0))


@inlined
def _hash(text: Any, start: int, end: int) -> Any:
    """Multiplying carries each bit upwards and folding brings it down, so all reach the result."""
    state, half = np.uint64(end - start), np.uint64(32)
    while start < end:
        state = (state ^ _word(text, start, end)) * _ODD
        state ^= state >> half
        start += 8
    return np.uint32((state * _ODD) >> half)


@inlined
def _slot(text: Any, start: int, end: int, code: Any, roster: Any) -> Any:
    """The slot of the roster's table that holds this id, or else the empty one where it belongs.

    A table is at most half full, so the search ends. Equal hashes are never taken for equal ids.
    """
    known, starts, ends, hashes, table = roster
    mask = len(table) - 1
    slot = np.intp(code) & mask
    while table[slot] >= 0:
        row = table[slot]
        if hashes[row] == code and ends[row] - starts[row] == end - start:
            here, there = start, starts[row]
            while here < end and _word(text, here, end) == _word(known, there, ends[row]):
                here, there = here + 8, there + 8
            if here >= end:
                break
        slot = (slot + 1) & mask
    return slot


@entry_point(types.intp(*_ROSTER, *_ROSTER, types.intp[::1]))
def match_ids(
    text: Any,
    starts: Any,
    ends: Any,
    hashes: Any,
    table: Any,
    old_text: Any,
    old_starts: Any,
    old_ends: Any,
    old_hashes: Any,
    old_table: Any,
    rows: Any,
) -> int:
    """Fill `hashes`, `table` and `rows`. Returns the row of a repeated id, or -1."""
    new = (text, starts, ends, hashes, table)
    old = (old_text, old_starts, old_ends, old_hashes, old_table)
    for row in range(len(starts)):
        hashes[row] = _hash(text, starts[row], ends[row])
    for row in range(len(starts)):
        slot = _slot(text, starts[row], ends[row], hashes[row], new)
        if table[slot] >= 0:
            return row
        table[slot] = row
    for row in range(len(starts)):
        rows[row] = old_table[_slot(text, starts[row], ends[row], hashes[row], old)]
    return -1
