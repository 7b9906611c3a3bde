"""The best plan on a shortlist of links, as a mixed-integer program for HiGHS."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_array, csr_array, eye_array

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.solvers.foresight.loads import LoadCosts
from optran_xr.solvers.foresight.paths import LinkList

# Nodes of branch and bound. A limit on time would make the plan depend on the machine.
_MOST_NODES = 50


class PlanProgram(NamedTuple):
    """The variables are the links that are `open`, then handovers, then the stations' slots.

    A terminal with a single link has no variable. What it pays in any plan is `constant`.
    """

    cost: Floats
    constant: float
    bounds: Bounds
    constraints: LinearConstraint
    open: Flags


def program_of(links: LinkList, loads: LoadCosts, handover_cost: float) -> PlanProgram:
    """The program of a shortlist whose first snapshot is the past, and has no choice left."""
    stations, counts = loads.capacity.shape[1], np.diff(links.starts)
    row, before = links.row, links.before
    is_open = counts[row] > 1
    variable, size = np.cumsum(is_open) - 1, int(is_open.sum())

    # A link after a served snapshot pays a handover, less the part of it that stays.
    was_served = np.append(np.zeros(links.terminals, bool), counts > 0)[row]
    cost = links.cost + handover_cost * was_served
    staying = np.flatnonzero(before < len(before))
    both_open = is_open[staying] & is_open[before[staying]]
    certain, staying = staying[~both_open], staying[both_open]
    refunded = np.where(is_open[certain], certain, before[certain])
    cost -= handover_cost * np.bincount(refunded, minlength=len(cost))
    cost[staying] -= handover_cost
    arrivals = _picking(variable[staying], size) - _picking(variable[before[staying]], size)

    cell = row // links.terminals * stations + links.station
    counted = row >= links.terminals
    settled = np.bincount(cell[counted & ~is_open], minlength=loads.capacity.size)
    cells, cell_of_link, offered = np.unique(cell[is_open], return_inverse=True, return_counts=True)
    slot_cell, slot_cost, slot_size = _slots(loads, cells, settled[cells], offered)
    _, choice = np.unique(row[is_open], return_inverse=True)
    choices = choice.max(initial=-1) + 1
    matrix = block_array(
        [
            [_picking(choice, choices).T, None, None],
            [_picking(cell_of_link, len(cells)).T, None, -_picking(slot_cell, len(cells)).T],
            [arrivals, -eye_array(len(staying)), None],
        ]
    )
    upper = np.repeat([1.0, 0.0, 0.0], [choices, len(cells), len(staying)])
    lower = np.repeat([1.0, 0.0, -np.inf], [choices, len(cells), len(staying)])
    load_costs = loads.cost(np.arange(len(settled)) % stations, settled)
    return PlanProgram(
        np.concatenate([cost[is_open], np.full(len(staying), handover_cost), slot_cost]),
        float(cost[~is_open].sum() + load_costs.sum()),
        Bounds(0, np.concatenate([np.ones(size + len(staying)), slot_size])),
        LinearConstraint(matrix, lower, upper),
        is_open,
    )


def best_plan(links: LinkList, loads: LoadCosts, handover_cost: float) -> Flags | None:
    """The links of the best plan that HiGHS finds, or None if it finds none."""
    program = program_of(links, loads, handover_cost)
    chosen, size = ~program.open, int(program.open.sum())
    if size:
        found = milp(
            program.cost / handover_cost,
            integrality=np.arange(len(program.cost)) < size,
            bounds=program.bounds,
            constraints=program.constraints,
            options={"node_limit": _MOST_NODES, "mip_rel_gap": 0},
        )
        if found.x is None:
            return None
        chosen[program.open] = found.x[:size] > 0.5
    return chosen


def _picking(columns: Integers, width: int) -> csr_array:
    """A matrix whose row i has a single 1, in `columns[i]`."""
    count = len(columns)
    return csr_array((np.ones(count), columns, np.arange(count + 1)), (count, width))


def _slots(
    loads: LoadCosts, cells: Integers, settled: Integers, offered: Integers
) -> tuple[Integers, Floats, Integers]:
    """The slots that open links could fill, with equal ones merged: their cell, cost and size."""
    room = np.minimum(offered, loads.capacity.ravel()[cells] - settled)
    place = np.repeat(np.arange(len(cells)), room)
    load = settled[place] + np.arange(len(place)) - (np.cumsum(room) - room)[place]
    cost = loads.slot_cost(cells[place] % loads.capacity.shape[1], load)
    first = np.flatnonzero(np.diff(place, prepend=-1) | (np.diff(cost, prepend=np.nan) != 0))
    return place[first], cost[first], np.diff(first, append=len(place))
