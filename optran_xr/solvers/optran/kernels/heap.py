"""The state of a shortest-path search: labels, and a binary heap of stations."""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.blocks import Arena, FloatBlock, IndexBlock, Record, cut
from optran_xr.compiling.jit import expanded, inlined, signed
from optran_xr.compiling.lanes import WIDTH
from optran_xr.solvers.optran.kernels.districts import Districts, new_districts

SIZES = np.dtype([("heap", np.int64), ("labelled", np.int64), ("settled", np.int64)])


class PathSearch(NamedTuple):
    sizes: Record
    label: FloatBlock
    settled_at: FloatBlock  # inf until a station is settled
    labelled: IndexBlock
    settled: IndexBlock
    priority: FloatBlock  # the heap, from place 1 on
    queued: IndexBlock
    place: IndexBlock  # of each station in the heap; 0 when it is not there
    # for listing a station's neighbours
    keys: FloatBlock
    slots: IndexBlock
    columns: IndexBlock
    distances: FloatBlock
    districts: Districts


@expanded
def new_search(arena: Arena, stations: int) -> PathSearch:
    size = stations + 2 + 2 * WIDTH
    return PathSearch(
        cut(arena, 1, SIZES)[0],
        cut(arena, size, np.float64),
        cut(arena, size, np.float64),
        cut(arena, size, np.uint32),
        cut(arena, size, np.uint32),
        cut(arena, size, np.float64),
        cut(arena, size, np.uint32),
        cut(arena, size, np.uint32),
        cut(arena, size, np.float64),
        cut(arena, size, np.uint32),
        cut(arena, size, np.uint32),
        cut(arena, size, np.float64),
        new_districts(arena, stations),
    )


@inlined
def reset(search: PathSearch) -> None:
    for station in range(search.label.size):
        search.label[station] = search.settled_at[station] = search.keys[station] = np.inf
        search.place[station] = 0
    search.priority[0] = -np.inf
    search.sizes.heap = search.sizes.labelled = search.sizes.settled = 0


@inlined
def clear(search: PathSearch) -> None:
    """Undo the last search, in time that follows what it touched."""
    for index in range(search.sizes.labelled):
        station = search.labelled[index]
        search.label[station] = search.settled_at[station] = np.inf
        search.place[station] = 0
    search.sizes.heap = search.sizes.labelled = search.sizes.settled = 0


@inlined
def set_label(search: PathSearch, station: int, label: float) -> None:
    search.labelled[search.sizes.labelled] = station
    search.sizes.labelled += search.label[station] == np.inf
    search.label[station] = label


@inlined
def push(search: PathSearch, station: int, priority: float) -> None:
    """Insert a station, or move it forward. Place 0 holds -inf, which stops every climb."""
    place = signed(search.place[station])
    if place == 0:
        search.sizes.heap += 1
        place = search.sizes.heap
    _climb(search, place, station, priority)


@inlined
def _climb(search: PathSearch, place: int, station: int, priority: float) -> None:
    while priority < search.priority[place >> 1]:
        _put(search, place, search.queued[place >> 1], search.priority[place >> 1])
        place >>= 1
    _put(search, place, station, priority)


@inlined
def _put(search: PathSearch, place: int, station: int, priority: float) -> None:
    search.priority[place], search.queued[place], search.place[station] = priority, station, place


@inlined
def pop(search: PathSearch) -> int:
    """Sink the hole at the top to a leaf, which needs no branch, and refill it from the end."""
    first, last = search.queued[1], search.sizes.heap
    station, priority = search.queued[last], search.priority[last]
    search.priority[last] = np.inf
    search.sizes.heap -= 1
    hole = 1
    while 2 * hole < last:
        child = 2 * hole
        child += search.priority[child + 1] < search.priority[child]
        _put(search, hole, search.queued[child], search.priority[child])
        hole = child
    if last > 1:
        _climb(search, hole, station, priority)
    search.place[first] = 0
    return first
