"""From any weights to the optimum, by successive shortest paths.

Invariant: every terminal is at a station of least cost − weight. A station is in balance when minus
its weight lies between the cost of its last slot and that of its next.
"""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.blocks import Arena, FloatBlock, Record, cut
from optran_xr.compiling.jit import expanded, inlined, kernel, signed
from optran_xr.solvers.optran.kernels.band import apply_capacity, count_loads, fill
from optran_xr.solvers.optran.kernels.costs import slot_cost
from optran_xr.solvers.optran.kernels.districts import draw_districts, follow_weights
from optran_xr.solvers.optran.kernels.graph import StationGraph, has_excess, new_graph, price_slots
from optran_xr.solvers.optran.kernels.heap import PathSearch, new_search, reset
from optran_xr.solvers.optran.kernels.paths import EVERYWHERE, NOWHERE, find_paths, move_along
from optran_xr.solvers.optran.kernels.queries import SAMPLES, quantile
from optran_xr.solvers.optran.kernels.ranking import Ranking, new_ranking, offer_dropping, rank
from optran_xr.solvers.optran.kernels.scene import (
    NO_STATION,
    OPTIONS,
    TABLE,
    Scene,
    add_demand,
    amount_of,
)
from optran_xr.solvers.optran.kernels.shares import Parts, new_parts


class Workspace(NamedTuple):
    ranking: Ranking
    graph: StationGraph
    search: PathSearch
    parts: Parts
    loads: FloatBlock  # as the proof counts them


@expanded
def new_workspace(arena: Arena, terminals: int, stations: int, space: int) -> Workspace:
    """`space` multiplies the blocks whose need cannot be known beforehand."""
    return Workspace(
        new_ranking(arena, terminals, stations),
        new_graph(arena, terminals, stations, space),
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
    if OPTIONS and scene.settings.slots:
        top = 0.0  # load costs give the weights their level
    scene.weights[NO_STATION] -= top
    for station in range(1, facts.stations + 1):
        highest = 0.0 - slot_cost(scene, station, 1)
        scene.weights[station] = min(max(scene.weights[station] - top, -1e250), highest)
    rank(scene, work.ranking)
    facts.dropping, scene.capacity[NO_STATION] = False, 0.0
    if OPTIONS and scene.settings.may_drop:
        _plan_dropping(scene, work)
    demand = count_loads(scene, work.ranking, work.graph)
    return apply_capacity(scene, work.graph, demand)


@inlined
def _plan_dropping(scene: Scene, work: Workspace) -> None:
    """Being unserved is a station that holds what the others cannot. That much is known now;
    missing links may show more later."""
    facts, value = scene.facts, work.ranking.value
    demand = error = held = dearest = 0.0
    for terminal in range(facts.terminals):
        if value[terminal] < np.inf:
            demand, error = add_demand(demand, error, amount_of(scene, terminal))
            dearest = max(dearest, value[terminal])
    smallest = np.inf
    for station in range(1, facts.stations + 1):
        held, smallest = held + scene.capacity[station], min(smallest, scene.capacity[station])
    too_much = demand > held * (1 + 1e-12)
    facts.dropping = too_much or (
        demand > smallest and (TABLE or scene.settings.squared_range < np.inf)
    )
    if not facts.dropping:
        return
    scene.capacity[NO_STATION] = demand - held if too_much else 0.0
    if not -1e250 <= scene.weights[NO_STATION] <= 0:
        samples = work.graph.x
        for sample in range(SAMPLES):
            samples[sample] = value[sample * facts.terminals // SAMPLES]
        scene.weights[NO_STATION] = -max(min(quantile(samples, held / demand), dearest), 0.0)
    offer_dropping(scene, work.ranking)


@kernel
def balance(scene: Scene, work: Workspace, misplaced: float) -> None:
    """Finish what `place` began: every station in balance, under the largest weights."""
    ranking, graph, search = work.ranking, work.graph, work.search
    reset(search)
    if not TABLE:
        draw_districts(scene, search.districts)
    fill(scene, ranking, graph, misplaced)
    # Station 0 comes last: its excess may only show how much has to be dropped.
    for source in range(scene.facts.stations, -1, -1):
        node = graph.nodes[source]
        while node.last_slot + scene.weights[source] > 0 and not graph.tally.halted:
            sink, length = find_paths(scene, ranking, graph, search, source)
            _lower_weights(scene, graph, search, length if sink != NOWHERE else 0.0)
            if sink == NOWHERE:
                _give_up_excess(scene, graph, search, source)
                continue
            # Exactly, or rounding would leave the sink with an excess.
            taken = node.last_slot if sink == source else graph.nodes[sink].next_slot
            scene.weights[sink] = min(scene.weights[sink], 0.0 - taken)
            move_along(scene, graph, sink)
    moved = True
    while moved and not graph.tally.halted:
        _, length = find_paths(scene, ranking, graph, search, EVERYWHERE)
        _raise_weights(scene, graph, search, length)
        if not TABLE:
            follow_weights(scene, search.districts)
        moved = False
        for index in range(search.sizes.settled):
            sink = signed(search.settled[index])
            if graph.nodes[sink].next_slot + scene.weights[sink] < 0:
                move_along(scene, graph, sink)
                moved = True


@inlined
def _lower_weights(scene: Scene, graph: StationGraph, search: PathSearch, length: float) -> None:
    """Make the paths that the search found free."""
    for index in range(search.sizes.settled):
        station = search.settled[index]
        node = graph.nodes[station]
        weight = scene.weights[station] - max(length - search.settled_at[station], 0.0)
        scene.weights[station] = _within_next_slot(node, scene.weights[station], weight)
        node.unlisted = min(node.unlisted, node.unlisted_behind + length)
        node.unlisted_behind = np.inf


@inlined
def _raise_weights(scene: Scene, graph: StationGraph, search: PathSearch, length: float) -> None:
    """Lift each weight until its last slot is only just worth it, or a terminal is about to come
    over. Summing keys down the tree, not adding to the old weights, leaves no trace of them."""
    for index in range(search.sizes.settled):
        station = search.settled[index]
        node = graph.nodes[station]
        weight = 0.0 - node.last_slot
        if node.parent != station:
            weight = min(scene.weights[node.parent] + node.parent_key, weight)
        scene.weights[station] = _within_next_slot(node, scene.weights[station], weight)
        node.unlisted = min(node.unlisted - length, node.unlisted_behind)
        node.unlisted_behind = np.inf


@inlined
def _within_next_slot(node: Record, old: float, new: float) -> float:
    """Rounding must not make a station want another terminal, or one could go to and fro."""
    return max(new, 0.0 - node.next_slot) if old + node.next_slot >= 0 else new


@inlined
def _give_up_excess(scene: Scene, graph: StationGraph, search: PathSearch, source: int) -> None:
    """The settled stations are full and their terminals reach no other, so by Hall's theorem their
    excess cannot be served."""
    excess = 0.0
    for index in range(search.sizes.settled):
        node = graph.nodes[search.settled[index]]
        node.short = True
        excess -= node.room if has_excess(node) else 0.0
    if scene.facts.dropping:
        scene.capacity[NO_STATION] += excess
        graph.nodes[NO_STATION].room += excess
        price_slots(scene, graph.nodes[NO_STATION], NO_STATION)
    else:
        graph.tally.shortage -= graph.nodes[source].room
        graph.nodes[source].room = 0.0
        price_slots(scene, graph.nodes[source], source)
