import numpy as np
import pytest

import optran_xr as ox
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
