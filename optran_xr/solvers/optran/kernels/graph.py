"""The graph of stations on which terminals are moved.

An edge from one station to another carries a key: the least that any member of the first would
pay more at the second. Keys do not involve the weights. Invariant: a key is never above that true
least, and equals it when the edge names a member's slot.
"""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.blocks import Arena, FloatBlock, IndexBlock, Record, RecordBlock, cut
from optran_xr.compiling.jit import expanded, inlined, kernel, signed
from optran_xr.compiling.lanes import (
    WIDTH,
)
from optran_xr.solvers.optran.kernels.costs import leaving_for, slot_cost
from optran_xr.solvers.optran.kernels.scene import NO_STATION, OPTIONS, TABLE, Scene

STALE = -1  # the key is only a bound until the members are scanned again
BEYOND_BAND = -2  # the key is only a bound until the band is widened

NODE = np.dtype(
    [
        ("room", np.float64),  # capacity − load
        ("last_slot", np.float64),  # what it costs; inf over capacity, the first's when empty
        ("next_slot", np.float64),  # inf when full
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
        ("edge_to", np.uint32),  # while a terminal of a table arrives: the edge that leads here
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
        ("typical", np.float64),  # the size of a small cost − weight
        ("tied", np.bool_),  # another plan may be as good
        ("halted", np.bool_),  # for want of space, or at `most_paths`
    ],
    align=True,
)


class StationGraph(NamedTuple):
    tally: Record
    nodes: RecordBlock
    edges: RecordBlock
    # by member: a terminal, or a part of one, at a station
    x: FloatBlock
    y: FloatBlock
    cost: FloatBlock
    amount: FloatBlock
    terminal: IndexBlock
    previous: IndexBlock
    leaving: FloatBlock
    # by terminal
    station_of: IndexBlock
    extra_parts: IndexBlock


@expanded
def new_graph(arena: Arena, terminals: int, stations: int, space: int) -> StationGraph:
    members = space * (2 * terminals + 64 * (stations + 1))
    return StationGraph(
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
def has_room(node: Record) -> bool:
    return node.room > node.rounding


@inlined
def has_excess(node: Record) -> bool:
    return -node.room > node.rounding


@inlined
def price_slots(scene: Scene, node: Record, station: int) -> None:
    """Follow a change of load or capacity. A capacity is a load cost that turns infinite."""
    count = node.members + node.beyond_band
    node.last_slot = np.inf if has_excess(node) else slot_cost(scene, station, count)
    node.next_slot = slot_cost(scene, station, count + 1) if has_room(node) else np.inf


@inlined
def falls_short(graph: StationGraph) -> bool:
    """Whether more demand had to be given up than the rounding of its sum explains."""
    return graph.tally.shortage > 100 * graph.nodes[NO_STATION].rounding


@inlined
def add_edge(graph: StationGraph, station: int, target: int, key: float, slot: int) -> None:
    node = graph.nodes[station]
    if node.edges == node.edge_space and not _move_edges(graph.tally, graph.edges, node):
        return
    edge = graph.edges[node.first_edge + node.edges]
    edge.key, edge.target, edge.slot = key, target, slot
    node.edges += 1


@kernel
def _move_edges(tally: Record, edges: RecordBlock, node: Record) -> bool:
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
    scene: Scene, graph: StationGraph, station: int, terminal: int, amount: float, loss: float
) -> int:
    """Return the new member's slot. The caller sees to the load, the space and the edges."""
    node = graph.nodes[station]
    slot = node.members
    member, node.members = node.first_member + slot, slot + 1
    graph.cost[member] = loss + leaving_for(scene, terminal, station)
    graph.terminal[member] = terminal
    if OPTIONS and scene.facts.has_demand:
        graph.amount[member] = amount
    if not TABLE:
        graph.x[member], graph.y[member] = scene.x[terminal], scene.y[terminal]
        if scene.facts.has_leaving:
            graph.previous[member] = scene.previous[terminal]
            graph.leaving[member] = scene.leaving[terminal]
    return slot


@inlined
def amount_at(scene: Scene, graph: StationGraph, member: int) -> float:
    return graph.amount[member] if OPTIONS and scene.facts.has_demand else 1.0


@inlined
def copy_member(scene: Scene, graph: StationGraph, source: int, target: int) -> None:
    graph.cost[target], graph.terminal[target] = graph.cost[source], graph.terminal[source]
    if OPTIONS and scene.facts.has_demand:
        graph.amount[target] = graph.amount[source]
    if not TABLE:
        graph.x[target], graph.y[target] = graph.x[source], graph.y[source]
        if scene.facts.has_leaving:
            graph.previous[target] = graph.previous[source]
            graph.leaving[target] = graph.leaving[source]


@kernel
def move_members(scene: Scene, graph: StationGraph, station: int) -> bool:
    """Give a station a block of twice the space."""
    tally, node = graph.tally, graph.nodes[station]
    if tally.members + 2 * node.member_space + WIDTH > graph.x.size:
        tally.halted = True
        return False
    for slot in range(node.members):
        copy_member(scene, graph, node.first_member + slot, tally.members + slot)
    node.first_member, node.member_space = tally.members, 2 * node.member_space
    tally.members += node.member_space
    return True


@inlined
def list_way_back(scene: Scene, graph: StationGraph, station: int, terminal: int) -> None:
    """No bound knows what a terminal saves by going back, so list that edge."""
    if not scene.facts.has_leaving:
        return
    previous, node = signed(scene.previous[terminal]), graph.nodes[station]
    if previous in (NO_STATION, station):
        return
    for place in range(node.first_edge, node.first_edge + node.edges):
        if graph.edges[place].target == previous:
            return
    add_edge(graph, station, previous, -np.inf, STALE)
