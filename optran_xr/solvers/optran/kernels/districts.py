"""Stations in small groups of neighbours, so that a search need not look at the far ones."""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.blocks import Arena, FloatBlock, IndexBlock, cut
from optran_xr.compiling.jit import expanded, inlined, kernel, signed
from optran_xr.compiling.lanes import (
    WIDTH,
    Lanes,
    bits,
    greater,
    lane_numbers,
    least_lane,
    lesser,
    load,
    lowest_bit,
    spread,
    store,
    where,
)
from optran_xr.solvers.optran.kernels.costs import Box, bounding_box, path_losses
from optran_xr.solvers.optran.kernels.scene import Scene
from optran_xr.solvers.optran.kernels.tiles import sort_into_tiles

_LARGEST = 16


class Districts(NamedTuple):
    count: IndexBlock
    start: IndexBlock
    stations: IndexBlock
    west: FloatBlock
    east: FloatBlock
    south: FloatBlock
    north: FloatBlock
    top: FloatBlock  # no station of the district has a higher weight
    bound: FloatBlock  # on loss − weight over the box in hand


@expanded
def new_districts(arena: Arena, stations: int) -> Districts:
    size = stations + 1 + WIDTH
    return Districts(
        cut(arena, 1, np.int64),
        cut(arena, size, np.uint32),
        cut(arena, size, np.uint32),
        cut(arena, size, np.float64),
        cut(arena, size, np.float64),
        cut(arena, size, np.float64),
        cut(arena, size, np.float64),
        cut(arena, size, np.float64),
        cut(arena, size, np.float64),
    )


@kernel
def draw_districts(scene: Scene, districts: Districts) -> None:
    stations, x, y = scene.facts.stations, districts.top, districts.bound  # as yet unused
    for index in range(stations):
        x[index], y[index] = scene.station_x[index + 1], scene.station_y[index + 1]
        districts.stations[index] = index + 1
    count = sort_into_tiles(x, y, districts.stations, stations, _LARGEST, districts.start)
    districts.count[0] = count
    for district in range(count):
        box = bounding_box(x, y, districts.start[district], districts.start[district + 1])
        districts.west[district], districts.east[district] = box.west, box.east
        districts.south[district], districts.north[district] = box.south, box.north
    follow_weights(scene, districts)


@kernel
def follow_weights(scene: Scene, districts: Districts) -> None:
    """Update each district's highest weight. This is needed whenever a weight has risen."""
    for district in range(districts.count[0]):
        top = -np.inf
        for place in range(districts.start[district], districts.start[district + 1]):
            top = greater(scene.weights[districts.stations[place]], top)
        districts.top[district] = top


@inlined
def bound_districts(scene: Scene, districts: Districts, box: Box, paid: float) -> Lanes:
    """Bound from below the loss − weight − `paid` of each district's stations over a box.

    Return the least bound in each lane.
    """
    settings, count, nearest = scene.settings, districts.count[0], spread(np.inf)
    for first in range(0, count, WIDTH):
        across = greater(
            load(districts.west, first) - box.east, box.west - load(districts.east, first)
        )
        up = greater(
            load(districts.south, first) - box.north, box.south - load(districts.north, first)
        )
        loss = path_losses(settings, settings.squared_range, greater(across, 0.0), greater(up, 0.0))
        bound = loss - paid - load(districts.top, first)
        bound = where(lane_numbers() < count - first, bound, np.inf)
        store(districts.bound, first, bound)
        nearest = lesser(nearest, bound)
    return nearest


@kernel
def open_districts(
    scene: Scene, districts: Districts, limit: float, found: IndexBlock, count: int
) -> tuple[int, float]:
    """Add the stations of the districts whose bound is at most `limit` and that are not yet open.

    Return the new length of `found`, in whole lanes, and the least bound of the other districts.
    """
    rest, limit = spread(np.inf), min(limit, np.finfo(np.float64).max)
    for first in range(0, districts.count[0], WIDTH):
        bound = load(districts.bound, first)
        chosen, bound = bits(bound <= limit), where(bound <= limit, np.inf, bound)
        store(districts.bound, first, bound)
        rest = lesser(rest, bound)
        while chosen:
            district, top = first + lowest_bit(chosen), -np.inf
            for place in range(districts.start[district], districts.start[district + 1]):
                station = signed(districts.stations[place])
                found[count], count = station, count + 1
                top = greater(scene.weights[station], top)
            districts.top[district], chosen = top, chosen & (chosen - 1)
    store(found, count, spread(scene.facts.stations + 1))  # a spare, which loses every comparison
    return (count + WIDTH - 1) & -WIDTH, least_lane(rest)
