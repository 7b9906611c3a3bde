import numpy as np

import optran_xr as ox


def arrays(trace, stations):
    """The terminals of the first snapshot, and the stations."""
    return np.c_[trace.x[0], trace.y[0]], np.c_[stations.x, stations.y]


def scene(kind, layout="scattered", n=4000, k=8, seed=0):
    if kind == "disk":
        return arrays(*ox.scenarios.uniform_disk(n, k, layout=layout, seed=seed))
    return arrays(*ox.scenarios.crowd(n, k, snapshots=1, temporary=0, layout=layout, seed=seed))


def check_answer(solution, terminals, stations, demand=None):
    """Recount the loads from the weights alone, and return them."""
    power = ((terminals[:, None] - stations) ** 2).sum(axis=2) - solution.weights
    power[:, solution.capacity == 0] = np.inf
    own = power[np.arange(len(terminals)), solution.assignment]
    np.testing.assert_allclose(own, power.min(axis=1), rtol=1e-9)
    load = np.bincount(solution.assignment, demand, len(stations))
    np.testing.assert_allclose(solution.load, load)
    np.testing.assert_allclose(solution.overload, np.maximum(load - solution.capacity, 0).sum())
    assert solution.weights.max() == 0
    return load
