"""The only loops over every terminal and every station: plain, exhaustive and without a table."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# So many terminals stay in the fastest cache while every station passes by.
_TILE = 512


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return njit(function, cache=True, nogil=True)
    except RuntimeError:  # no folder for the cache can be written
        return njit(function, nogil=True)


@_compiled
def lower_by_square(
    best: Floats, x: Floats, y: Floats, stations: Floats, squared_range: float
) -> None:
    """Lower `best` to the least distance² − weight in range. A station is a row (x, y, weight)."""
    for start in range(0, len(x), _TILE):
        tile = slice(start, start + _TILE)
        tile_best, tile_x, tile_y = best[tile], x[tile], y[tile]
        for station in range(len(stations)):
            east, north, weight = stations[station, 0], stations[station, 1], stations[station, 2]
            for terminal in range(len(tile_x)):
                squared = (tile_x[terminal] - east) ** 2 + (tile_y[terminal] - north) ** 2
                offer = squared - weight if squared <= squared_range else np.inf
                tile_best[terminal] = min(tile_best[terminal], offer)


@_compiled
def lower_by_power(
    best: Floats, x: Floats, y: Floats, stations: Floats, squared_range: float, alpha: float
) -> None:
    """Lower `best` to the least distance^alpha − weight in range. No weight is above 0."""
    for terminal in range(len(x)):
        # Powers are slow, and no station can win whose path loss alone is above the best.
        within = min(squared_range, max(best[terminal], 0.0) ** (2 / alpha) * (1 + 1e-9))
        for station in range(len(stations)):
            east, north = x[terminal] - stations[station, 0], y[terminal] - stations[station, 1]
            squared = east * east + north * north
            if squared <= within:
                best[terminal] = min(best[terminal], squared ** (alpha / 2) - stations[station, 2])


@_compiled
def reached(x: Floats, y: Floats, stations: Floats, squared_range: float) -> NDArray[np.bool_]:
    """Which stations have one of these terminals in range."""
    found = np.zeros(len(stations), np.bool_)
    for station in range(len(stations)):
        for terminal in range(len(x)):
            east, north = x[terminal] - stations[station, 0], y[terminal] - stations[station, 1]
            if east * east + north * north <= squared_range:
                found[station] = True
                break
    return found
