"""The proof that ends every snapshot. Of the paths' work it takes only the plan and the weights."""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.jit import inlined, kernel
from optran_xr.compiling.lanes import WIDTH, bits, lane_numbers, load, lowest_bit, where
from optran_xr.solvers.optran.kernels.balance import Workspace
from optran_xr.solvers.optran.kernels.costs import (
    TIE,
    leaving_for,
    loss_at,
    losses_from,
    squared_distance,
)
from optran_xr.solvers.optran.kernels.ranking import Ranking, offer_dropping, rank, rank_again
from optran_xr.solvers.optran.kernels.scene import (
    NO_STATION,
    Scene,
    add_demand,
    amount_of,
    is_plain,
    set_all,
)


class Audit(NamedTuple):
    energy: float
    gap: float  # primal − dual, relative; inf if a station is over capacity
    out_of_reach: float  # demand with no station in range


@kernel
def audit(scene: Scene, work: Workspace) -> Audit:
    """Hold the plan against the dual bound of the weights, and write the loads.

    The gap is summed from its terms, each at least 0, since a difference of totals would drown it.
    """
    facts, ranking, network = scene.facts, work.ranking, work.network
    loads = work.loads
    if is_plain(scene) and facts.tiles == 0:
        rank_again(scene, ranking, network.station_of, _drift(scene, work))
    else:
        rank(scene, ranking)
    if facts.dropping:
        offer_dropping(scene, ranking)
    set_all(loads, facts.stations + 1, 0.0)
    energy, leaving, slack, out_of_reach = (
        _add_up_plain(scene, work) if is_plain(scene) else _add_up(scene, work)
    )
    rounding = network.tally.shortage + 100 * network.nodes[NO_STATION].rounding
    for station in range(facts.stations + 1):
        room, weight = scene.capacity[station] - loads[station], scene.weights[station]
        if abs(room) > 1e-10 * loads[station] + rounding and (weight != 0 or room < 0):
            slack += -weight * room if room > 0 else np.inf
    gap = slack / (energy + leaving) if slack != 0 else 0.0
    return Audit(energy, gap if gap >= 0 else np.inf, out_of_reach)


@inlined
def _drift(scene: Scene, work: Workspace) -> float:
    """The most that any station has gained on another since the terminals were ranked."""
    least, most = np.inf, -np.inf
    for station in range(1, scene.facts.stations + 1):
        change = scene.weights[station] - work.network.nodes[station].start_weight
        least, most = min(least, change), max(most, change)
    return most - least


@inlined
def _add_up(scene: Scene, work: Workspace) -> tuple[float, float, float, float]:
    """Count the loads. Return energy, cost of leaving, slack, and demand out of reach."""
    facts, ranking, network, parts, loads = (
        scene.facts,
        work.ranking,
        work.network,
        work.parts,
        work.loads,
    )
    energy = leaving = slack = out_of_reach = 0.0
    for station in range(facts.stations + 1):
        network.nodes[station].sum_error = 0.0
    for index in range(facts.terminals + parts.count[0]):
        if index < facts.terminals:
            terminal, station, amount = index, network.station_of[index], amount_of(scene, index)
            if facts.has_demand and network.extra_parts[terminal]:
                continue
        else:
            part = index - facts.terminals
            terminal, station, amount = (
                parts.terminal[part],
                parts.station[part],
                parts.amount[part],
            )
        if station == NO_STATION and ranking.value[terminal] == np.inf:
            out_of_reach += amount
            continue
        loss, left = loss_at(scene, terminal, station), leaving_for(scene, terminal, station)
        node = network.nodes[station]
        loads[station], node.sum_error = add_demand(loads[station], node.sum_error, amount)
        energy, leaving = energy + amount * loss, leaving + amount * left
        slack += amount * abs(loss - scene.weights[station] + left - ranking.value[terminal])
    return energy, leaving, slack, out_of_reach


@inlined
def _add_up_plain(scene: Scene, work: Workspace) -> tuple[float, float, float, float]:
    energy = slack = 0.0
    for terminal in range(scene.facts.terminals):
        station = work.network.station_of[terminal]
        loss = squared_distance(scene, terminal, station)
        work.loads[station] += 1
        energy += loss
        if station == work.ranking.best[terminal]:
            work.ranking.value[terminal] = loss - scene.weights[station]  # if it was skipped
        else:
            slack += abs(loss - scene.weights[station] - work.ranking.value[terminal])
    return energy, 0.0, slack, 0.0


@kernel
def may_have_twin(scene: Scene, ranking: Ranking, scale: float) -> bool:
    """Whether another plan could be as good, judging by the ranking that `audit` left.

    The largest weights hang from weight 0 by a tree of ties, one for each station. Only a tie
    beyond those closes a cycle, and only round a cycle can terminals move at no cost.
    """
    facts = scene.facts
    spare = facts.stations + facts.dropping
    for station in range(1 - facts.dropping, facts.stations + 1):
        spare -= scene.weights[station] >= -TIE * scale
    for first in range(0, facts.terminals, WIDTH):
        value = load(ranking.value, first)
        tied = bits(load(ranking.runner_up, first) - value <= value * TIE)
        tied &= bits(lane_numbers() < facts.terminals - first)
        while tied and spare >= 0:
            terminal = first + lowest_bit(tied)
            spare -= _best_stations(scene, terminal, ranking.value[terminal] * (1 + TIE)) - 1
            tied &= tied - 1
    return spare < 0


@inlined
def _best_stations(scene: Scene, terminal: int, limit: float) -> int:
    facts = scene.facts
    leaving = leaving_for(scene, terminal, NO_STATION)
    count = int(facts.dropping and leaving - scene.weights[NO_STATION] <= limit)
    for first in range(1, facts.stations + 1, WIDTH):
        value = losses_from(scene, scene.x[terminal], scene.y[terminal], first)
        value = value - load(scene.weights, first)
        if leaving:
            value = value + where(lane_numbers() + first == scene.previous[terminal], 0.0, leaving)
        tied = bits(value <= limit)
        while tied:
            count, tied = count + 1, tied & (tied - 1)
    return count
