"""One station's row of the Newton system, and the Jacobi sweep that solves it."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import hypot, sqrt

import numpy as np

from optran_xr.arrays import Floats
from optran_xr.solvers.paper.cell import Card, Corner, area_and_edges

# Undamped Jacobi oscillates on a bipartite graph, such as stations in a row.
_JACOBI_DAMPING = 0.8
# Couplings only rise during the sweeps, so they start below the even estimate.
_FIRST_COUPLING = 0.4
_DEEPEST_CUT = 0.5


@dataclass
class Edge:
    """A station's side of an edge. The neighbour gains on it by its change less the station's.

    `coupling` is the demand that crosses per unit of that advance. A terminal crosses when the
    advance passes its margin: `margins` is sorted, and `crossing` is the running sum of demand.
    """

    coupling: float
    longest_advance: float
    margins: list[float]
    crossing: list[float]

    def resist(self, advance: float) -> None:
        """Stiffen if this advance takes more terminals than the coupling says, or half the cell."""
        if (crossed := bisect_left(self.margins, advance)) > 1:
            self.coupling = max(self.coupling, self.crossing[crossed - 2] / advance)
        if advance > self.longest_advance > 0:
            self.coupling *= sqrt(min(advance / self.longest_advance, 2))


def measure_edges(
    own: Card,
    cell: Sequence[Corner],
    known: Mapping[int, Card],
    terminals: Floats,
    demand: Floats,
    expected_load: float,
) -> dict[int, Edge]:
    """A station's edges, by neighbour, with the paper's coupling at the density of its own cell."""
    area, lengths = area_and_edges(cell)
    if not lengths or not area:
        return {}
    neighbours = [known[address] for address in lengths]
    x, y = terminals.T
    _, other_x, other_y, other_weight = np.array([own, *neighbours]).T[:, :, None]
    power = (x - other_x) ** 2 + (y - other_y) ** 2 - other_weight
    runner_up, margin = power[1:].argmin(axis=0), power[1:].min(axis=0) - power[0]
    order = np.argsort(margin)
    edges = {}
    for index, other in enumerate(neighbours):
        facing = order[runner_up[order] == index]
        distance = hypot(other.x - own.x, other.y - own.y)
        depth = max(other.power(x, y) - own.power(x, y) for x, y, _ in cell)
        edges[other.address] = Edge(
            _FIRST_COUPLING * expected_load / area * lengths[other.address] / (2 * distance),
            _DEEPEST_CUT * depth,
            np.maximum(margin[facing], 0).tolist(),
            np.cumsum(demand[facing]).tolist(),
        )
    return edges


def jacobi_sweep(change: float, room: float, terms: Sequence[tuple[float, float]]) -> float:
    """A better change of weight, from the coupling and the change of each neighbour."""
    total = sum(coupling for coupling, _ in terms)
    if not total:
        return change
    solved = (sum(coupling * theirs for coupling, theirs in terms) + room) / total
    return change + _JACOBI_DAMPING * (solved - change)
