import numpy as np
import pytest

import optran_xr as ox
from tests.labelled.helpers import sites, walk
from tests.solvers.layouts import uniform
from tests.solvers.oracles import costs_of, milp_energy, plan_of, pot_energy
from tests.solvers.test_options import TAME, draw_case


def test_close_to_the_integer_optimum_and_the_gap_is_a_true_bound(seeds):
    excess = []
    for seed in seeds(25):
        rng = np.random.default_rng(seed)
        terminals, stations = uniform(rng, 24, 4)
        demand = rng.integers(1, 10, 24).astype(float)
        solution = ox.solve(terminals, stations, demand=demand, split=False, headroom=seed % 3 / 20)
        best = milp_energy(terminals, stations, solution.capacity, demand)
        bound = pot_energy(terminals, stations, solution.capacity, demand)
        assert solution.status == "feasible"
        assert (np.bincount(solution.assignment, demand, 4) <= solution.capacity).all()
        assert solution.energy >= best * (1 - 1e-9)
        assert solution.gap == pytest.approx(1 - bound / solution.energy, abs=1e-9)
        excess.append(solution.energy / best - 1)
    assert np.mean(excess) < 0.02


def test_every_option_is_kept_to(seeds):
    packed = 0
    for seed in seeds(80):
        rng = np.random.default_rng(seed)
        terminals, stations, capacity, options = draw_case(rng, TAME[seed % len(TAME)], 60, 5)
        options["demand"] = demand = rng.integers(0, 5, 60) * capacity.sum() / 140
        options.update(split=False, overflow="drop" if seed % 2 else "raise")
        try:
            solution = ox.solve(terminals, stations, capacity, **options)
        except ox.InfeasibleError:
            assert options["overflow"] == "raise"
            continue
        packed += 1
        plan = plan_of(solution)
        allowed = costs_of(
            terminals, stations, capacity, demand, 2, options.get("max_range")
        ).allowed
        assert np.isin(plan, (0, 1)).all()
        assert allowed[plan > 0].all()
        assert (demand @ plan[:, :-1] <= capacity * (1 + 1e-11)).all()
        assert solution.unserved == 0 or options["overflow"] == "drop"
    assert packed >= 50


def test_failing_to_pack_does_not_claim_that_nothing_fits():
    arguments = [[0, 0], [1, 0], [2, 0]], [[0, 0], [2, 0]], 3
    with pytest.raises(ox.InfeasibleError, match=r"No packing .* was found, though one may exist"):
        ox.solve(*arguments, demand=[2, 2, 2], split=False)
    dropped = ox.solve(*arguments, demand=[2, 2, 2], split=False, overflow="drop")
    assert dropped.assignment.tolist() == [0, -2, 1]


def test_a_terminal_that_fits_no_station_is_named_or_dropped():
    trace, demand = walk(3, 12, absent=0), np.r_[np.ones(7), 11, np.ones(4)]
    with pytest.raises(
        ox.InfeasibleError, match=r"00:00:00, terminal 't7' fits no .*11, .*than 10"
    ):
        ox.assign(trace, sites(), 10, demand=demand, split=False)
    result = ox.assign(trace, sites(), 10, demand=demand, split=False, overflow="drop")
    assert ox.verify(result).statuses == {"feasible": 3}
    assert (result.unserved == 11).all()


def test_a_large_station_out_of_range_is_no_fit():
    stations = [[0, 0], [1, 0], [50, 0]]
    with pytest.raises(ox.InfeasibleError, match=r"Terminal 0 fits no station.*more than 2\."):
        ox.solve([[0, 0]], stations, [2, 2, 9], demand=[3], split=False, max_range=10)


def test_a_large_terminal_finds_the_one_far_station_that_holds_it():
    rng = np.random.default_rng(0)
    terminals, stations = rng.random((4000, 2)), np.r_[rng.random((40, 2)), [[9, 9]]]
    capacity, demand = np.r_[np.full(40, 120), 200], np.r_[150, np.ones(3999)]
    solution = ox.solve(terminals, stations, capacity, demand=demand, split=False)
    assert solution.assignment[0] == 40
    assert solution.overload == 0


@pytest.mark.parametrize("alpha", [2, 4, 6])
def test_one_far_fix_does_not_freeze_the_others(alpha):
    trace, demand = walk(15, 80, absent=0), np.arange(80) % 3 + 1.0
    trace.x[3:, 0], trace.y[3:, 0] = 8e6, 6e6
    result = ox.assign(trace, sites(), demand=demand, split=False, alpha=alpha, headroom=0.05)
    assert ox.verify(result).statuses == {"feasible": 15}
    last = result.isel(solver=0, time=-1)
    points, stations = np.c_[last.terminal_x, last.terminal_y], np.c_[sites().x, sites().y]
    seats, room = last.assignment.values, last.capacity.values.copy()
    room[seats[0]] -= demand[0]
    energy = demand[1:] @ np.hypot(*(points - stations[seats])[1:].T) ** alpha
    assert energy <= 1.1 * pot_energy(points[1:], stations, room, demand[1:], alpha)


def test_a_scene_that_stands_still_has_no_handovers():
    trace = walk(1, 300, absent=0).isel(time=[0] * 4).drop_vars("time")
    result = ox.assign(trace, sites(7), demand=np.arange(300) % 4 + 1.0, split=False)
    assert not result.handovers.any()
