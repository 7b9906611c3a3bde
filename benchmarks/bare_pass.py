"""The yardstick: every terminal against every station, vectorised, and nothing else.

It uses the solver's own vector type. Left to LLVM, the loop is several times slower on some
processors, which would flatter the solver.
"""

from typing import Any

import numpy as np
from numba import njit

from benchmarks.timing import timed
from benchmarks.workloads import Floats
from optran_xr.compiling.blocks import cut
from optran_xr.compiling.lanes import WIDTH, lesser, load, spread, store, where


def seconds(terminals: Floats, stations: Floats, weights: Floats) -> float:
    x, y = np.pad(terminals, ((0, WIDTH), (0, 0))).T.copy()
    best = np.empty(len(x), np.uint32)
    _choose(x, y, stations, weights, best)
    checked = slice(0, len(terminals), 97)
    values = ((terminals[checked, None] - stations) ** 2).sum(axis=-1) - weights
    chosen = values[np.arange(len(values)), best[checked]]
    np.testing.assert_allclose(chosen, values.min(axis=1), rtol=0, atol=1e-9 * abs(values).max())
    return timed(lambda: _choose(x, y, stations, weights, best), repeats=15)[0]


@njit
def _as_block(array: Any) -> Any:
    return cut(np.array([array.ctypes.data], np.int64), len(array), array.dtype.type)


@njit(fastmath=True)
def _choose(x: Floats, y: Floats, stations: Floats, weights: Floats, best: Any) -> None:
    x_block, y_block, best_block = _as_block(x), _as_block(y), _as_block(best)
    for first in range(0, len(x) - WIDTH, WIDTH):
        lane_x, lane_y = load(x_block, first), load(y_block, first)
        winner, lowest = spread(0), spread(np.inf)
        for station in range(len(stations)):
            east, north = lane_x - stations[station, 0], lane_y - stations[station, 1]
            value = east * east + north * north - weights[station]
            winner = where(value < lowest, station, winner)
            lowest = lesser(value, lowest)
        store(best_block, first, winner)
