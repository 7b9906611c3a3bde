"""A step's ids as one block of bytes, and where each of them stood in the step before.

A dict of 10,000 shuffled strings waits on memory for longer than the solver runs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optran_xr.errors import InputError

Id = str | int
Rows = NDArray[np.intp]

# An integer is one of these two bytes, which UTF-8 never uses, and then its low 64 bits.
_NEGATIVE, _POSITIVE = 0xFE, 0xFF
_PADDING = bytes(8)


@dataclass(frozen=True, eq=False)
class Ids:
    """Id i is `text[starts[i]:ends[i]]`: the same bytes whichever container it came in.

    The text ends with `_PADDING`, so that a whole word can be read from anywhere in an id.
    """

    text: bytes
    starts: Rows
    ends: Rows

    def __len__(self) -> int:
        return len(self.starts)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.array(self.take(slice(None)), object)

    def is_cut_like(self, other: "Ids") -> bool:
        return np.array_equal(self.starts, other.starts) and np.array_equal(self.ends, other.ends)

    def take(self, rows: Any) -> list[Id]:
        spans = zip(self.starts[rows].tolist(), self.ends[rows].tolist(), strict=True)
        if self.text.isascii():
            text = self.text.decode()
            return [text[start:end] for start, end in spans]
        return [_decode(self.text[start:end]) for start, end in spans]


@dataclass(frozen=True, eq=False)
class Roster:
    """Ids without repeats, and the hash table of their rows."""

    ids: Ids
    hashes: NDArray[np.uint32]
    table: NDArray[np.int32]

    def follow(self, given: Any) -> tuple["Roster", Rows | None]:
        """The next roster, and each id's row in this one (-1 if new). None if all is as it was."""
        from optran_xr.controller.matching import match_ids  # loads numba

        ids, old = _pack(given), self.ids
        if ids.text == old.text and ids.is_cut_like(old):
            return self, None
        roster, rows = _unfilled(ids), np.empty(len(ids), np.intp)
        repeated = match_ids(*roster._arrays(), *self._arrays(), rows)
        if repeated >= 0:
            (name,) = ids.take([repeated])
            count = ids.take(slice(None)).count(name)
            raise InputError(f"ids holds {name!r} {count} times. Give each terminal its own id.")
        return roster, rows

    def _arrays(self) -> tuple[NDArray[Any], ...]:
        ids = self.ids
        words = np.ndarray(len(ids.text) - 7, "<u8", ids.text, strides=(1,))
        return words, ids.starts, ids.ends, self.hashes, self.table


def nobody() -> Roster:
    return _unfilled(_one_by_one([]))


def _unfilled(ids: Ids) -> Roster:
    slots = 2 << len(ids).bit_length()
    return Roster(ids, np.empty(len(ids), np.uint32), np.full(slots, -1, np.int32))


def _pack(ids: Any) -> Ids:
    if isinstance(ids, str | bytes | set | frozenset) or not np.iterable(ids):
        raise InputError(f"ids must be a sequence with one id per position, not {ids!r:.60}.")
    if hasattr(ids, "__array__"):
        array = np.asarray(ids)
        if packed := _from_array(array):
            return packed
        ids = array.tolist()
    elif not isinstance(ids, list | tuple):
        ids = list(ids)
    if ids and isinstance(ids[0], str):
        return _from_strings(ids) or _one_by_one(ids)
    only_integers = set(map(type, ids)) == {int}
    return (only_integers and _from_array(np.array(ids))) or _one_by_one(ids)


def _from_strings(ids: Any) -> Ids | None:
    try:
        text = "\0".join(ids).encode("utf-8", "surrogatepass") + _PADDING
    except TypeError:
        return None
    ends = np.flatnonzero(np.frombuffer(text, np.uint8)[:-7] == 0)
    if len(ends) != len(ids):
        return None
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    return Ids(text, starts, ends)


def _from_array(ids: NDArray[Any]) -> Ids | None:
    if ids.ndim != 1 or ids.dtype.kind not in "iuU" or not ids.nbytes:
        return None
    if ids.dtype.kind == "U":
        codes = np.ascontiguousarray(ids).view(np.uint32)
        if codes.max() > 127:
            return None
        starts = np.arange(0, len(codes), ids.itemsize // 4)
        text = b"".join((codes.astype(np.uint8).data, _PADDING))
        return Ids(text, starts, starts + np.char.str_len(ids))
    records = np.empty(len(ids), [("sign", "u1"), ("bits", "<u8")])
    records["sign"], records["bits"] = np.where(ids < 0, _NEGATIVE, _POSITIVE), ids
    starts = np.arange(len(ids)) * records.itemsize
    return Ids(records.tobytes() + _PADDING, starts, starts + records.itemsize)


def _one_by_one(ids: Any) -> Ids:
    texts = list(map(_encode, ids))
    bounds = np.cumsum([0, *map(len, texts)], dtype=np.intp)
    return Ids(b"".join(texts) + _PADDING, bounds[:-1], bounds[1:])


def _encode(name: Any) -> bytes:
    if isinstance(name, str):
        return name.encode("utf-8", "surrogatepass")
    if isinstance(name, int | np.integer) and -(2**63) <= (number := int(name)) < 2**64:
        sign = _NEGATIVE if number < 0 else _POSITIVE
        return bytes([sign]) + number.to_bytes(8, "little", signed=number < 0)
    raise InputError(
        f"ids must be strings or integers of up to 64 bits, not {name!r:.60}. Convert them."
    )


def _decode(text: bytes) -> Id:
    if text and text[0] >= _NEGATIVE:
        return int.from_bytes(text[1:], "little", signed=text[0] == _NEGATIVE)
    return text.decode("utf-8", "surrogatepass")
