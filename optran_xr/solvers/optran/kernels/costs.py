"""What serving a terminal costs, and bounds on that over a box. Every option enters here."""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.blocks import FloatBlock, Record, view
from optran_xr.compiling.jit import inlined
from optran_xr.compiling.lanes import (
    WIDTH,
    Lanes,
    first_lane,
    greater,
    greatest_lane,
    lane_numbers,
    least_lane,
    lesser,
    load,
    spread,
    where,
)
from optran_xr.compiling.powers import powers
from optran_xr.solvers.optran.kernels.scene import NO_STATION, OPTIONS, TABLE, Scene
from optran_xr.solvers.optran.kernels.tables import look_up

# Weighted costs that differ by less than this share of their size are a tie: 256 roundings.
TIE = 2.0**-44


class Box(NamedTuple):
    west: float
    east: float
    south: float
    north: float


@inlined
def _raised(settings: Record, squared: Lanes) -> Lanes:
    return powers(squared, settings.half_alpha, settings.power_table)


@inlined
def path_losses(settings: Record, squared_range: float, east: Lanes, north: Lanes) -> Lanes:
    squared = east * east + north * north
    if not OPTIONS:
        return squared
    loss = squared if settings.half_alpha == 1 else _raised(settings, squared)
    return loss if squared_range == np.inf else where(squared <= squared_range, loss, np.inf)


@inlined
def loss_at(scene: Scene, terminal: int, station: int) -> float:
    """What the link costs: equal in every bit to what the passes find by lanes."""
    if station == NO_STATION:
        return 0.0
    if TABLE:
        return look_up(scene, terminal, scene.station_origin[station])
    east = scene.x[terminal] - scene.station_x[station]
    north = scene.y[terminal] - scene.station_y[station]
    squared = east * east + north * north
    if OPTIONS and squared > scene.settings.squared_range:
        return np.inf
    if OPTIONS and scene.settings.half_alpha != 1:
        return first_lane(_raised(scene.settings, spread(squared)))
    return squared


@inlined
def leaving_for(scene: Scene, terminal: int, station: int) -> float:
    if scene.facts.has_leaving and scene.previous[terminal] != station:
        return scene.leaving[terminal]
    return 0.0


@inlined
def cost_at(scene: Scene, terminal: int, station: int) -> float:
    return loss_at(scene, terminal, station) + leaving_for(scene, terminal, station)


@inlined
def slot_cost(scene: Scene, station: int, slot: int) -> float:
    """What a station's terminal number `slot` adds to the cost of its load, capacity aside."""
    if OPTIONS and scene.settings.slots and station != NO_STATION:
        place = int(max(slot - 0.5, 0.5) * scene.facts.stride)
        return listed_slot_cost(scene.settings, scene.station_origin[station], place)
    return 0.0


@inlined
def listed_slot_cost(settings: Record, origin: int, place: int) -> float:
    if OPTIONS and settings.slots:
        size = (settings.columns - 1) * settings.slot_row + settings.slots
        costs = view(settings.slot_costs, size, np.float64)
        return costs[origin * settings.slot_row + min(place, settings.slots - 1)]
    return 0.0


@inlined
def size_of(value: float, weight: float) -> float:
    """What the rounding of a cost − weight is a share of. The two may have cancelled."""
    return max(abs(value), abs(weight))


@inlined
def bounding_box(x: FloatBlock, y: FloatBlock, start: int, stop: int) -> Box:
    west = east = spread(x[start])
    south = north = spread(y[start])
    for first in range(start, stop, WIDTH):
        inside = lane_numbers() < stop - first
        across, up = where(inside, load(x, first), west), where(inside, load(y, first), south)
        west, east = lesser(west, across), greater(east, across)
        south, north = lesser(south, up), greater(north, up)
    return Box(least_lane(west), greatest_lane(east), least_lane(south), greatest_lane(north))


@inlined
def corner_losses(scene: Scene, box: Box, station: int) -> tuple[float, float, float, float]:
    """The path loss at the corners, range aside: south-west, south-east, north-west, north-east."""
    west, east = (
        (box.west - scene.station_x[station]) ** 2,
        (box.east - scene.station_x[station]) ** 2,
    )
    south = (box.south - scene.station_y[station]) ** 2
    north = (box.north - scene.station_y[station]) ** 2
    if OPTIONS and scene.settings.half_alpha != 1:
        power = scene.settings.half_alpha
        return (
            (west + south) ** power,
            (east + south) ** power,
            (west + north) ** power,
            (east + north) ** power,
        )
    return west + south, east + south, west + north, east + north


@inlined
def extra_loss_bounds(
    scene: Scene, box: Box, corners: tuple[float, float, float, float], x: Lanes, y: Lanes
) -> Lanes:
    """For stations at these places, a lower bound over the box on their path loss minus that of
    the station whose `corners` are given; inf where the whole box is out of range.

    With alpha 2 the difference is linear in position. Otherwise a station's loss lies above its
    tangent plane, and that plane minus a convex loss is concave. Either way a corner is lowest.
    """
    settings = scene.settings
    west, east, south, north = box.west - x, box.east - x, box.south - y, box.north - y
    if not OPTIONS or settings.half_alpha == 1:
        at_west, at_east, at_south, at_north = (
            west * west,
            east * east,
            south * south,
            north * north,
        )
    else:
        across, up = (west + east) * 0.5, (south + north) * 0.5
        squared = across * across + up * up
        loss = _raised(settings, squared)
        slope = where(squared == 0.0, 0.0, loss * (2 * settings.half_alpha) / squared)
        rise_east = slope * across * (0.5 * (box.east - box.west))
        rise_north = slope * up * (0.5 * (box.north - box.south))
        at_west, at_east = loss - rise_east, loss + rise_east
        at_south, at_north = 0.0 - rise_north, rise_north
    bound = lesser(
        lesser(at_west + at_south - corners[0], at_east + at_south - corners[1]),
        lesser(at_west + at_north - corners[2], at_east + at_north - corners[3]),
    )
    if not OPTIONS or settings.squared_range == np.inf:
        return bound
    across, up = greater(greater(west, 0.0 - east), 0.0), greater(greater(south, 0.0 - north), 0.0)
    return where(across * across + up * up <= settings.squared_range, bound, np.inf)
