"""What serving a terminal costs, and bounds on that over a box. Every option enters here."""

from typing import Any, NamedTuple

import numpy as np

from optran_xr.compiling.jit import inlined
from optran_xr.compiling.lanes import (
    WIDTH,
    Lanes,
    greater,
    greatest_lane,
    lane_numbers,
    least_lane,
    lesser,
    load,
    spread,
    where,
)
from optran_xr.solvers.optran.kernels.scene import NO_STATION, Floats, Scene

# Weighted costs that differ by less than this share of their size are a tie: 256 roundings.
TIE = 2.0**-44


class Box(NamedTuple):
    west: float
    east: float
    south: float
    north: float


@inlined
def path_loss(facts: Any, squared: float) -> float:
    if squared > facts.squared_range:
        return np.inf
    return squared if facts.half_alpha == 1 else squared**facts.half_alpha


@inlined
def path_losses(half_alpha: float, squared_range: float, east: Lanes, north: Lanes) -> Lanes:
    """`path_loss` by lanes, equal to it in every bit."""
    squared = east * east + north * north
    loss = squared if half_alpha == 1 else squared**half_alpha
    return loss if squared_range == np.inf else where(squared <= squared_range, loss, np.inf)


@inlined
def squared_distance(scene: Scene, terminal: int, station: int) -> float:
    east = scene.x[terminal] - scene.station_x[station]
    north = scene.y[terminal] - scene.station_y[station]
    return east * east + north * north


@inlined
def loss_at(scene: Scene, terminal: int, station: int) -> float:
    if station == NO_STATION:
        return 0.0
    return path_loss(scene.facts, squared_distance(scene, terminal, station))


@inlined
def leaving_for(scene: Scene, terminal: int, station: int) -> float:
    if scene.facts.has_leaving and scene.previous[terminal] != station:
        return scene.leaving[terminal]
    return 0.0


@inlined
def cost_at(scene: Scene, terminal: int, station: int) -> float:
    return loss_at(scene, terminal, station) + leaving_for(scene, terminal, station)


@inlined
def losses_from(scene: Scene, x: float, y: float, first: int) -> Lanes:
    """The path loss from a point to the stations from `first` on."""
    facts = scene.facts
    east, north = x - load(scene.station_x, first), y - load(scene.station_y, first)
    return path_losses(facts.half_alpha, facts.squared_range, east, north)


@inlined
def bounding_box(x: Floats, y: Floats, start: int, stop: int) -> Box:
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
    power = scene.facts.half_alpha
    if power == 1:
        return west + south, east + south, west + north, east + north
    return (
        (west + south) ** power,
        (east + south) ** power,
        (west + north) ** power,
        (east + north) ** power,
    )


@inlined
def extra_loss_bounds(
    scene: Scene, box: Box, corners: tuple[float, float, float, float], first: int
) -> Lanes:
    """For the stations from `first` on, a lower bound over the box on their path loss minus that of
    the station whose `corners` are given; inf where the whole box is out of range.

    With alpha 2 the difference is linear in position. Otherwise a station's loss lies above its
    tangent plane, and that plane minus a convex loss is concave. Either way a corner is lowest.
    """
    facts = scene.facts
    x, y = load(scene.station_x, first), load(scene.station_y, first)
    west, east, south, north = box.west - x, box.east - x, box.south - y, box.north - y
    if facts.half_alpha == 1:
        at_west, at_east, at_south, at_north = (
            west * west,
            east * east,
            south * south,
            north * north,
        )
    else:
        across, up = (west + east) * 0.5, (south + north) * 0.5
        squared = across * across + up * up
        loss = squared**facts.half_alpha
        slope = where(squared == 0.0, 0.0, loss * (2 * facts.half_alpha) / squared)
        rise_east = slope * across * (0.5 * (box.east - box.west))
        rise_north = slope * up * (0.5 * (box.north - box.south))
        at_west, at_east = loss - rise_east, loss + rise_east
        at_south, at_north = 0.0 - rise_north, rise_north
    bound = lesser(
        lesser(at_west + at_south - corners[0], at_east + at_south - corners[1]),
        lesser(at_west + at_north - corners[2], at_east + at_north - corners[3]),
    )
    if facts.squared_range == np.inf:
        return bound
    across, up = greater(greater(west, 0.0 - east), 0.0), greater(greater(south, 0.0 - north), 0.0)
    return where(across * across + up * up <= facts.squared_range, bound, np.inf)
