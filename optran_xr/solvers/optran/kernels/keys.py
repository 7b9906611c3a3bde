"""Updating the keys of the graph's edges when a terminal arrives at a station or departs."""

import numpy as np

from optran_xr.compiling.blocks import Record
from optran_xr.compiling.jit import inlined, signed
from optran_xr.compiling.lanes import (
    WIDTH,
    bits,
    lane_numbers,
    least_lane,
    load,
    lowest_bit,
    spread,
    where,
)
from optran_xr.solvers.optran.kernels.costs import cost_at, leaving_for, loss_at, path_losses
from optran_xr.solvers.optran.kernels.graph import (
    BEYOND_BAND,
    STALE,
    StationGraph,
    add_edge,
    amount_at,
    append_member,
    copy_member,
    list_way_back,
    move_members,
)
from optran_xr.solvers.optran.kernels.scene import NO_STATION, OPTIONS, TABLE, Scene
from optran_xr.solvers.optran.kernels.tables import column_of, link_costs, links_of


@inlined
def arrive(scene: Scene, graph: StationGraph, station: int, terminal: int, amount: float) -> None:
    """Put an amount of a terminal on a station."""
    node = graph.nodes[station]
    node.room -= amount
    graph.station_of[terminal] = station
    if OPTIONS and scene.facts.has_demand and graph.extra_parts[terminal]:
        for member in range(node.first_member, node.first_member + node.members):
            if graph.terminal[member] == terminal:
                graph.amount[member] += amount
                graph.extra_parts[terminal] -= 1
                return
    if node.members + node.beyond_band == node.member_space and not move_members(
        scene, graph, station
    ):
        return
    loss = loss_at(scene, terminal, station)
    slot = append_member(scene, graph, station, terminal, amount, loss)
    list_way_back(scene, graph, station, terminal)
    cost = graph.cost[node.first_member + slot]
    if TABLE:
        _offer_links(scene, graph, station, terminal, slot, cost)
        return
    for place in range(node.first_edge, node.first_edge + node.edges):
        edge = graph.edges[place]
        _offer_key(edge, cost_at(scene, terminal, edge.target) - cost, slot)
    x, y = scene.x[terminal], scene.y[terminal]
    if not (node.west <= x <= node.east and node.south <= y <= node.north):
        node.unlisted = -np.inf


@inlined
def _offer_key(edge: Record, key: float, slot: int) -> None:
    # On a tie the member that is already named goes first, or it would be left in pieces.
    if key < edge.key or (key == edge.key < np.inf and edge.slot < 0):
        edge.key, edge.slot = key, slot


@inlined
def _offer_links(
    scene: Scene, graph: StationGraph, station: int, terminal: int, slot: int, cost: float
) -> None:
    """Lower the keys by a newcomer's links, and list any that would break the bound on the rest."""
    nodes, node = graph.nodes, graph.nodes[station]
    for place in range(node.edges):
        edge = graph.edges[node.first_edge + place]
        nodes[edge.target].edge_to = place
        if edge.target == NO_STATION:
            _offer_key(edge, leaving_for(scene, terminal, NO_STATION) - cost, slot)
    first, stop = links_of(scene, terminal)
    for link in range(first, stop):
        target = signed(scene.station_number[column_of(scene, link, first)])
        if target in (NO_STATION, station):
            continue
        key = link_costs(scene)[link] + leaving_for(scene, terminal, target) - cost
        place = nodes[target].edge_to
        if place < node.edges and graph.edges[node.first_edge + place].target == target:
            _offer_key(graph.edges[node.first_edge + place], key, slot)
        elif key - scene.weights[target] < node.unlisted:
            add_edge(graph, station, target, key, slot)


@inlined
def depart(
    scene: Scene, graph: StationGraph, station: int, slot: int, amount: float, taker: int
) -> float:
    """Take an amount of a member off a station, and return it. No sliver is left behind."""
    node = graph.nodes[station]
    member = node.first_member + slot
    held = amount_at(scene, graph, member)
    sliver = max(1e-13 * held, 0.5 * min(node.rounding, graph.nodes[taker].rounding))
    if OPTIONS and held - amount > sliver:
        graph.amount[member] -= amount
        graph.extra_parts[graph.terminal[member]] += 1
        node.room += amount
        return amount
    node.room += held
    node.members, node.last_left = node.members - 1, slot
    copy_member(scene, graph, node.first_member + node.members, member)
    for place in range(node.first_edge, node.first_edge + node.edges):
        edge = graph.edges[place]
        kept = slot if edge.slot == node.members else edge.slot
        edge.slot = STALE if edge.slot == slot else kept
    return held


@inlined
def rescan(scene: Scene, graph: StationGraph, node: Record, edge: Record) -> None:
    """Make a stale key exact: the least among the members, with that member's slot.

    A scan goes round from where the last member left and ends at a tie with the old key, or moving
    a crowd off one spot would cost n².
    """
    if TABLE:
        _scan_links(scene, graph, node, edge)
    else:
        _scan_places(scene, graph, node, edge)
    if node.beyond_band:
        bound = node.band + graph.nodes[edge.target].start_weight - node.start_weight
        if bound < edge.key:
            edge.key, edge.slot = bound, BEYOND_BAND


@inlined
def _scan_links(scene: Scene, graph: StationGraph, node: Record, edge: Record) -> None:
    least, chosen, members = np.inf, signed(STALE), signed(node.members)
    slot = min(node.last_left, members - 1)
    for _ in range(members):
        member = node.first_member + slot
        key = cost_at(scene, graph.terminal[member], edge.target) - graph.cost[member]
        if key < least:
            least, chosen = key, slot
            if least <= edge.key:
                break
        slot = slot - 1 if slot else members - 1
    edge.key, edge.slot = least, chosen


@inlined
def _scan_places(scene: Scene, graph: StationGraph, node: Record, edge: Record) -> None:
    settings, squared_range = scene.settings, scene.settings.squared_range
    target, has_leaving = edge.target, scene.facts.has_leaving
    x, y = scene.station_x[target], scene.station_y[target]
    least, slot = np.inf, signed(STALE)
    members, first_member, old_key = signed(node.members), node.first_member, edge.key
    start = min(node.last_left, members - 1) & -WIDTH
    for _ in range((members + WIDTH - 1) // WIDTH):
        first, cost = first_member + start, spread(0.0)
        if not OPTIONS or target != NO_STATION:
            east, north = load(graph.x, first) - x, load(graph.y, first) - y
            cost = path_losses(settings, squared_range, east, north)
        if has_leaving:
            stays = load(graph.previous, first) == target
            cost = cost + where(stays, 0.0, load(graph.leaving, first))
        keys = cost - load(graph.cost, first)
        if bits(keys < least):  # seldom, once a few have been seen
            held = where(lane_numbers() < members - start, keys, np.inf)
            lowest = least_lane(held)
            if lowest < least:
                least = lowest
                slot = start + lowest_bit(bits(held <= lowest))
                if least <= old_key:
                    break
        start = start - WIDTH if start else (members - 1) & -WIDTH
    edge.key, edge.slot = least, slot
