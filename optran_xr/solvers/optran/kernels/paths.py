"""Shortest paths on the graph of stations, and moving terminals along them.

An edge's length is key + weight of its source − weight of its target. It is never negative,
because every terminal is at a best station.
"""

import numpy as np

from optran_xr.compiling.jit import inlined, kernel, signed
from optran_xr.solvers.optran.kernels.band import widen
from optran_xr.solvers.optran.kernels.costs import cost_at
from optran_xr.solvers.optran.kernels.graph import (
    BEYOND_BAND,
    STALE,
    StationGraph,
    amount_at,
    price_slots,
)
from optran_xr.solvers.optran.kernels.heap import PathSearch, clear, pop, push, set_label
from optran_xr.solvers.optran.kernels.keys import arrive, depart, rescan
from optran_xr.solvers.optran.kernels.neighbours import list_neighbours
from optran_xr.solvers.optran.kernels.ranking import Ranking
from optran_xr.solvers.optran.kernels.scene import OPTIONS, Scene

EVERYWHERE = NOWHERE = -1


@kernel
def find_paths(
    scene: Scene, ranking: Ranking, graph: StationGraph, search: PathSearch, source: int
) -> tuple[int, float]:
    """Dijkstra's search from a station to the cheapest exit, or NOWHERE; and its length.

    An exit is a station's next slot, at what that costs above minus its weight; the source may
    also keep its last. From EVERYWHERE, each station starts at how far its weight lies below minus
    the cost of its last slot, and all stations are settled. A settled station goes back on the
    heap for the moment when an edge that it has not listed could matter.
    """
    facts, nodes = scene.facts, graph.nodes
    sink, horizon = _start(scene, graph, search, source)
    clock = 0.0
    while search.sizes.heap and search.priority[1] < horizon and not graph.tally.halted:
        clock = search.priority[1]
        station = pop(search)
        node, first_new = nodes[station], 0
        if search.settled_at[station] < np.inf:
            first_new = node.edges
            list_neighbours(scene, graph, search, station, clock)
        elif node.parent_slot == BEYOND_BAND:
            widen(scene, ranking, graph, node.parent)
            sink, horizon = _start(scene, graph, search, source)
            continue
        else:
            search.settled_at[station] = clock
            search.settled[search.sizes.settled] = station
            search.sizes.settled += 1
            if search.sizes.settled == facts.stations + facts.dropping:
                break
        base = search.settled_at[station] + scene.weights[station]
        for place in range(node.first_edge + first_new, node.first_edge + node.edges):
            edge = graph.edges[place]
            target = edge.target
            limit = min(search.label[target], horizon)
            if max(base + edge.key - scene.weights[target], clock) >= limit:
                continue
            if edge.slot == STALE:
                rescan(scene, graph, node, edge)
            label = max(base + edge.key - scene.weights[target], clock)
            if label >= limit:
                continue
            reached = nodes[target]
            reached.parent, reached.parent_slot, reached.parent_key = station, edge.slot, edge.key
            set_label(search, target, label)
            if source != EVERYWHERE and edge.slot >= 0:
                length = label + max(reached.next_slot + scene.weights[target], 0.0)
                if length < horizon:
                    sink, horizon = signed(target), length
            if label < horizon:
                push(search, target, label)
        wake = max(base + node.unlisted, clock)
        if wake < horizon:
            push(search, station, wake)
    return sink, horizon if sink != NOWHERE else clock


@inlined
def _start(scene: Scene, graph: StationGraph, search: PathSearch, source: int) -> tuple[int, float]:
    """Return the first exit that is known, and its length."""
    clear(search)
    facts = scene.facts
    first, last = (1 - facts.dropping, facts.stations) if source == EVERYWHERE else (source, source)
    for station in range(first, last + 1):
        node = graph.nodes[station]
        label = max(-scene.weights[station] - node.last_slot, 0.0)
        node.parent, node.parent_slot = station, STALE
        set_label(search, station, label)
        push(search, station, label)
    if OPTIONS and source != EVERYWHERE and graph.nodes[source].last_slot < np.inf:
        return source, graph.nodes[source].last_slot + scene.weights[source]
    return NOWHERE, np.inf


@kernel
def move_along(scene: Scene, graph: StationGraph, sink: int) -> None:
    """Move terminals from the root of the sink's path to the sink, while that helps one of the two
    and does not harm the other.

    Goes on while the next members tie with the last, so that a crowd on one spot costs one search.
    """
    nodes, tally = graph.nodes, graph.tally
    root = sink
    while nodes[root].parent != root:
        root = signed(nodes[root].parent)
    while not tally.halted:
        saved = nodes[root].last_slot + scene.weights[root]
        spent = nodes[sink].next_slot + scene.weights[sink]
        if saved < 0 or spent > 0 or saved == spent or not _choose_movers(scene, graph, sink):
            return
        amount, station = 1.0, sink
        if OPTIONS and scene.facts.has_demand:
            amount = min(nodes[sink].room, -nodes[root].room if saved == np.inf else np.inf)
        while OPTIONS and station != root:
            slot, station = nodes[station].giver_slot, signed(nodes[station].giver)
            amount = min(amount, amount_at(scene, graph, nodes[station].first_member + slot))
        station = sink
        while station != root:
            giver, slot = signed(nodes[station].giver), nodes[station].giver_slot
            terminal = graph.terminal[nodes[giver].first_member + slot]
            moved = depart(scene, graph, giver, slot, amount, station)
            arrive(scene, graph, station, terminal, moved)
            price_slots(scene, nodes[station], station)
            station = giver
        price_slots(scene, nodes[root], root)
        tally.paths += 1
        tally.halted |= tally.paths > tally.most_paths or scene.settings.stop


@inlined
def _choose_movers(scene: Scene, graph: StationGraph, sink: int) -> bool:
    """Name who moves on each step of the sink's path, unless it is spent."""
    nodes, station = graph.nodes, sink
    while nodes[station].parent != station:
        slot, parent = _tight_slot(scene, graph, station), signed(nodes[station].parent)
        if slot < 0:
            return False
        nodes[station].giver, nodes[station].giver_slot = parent, slot
        station = parent
    if OPTIONS and scene.facts.has_demand:
        while _skip_stations(scene, graph, sink, station):
            pass
    return True


@inlined
def _skip_stations(scene: Scene, graph: StationGraph, sink: int, root: int) -> bool:
    """Leave out each station whose incoming terminal can just as well go on; say if there was one.

    Otherwise a sliver of demand there would be all that the path could carry, again and again.
    """
    nodes, taker, skipped = graph.nodes, sink, False
    while taker != root and signed(nodes[taker].giver) != root:
        station = signed(nodes[taker].giver)
        mover, coming = _mover_to(graph, taker), _mover_to(graph, station)
        extra = cost_at(scene, mover, taker) - cost_at(scene, mover, station)
        if cost_at(scene, coming, taker) - cost_at(scene, coming, station) <= extra:
            nodes[taker].giver = nodes[station].giver
            nodes[taker].giver_slot = nodes[station].giver_slot
            skipped = True
        else:
            taker = station
    return skipped


@inlined
def _mover_to(graph: StationGraph, station: int) -> int:
    node = graph.nodes[station]
    return signed(graph.terminal[graph.nodes[node.giver].first_member + node.giver_slot])


@inlined
def _tight_slot(scene: Scene, graph: StationGraph, station: int) -> int:
    """The member of the parent that moves here at the key that the search saw, or STALE."""
    node = graph.nodes[station]
    parent = graph.nodes[node.parent]
    for place in range(parent.first_edge, parent.first_edge + parent.edges):
        edge = graph.edges[place]
        if edge.target == station:
            if edge.slot == STALE:
                rescan(scene, graph, parent, edge)
            return edge.slot if edge.key <= node.parent_key else STALE
    return STALE
