"""Filling the graph from a pass. Where stations are crowded, only the band goes in: the terminals
whose runner-up is close, since only they are likely to move."""

import numpy as np

from optran_xr.compiling.jit import inlined, kernel
from optran_xr.compiling.lanes import WIDTH, bits, lesser, load, lowest_bit, where
from optran_xr.solvers.optran.kernels.costs import slot_cost
from optran_xr.solvers.optran.kernels.graph import (
    BEYOND_BAND,
    STALE,
    StationGraph,
    add_edge,
    append_member,
    list_way_back,
    price_slots,
)
from optran_xr.solvers.optran.kernels.queries import SAMPLES, quantile
from optran_xr.solvers.optran.kernels.ranking import FEWEST_FOR_BAND, Ranking, loss_at_best
from optran_xr.solvers.optran.kernels.scene import (
    NO_STATION,
    OPTIONS,
    TABLE,
    Scene,
    add_demand,
    amount_of,
    set_all,
)

_FINEST_SHARE = 6 / SAMPLES
_EVERY_STATION = -1


@kernel
def count_loads(scene: Scene, ranking: Ranking, graph: StationGraph) -> float:
    """Put every terminal at its best station, and return the demand that reaches any."""
    facts, nodes = scene.facts, graph.nodes
    for station in range(facts.stations + 1):
        node = nodes[station]
        node.room, node.sum_error, node.members, node.beyond_band = 0.0, 0.0, 0, 0
    for terminal in range(facts.terminals):
        station = ranking.best[terminal]
        graph.station_of[terminal] = station
        nodes[station].beyond_band += 1
    if facts.has_demand or nodes[NO_STATION].beyond_band:
        for terminal in range(facts.terminals):
            if ranking.value[terminal] < np.inf:
                node, amount = nodes[ranking.best[terminal]], amount_of(scene, terminal)
                node.room, node.sum_error = add_demand(node.room, node.sum_error, -amount)
    else:
        for station in range(facts.stations + 1):
            nodes[station].room -= nodes[station].beyond_band
    demand = 0.0
    for station in range(facts.stations + 1):
        demand -= nodes[station].room
    return demand


@kernel
def apply_capacity(scene: Scene, graph: StationGraph, demand: float) -> float:
    """Turn the loads into room. Return how many terminals, of mean demand, are out of place."""
    facts = scene.facts
    excess = unfilled = 0.0
    for station in range(facts.stations + 1):
        node = graph.nodes[station]
        capacity = min(scene.capacity[station], 2 * demand)
        node.room += capacity
        node.rounding = 1e-12 * (capacity if station != NO_STATION else 0.1 * demand)
        price_slots(scene, node, station)
        wanted = node.room
        if OPTIONS and scene.settings.slots:
            wanted = min(wanted, _worthwhile_slots(scene, station) - node.beyond_band)
        excess -= wanted if node.last_slot + scene.weights[station] > 0 else 0.0
        unfilled += wanted if node.next_slot + scene.weights[station] < 0 else 0.0
    return max(excess, unfilled) * facts.terminals / demand if demand > 0 else 0.0


@inlined
def _worthwhile_slots(scene: Scene, station: int) -> int:
    """How many of a station's slots cost no more than minus its weight."""
    low, high = 0, scene.facts.terminals
    while low < high:
        middle = (low + high + 1) >> 1
        if slot_cost(scene, station, middle) + scene.weights[station] <= 0:
            low = middle
        else:
            high = middle - 1
    return low


@kernel
def fill(scene: Scene, ranking: Ranking, graph: StationGraph, misplaced: float) -> None:
    """Give each station its members and an empty list of edges."""
    facts, tally = scene.facts, graph.tally
    tally.edges = tally.members = 0
    tally.shortage = 0.0
    band = np.inf
    # Wide enough, as a rule, for all who will move.
    share = (8 * misplaced + 24 * facts.stations) / max(facts.terminals, 1)
    few_stations = facts.tiles == 0
    if TABLE:  # a band lists every pair of stations
        few_stations = facts.stations**2 * facts.terminals <= scene.settings.links * 500
    if few_stations and facts.terminals >= FEWEST_FOR_BAND * facts.stations and share < 0.5:
        for sample in range(SAMPLES):
            terminal = sample * facts.terminals // SAMPLES
            graph.x[sample] = ranking.runner_up[terminal] - ranking.value[terminal]
        # So few samples cannot resolve a thin share, but small leads are spread about evenly.
        resolved = max(share, _FINEST_SHARE)
        band = quantile(graph.x, resolved) * share / resolved
    for station in range(facts.stations + 1):
        node = graph.nodes[station]
        node.first_member, node.members, node.last_left = tally.members, 0, 0
        node.member_space = node.beyond_band + node.beyond_band // 4 + 16
        tally.members += node.member_space
        node.edges = node.edge_space = 0
        node.band, node.start_weight = band, scene.weights[station]
        node.unlisted, node.unlisted_behind, node.short = -np.inf, np.inf, False
        node.west = node.south = -np.inf
        node.east = node.north = np.inf
    if OPTIONS and facts.has_demand:
        set_all(graph.extra_parts, facts.terminals, 0.0)
    if 0 < band < np.inf:
        _list_every_edge(scene, graph)
        _admit(scene, ranking, graph, _EVERY_STATION, -np.inf, band)
        return
    for station in range(facts.stations + 1):
        graph.nodes[station].beyond_band = 0
        if OPTIONS and facts.dropping and station != NO_STATION:
            add_edge(graph, station, NO_STATION, -np.inf, STALE)
    has_leaving = facts.has_leaving
    for terminal in range(facts.terminals):
        if ranking.value[terminal] < np.inf:
            station = ranking.best[terminal]
            amount, loss = amount_of(scene, terminal), loss_at_best(scene, ranking, terminal)
            append_member(scene, graph, station, terminal, amount, loss)
            if has_leaving:
                list_way_back(scene, graph, station, terminal)


@inlined
def _list_every_edge(scene: Scene, graph: StationGraph) -> None:
    """A box would have to cover the terminals beyond the band too, and there are few stations."""
    first = NO_STATION if scene.facts.dropping else 1
    for station in range(first, scene.facts.stations + 1):
        graph.nodes[station].unlisted = np.inf
        for target in range(first, scene.facts.stations + 1):
            if target != station:
                add_edge(graph, station, target, -np.inf, STALE)


@kernel
def _admit(
    scene: Scene, ranking: Ranking, graph: StationGraph, only: int, narrow: float, wide: float
) -> None:
    """Make members of the terminals whose lead is at least `narrow` and under `wide`."""
    terminals = scene.facts.terminals
    for first in range(0, terminals, WIDTH):
        lead = load(ranking.runner_up, first) - load(ranking.value, first)
        lead = lesser(np.finfo(np.float64).max, lead)  # NaN, out of reach, stays NaN
        if only != _EVERY_STATION:
            lead = where(load(ranking.best, first) == only, lead, np.nan)
        chosen = bits(where(narrow <= lead, lead, np.nan) < wide)
        if terminals - first < WIDTH:
            chosen &= (1 << (terminals - first)) - 1
        while chosen:
            terminal = first + lowest_bit(chosen)
            station = ranking.best[terminal]
            amount, loss = amount_of(scene, terminal), loss_at_best(scene, ranking, terminal)
            append_member(scene, graph, station, terminal, amount, loss)
            graph.nodes[station].beyond_band -= 1
            chosen &= chosen - 1


@kernel
def widen(scene: Scene, ranking: Ranking, graph: StationGraph, station: int) -> None:
    """Admit more of a station's terminals: all of them, when the last widening brought none."""
    node = graph.nodes[station]
    members, narrow = node.members, node.band
    node.band = 4 * narrow
    _admit(scene, ranking, graph, station, narrow, node.band)
    if node.members == members:
        _admit(scene, ranking, graph, station, node.band, np.inf)
        node.beyond_band = 0
    for place in range(node.first_edge, node.first_edge + node.edges):
        if graph.edges[place].slot == BEYOND_BAND:
            graph.edges[place].slot = STALE
