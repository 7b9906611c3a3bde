"""The solver's own proof skips terminals. Given a wrong plan, it must still find the whole gap."""

import numpy as np
import pytest
from numba import njit
from scipy.spatial.distance import cdist

from optran_xr.compiling.parts import with_constants
from optran_xr.solvers.optran.kernels.audit import audit
from optran_xr.solvers.optran.kernels.balance import new_workspace
from optran_xr.solvers.optran.kernels.outcomes import SETTINGS
from optran_xr.solvers.optran.kernels.ranking import rank
from optran_xr.solvers.optran.kernels.scene import add_station, close_stations, new_scene
from tests.solvers import layouts


def _audited_gap(
    arena, settings, terminals, stations, capacity, start_weights, weights, assignment
):
    n, k = len(terminals), len(stations)
    scene, work = new_scene(arena, settings[0], n, k), new_workspace(arena, n, k, 1)
    scene.facts.terminals = n
    for station in range(k):
        x, y = stations[station]
        add_station(scene, station, x, y, capacity[station], start_weights[station])
    close_stations(scene)
    for terminal in range(n):
        scene.x[terminal], scene.y[terminal] = terminals[terminal]
        work.graph.station_of[terminal] = assignment[terminal] + 1
    rank(scene, work.ranking)
    for station in range(k):
        work.graph.nodes[station + 1].start_weight = start_weights[station]
        scene.weights[station + 1] = weights[station]
    return audit(scene, work).gap


audited_gap = njit(with_constants(_audited_gap, {"OPTIONS": False}))


@pytest.mark.parametrize("flaw", ["weights moved on", "one terminal strayed"])
@pytest.mark.parametrize("layout", [layouts.uniform, layouts.row])
def test_the_gap_of_a_wrong_plan_is_that_of_a_full_pass(layout, flaw, seeds):
    for seed in seeds(5):
        rng = np.random.default_rng(seed)
        terminals, stations = layout(rng, 3001, 7)
        cost = cdist(terminals, stations, "sqeuclidean")
        weights = start_weights = -0.05 * cost.mean() * rng.random(7)
        assignment = (cost - start_weights).argmin(axis=1)
        if flaw == "weights moved on":
            weights = start_weights - 0.02 * cost.mean() * rng.random(7)
        else:
            assignment[-1] = (assignment[-1] + 1) % 7
        own = np.arange(len(cost)), assignment
        value = cost - weights
        expected = (value[own] - value.min(axis=1)).sum() / cost[own].sum()
        capacity = np.maximum(np.bincount(assignment, minlength=7), 1e-300)

        memory = np.zeros(1 << 20)
        arena = np.array([memory.ctypes.data, memory.ctypes.data + memory.nbytes])
        settings = np.zeros(1, SETTINGS)
        gap = audited_gap(
            arena, settings, terminals, stations, capacity, start_weights, weights, assignment
        )
        assert expected > 0
        assert gap == pytest.approx(expected, rel=1e-9)
