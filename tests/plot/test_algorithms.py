import numpy as np
import pytest

import optran_xr as ox
from tests.plot.helpers import option, render


def test_convergence_draws_each_solvers_history():
    terminals = np.random.default_rng(1).random((1500, 2))
    solved = {
        name: ox.solve(terminals, terminals[:4], solver=name) for name in ("newton", "gradient")
    }
    plot = ox.plot.convergence(solved)
    assert [curve.label for curve in plot] == list(solved)
    for curve, solution in zip(plot, solved.values(), strict=True):
        np.testing.assert_array_equal(np.nan_to_num(curve["error"]), solution.history["error"])
    assert type(render(plot).y_scale).__name__ == "LogScale"


def test_convergence_refuses_a_solver_without_history():
    with pytest.raises(ox.InputError, match="records no error"):
        ox.plot.convergence({"lp": ox.solve([[0, 0]], [[1, 1]], solver="lp")})


def test_each_event_runs_from_its_source_to_its_target():
    tracked = ox.track(*ox.scenarios.linear_motion(30, 3, snapshots=2))
    plot = ox.plot.events(tracked)
    moves = next(iter(plot))
    rows = dict(option(plot, "yticks"))
    assert [rows[row] for row in moves["left"]] == list(tracked.source.values) != []
    assert [rows[row] for row in moves["joined"]] == list(tracked.target.values)
    assert "0 moves" in render(ox.plot.events(tracked.isel(event=[]))).title.text
