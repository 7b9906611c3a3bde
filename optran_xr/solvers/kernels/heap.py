"""The state of a shortest-path search: labels, and a binary heap of stations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optran_xr.solvers.kernels.jit import allocating, inlined
from optran_xr.solvers.kernels.lanes import WIDTH
from optran_xr.solvers.kernels.scene import Floats, Numbers


class Search(NamedTuple):
    sizes: NDArray[np.int64]  # of the heap, of `labelled` and of `settled`
    label: Floats
    settled_at: Floats  # inf until a station is settled
    labelled: Numbers
    settled: Numbers
    priority: Floats  # the heap, from place 1 on
    queued: Numbers
    place: Numbers  # of each station in the heap; 0 when it is not there
    scratch: Floats


HEAP, LABELLED, SETTLED = 0, 1, 2


@allocating
def new_search(stations: int) -> Search:
    size = stations + 2 + WIDTH
    return Search(
        np.zeros(3, np.int64),
        np.full(size, np.inf),
        np.full(size, np.inf),
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.full(size, -np.inf),
        np.empty(size, np.uint32),
        np.zeros(size, np.uint32),
        np.empty(size),
    )


@inlined
def clear(search: Search) -> None:
    """Undo the last search, in time that follows what it touched."""
    for index in range(search.sizes[LABELLED]):
        station = search.labelled[index]
        search.label[station] = search.settled_at[station] = np.inf
        search.place[station] = 0
    search.sizes[HEAP] = search.sizes[LABELLED] = search.sizes[SETTLED] = 0


@inlined
def set_label(search: Search, station: int, label: float) -> None:
    search.labelled[search.sizes[LABELLED]] = station
    search.sizes[LABELLED] += search.label[station] == np.inf
    search.label[station] = label


@inlined
def push(search: Search, station: int, priority: float) -> None:
    """Insert a station, or move it forward. Place 0 holds -inf, which stops every climb."""
    place = search.place[station]
    if place == 0:
        search.sizes[HEAP] += 1
        place = np.uint32(search.sizes[HEAP])
    _climb(search, place, station, priority)


@inlined
def _climb(search: Search, place: int, station: int, priority: float) -> None:
    while priority < search.priority[place >> 1]:
        _put(search, place, search.queued[place >> 1], search.priority[place >> 1])
        place = np.uint32(place >> 1)  # type: ignore[assignment]
    _put(search, place, station, priority)


@inlined
def _put(search: Search, place: int, station: int, priority: float) -> None:
    search.priority[place], search.queued[place], search.place[station] = priority, station, place


@inlined
def pop(search: Search) -> int:
    """Sink the hole at the top to a leaf, which needs no branch, and refill it from the end."""
    first, last = search.queued[1], np.uint32(search.sizes[HEAP])
    station, priority = search.queued[last], search.priority[last]
    search.priority[last] = np.inf
    search.sizes[HEAP] -= 1
    hole = np.uint32(1)
    while 2 * hole < last:
        child = np.uint32(2 * hole)
        child = np.uint32(child + (search.priority[child + 1] < search.priority[child]))
        _put(search, hole, search.queued[child], search.priority[child])
        hole = child
    if last > 1:
        _climb(search, hole, station, priority)
    search.place[first] = 0
    return first
