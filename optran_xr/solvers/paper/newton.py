"""Newton's method on the weights (the paper's section IV-A)."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from optran_xr.arrays import Floats
from optran_xr.geometry.diagram import laplacian, power_diagram
from optran_xr.solvers.paper.ascent import climb, line_search, moved
from optran_xr.solvers.paper.instance import Instance, Partition, check_setting
from optran_xr.solvers.snapshot import Snapshot
from optran_xr.solvers.solution import Solution

# The share of the even Hessian that is added, for the edges with few terminals near them.
_DAMPING = 0.2
# The share of its capacity with which an empty cell comes back in.
_FOOTHOLD = 0.2


def solve(
    snapshot: Snapshot,
    weights: Floats | None,
    *,
    step: float | None = None,
    max_error: float = 1e-4,
    max_iterations: int = 200,
    domain: Any = None,
) -> Solution:
    """Solve Hessian × change = capacity − load for the weights, until the loads fit.

    Parameters
    ----------
    step : float, optional
        The paper's fixed step, with its Hessian for evenly spread terminals and no safeguard.
        By default the Hessian follows the density along each edge and a line search finds the step.
    max_error : float
        Stop when the mean squared relative load error is at most this.
    max_iterations : int
        Give up after this many.
    domain : shapely geometry, GeoJSON or path, optional
        What the cells are clipped to. By default the hull of the terminals.
    """
    if step is not None:
        check_setting("step", step, 1e-12, 2)
    instance = Instance(snapshot, domain)

    def advance(current: Partition) -> Partition | None:
        if step is None:
            return _safeguarded_step(instance, current)
        hessian = _even_hessian(instance, current)
        return moved(instance, current, _direction(instance, current, hessian, step))

    last = climb(instance, weights, advance, max_error, max_iterations)
    return instance.solution("newton", last, max_error)


def _safeguarded_step(instance: Instance, current: Partition) -> Partition | None:
    if (lift := _lift_of_empty_cells(instance, current)).any():
        current = line_search(instance, current, lift)[0] or current
    hessian = _measured_hessian(instance, current) + _DAMPING * _even_hessian(instance, current)
    return line_search(instance, current, _direction(instance, current, hessian, 1.0))[0]


def _lift_of_empty_cells(instance: Instance, current: Partition) -> Floats:
    """The rise in weight that wins each idle station a few terminals. No Hessian can tell it."""
    lift = np.zeros(len(instance.stations))
    x, y = instance.terminals.T
    own_x, own_y = instance.stations[current.station].T
    power = (x - own_x) ** 2 + (y - own_y) ** 2 - current.weights[current.station]
    for idle in np.flatnonzero((current.load == 0) & (instance.shortfall(current) > 0)):
        idle_x, idle_y = instance.stations[idle]
        regret = (x - idle_x) ** 2 + (y - idle_y) ** 2 - current.weights[idle] - power
        share = _FOOTHOLD * instance.capacity[idle] / instance.demand.sum()
        rank = min(int(share * len(x)) + 1, len(x) - 1)
        lift[idle] = np.partition(regret, rank)[rank]
    return lift if instance.tight else np.minimum(lift, -current.weights)


def _even_hessian(instance: Instance, current: Partition) -> sparse.csr_array:
    """The derivative of the loads by the weights, were the terminals spread evenly."""
    diagram = power_diagram(instance.stations, current.weights, instance.domain)
    return instance.density * diagram.hessian


def _measured_hessian(instance: Instance, current: Partition) -> sparse.csr_array:
    """The same derivative at the density of the terminals in a strip along each edge.

    A strip out to a margin b on both sides has the area 2b × length / (2 × distance), so density ×
    length / (2 × distance) is its demand over 2b. It holds about as much as may have to cross.
    """
    count = len(instance.stations)
    low, high = np.sort([current.station, current.runner_up], axis=0)
    edge = low * count + high
    order = np.lexsort((current.margin, edge))
    _, first, size = np.unique(edge[order], return_index=True, return_counts=True)
    pairs = np.column_stack([low, high])[order[first]]
    within = np.append(0, np.cumsum(instance.demand[order]))
    wanted = np.abs(instance.shortfall(current))[pairs].max(axis=1)
    last = np.clip(np.searchsorted(within, within[first] + wanted) - 1, first, first + size - 1)
    band = np.maximum(current.margin[order[last]], 1e-10 * instance.domain.area)
    return laplacian(pairs, (within[last + 1] - within[first]) / (2 * band), count)


def _direction(
    instance: Instance, current: Partition, hessian: sparse.csr_array, step: float
) -> Floats:
    """Solve hessian × change = step × (capacity − load), with no weight rising past 0.

    Stations start pinned at weight 0 and are let go once the linear model overloads them. For a
    Laplacian none has to be pinned again, and those left pinned are the ones with room.
    """
    wanted = step * (instance.capacity - current.load)
    # An empty cell has no edges, and the ridge is what keeps its row solvable.
    system = hessian + 1e-9 * instance.density * sparse.eye_array(len(wanted), format="csr")
    change = -current.weights
    # With no capacity to spare only differences matter, and one pin is enough.
    free = instance.tight & (np.arange(len(wanted)) != current.load.argmax())
    while True:
        if free.any():
            rows = system[free]
            change[free] = spsolve(rows[:, free], wanted[free] - rows[:, ~free] @ change[~free])
        overloaded = ~free & (system @ change > wanted + 1e-9 * instance.capacity)
        free |= overloaded
        if free.all() or not overloaded.any():
            return change
