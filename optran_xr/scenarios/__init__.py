"""Seeded synthetic scenes, including those of the paper. Each returns ``(trace, stations)``.

Positions are in metres, within a disk round the origin, and times are in seconds. Only the stations
of `perturbed_grid` have capacities. For the others, `assign` shares the load equally unless you
give it a capacity.
"""

from optran_xr.scenarios.cellular import hetnet
from optran_xr.scenarios.disks import (
    crowd,
    linear_motion,
    perturbed_grid,
    polygon_with_holes,
    train,
    uniform_disk,
)

__all__ = [
    "crowd",
    "hetnet",
    "linear_motion",
    "perturbed_grid",
    "polygon_with_holes",
    "train",
    "uniform_disk",
]
