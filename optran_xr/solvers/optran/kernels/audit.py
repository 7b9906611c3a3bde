"""The check of optimality that ends every snapshot. It trusts only the plan and the weights.

Each terminal is also checked against its own costs, since one far terminal would swamp any total.
"""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.jit import inlined, kernel, signed
from optran_xr.compiling.lanes import WIDTH, bits, greater, lane_numbers, load, lowest_bit
from optran_xr.solvers.optran.kernels.balance import Workspace
from optran_xr.solvers.optran.kernels.costs import TIE, leaving_for, loss_at, size_of, slot_cost
from optran_xr.solvers.optran.kernels.queries import list_ties
from optran_xr.solvers.optran.kernels.ranking import (
    Ranking,
    loss_at_best,
    offer_dropping,
    rank,
    rank_again,
)
from optran_xr.solvers.optran.kernels.scene import (
    NO_STATION,
    OPTIONS,
    TABLE,
    Scene,
    add_demand,
    amount_of,
)

# What a terminal may gain elsewhere, as a share of its two costs: a fifth of what `verify` allows.
_OWN_GAP = 2e-10


class Audit(NamedTuple):
    energy: float
    gap: float  # primal − dual, relative; inf if a station is out of balance
    out_of_reach: float  # demand with no link to a station that is on
    rough: bool  # a terminal is further from its best than the rounding of the weights explains
    doubtful: bool  # a terminal would gain elsewhere by more than its costs allow


@kernel
def audit(scene: Scene, work: Workspace) -> Audit:
    """Compare the plan with the dual bound of the weights, and write the loads.

    The gap is summed from its terms, each at least 0, since a difference of totals would drown it.
    """
    facts, ranking, graph = scene.facts, work.ranking, work.graph
    if not OPTIONS and facts.tiles == 0 and not facts.has_leaving:
        rank_again(scene, ranking, graph.station_of, _drift(scene, work))
    else:
        rank(scene, ranking)
    if OPTIONS and facts.dropping:
        offer_dropping(scene, ranking)
    for station in range(facts.stations + 1):
        work.loads[station] = graph.nodes[station].sum_error = 0.0
    graph.tally.typical = _typical_size(scene, ranking)
    plan, total = _add_up(scene, work)
    slack = plan.gap
    rounding = graph.tally.shortage + 100 * graph.nodes[NO_STATION].rounding
    for station in range(facts.stations + 1):
        served, weight = work.loads[station], scene.weights[station]
        room, last = scene.capacity[station] - served, slot_cost(scene, station, int(served))
        total += served * abs(last)
        if served > 0 and last + weight > 0:
            slack = np.inf
        if abs(room) > 1e-10 * served + rounding:
            unused = -weight - slot_cost(scene, station, int(served) + 1)
            if room < 0 or unused > 0:
                slack += unused * room if room > 0 else np.inf
    gap = slack / total if slack != 0 else 0.0
    return Audit(
        plan.energy, gap if gap >= 0 else np.inf, plan.out_of_reach, plan.rough, plan.doubtful
    )


@inlined
def _drift(scene: Scene, work: Workspace) -> float:
    """The most that any station has gained on another since the terminals were ranked."""
    least, most = np.inf, -np.inf
    for station in range(1, scene.facts.stations + 1):
        change = scene.weights[station] - work.graph.nodes[station].start_weight
        least, most = min(least, change), max(most, change)
    return most - least


@inlined
def _typical_size(scene: Scene, ranking: Ranking) -> float:
    """The least cost − weight other than 0 among a few terminals, which no outlier can set."""
    terminals, least = scene.facts.terminals, np.inf
    for terminal in range(0, terminals, 1 + terminals // 16):
        best = ranking.best[terminal]
        if ranking.value[terminal] < np.inf:
            size = abs(loss_at_best(scene, ranking, terminal)) + abs(scene.weights[best])
            least = min(least, size) if size > 0 else least
    return least if least < np.inf else 1e-200


@inlined
def _add_up(scene: Scene, work: Workspace) -> tuple[Audit, float]:
    """Count the loads. Return the terminals' slack for a gap, and the size of all that they pay."""
    facts, ranking, graph, parts = scene.facts, work.ranking, work.graph, work.parts
    terminals, has_demand = facts.terminals, facts.has_demand
    energy = total = slack = out_of_reach = 0.0
    rough = doubtful = False
    for index in range(terminals + parts.count[0]):
        if OPTIONS and index >= terminals:
            part = index - terminals
            terminal, station = signed(parts.terminal[part]), parts.station[part]
            amount = parts.amount[part]
        else:
            terminal, station, amount = index, graph.station_of[index], amount_of(scene, index)
            if OPTIONS and has_demand and graph.extra_parts[terminal]:
                continue
        if station == NO_STATION and ranking.value[terminal] == np.inf:
            out_of_reach += amount
            continue
        if OPTIONS and has_demand:
            node = graph.nodes[station]
            work.loads[station], node.sum_error = add_demand(
                work.loads[station], node.sum_error, amount
            )
        else:
            work.loads[station] += 1
        best, weight = ranking.best[terminal], scene.weights[station]
        if OPTIONS and station == best:
            loss = ranking.loss[terminal]
        else:
            loss = loss_at(scene, terminal, station)
        left = leaving_for(scene, terminal, station)
        energy, total = energy + amount * loss, total + amount * (abs(loss) + left)
        value = loss - weight + left
        if station == best:
            ranking.value[terminal] = value  # if the pass skipped it
            if TIE * abs(weight) <= _OWN_GAP * abs(loss):
                continue
        above = abs(value - ranking.value[terminal])
        rounding = TIE * (abs(loss) + left + abs(weight) + abs(scene.weights[best]))
        slack += amount * above
        rough |= above > 8 * rounding + TIE * graph.tally.typical
        is_close = ranking.runner_up[terminal] - ranking.value[terminal] <= rounding
        if (
            not doubtful
            and above + rounding > _OWN_GAP * abs(loss)
            and (is_close or station != best)
        ):
            doubtful = _gains_elsewhere(scene, work, terminal, station, value + rounding)
    return Audit(energy, slack, out_of_reach, rough, doubtful), total


@kernel
def _gains_elsewhere(
    scene: Scene, work: Workspace, terminal: int, station: int, limit: float
) -> bool:
    """Weights are subtracted from each other first, so that large ones cannot drown the costs."""
    found = work.search.columns
    count = list_ties(scene, terminal, limit, found)
    loss, left = loss_at(scene, terminal, station), leaving_for(scene, terminal, station)
    for place in range(count):
        target = found[place]
        other, leaving = loss_at(scene, terminal, target), leaving_for(scene, terminal, target)
        gain = loss - other + (scene.weights[target] - scene.weights[station] + (left - leaving))
        allowed = _OWN_GAP * (abs(loss) + abs(other)) + 4 * TIE * max(left, leaving)
        if gain > (allowed if allowed > 0 else TIE * work.graph.tally.typical):
            return True
    return False


@kernel
def may_have_tie(scene: Scene, work: Workspace) -> bool:
    """Whether another plan could be as good, judging by the ranking that `audit` left.

    The largest weights are fixed by a tree of ties, with one tie for each station whose weight is
    not set by the cost of a slot. Any further tie closes a cycle, and only round a cycle can
    terminals move at no cost.
    """
    facts, ranking, typical = scene.facts, work.ranking, work.graph.tally.typical
    spare, cancelled = facts.stations + facts.dropping, 0.0
    for station in range(1 - facts.dropping, facts.stations + 1):
        node, weight = work.graph.nodes[station], scene.weights[station]
        nearest_slot = min(abs(node.last_slot + weight), abs(node.next_slot + weight))
        spare -= nearest_slot <= TIE * (abs(weight) + 1e3 * typical)
        if TABLE or scene.settings.slots:
            cancelled = max(cancelled, abs(weight))
    for first in range(0, facts.terminals, WIDTH):
        value = load(ranking.value, first)
        size = greater(greater(value, 0.0 - value), cancelled)
        tied = bits(load(ranking.runner_up, first) - value <= size * TIE)
        tied &= bits(lane_numbers() < facts.terminals - first)
        while tied and spare >= 0:
            terminal = first + lowest_bit(tied)
            least = ranking.value[terminal]
            limit = least + TIE * size_of(least, scene.weights[ranking.best[terminal]])
            spare -= max(list_ties(scene, terminal, limit, work.search.columns) - 1, 0)
            tied &= tied - 1
    return spare < 0
