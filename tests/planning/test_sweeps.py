import dask
import numpy as np
import pytest

import optran_xr as ox
from tests.labelled.helpers import assert_same_numbers, refuse_to_compute, sites, walk


def test_each_case_is_the_run_with_its_values():
    trace, stations = walk(), sites()
    swept = ox.sweep(trace, stations, over={"alpha": [2, 3], "capacity": [10, 12, 15]})
    assert swept.energy.dims == ("alpha", "capacity_limit", "solver", "time")
    assert swept.terminal_x.dims == ("time", "terminal")
    assert "alpha" not in swept.attrs
    for alpha, capacity in [(2, 15), (3, 10), (3, 12)]:
        case = swept.sel(alpha=alpha, capacity_limit=capacity)
        assert ox.verify(case)
        alone = ox.assign(trace, stations, capacity, alpha=alpha)
        assert_same_numbers(case.reset_coords(drop=True), alone)


def test_a_handover_cost_trades_energy_for_handovers():
    swept = ox.sweep(walk(30), sites(), over={"handover_cost": [0, 2e4, 1e9]}, headroom=0.2)
    totals = swept[["handovers", "energy"]].sum(["solver", "time"])
    assert (np.diff(totals.handovers) < 0).all()
    assert (np.diff(totals.energy) > 0).all()
    assert ox.verify(swept).statuses == {"optimal": 90}


def test_station_counts_and_seeds_share_one_result(tmp_path):
    trace = walk()
    swept = ox.sweep(trace, over={"stations": [5, 2], "seed": [0, 1]})
    alone = ox.assign(trace, ox.place_stations(trace, 2, seed=1))
    case = swept.sel(station_count=2, seed=1)
    np.testing.assert_array_equal(case.assignment, alone.assignment)
    assert case.station_x.isnull().sum() == 3
    ox.save(swept, tmp_path / "swept.zarr")
    assert ox.verify(ox.open_result(tmp_path / "swept.zarr")).statuses == {"optimal": 48}


def test_a_chunked_sweep_is_lazy():
    over = {"tolerance": [0, 0.2], "max_range": [None, 2000]}
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = ox.sweep(walk().chunk(time=5), sites(), over=over)
    assert_same_numbers(lazy, ox.sweep(walk(), sites(), over=over))


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ({"alfa": [2]}, "Did you mean 'alpha'"),
        ({"alpha": 2}, "needs a list"),
        ({"alpha": []}, "needs a list"),
        ({"alpha": [2, 2.0]}, "twice"),
        ({"alpha": [2, 9]}, "alpha must be"),
        ({"seed": [0, 1]}, "needs stations to place"),
        ({"stations": [2, 3]}, "places its own"),
        ({"capacity": range(2000)}, "limit is 1,000"),
        ([2, 3], "must be a dict"),
    ],
)
def test_a_bad_sweep_is_refused(over, words):
    with pytest.raises(ox.InputError, match=words):
        ox.sweep(walk(), sites(), over=over)
