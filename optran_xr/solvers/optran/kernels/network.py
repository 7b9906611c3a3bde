"""The graph of stations on which terminals are moved.

An edge from one station to another carries a key: the least that any member of the first would
pay more at the second. Keys do not involve the weights. Invariant: a key is never above that true
least, and equals it when the edge names a member's slot.
"""

from typing import Any, NamedTuple

import numpy as np

from optran_xr.compiling.blocks import cut
from optran_xr.compiling.jit import inlined, kernel, pasted, signed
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
from optran_xr.solvers.optran.kernels.costs import cost_at, path_losses
from optran_xr.solvers.optran.kernels.scene import (
    NO_STATION,
    Arena,
    Floats,
    Numbers,
    Records,
    Scene,
    is_plain,
)

STALE = -1  # the key is only a bound until the members are scanned again
BEYOND_BAND = -2  # the key is only a bound until the band is widened

NODE = np.dtype(
    [
        ("room", np.float64),  # capacity − load
        ("sum_error", np.float64),  # while a load is being added up
        ("rounding", np.float64),  # less room or excess than this is none
        ("unlisted", np.float64),  # a bound on key − weight for the stations that have no edge
        ("unlisted_behind", np.float64),  # the same for those that the search had settled
        ("first_edge", np.uint32),
        ("edges", np.uint32),
        ("edge_space", np.uint32),
        ("first_member", np.uint32),
        ("members", np.uint32),
        ("member_space", np.uint32),
        ("last_left", np.uint32),  # the slot of the last member to leave
        ("parent", np.uint32),
        ("parent_slot", np.int32),
        ("parent_key", np.float64),
        ("giver", np.uint32),  # the parent, or a station further up the path
        ("giver_slot", np.int32),
        ("beyond_band", np.uint32),  # terminals that are here but not among the members
        ("band", np.float64),  # each of those led its runner-up by this much or more
        ("start_weight", np.float64),
        ("west", np.float64),  # the box for which `unlisted` holds
        ("east", np.float64),
        ("south", np.float64),
        ("north", np.float64),
        ("short", np.bool_),  # in a group that cannot serve all who reach only it
    ],
    align=True,
)
EDGE = np.dtype([("key", np.float64), ("target", np.uint32), ("slot", np.int32)], align=True)
TALLY = np.dtype(
    [
        ("edges", np.int64),
        ("members", np.int64),
        ("paths", np.int64),
        ("most_paths", np.int64),  # far above any need: an error is better than a hang
        ("shortage", np.float64),
        ("tied", np.bool_),  # another plan may be as good
        ("halted", np.bool_),  # for want of space, or at `most_paths`
    ],
    align=True,
)


class Network(NamedTuple):
    tally: Any
    nodes: Records
    edges: Records
    # by member: a terminal, or a part of one, at a station
    x: Floats
    y: Floats
    cost: Floats
    amount: Floats
    terminal: Numbers
    previous: Numbers
    leaving: Floats
    # by terminal
    station_of: Numbers
    extra_parts: Numbers


@pasted
def new_network(arena: Arena, terminals: int, stations: int, space: int) -> Network:
    members = space * (2 * terminals + 64 * (stations + 1))
    return Network(
        cut(arena, 1, TALLY)[0],
        cut(arena, stations + 1, NODE),
        cut(arena, space * 256 * (stations + 1), EDGE),
        cut(arena, members, np.float64),
        cut(arena, members, np.float64),
        cut(arena, members, np.float64),
        cut(arena, members, np.float64),
        cut(arena, members, np.uint32),
        cut(arena, members, np.uint32),
        cut(arena, members, np.float64),
        cut(arena, terminals + WIDTH, np.uint32),
        cut(arena, terminals, np.uint32),
    )


@inlined
def has_room(node: Any) -> bool:
    return node.room > node.rounding


@inlined
def has_excess(node: Any) -> bool:
    return -node.room > node.rounding


@inlined
def falls_short(network: Network) -> bool:
    """Whether more demand had to be given up than the rounding of its sum explains."""
    return network.tally.shortage > 100 * network.nodes[NO_STATION].rounding


@inlined
def add_edge(network: Network, station: int, target: int, bound: float) -> None:
    node = network.nodes[station]
    if node.edges == node.edge_space and not _move_edges(network.tally, network.edges, node):
        return
    edge = network.edges[node.first_edge + node.edges]
    edge.key, edge.target, edge.slot = bound, target, STALE
    node.edges += 1


@kernel
def _move_edges(tally: Any, edges: Records, node: Any) -> bool:
    space = max(24, 2 * node.edge_space)
    if tally.edges + space > edges.size:
        tally.halted = True
        return False
    for place in range(node.edges):
        edges[tally.edges + place] = edges[node.first_edge + place]
    node.first_edge, node.edge_space = tally.edges, space
    tally.edges += space
    return True


@inlined
def append_member(
    scene: Scene, network: Network, station: int, terminal: int, amount: float
) -> int:
    """Return the new member's slot. The caller sees to the load, the space and the edges."""
    slot = append_place(scene, network, station, terminal, cost_at(scene, terminal, station))
    member = network.nodes[station].first_member + slot
    if scene.facts.has_demand:
        network.amount[member] = amount
    if scene.facts.has_leaving:
        network.previous[member] = scene.previous[terminal]
        network.leaving[member] = scene.leaving[terminal]
    return slot


@inlined
def append_place(scene: Scene, network: Network, station: int, terminal: int, cost: float) -> int:
    """All of `append_member` that a plain scene needs."""
    node = network.nodes[station]
    slot = node.members
    member, node.members = node.first_member + slot, slot + 1
    network.x[member], network.y[member] = scene.x[terminal], scene.y[terminal]
    network.cost[member], network.terminal[member] = cost, terminal
    return slot


@inlined
def amount_at(scene: Scene, network: Network, member: int) -> float:
    return network.amount[member] if scene.facts.has_demand else 1.0


@inlined
def _copy_member(scene: Scene, network: Network, source: int, target: int) -> None:
    network.x[target], network.y[target] = network.x[source], network.y[source]
    network.cost[target], network.terminal[target] = network.cost[source], network.terminal[source]
    if scene.facts.has_demand:
        network.amount[target] = network.amount[source]
    if scene.facts.has_leaving:
        network.previous[target] = network.previous[source]
        network.leaving[target] = network.leaving[source]


@kernel
def _move_members(scene: Scene, network: Network, station: int) -> bool:
    """Give a station a block of twice the space."""
    tally, node = network.tally, network.nodes[station]
    if tally.members + 2 * node.member_space + WIDTH > network.x.size:
        tally.halted = True
        return False
    for slot in range(node.members):
        _copy_member(scene, network, node.first_member + slot, tally.members + slot)
    node.first_member, node.member_space = tally.members, 2 * node.member_space
    tally.members += node.member_space
    return True


@inlined
def list_way_back(scene: Scene, network: Network, station: int, terminal: int) -> None:
    """No bound from geometry knows what a terminal saves by going back, so list that edge."""
    if not scene.facts.has_leaving:
        return
    previous, node = signed(scene.previous[terminal]), network.nodes[station]
    if previous in (NO_STATION, signed(station)):
        return
    for place in range(node.first_edge, node.first_edge + node.edges):
        if network.edges[place].target == previous:
            return
    add_edge(network, station, previous, -np.inf)


@inlined
def arrive(scene: Scene, network: Network, station: int, terminal: int, amount: float) -> None:
    """Put an amount of a terminal on a station."""
    node = network.nodes[station]
    node.room -= amount
    network.station_of[terminal] = station
    if scene.facts.has_demand and network.extra_parts[terminal]:
        for member in range(node.first_member, node.first_member + node.members):
            if network.terminal[member] == terminal:
                network.amount[member] += amount
                network.extra_parts[terminal] -= 1
                return
    if node.members + node.beyond_band == node.member_space and not _move_members(
        scene, network, station
    ):
        return
    slot = append_member(scene, network, station, terminal, amount)
    list_way_back(scene, network, station, terminal)
    cost = network.cost[node.first_member + slot]
    for place in range(node.first_edge, node.first_edge + node.edges):
        edge = network.edges[place]
        key = cost_at(scene, terminal, edge.target) - cost
        # On a tie the member that is already named goes first, or it would be left in pieces.
        if key < edge.key or (key == edge.key < np.inf and edge.slot < 0):
            edge.key, edge.slot = key, slot
    x, y = scene.x[terminal], scene.y[terminal]
    if not (node.west <= x <= node.east and node.south <= y <= node.north):
        node.unlisted = -np.inf


@inlined
def depart(
    scene: Scene, network: Network, station: int, slot: int, amount: float, taker: int
) -> float:
    """Take an amount of a member off a station, and return it. No sliver is left behind."""
    node = network.nodes[station]
    member = node.first_member + slot
    held = amount_at(scene, network, member)
    if held - amount > max(1e-13 * held, 0.5 * min(node.rounding, network.nodes[taker].rounding)):
        network.amount[member] -= amount
        network.extra_parts[network.terminal[member]] += 1
        node.room += amount
        return amount
    node.room += held
    node.members, node.last_left = node.members - 1, slot
    _copy_member(scene, network, node.first_member + node.members, member)
    for place in range(node.first_edge, node.first_edge + node.edges):
        edge = network.edges[place]
        kept = slot if edge.slot == node.members else edge.slot
        edge.slot = STALE if edge.slot == slot else kept
    return held


@inlined
def rescan(scene: Scene, network: Network, node: Any, edge: Any) -> None:
    """Make a stale key exact."""
    if is_plain(scene):
        _scan(scene, network, node, edge, True)  # compiles without the options
    else:
        _scan(scene, network, node, edge, False)
    if node.beyond_band:
        bound = node.band + network.nodes[edge.target].start_weight - node.start_weight
        if bound < edge.key:
            edge.key, edge.slot = bound, BEYOND_BAND


@inlined
def _scan(scene: Scene, network: Network, node: Any, edge: Any, plain: bool) -> None:
    """Give the edge the least key among the members, and that member's slot.

    The scan goes round from where the last member left and ends at a tie with the old key, or
    moving a crowd off one spot would cost n².
    """
    facts, target = scene.facts, edge.target
    half_alpha, squared_range = (1.0, np.inf) if plain else (facts.half_alpha, facts.squared_range)
    has_leaving = not plain and facts.has_leaving
    x, y = scene.station_x[target], scene.station_y[target]
    least, slot = np.inf, signed(STALE)
    members, first_member, old_key = signed(node.members), node.first_member, edge.key
    start = min(node.last_left, members - 1) & -WIDTH
    for _ in range((members + WIDTH - 1) // WIDTH):
        first, cost = first_member + start, spread(0.0)
        if plain or target != NO_STATION:
            east, north = load(network.x, first) - x, load(network.y, first) - y
            cost = path_losses(half_alpha, squared_range, east, north)
        if has_leaving:
            stays = load(network.previous, first) == target
            cost = cost + where(stays, 0.0, load(network.leaving, first))
        keys = cost - load(network.cost, first)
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
