"""The only loops over every terminal and every station: plain, exhaustive and without a table.

Each lowers `least[i]` to the least of cost − (weight − `own_weight[i]`). Weights are subtracted
from each other first, so that a large part that they have in common cannot drown a cost.
"""

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.compiling.jit import entry_point

# So many terminals stay in the fastest cache while every station passes by.
_TILE = 512


@entry_point(None)
def lower_by_square(
    least: Floats, own_weight: Floats, x: Floats, y: Floats, stations: Floats, squared_range: float
) -> None:
    """The cost is distance², within range. A station is a row (x, y, weight)."""
    for start in range(0, len(x), _TILE):
        tile = slice(start, start + _TILE)
        tile_least, tile_weight, tile_x, tile_y = least[tile], own_weight[tile], x[tile], y[tile]
        for station in range(len(stations)):
            east, north, weight = stations[station, 0], stations[station, 1], stations[station, 2]
            for terminal in range(len(tile_x)):
                squared = (tile_x[terminal] - east) ** 2 + (tile_y[terminal] - north) ** 2
                offer = squared - (weight - tile_weight[terminal])
                offer = offer if squared <= squared_range else np.inf
                tile_least[terminal] = min(tile_least[terminal], offer)


@entry_point(None)
def lower_by_power(
    least: Floats,
    own_weight: Floats,
    x: Floats,
    y: Floats,
    stations: Floats,
    top_weight: float,
    squared_range: float,
    alpha: float,
) -> None:
    """The cost is distance^alpha, within range. No weight is above `top_weight`."""
    for terminal in range(len(x)):
        # Powers are slow, and no station can win that loses even with the top weight.
        most = max(least[terminal] + (top_weight - own_weight[terminal]), 0.0)
        within = min(squared_range, most ** (2 / alpha) * (1 + 1e-9))
        for station in range(len(stations)):
            east, north = x[terminal] - stations[station, 0], y[terminal] - stations[station, 1]
            squared = east * east + north * north
            if squared <= within:
                offer = squared ** (alpha / 2) - (stations[station, 2] - own_weight[terminal])
                least[terminal] = min(least[terminal], offer)


@entry_point(None)
def lower_by_table(
    least: Floats, own_weight: Floats, terminals: Integers, table: Floats, weights: Floats
) -> None:
    """The costs are rows of a table. A station that is off has the weight −inf."""
    for place, terminal in enumerate(terminals):
        lowest = least[place]
        for station in range(len(weights)):
            offer = table[terminal, station] - (weights[station] - own_weight[place])
            lowest = offer if offer < lowest else lowest
        least[place] = lowest
