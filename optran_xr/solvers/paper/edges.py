"""One station's row of the Newton system, and the Jacobi sweep that solves it."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import hypot, sqrt

import numpy as np

from optran_xr.arrays import Floats
from optran_xr.solvers.paper.cell import Advert, Corner, area_and_edges

# Undamped Jacobi oscillates on a bipartite graph, such as stations in a row.
_JACOBI_DAMPING = 0.8
# A coupling can only rise during the sweeps, so it starts at this share of the paper's value.
_FIRST_COUPLING = 0.4
_MOST_DEPTH_LOST = 0.5  # the share of a cell's depth that one edge may take in an iteration


@dataclass
class Edge:
    """One station's view of the edge between its cell and a neighbour's.

    The *advance* is the neighbour's change of weight minus the station's own: it moves the edge
    into the station's cell. `coupling` is the demand that crosses the edge per unit of advance. A
    terminal crosses when the advance exceeds its margin. `margins` holds those in ascending order,
    and `crossing` is the running sum of their terminals' demand.
    """

    coupling: float
    longest_advance: float
    margins: list[float]
    crossing: list[float]

    def stiffen(self, advance: float) -> None:
        """Raise the coupling if this advance takes more demand than predicted, or half the cell."""
        if (crossed := bisect_left(self.margins, advance)) > 1:
            self.coupling = max(self.coupling, self.crossing[crossed - 2] / advance)
        if advance > self.longest_advance > 0:
            self.coupling *= sqrt(min(advance / self.longest_advance, 2))


def measure_edges(
    own: Advert,
    cell: Sequence[Corner],
    known: Mapping[int, Advert],
    terminals: Floats,
    demand: Floats,
    expected_load: float,
) -> dict[int, Edge]:
    """A station's edges by neighbour. Couplings assume its terminals are spread evenly."""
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
        depth = max(other.power_distance(x, y) - own.power_distance(x, y) for x, y, _ in cell)
        edges[other.address] = Edge(
            _FIRST_COUPLING * expected_load / area * lengths[other.address] / (2 * distance),
            _MOST_DEPTH_LOST * depth,
            np.maximum(margin[facing], 0).tolist(),
            np.cumsum(demand[facing]).tolist(),
        )
    return edges


def jacobi_sweep(change: float, room: float, terms: Sequence[tuple[float, float]]) -> float:
    """One damped Jacobi update of a planned change of weight.

    `terms` holds the coupling and the planned change of each neighbour.
    """
    total = sum(coupling for coupling, _ in terms)
    if not total:
        return change
    solved = (sum(coupling * theirs for coupling, theirs in terms) + room) / total
    return change + _JACOBI_DAMPING * (solved - change)
