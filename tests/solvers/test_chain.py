import numpy as np
import pytest

import optran_xr as ox
from optran_xr.methods import SOLVERS, Method
from optran_xr.options import Options
from optran_xr.solvers.chain import rejoin, solve_chain
from optran_xr.solvers.preparing import prepare
from tests.solvers import layouts
from tests.solvers.oracles import pot_energy


def moving(layout, seed, n, k, count=8, demand=None, **options):
    """Terminals hop to each other's places, which keeps a layout's ties; some come and go."""
    rng = np.random.default_rng([seed, n])
    terminals, stations = layout(rng, n, k)
    positions = np.empty((count, n, 2))
    for snapshot in range(count):
        hops = rng.random(n) < 0.05
        terminals[hops] = terminals[rng.integers(n, size=hops.sum())]
        positions[snapshot] = np.where(rng.random((n, 1)) < 0.02, np.nan, terminals)
    x, y = positions.transpose(2, 0, 1)
    return prepare(x, y, *stations.T, "equal", demand, Method(options=Options(**options)))


@pytest.mark.parametrize("layout", layouts.LAYOUTS)
def test_chunks_solved_apart_and_rejoined_equal_one_chain(layout, seeds):
    for seed in seeds(1):
        for n, k, headroom in [(80, 6, 0.1), (900, 5, 0), (400, 45, 0)]:
            problem = moving(layout, seed, n, k, headroom=headroom)
            whole = solve_chain(problem, Method())
            state = solve_chain(problem[:1], Method()).state
            for span in (slice(1, 3), slice(3, 4), slice(4, 8)):
                part = rejoin(solve_chain(problem[span], Method()), problem[span], Method(), state)
                state = part.state
                for name in ("assignment", "handovers"):
                    assert np.array_equal(part.arrays[name], whole.arrays[name][span])
                np.testing.assert_allclose(
                    part.arrays["energy"], whole.arrays["energy"][span], 1e-12
                )


@pytest.mark.parametrize(("n", "k"), [(2000, 6), (1500, 50)])
def test_every_warm_snapshot_has_the_energy_of_pot(n, k):
    problem = moving(layouts.crowd, 0, n, k, count=4)
    energy = solve_chain(problem, Method()).arrays["energy"]
    for index in range(4):
        terminals = np.column_stack([problem.x[index], problem.y[index]])
        stations = np.column_stack([problem.station_x[index], problem.station_y[index]])
        expected = pot_energy(
            terminals[~np.isnan(terminals[:, 0])], stations, problem.capacity[index]
        )
        assert energy[index] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("solver", ["optran", "lp"])
def test_tolerance_keeps_the_weights_exactly_while_it_may(solver):
    problem = moving(layouts.uniform, 0, 300, 5, count=25, tolerance=0.08)
    arrays = solve_chain(problem, Method(solver, SOLVERS[solver])).arrays
    assert set(arrays["status"][1:]) == {"kept", "optimal"}
    for index in range(1, 25):
        east = problem.x[index, :, None] - problem.station_x[index]
        north = problem.y[index, :, None] - problem.station_y[index]
        value = (east**2 + north**2 - arrays["weight"][index - 1])[~np.isnan(east[:, 0])]
        surely = (np.sort(value)[:, 1] - value.min(axis=1) > 1e-9)[:, None] & (
            value == value.min(axis=1)[:, None]
        )
        perhaps = value <= value.min(axis=1)[:, None] + 1e-9
        limit = problem.capacity[index] * 1.08
        if arrays["status"][index] == "kept":
            load = arrays["load"][index]
            assert np.array_equal(arrays["weight"][index], arrays["weight"][index - 1])
            assert (
                (surely.sum(axis=0) <= load) & (load <= perhaps.sum(axis=0)) & (load <= limit)
            ).all()
            assert arrays["overload"][index] == np.maximum(load - problem.capacity[index], 0).sum()
        else:
            assert (perhaps.sum(axis=0) > limit).any()


@pytest.mark.parametrize("layout", [layouts.uniform, layouts.buses, layouts.masts, layouts.lattice])
@pytest.mark.parametrize(
    "options",
    # No handover cost: with demands, that changes the problem after the first snapshot.
    [{"tolerance": 0.1}, {"split": False, "headroom": 0.1}, {}],
    ids=["tolerance", "whole", "shared"],
)
def test_a_frozen_scene_with_demand_has_no_handovers(layout, options, seeds):
    for seed in seeds(4):
        rng = np.random.default_rng(seed)
        terminals, stations = layout(rng, 120, 7)
        x, y = np.tile(terminals.T[:, None], (1, 4, 1))
        problem = prepare(
            x, y, *stations.T, "equal", rng.integers(0, 5, 120), Method(options=Options(**options))
        )
        assert not solve_chain(problem, Method()).arrays["handovers"].any()


def test_working_memory_grows_when_one_station_must_take_everyone():
    terminals, stations = layouts.one_mast(np.random.default_rng(0), 20_000, 4)
    solution = ox.solve(terminals, stations, [1, 1, 1, 20_000])
    assert solution.energy == pytest.approx(((terminals - stations[0]) ** 2).sum(), rel=1e-12)
    assert (solution.load <= solution.capacity).all()
