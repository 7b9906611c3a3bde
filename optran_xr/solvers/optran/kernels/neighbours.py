"""Finding a station's neighbours, so that the graph stays sparse and yet misses no edge."""

import numpy as np

from optran_xr.compiling.jit import inlined, kernel
from optran_xr.compiling.lanes import (
    WIDTH,
    bits,
    greatest_lane,
    least_lane,
    lesser,
    load,
    lowest_bit,
    spread,
    store,
    where,
)
from optran_xr.solvers.optran.kernels.costs import (
    TIE,
    Box,
    bounding_box,
    corner_losses,
    extra_loss_bounds,
)
from optran_xr.solvers.optran.kernels.heap import Search
from optran_xr.solvers.optran.kernels.network import Network, add_edge
from optran_xr.solvers.optran.kernels.scene import NO_STATION, Scene

_PADDING = 0.05  # of the box, so that most arrivals fall inside it


@kernel
def list_neighbours(
    scene: Scene, network: Network, search: Search, station: int, clock: float
) -> None:
    """List edges to the stations that may be nearest at this point of the search, and bound all
    others. Weights only fall, so the bound holds until a member arrives outside the box.

    Stations that the search has settled fall along with this one and cannot come nearer while it
    lasts. They get a bound of their own, or a long search would list every pair.
    """
    node, stations, bounds = network.nodes[station], scene.facts.stations, search.scratch
    node.unlisted = node.unlisted_behind = np.inf
    if node.members == 0:
        node.west = np.inf
        return
    box = _padded_box(network, station)
    corners = corner_losses(scene, box, station)
    nearest = spread(np.inf)
    for first in range(1, stations + 1, WIDTH):
        bound = extra_loss_bounds(scene, box, corners, first)
        if station == NO_STATION:  # the unserved pay nothing now, and are all over the place
            bound = where(bound < np.inf, 0.0, np.inf)
        store(bounds, first, bound)
        fallen = clock - lesser(load(search.settled_at, first), clock)
        nearest = lesser(nearest, bound - load(scene.weights, first) + fallen)
    # The sixth of the eight lanes' minima: a cheap way to take in about the nearest ten.
    limit = greatest_lane(where(nearest < np.inf, nearest, -np.inf))
    for _ in range(2):
        limit = greatest_lane(where(nearest < limit, nearest, -np.inf))
    limit = max(limit, clock - search.settled_at[station] - scene.weights[station])
    limit += TIE * (clock + abs(scene.weights[station]))  # or rounding could wake it for ever
    bounds[station] = np.inf
    for place in range(node.first_edge, node.first_edge + node.edges):
        bounds[network.edges[place].target] = np.inf
    ahead = behind = spread(np.inf)
    for first in range(1, stations + 1, WIDTH):
        value, settled_at = (
            load(bounds, first) - load(scene.weights, first),
            load(search.settled_at, first),
        )
        near = value + (clock - lesser(settled_at, clock)) <= limit
        chosen = bits(near)
        while chosen:
            target = first + lowest_bit(chosen)
            add_edge(network, station, target, bounds[target])
            chosen &= chosen - 1
        value = where(near, np.inf, value)
        ahead = lesser(ahead, where(settled_at < np.inf, np.inf, value))
        behind = lesser(behind, where(settled_at < np.inf, value - settled_at, np.inf))
    node.unlisted, node.unlisted_behind = least_lane(ahead), least_lane(behind)


@inlined
def _padded_box(network: Network, station: int) -> Box:
    node = network.nodes[station]
    box = bounding_box(network.x, network.y, node.first_member, node.first_member + node.members)
    across, up = _PADDING * (box.east - box.west), _PADDING * (box.north - box.south)
    node.west, node.east = box.west - across, box.east + across
    node.south, node.north = box.south - up, box.north + up
    return Box(node.west, node.east, node.south, node.north)
