import numpy as np
import pytest
from scipy.spatial.distance import cdist

import optran_xr as ox
from tests.solvers.layouts import LAYOUTS, capacities, crowd, inexact_lattice, uniform
from tests.solvers.oracles import pot_energy

SMALL = [(1, 1), (40, 1), (3, 9), (30, 70), (60, 2), (200, 7), (300, 25)]
# These take the band, the tiles and the coarse start, with few and with many stations.
LARGE = [(2600, 5), (1500, 60), (900, 300)]


def starts(rng, weights):
    size = np.abs(weights).max() or 1.0
    yield weights + rng.normal(0, 0.003 * size, len(weights))
    yield rng.normal(0, size, len(weights))
    yield rng.choice([0, 1e18, -1e300, np.nan, -np.inf], len(weights))


def check_optimum(terminals, stations, capacity, solution, energy):
    cost = cdist(terminals, stations, "sqeuclidean")
    chosen = cost[np.arange(len(terminals)), solution.assignment]
    load = np.bincount(solution.assignment, minlength=len(stations))
    assert solution.status == "optimal"
    assert 0 <= solution.gap < 1e-9
    assert chosen.sum() == pytest.approx(energy, rel=1e-9, abs=0)
    assert solution.energy == pytest.approx(energy, rel=1e-9, abs=0)
    assert np.array_equal(load, solution.load)
    assert (load <= capacity).all()
    assert (solution.weights <= 0).all()
    assert (solution.weights[load < capacity] == 0).all()
    value = chosen - solution.weights[solution.assignment]
    assert (value <= (cost - solution.weights).min(axis=1) * (1 + 1e-11) + 1e-13 * energy).all()


@pytest.mark.parametrize("sizes", [SMALL, LARGE], ids=["small", "large"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_agrees_with_pot_from_any_start(layout, sizes, seeds):
    for seed in seeds(3 if sizes is SMALL else 1):
        for n, k in sizes:
            rng = np.random.default_rng([seed, n, k])
            terminals, stations = layout(rng, n, k)
            capacity = capacities(rng, n, k)
            energy = pot_energy(terminals, stations, capacity)
            cold = ox.solve(terminals, stations, capacity)
            check_optimum(terminals, stations, capacity, cold, energy)
            for weights in starts(rng, cold.weights):
                previous = rng.integers(-2, k, n) if rng.random() < 0.5 else None
                warm = ox.solve(terminals, stations, capacity, weights=weights, previous=previous)
                check_optimum(terminals, stations, capacity, warm, energy)
                scale = np.abs(cold.weights).max() + energy / n
                np.testing.assert_allclose(warm.weights, cold.weights, rtol=0, atol=1e-10 * scale)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_weight_is_the_price_of_one_more_slot(layout, seeds):
    for seed in seeds(2):
        rng = np.random.default_rng(seed)
        terminals, stations = layout(rng, 60, 6)
        capacity = capacities(rng, 60, 6)
        solution = ox.solve(terminals, stations, capacity)
        larger = [pot_energy(terminals, stations, capacity + slot) for slot in np.eye(6)]
        change = np.array(larger) - solution.energy
        np.testing.assert_allclose(solution.weights, change, rtol=0, atol=1e-9 * solution.energy)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_frozen_scene_moves_nobody(layout, seeds):
    for seed in seeds(1):
        for n, k in [(50, 4), (1500, 6), (600, 60)]:
            rng = np.random.default_rng([seed, n])
            terminals, stations = layout(rng, n, k)
            capacity = capacities(rng, n, k)
            order = rng.permutation(n)
            before = np.empty(n, int)
            before[order] = ox.solve(terminals[order], stations, capacity).assignment
            after = ox.solve(terminals, stations, capacity, previous=before)
            assert np.array_equal(after.assignment, before)


@pytest.mark.parametrize("layout", [uniform, crowd])
def test_many_stations_are_exact(layout):
    terminals, stations = layout(np.random.default_rng(0), 3000, 1000)
    solution = ox.solve(terminals, stations)
    check_optimum(terminals, stations, 3, solution, pot_energy(terminals, stations, 3))


def test_room_that_a_tie_moves_has_a_weight_of_exactly_zero():
    rng = np.random.default_rng([47, 300, 25])
    terminals, stations = inexact_lattice(rng, 300, 25)
    capacity = capacities(rng, 300, 25)
    for _ in range(40):
        solution = ox.solve(terminals, stations, capacity, previous=rng.integers(25, size=300))
        assert not solution.weights[solution.load < capacity].any()


def test_absent_terminals_and_stations_without_a_place_are_left_out():
    terminals = [[0, 0], [np.nan, np.nan], [1, 0], [5, 0]]
    solution = ox.solve(terminals, [[0, 0], [np.nan, np.nan], [5, 0]])
    assert solution.assignment.tolist() == [0, -1, 0, 2]
    assert solution.capacity.tolist() == [2, 0, 2]
    assert solution.energy == 1


def test_unlimited_capacity_is_nearest_station():
    terminals, stations = uniform(np.random.default_rng(0), 500, 9)
    solution = ox.solve(terminals, stations, np.inf)
    assert np.array_equal(solution.assignment, cdist(terminals, stations).argmin(axis=1))


def test_input_is_left_as_it_was():
    terminals, stations = uniform(np.random.default_rng(0), 500, 60)
    weights, capacity, demand = -stations[:, 0].copy(), np.full(60, 9.0), np.ones(500)
    for array in (terminals, stations, weights, capacity, demand):
        array.flags.writeable = False
    assert ox.solve(terminals, stations, capacity, weights=weights, demand=demand).gap < 1e-9
