import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.solvers.optran import transposed
from tests.solvers import layouts
from tests.solvers.test_options import TAME, check_case, draw_case


@pytest.fixture
def exchanged(monkeypatch):
    """The problems that were solved with the roles exchanged."""
    seen, solve = [], transposed.solve

    def watched(problem, *rest, **named):
        seen.append(problem)
        return solve(problem, *rest, **named)

    monkeypatch.setattr(transposed, "solve", watched)
    return seen


@pytest.mark.parametrize("layout", TAME)
def test_few_terminals_over_many_stations_agree_with_an_lp(layout, seeds, exchanged):
    for seed in seeds(12):
        rng = np.random.default_rng([seed, TAME.index(layout)])
        case = draw_case(rng, layout, *[(1, 120), (7, 130), (30, 160)][seed % 3])
        check_case("optran", case, rng.choice(["drop", "drop", "raise"]))
    assert exchanged


def ships(seed, moving=1.0):
    """Six ships over 150 stations, and in two snapshots a crowd, which is solved the usual way."""
    rng = np.random.default_rng(seed)
    terminals, stations = layouts.uniform(rng, 120, 150)
    places = terminals + moving * 0.02 * rng.normal(size=(8, 120, 2)).cumsum(axis=0)
    places[[0, 1, 2, 5, 6, 7] if moving else slice(None), 6:] = np.nan
    dims = ("time", "terminal")
    trace = xr.Dataset(
        {"x": (dims, places[..., 0]), "y": (dims, places[..., 1])}, {"time": np.arange(8.0)}
    )
    demand = rng.integers(0, 5, 120) + (np.arange(120) == 0)
    return trace.assign(demand=("terminal", demand.astype(float))), stations


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"headroom": 0.2, "alpha": 3.76},
        {"handover_cost": 0.01},
        {"max_range": 0.25, "overflow": "drop"},
        {"max_range": 0.25, "overflow": "drop", "handover_cost": 0.01},
        {"tolerance": 0.1},
    ],
    ids=str,
)
def test_a_chain_that_changes_sides_is_proved_in_any_chunks(options, seeds, exchanged):
    for seed in seeds(3):
        trace, stations = ships(seed)
        whole = ox.assign(trace, stations, **options).compute()
        assert ox.verify(whole)
        chunked = ox.assign(trace.chunk(time=3), stations, **options).compute()
        assert ox.verify(chunked)
        xr.testing.assert_equal(chunked.handovers, whole.handovers)
        xr.testing.assert_allclose(chunked.energy, whole.energy)
    assert exchanged


def test_a_frozen_scene_has_no_handovers(seeds, exchanged):
    for seed in seeds(4):
        assert not ox.assign(*ships(seed, moving=0), headroom=0.1).handovers.any()
    assert exchanged
