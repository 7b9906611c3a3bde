"""Small seeded scenes, and their optimum by methods that share nothing with the solver."""

from itertools import product

import numpy as np
import xarray as xr
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array

import optran_xr as ox

DIMS = ("time", "terminal", "station")


def table_scene(seed, snapshots, terminals, stations):
    """Costs with ties, gaps and absences; capacities that bind and fail; any kind of load cost."""
    rng = np.random.default_rng(seed)
    cost = rng.normal(size=(snapshots, terminals, stations)).cumsum(axis=0)
    cost = cost.round() if seed % 3 == 0 else cost
    fitting = rng.integers(stations, size=(snapshots, terminals))
    own = fitting[..., None] == np.arange(stations)
    cost[(rng.random(cost.shape) < 0.2) & ~own] = np.inf
    cost[rng.random((snapshots, terminals)) < 0.1] = np.nan
    capacity = own.sum(axis=1) + rng.integers(2, size=(snapshots, stations)) * (seed % 2)
    slots = np.sort(rng.normal(size=(stations, 3)), axis=1)
    return {
        "cost": cost,
        "capacity": capacity.astype(float),
        "load_cost": [None, "fair", slots, None, slots[0]][seed % 5],
        "previous": rng.integers(-1, stations, terminals) if seed % 4 else None,
        "handover_cost": float(rng.choice([0.01, 0.5, 1, 2, 5, 1000])),
    }


def assigned(scene, **more):
    snapshots, terminals, stations = scene["cost"].shape
    place = (DIMS[:2], np.zeros((snapshots, terminals)))
    given = scene | {
        "cost": xr.DataArray(scene["cost"], dims=DIMS),
        "capacity": xr.DataArray(scene["capacity"], dims=DIMS[::2]),
    }
    given = {"solvers": "foresight"} | given | more
    return ox.assign(xr.Dataset({"x": place, "y": place}), np.zeros((stations, 2)), **given)


def slot_costs(scene):
    """Over (station, slot)."""
    _, terminals, stations = scene["cost"].shape
    load_cost, count = scene.get("load_cost"), np.arange(terminals + 1)
    if isinstance(load_cost, str):
        load_cost = np.diff(count * np.log(np.maximum(count, 1)))
    slots = np.atleast_2d(0.0 if load_cost is None else load_cost)
    return np.broadcast_to(slots.take(count[:-1], 1, mode="clip"), (stations, terminals))


def snapshot_cost(scene, snapshot, chosen):
    """inf for a choice that the bound rules out."""
    cost, slots = scene["cost"][snapshot], slot_costs(scene)
    served = chosen >= 0
    load = np.bincount(chosen[served], minlength=len(slots))
    if (load > scene["capacity"][snapshot]).any():
        return np.inf
    loads = sum(slots[station, :count].sum() for station, count in enumerate(load))
    return cost[served, chosen[served]].sum() + loads


def changes(before, after):
    return ((before != after) & (before >= 0) & (after >= 0)).sum(axis=-1)


def start_of(scene):
    previous = scene.get("previous")
    return np.full(scene["cost"].shape[1], -1) if previous is None else previous


def total_of(scene, plan):
    handovers = changes(np.vstack([start_of(scene), plan[:-1]]), plan).sum()
    costs = sum(snapshot_cost(scene, *each) for each in enumerate(plan))
    return costs + scene["handover_cost"] * handovers


def brute_force(scene):
    """The least total, by trying every assignment of each snapshot after every one of the last."""
    before, least = start_of(scene)[None], np.zeros(1)
    for snapshot, cost in enumerate(scene["cost"]):
        choices = [np.flatnonzero(np.isfinite(row)).tolist() or [-1] for row in cost]
        now = np.array(list(product(*choices)))
        arriving = least + scene["handover_cost"] * changes(before, now[:, None])
        least = arriving.min(axis=1) + [snapshot_cost(scene, snapshot, each) for each in now]
        before = now
    return least.min()


def by_milp(scene):
    """The least total, with a variable for every link, every arrival and every slot."""
    cost, slots = scene["cost"], slot_costs(scene)
    snapshots, terminals, stations = cost.shape
    linked = np.isfinite(cost)
    link, arrival, slot = np.arange(3 * cost.size).reshape(3, *cost.shape)
    served = np.vstack([start_of(scene) >= 0, linked.any(axis=2)])
    matrix, lower, upper = lil_array((3 * cost.size, 3 * cost.size)), [], []

    def require(plus, minus, least, most):
        matrix[len(lower), plus], matrix[len(lower), minus] = 1, -1
        lower.append(least)
        upper.append(most)

    for time, terminal in np.argwhere(served[1:]):
        require(link[time, terminal], [], 1, 1)
        for station in range(stations) if served[time, terminal] else ():
            before = [link[time - 1, terminal, station]] if time else []
            was_there = not time and start_of(scene)[terminal] == station
            here = time, terminal, station
            require([link[here]], [arrival[here], *before], -np.inf, was_there)
    for time, station in np.ndindex(snapshots, stations):
        require(link[time, :, station], slot[time, :, station], 0, 0)
    room = np.arange(terminals)[:, None] < scene["capacity"][:, None]
    prices = np.broadcast_arrays(np.where(linked, cost, 0), scene["handover_cost"], slots.T)
    return milp(
        np.ravel(prices),
        integrality=np.arange(3 * cost.size) < cost.size,
        bounds=Bounds(0, np.ravel([linked, np.ones(cost.shape), room])),
        constraints=LinearConstraint(matrix[: len(lower)], lower, upper),
        options={"mip_rel_gap": 0},
    ).fun
