"""Filling the network from a pass. Where stations are crowded, only the band goes in: the terminals
whose runner-up is close, since only they are likely to move."""

import numpy as np

from optran_xr.compiling.jit import inlined, kernel
from optran_xr.compiling.lanes import WIDTH, bits, lesser, load, lowest_bit, where
from optran_xr.solvers.optran.kernels.costs import squared_distance
from optran_xr.solvers.optran.kernels.network import (
    BEYOND_BAND,
    STALE,
    Network,
    add_edge,
    append_member,
    append_place,
    has_excess,
    has_room,
    list_way_back,
)
from optran_xr.solvers.optran.kernels.ranking import FEWEST_FOR_BAND, Ranking
from optran_xr.solvers.optran.kernels.scene import (
    NO_STATION,
    Floats,
    Scene,
    add_demand,
    amount_of,
    is_plain,
    set_all,
)

_SAMPLES = 64
_FINEST_SHARE = 6 / _SAMPLES
_EVERY_STATION = -1


@kernel
def count_loads(scene: Scene, ranking: Ranking, network: Network) -> float:
    """Put every terminal at its best station, and return the demand that reaches any."""
    facts, nodes = scene.facts, network.nodes
    for station in range(facts.stations + 1):
        nodes[station].room, nodes[station].sum_error, nodes[station].beyond_band = 0.0, 0.0, 0
    for terminal in range(facts.terminals):
        station = ranking.best[terminal]
        network.station_of[terminal] = station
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
def apply_capacity(scene: Scene, network: Network, demand: float) -> float:
    """Turn the loads into room. Return how many terminals, of mean demand, are out of place."""
    facts = scene.facts
    excess = unfilled = 0.0
    for station in range(facts.stations + 1):
        node = network.nodes[station]
        capacity = min(scene.capacity[station], 2 * demand)
        node.room += capacity
        node.rounding = 1e-12 * (capacity if station != NO_STATION else 0.1 * demand)
        excess -= node.room if has_excess(node) else 0.0
        unfilled += node.room if has_room(node) and scene.weights[station] < 0 else 0.0
    return max(excess, unfilled) * facts.terminals / demand if demand > 0 else 0.0


@kernel
def fill(scene: Scene, ranking: Ranking, network: Network, misplaced: float) -> None:
    """Give each station its members and an empty list of edges."""
    facts, tally = scene.facts, network.tally
    tally.edges = tally.members = 0
    tally.shortage = 0.0
    band = np.inf
    # Wide enough, as a rule, for all who will move.
    share = (8 * misplaced + 24 * facts.stations) / max(facts.terminals, 1)
    if facts.tiles == 0 and facts.terminals >= FEWEST_FOR_BAND * facts.stations and share < 0.5:
        for sample in range(_SAMPLES):
            terminal = sample * facts.terminals // _SAMPLES
            network.x[sample] = ranking.runner_up[terminal] - ranking.value[terminal]
        # So few samples cannot resolve a thin share, but small leads are spread about evenly.
        resolved = max(share, _FINEST_SHARE)
        band = quantile(network.x, resolved) * share / resolved
    for station in range(facts.stations + 1):
        node = network.nodes[station]
        node.first_member, node.members, node.last_left = tally.members, 0, 0
        node.member_space = node.beyond_band + node.beyond_band // 4 + 16
        tally.members += node.member_space
        node.edges = node.edge_space = 0
        node.band, node.start_weight = band, scene.weights[station]
        node.unlisted, node.unlisted_behind, node.short = -np.inf, np.inf, False
        node.west = node.south = -np.inf
        node.east = node.north = np.inf
    if facts.has_demand:
        set_all(network.extra_parts, facts.terminals, 0.0)
    if 0 < band < np.inf:
        _list_every_edge(scene, network)
        _admit(scene, ranking, network, _EVERY_STATION, -np.inf, band)
        return
    for station in range(facts.stations + 1):
        network.nodes[station].beyond_band = 0
        if facts.dropping and station != NO_STATION:
            add_edge(network, station, NO_STATION, -np.inf)
    if is_plain(scene):
        for terminal in range(facts.terminals):
            station = ranking.best[terminal]
            append_place(
                scene, network, station, terminal, squared_distance(scene, terminal, station)
            )
        return
    for terminal in range(facts.terminals):
        if ranking.value[terminal] < np.inf:
            station = ranking.best[terminal]
            append_member(scene, network, station, terminal, amount_of(scene, terminal))
            list_way_back(scene, network, station, terminal)


@kernel
def quantile(samples: Floats, share: float) -> float:
    """The least of the first _SAMPLES values that has more than this share of them below it."""
    answer = np.inf
    for sample in range(_SAMPLES):
        below = 0
        for other in range(_SAMPLES):
            below += samples[other] < samples[sample]
        if below > share * _SAMPLES:
            answer = min(answer, samples[sample])
    return answer


@inlined
def _list_every_edge(scene: Scene, network: Network) -> None:
    """A box would have to cover the terminals beyond the band too, and there are few stations."""
    first = NO_STATION if scene.facts.dropping else 1
    for station in range(first, scene.facts.stations + 1):
        network.nodes[station].unlisted = np.inf
        for target in range(first, scene.facts.stations + 1):
            if target != station:
                add_edge(network, station, target, -np.inf)


@kernel
def _admit(
    scene: Scene, ranking: Ranking, network: Network, only: int, narrow: float, wide: float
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
            append_member(scene, network, station, terminal, amount_of(scene, terminal))
            network.nodes[station].beyond_band -= 1
            chosen &= chosen - 1


@kernel
def widen(scene: Scene, ranking: Ranking, network: Network, station: int) -> None:
    """Admit more of a station's terminals: all of them, when the last widening brought none."""
    node = network.nodes[station]
    members, narrow = node.members, node.band
    node.band = 4 * narrow
    _admit(scene, ranking, network, station, narrow, node.band)
    if node.members == members:
        _admit(scene, ranking, network, station, node.band, np.inf)
        node.beyond_band = 0
    for place in range(node.first_edge, node.first_edge + node.edges):
        if network.edges[place].slot == BEYOND_BAND:
            network.edges[place].slot = STALE
