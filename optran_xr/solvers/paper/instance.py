"""What the paper's three solvers share: the scene, the loads under given weights, the answer."""

import warnings
from dataclasses import dataclass
from math import inf
from numbers import Integral, Real
from time import perf_counter
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.geometry.domains import as_domain, hull
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.solvers.snapshot import Snapshot, measure
from optran_xr.solvers.solution import Solution


@dataclass(frozen=True)
class Partition:
    """The assignment that some weights give, with its loads and its energy.

    `margin` is the power distance to a terminal's runner-up station minus that to its own.
    """

    weights: Floats
    station: Integers
    runner_up: Integers
    margin: Floats
    load: Floats
    energy: float


class Instance:
    """A snapshot reduced to the stations that are on, with the origin amid the terminals."""

    def __init__(self, snapshot: Snapshot, domain: object) -> None:
        self.started = perf_counter()
        self.snapshot = snapshot
        self.on = np.flatnonzero(snapshot.capacity > 0)
        if not len(self.on):
            raise InputError("No station is on. Give at least one a capacity above 0.")
        inliers = _without_outliers(snapshot.terminals)
        region = hull(inliers) if domain is None else as_domain(domain)
        if domain is not None and not shapely.intersects_xy(region, *snapshot.terminals.T).any():
            raise InputError(
                "solver_options: no terminal lies in the domain. Give it in the terminals' "
                "coordinates, or leave it out."
            )
        center = inliers.mean(axis=0)
        self.domain = shapely.transform(region, lambda points: points - center)
        self.terminals = snapshot.terminals - center
        self.stations = snapshot.stations[self.on] - center
        self.demand = snapshot.demand
        total = self.demand.sum() or 1.0
        self.density = total / region.area
        # A capacity above the total demand changes nothing, and the cap keeps infinity out of the
        # sums.
        self.capacity = np.minimum(snapshot.capacity[self.on], 2 * total)
        self.no_spare_capacity = bool(self.capacity.sum() <= self.demand.sum() * (1 + 1e-9))
        extent = np.ptp(np.vstack([self.terminals, self.stations]), axis=0)
        self.lowest_weight = -float(extent @ extent)
        self._terminals_in_3d = np.column_stack([self.terminals, np.zeros(len(self.terminals))])
        self._history: list[tuple[float, float, float]] = []

    def start(self, weights: Floats | None) -> Floats:
        """The first weights: the largest is 0, and none is lower than an optimum can need."""
        if weights is None:
            return np.zeros(len(self.on))
        return np.maximum(weights[self.on] - weights[self.on].max(), self.lowest_weight)

    def partition(self, weights: Floats) -> Partition:
        """Send each terminal to its best station. A weight of -inf takes a station out."""
        # The power distance is the squared distance in 3D to a station lifted by sqrt(-weight), so
        # a k-d tree finds the best station.
        live = np.flatnonzero(weights > -inf)
        raised = np.column_stack([self.stations[live], np.sqrt(weights.max() - weights[live])])
        distance, nearest = KDTree(raised).query(self._terminals_in_3d, k=2)
        station, runner_up = live[np.minimum(nearest, len(live) - 1)].T
        offset = self.terminals - self.stations[station]
        return Partition(
            weights,
            station,
            runner_up,
            distance[:, 1] ** 2 - distance[:, 0] ** 2,
            np.bincount(station, self.demand, len(self.on)).astype(np.float64),
            float(self.demand @ (offset[:, 0] ** 2 + offset[:, 1] ** 2)),
        )

    def shortfall(self, partition: Partition) -> Floats:
        """Capacity minus load. If capacity is spare, room at the top weight counts as 0."""
        room = self.capacity - partition.load
        at_top = partition.weights == partition.weights.max()
        return room if self.no_spare_capacity else np.where(at_top & (room > 0), 0.0, room)

    def record(self, partition: Partition) -> float:
        """Add a row to the history, and return the mean squared relative load error."""
        stop_if_interrupted()
        relative = (self.shortfall(partition) / self.capacity)[partition.weights > -inf]
        error = float(np.mean(relative**2))
        self._history.append((error, partition.energy, perf_counter()))
        return error

    def solution(self, name: str, last: Partition, max_error: float, **details: Any) -> Solution:
        """The Solution for the partition recorded last. Warns if that has not converged."""
        error, energy, clock = np.array(self._history).T
        converged = error[-1] <= max_error
        if not converged:
            # The text is the same in every snapshot, so that a long run warns once.
            warnings.warn(
                f"The solver {name!r} stopped with a load error above {max_error:g}, so stations "
                "may be overloaded: see status and overload. Raise max_iterations in "
                "solver_options, or use the exact solver 'optran'.",
                RuntimeWarning,
                stacklevel=2,
            )
        weights = np.zeros(len(self.snapshot.stations))
        # A station that crashed gets a finite weight, so low that no terminal would choose it.
        shifted = last.weights - last.weights.max()
        weights[self.on] = np.where(shifted > -inf, shifted, 2 * self.lowest_weight)
        seconds = np.diff(clock, prepend=self.started)
        return measure(
            self.snapshot,
            self.on[last.station],
            weights,
            status="converged" if converged else "not_converged",
            iterations=len(error) - 1,
            history={"error": error, "energy": energy, "seconds": seconds},
            **details,
        )


def _without_outliers(terminals: Floats) -> Floats:
    """Leave out far outliers, which would inflate the domain and with it every step."""
    distance = np.hypot(*(terminals - np.median(terminals, axis=0)).T)
    return terminals[distance <= (100 * np.quantile(distance, 0.9, method="lower") or inf)]


def check_setting(
    name: str, value: Any, least: float, most: float = inf, *, whole: bool = False
) -> None:
    """Refuse a setting that is not a finite number from `least` to `most`."""
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and value < inf):
        span = f"of at least {least:g}" if most == inf else f"from {least:g} to {most:g}"
        raise InputError(
            f"solver_options: {name} must be a {'whole ' * whole}number {span}, not {value!r}."
        )
