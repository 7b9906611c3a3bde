"""From any weights to the optimum, by successive shortest paths.

Invariant: every terminal is at a station of least cost − weight.
"""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.blocks import cut
from optran_xr.compiling.jit import inlined, kernel, pasted, signed
from optran_xr.solvers.optran.kernels.band import apply_capacity, count_loads, fill, quantile
from optran_xr.solvers.optran.kernels.heap import Search, new_search, reset
from optran_xr.solvers.optran.kernels.network import Network, has_excess, has_room, new_network
from optran_xr.solvers.optran.kernels.paths import EVERYWHERE, NOWHERE, find_paths, move_along
from optran_xr.solvers.optran.kernels.ranking import Ranking, new_ranking, offer_dropping, rank
from optran_xr.solvers.optran.kernels.scene import (
    NO_STATION,
    Arena,
    Floats,
    Scene,
    add_demand,
    amount_of,
)
from optran_xr.solvers.optran.kernels.shares import Parts, new_parts


class Workspace(NamedTuple):
    ranking: Ranking
    network: Network
    search: Search
    parts: Parts
    loads: Floats  # as the proof counts them


@pasted
def new_workspace(arena: Arena, terminals: int, stations: int, space: int) -> Workspace:
    """`space` multiplies the blocks whose need cannot be known beforehand."""
    return Workspace(
        new_ranking(arena, terminals, stations),
        new_network(arena, terminals, stations, space),
        new_search(arena, stations),
        new_parts(arena, stations, space),
        cut(arena, stations + 1, np.float64),
    )


@kernel
def place(scene: Scene, work: Workspace) -> float:
    """Put every terminal at its best station, and return how many are out of place.

    A weight of NaN for station 0 asks for a guess.
    """
    facts = scene.facts
    top = -np.inf
    for station in range(1, facts.stations + 1):
        top = max(top, scene.weights[station])
    for station in range(facts.stations + 1):
        scene.weights[station] = max(scene.weights[station] - top, -1e250)
    rank(scene, work.ranking)
    facts.dropping, scene.capacity[NO_STATION] = False, 0.0
    if facts.may_drop:
        _plan_dropping(scene, work)
    demand = count_loads(scene, work.ranking, work.network)
    return apply_capacity(scene, work.network, demand)


@inlined
def _plan_dropping(scene: Scene, work: Workspace) -> None:
    """Being unserved is a station that holds what the others cannot. That much is known now; a
    range may show more later."""
    facts, value = scene.facts, work.ranking.value
    demand = error = held = dearest = 0.0
    for terminal in range(facts.terminals):
        if value[terminal] < np.inf:
            demand, error = add_demand(demand, error, amount_of(scene, terminal))
            dearest = max(dearest, value[terminal])
    for station in range(1, facts.stations + 1):
        held += scene.capacity[station]
    too_much = demand > held * (1 + 1e-12)
    facts.dropping = too_much or (demand > 0 and facts.squared_range < np.inf)
    if not facts.dropping:
        return
    scene.capacity[NO_STATION] = demand - held if too_much else 0.0
    if not scene.weights[NO_STATION] <= 0:
        samples = work.network.x
        for sample in range(64):
            samples[sample] = value[sample * facts.terminals // 64]
        scene.weights[NO_STATION] = -min(quantile(samples, held / demand), dearest)
    offer_dropping(scene, work.ranking)


@kernel
def balance(scene: Scene, work: Workspace, misplaced: float) -> None:
    """Finish what `place` began: no excess, weight 0 where there is room, the largest weights."""
    ranking, network, search = work.ranking, work.network, work.search
    reset(search)
    fill(scene, ranking, network, misplaced)
    # Station 0 comes last: its excess may only show how much has to be dropped.
    for source in range(scene.facts.stations, -1, -1):
        node = network.nodes[source]
        while has_excess(node) and not network.tally.halted:
            sink, length = find_paths(scene, ranking, network, search, source)
            _lower_weights(scene, network, search, length if sink != NOWHERE else 0.0)
            if sink == NOWHERE:
                _concede(scene, network, search, source)
            else:
                move_along(scene, network, sink, -node.room)
    moved = True
    while moved and not network.tally.halted:
        _, length = find_paths(scene, ranking, network, search, signed(EVERYWHERE))
        _raise_weights(scene, network, search, length)
        moved = False
        for index in range(search.sizes.settled):
            sink = signed(search.settled[index])
            if has_room(network.nodes[sink]) and scene.weights[sink] < 0:
                move_along(scene, network, sink, np.inf)
                moved = True


@inlined
def _lower_weights(scene: Scene, network: Network, search: Search, length: float) -> None:
    """Make the paths that the search found free."""
    for index in range(search.sizes.settled):
        station = search.settled[index]
        node = network.nodes[station]
        scene.weights[station] -= max(length - search.settled_at[station], 0.0)
        node.unlisted = min(node.unlisted, node.unlisted_behind + length)
        node.unlisted_behind = np.inf


@inlined
def _raise_weights(scene: Scene, network: Network, search: Search, length: float) -> None:
    """Lift each weight until it is 0 or a terminal is about to come over. Summing keys down the
    tree, and not adding to the old weights, leaves no trace of the warm start."""
    for index in range(search.sizes.settled):
        station = search.settled[index]
        node = network.nodes[station]
        weight = scene.weights[node.parent] + node.parent_key
        scene.weights[station] = min(weight, 0.0) if node.parent != station else 0.0
        node.unlisted = min(node.unlisted - length, node.unlisted_behind)
        node.unlisted_behind = np.inf


@inlined
def _concede(scene: Scene, network: Network, search: Search, source: int) -> None:
    """The settled stations are full and their terminals reach no other, so by Hall's theorem their
    excess cannot be served."""
    excess = 0.0
    for index in range(search.sizes.settled):
        node = network.nodes[search.settled[index]]
        node.short = True
        excess -= node.room if has_excess(node) else 0.0
    if scene.facts.dropping:
        scene.capacity[NO_STATION] += excess
        network.nodes[NO_STATION].room += excess
    else:
        network.tally.shortage -= network.nodes[source].room
        network.nodes[source].room = 0.0
