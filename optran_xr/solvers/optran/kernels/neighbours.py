"""Finding a station's neighbours, so that the graph stays sparse and yet misses no edge."""

import numpy as np

from optran_xr.compiling.blocks import Record
from optran_xr.compiling.jit import inlined, kernel, signed
from optran_xr.compiling.lanes import (
    WIDTH,
    Lanes,
    bits,
    gather,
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
    leaving_for,
)
from optran_xr.solvers.optran.kernels.districts import bound_districts, open_districts
from optran_xr.solvers.optran.kernels.graph import STALE, StationGraph, add_edge
from optran_xr.solvers.optran.kernels.heap import PathSearch
from optran_xr.solvers.optran.kernels.scene import NO_STATION, OPTIONS, TABLE, Scene
from optran_xr.solvers.optran.kernels.tables import dense_costs, link_columns, link_costs, links_of

_PADDING = 0.05  # of the box, so that most arrivals fall inside it


@kernel
def list_neighbours(
    scene: Scene, graph: StationGraph, search: PathSearch, station: int, clock: float
) -> None:
    """List edges to the stations that may be nearest at this point of the search, and bound all
    others. Weights only fall, so the bound holds until a member arrives outside the box, or with
    a link that breaks it.

    Stations that the search has settled fall along with this one and cannot come nearer while it
    lasts. They get a bound of their own, or a long search would list every pair.
    """
    node = graph.nodes[station]
    node.unlisted = node.unlisted_behind = np.inf
    # All that the search has come to by now, or rounding could wake the station for ever.
    due = clock - search.settled_at[station] - scene.weights[station]
    due += TIE * (clock + abs(scene.weights[station]))
    if node.members == 0:
        node.west = np.inf
    elif TABLE:
        _list_linked(scene, graph, search, station, clock, due)
    else:
        _list_near(scene, graph, search, station, clock, due)


@inlined
def _list_near(
    scene: Scene, graph: StationGraph, search: PathSearch, station: int, clock: float, due: float
) -> None:
    """Only the nearest districts are looked into. `search.keys` is left all inf."""
    node, found, bounds = graph.nodes[station], search.columns, search.distances
    box = _padded_box(graph, station)
    corners = corner_losses(scene, box, station)
    # The unserved pay nothing now, and are all over the place.
    unserved = OPTIONS and station == NO_STATION
    paid = max(corners) * (1 + TIE)
    reach = max(_nth_largest(bound_districts(scene, search.districts, box, paid), 5), due)
    count, nearest, limit, rest = 0, spread(np.inf), due, -np.inf
    for _ in range(2):
        known = count
        count, rest = open_districts(scene, search.districts, reach, found, known)
        for first in range(known, count, WIDTH):
            x, y = gather(scene.station_x, found, first), gather(scene.station_y, found, first)
            bound = extra_loss_bounds(scene, box, corners, x, y)
            bound = where(bound < np.inf, 0.0, np.inf) if unserved else bound
            store(bounds, first, bound)
            fallen = clock - lesser(gather(search.settled_at, found, first), clock)
            nearest = lesser(nearest, bound - gather(scene.weights, found, first) + fallen)
        limit = reach = max(_nth_largest(nearest, 1), due)  # takes in about the nearest twenty
        if limit < rest:
            break
    limit += TIE * abs(limit)
    _mark_listed(graph, search, station, -np.inf)
    ahead, behind = spread(rest), spread(np.inf)
    for first in range(0, count, WIDTH):
        value = load(bounds, first) - gather(scene.weights, found, first)
        value = where(gather(search.keys, found, first) < 0.0, np.inf, value)
        settled_at = gather(search.settled_at, found, first)
        near = value + (clock - lesser(settled_at, clock)) <= limit
        chosen = bits(near)
        while chosen:
            place = first + lowest_bit(chosen)
            add_edge(graph, station, found[place], bounds[place], STALE)
            chosen &= chosen - 1
        value = where(near, np.inf, value)
        ahead = lesser(ahead, where(settled_at < np.inf, np.inf, value))
        behind = lesser(behind, where(settled_at < np.inf, value - settled_at, np.inf))
    _mark_listed(graph, search, station, np.inf)
    node.unlisted, node.unlisted_behind = least_lane(ahead), least_lane(behind)


@inlined
def _nth_largest(lanes: Lanes, place: int) -> float:
    """The finite value in this place, counted from 1; -inf if there are too few."""
    limit = np.inf
    for _ in range(place):
        limit = greatest_lane(where(lanes < limit, lanes, -np.inf))
    return limit


@inlined
def _mark_listed(graph: StationGraph, search: PathSearch, station: int, mark: float) -> None:
    node, search.keys[station] = graph.nodes[station], mark
    for place in range(node.first_edge, node.first_edge + node.edges):
        search.keys[graph.edges[place].target] = mark


@inlined
def _padded_box(graph: StationGraph, station: int) -> Box:
    node = graph.nodes[station]
    box = bounding_box(graph.x, graph.y, node.first_member, node.first_member + node.members)
    across, up = _PADDING * (box.east - box.west), _PADDING * (box.north - box.south)
    node.west, node.east = box.west - across, box.east + across
    node.south, node.north = box.south - up, box.north + up
    return Box(node.west, node.east, node.south, node.north)


@inlined
def _list_linked(
    scene: Scene, graph: StationGraph, search: PathSearch, station: int, clock: float, due: float
) -> None:
    """The time follows the members' links. `search.keys`, by column, is left all inf."""
    node, keys, distances = graph.nodes[station], search.keys, search.distances
    if scene.settings.link_columns:
        count = _least_sparse_keys(scene, graph, search, node)
    else:
        count = _least_dense_keys(scene, graph, search, node)
    if station != NO_STATION:
        keys[scene.station_origin[station]] = np.inf
    for place in range(node.first_edge, node.first_edge + node.edges):
        if graph.edges[place].target != NO_STATION:
            keys[scene.station_origin[graph.edges[place].target]] = np.inf
    for place in range(count):
        column = search.columns[place]
        target = scene.station_number[column]
        fallen = clock - lesser(search.settled_at[target], clock)
        distance = keys[column] - scene.weights[target] + fallen
        distances[place] = distance if target != NO_STATION else np.inf
    store(distances, count, spread(np.inf))
    nearest = spread(np.inf)
    for first in range(0, count, WIDTH):
        nearest = lesser(nearest, load(distances, first))
    # The largest of the eight lanes' minima takes in about the nearest twenty.
    limit = max(greatest_lane(nearest), due)
    for place in range(count):
        column = search.columns[place]
        target, key, keys[column] = scene.station_number[column], keys[column], np.inf
        if distances[place] == np.inf:
            continue
        value, settled_at = key - scene.weights[target], search.settled_at[target]
        if distances[place] <= limit:
            add_edge(graph, station, target, key, search.slots[column])
        elif settled_at < np.inf:
            node.unlisted_behind = min(node.unlisted_behind, value - settled_at)
        else:
            node.unlisted = min(node.unlisted, value)


@inlined
def _least_sparse_keys(scene: Scene, graph: StationGraph, search: PathSearch, node: Record) -> int:
    """Each column's key and whose it is, as if going there meant leaving. Return how many columns
    have one; they are listed."""
    keys, costs, columns, count = search.keys, link_costs(scene), link_columns(scene), 0
    for slot in range(node.members):
        member = node.first_member + slot
        terminal, cost = graph.terminal[member], graph.cost[member]
        leaving = leaving_for(scene, terminal, NO_STATION)
        first, stop = links_of(scene, terminal)
        for link in range(first, stop):
            column, key = columns[link], costs[link] + leaving - cost
            least, holder = keys[column], signed(search.slots[column])
            search.columns[count] = column
            count += (least == np.inf) & (key < least)
            search.slots[column] = holder + (slot - holder) * (key < least)
            keys[column] = lesser(key, least)
    return count


@inlined
def _least_dense_keys(scene: Scene, graph: StationGraph, search: PathSearch, node: Record) -> int:
    costs, holders = link_costs(scene), search.distances
    for slot in range(node.members):
        member = node.first_member + slot
        terminal, cost = graph.terminal[member], graph.cost[member]
        leaving = leaving_for(scene, terminal, NO_STATION)
        first, stop = links_of(scene, terminal)
        for column in range(0, stop - first, WIDTH):
            key = dense_costs(costs, first + column, stop) + leaving - cost
            least = load(search.keys, column)
            store(holders, column, where(key < least, slot, load(holders, column)))
            store(search.keys, column, lesser(key, least))
    count = 0
    for column in range(scene.settings.columns):
        if search.keys[column] < np.inf:
            search.columns[count], search.slots[column] = column, holders[column]
            count += 1
    return count
