"""Newton's method on the weights (the paper's section IV-A)."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from optran_xr.arrays import Floats
from optran_xr.geometry.diagram import laplacian, power_diagram
from optran_xr.solvers.paper.ascent import after_step, climb, line_search
from optran_xr.solvers.paper.instance import Instance, Partition, check_setting
from optran_xr.solvers.snapshot import Snapshot
from optran_xr.solvers.solution import Solution

# This share of the paper's Hessian is added, to damp edges that have few terminals near them.
_DAMPING = 0.2
# An idle station raises its weight until it has about this share of its capacity.
_ENTRY_LOAD = 0.2


def solve(
    snapshot: Snapshot,
    weights: Floats | None,
    *,
    step: float | None = None,
    max_error: float = 1e-4,
    max_iterations: int = 200,
    domain: object = None,
) -> Solution:
    """Repeat Newton steps, Hessian × change of weights = capacity − load, until the loads fit.

    Parameters
    ----------
    step : float, optional
        A fixed step, as in the paper: the Hessian assumes evenly spread terminals, and nothing
        guards against divergence. By default the Hessian follows the density of terminals along
        each edge, and a line search finds the step.
    max_error : float
        Stop when the mean squared relative load error is at most this.
    max_iterations : int
        Give up after this many iterations.
    domain : shapely geometry, GeoJSON or path, optional
        The region that cells are clipped to. The default is the terminals' convex hull.
    """
    if step is not None:
        check_setting("step", step, 1e-12, 2)
    instance = Instance(snapshot, domain)

    def advance(current: Partition) -> Partition | None:
        if step is None:
            return _safeguarded_step(instance, current)
        hessian = _uniform_hessian(instance, current)
        return after_step(instance, current, _direction(instance, current, hessian, step))

    last = climb(instance, weights, advance, max_error, max_iterations)
    return instance.solution("newton", last, max_error)


def _safeguarded_step(instance: Instance, current: Partition) -> Partition | None:
    if (lift := _lift_of_empty_cells(instance, current)).any():
        current = line_search(instance, current, lift)[0] or current
    hessian = _measured_hessian(instance, current) + _DAMPING * _uniform_hessian(instance, current)
    return line_search(instance, current, _direction(instance, current, hessian, 1.0))[0]


def _lift_of_empty_cells(instance: Instance, current: Partition) -> Floats:
    """The rise in weight that gives each idle station a few terminals.

    An empty cell has no edges, so the Hessian says nothing about it.
    """
    lift = np.zeros(len(instance.stations))
    x, y = instance.terminals.T
    own_x, own_y = instance.stations[current.station].T
    power = (x - own_x) ** 2 + (y - own_y) ** 2 - current.weights[current.station]
    for idle in np.flatnonzero((current.load == 0) & (instance.shortfall(current) > 0)):
        idle_x, idle_y = instance.stations[idle]
        regret = (x - idle_x) ** 2 + (y - idle_y) ** 2 - current.weights[idle] - power
        share = _ENTRY_LOAD * instance.capacity[idle] / instance.demand.sum()
        rank = min(int(share * len(x)) + 1, len(x) - 1)
        lift[idle] = np.partition(regret, rank)[rank]
    return lift if instance.no_spare_capacity else np.minimum(lift, -current.weights)


def _uniform_hessian(instance: Instance, current: Partition) -> sparse.csr_array:
    """The paper's Hessian: the derivative of loads by weights, for evenly spread terminals."""
    diagram = power_diagram(instance.stations, current.weights, instance.domain)
    return instance.density * diagram.hessian


def _measured_hessian(instance: Instance, current: Partition) -> sparse.csr_array:
    """The same derivative, with the density of terminals measured in a strip along each edge.

    The strip that reaches to a margin b on both sides has the area 2b × length / (2 × distance). So
    the Hessian's entry, density × length / (2 × distance), is the strip's demand divided by 2b.
    Each strip is made wide enough to hold about as much demand as may have to cross its edge.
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
    strip = np.maximum(current.margin[order[last]], 1e-10 * instance.domain.area)
    return laplacian(pairs, (within[last + 1] - within[first]) / (2 * strip), count)


def _direction(
    instance: Instance, current: Partition, hessian: sparse.csr_array, step: float
) -> Floats:
    """Solve hessian × change = step × (capacity − load), with no weight rising above 0.

    This is an active-set method. Every station starts pinned at weight 0, and is freed once the
    linear model overloads it. Since the matrix is a Laplacian, none has to be pinned again. The
    stations that stay pinned are those with room.
    """
    wanted = step * (instance.capacity - current.load)
    # An empty cell has no edges, so its row is 0. A tiny diagonal keeps the system solvable.
    system = hessian + 1e-9 * instance.density * sparse.eye_array(len(wanted), format="csr")
    change = -current.weights
    # With no capacity to spare only differences of weights matter, so one pinned station suffices.
    free = instance.no_spare_capacity & (np.arange(len(wanted)) != current.load.argmax())
    while True:
        if free.any():
            rows = system[free]
            change[free] = spsolve(rows[:, free], wanted[free] - rows[:, ~free] @ change[~free])
        overloaded = ~free & (system @ change > wanted + 1e-9 * instance.capacity)
        free |= overloaded
        if free.all() or not overloaded.any():
            return change
