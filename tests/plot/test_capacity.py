import numpy as np
import pytest

import optran_xr as ox
from optran_xr.plot.findings import findings
from optran_xr.plot.selection import PlottedRun
from tests.plot.helpers import crowd_result, option, render


def test_utilisation_is_load_over_capacity_and_blank_while_off():
    result = crowd_result().sel(solver="nearest")
    expected = (
        (100 * result["load"] / result.capacity.where(result.capacity > 0)).to_series().dropna()
    )
    drawn = ox.plot.utilisation(result).dframe().set_index(["time", "station"])["percent"]
    assert len(drawn) == len(expected) < result["load"].size
    np.testing.assert_allclose(drawn[expected.index], expected, atol=1e-5)


def test_utilisation_of_a_long_run_keeps_the_peak():
    one = crowd_result().sel(solver=["optran"]).isel(time=-1, terminal=[0], drop=True)
    result = one.expand_dims(time=np.arange(1001.0)).copy(deep=True)
    result["load"] = result["load"].where(result.time != 1000, 3 * result.capacity)
    plot = ox.plot.utilisation(result.chunk(time=128), top=2)
    assert plot["percent"].max() == 300
    assert "2 fullest of 5 stations, peak of every 5 snapshots" in option(plot, "title")


def test_the_top_price_is_what_one_more_slot_saves():
    trace, stations = ox.scenarios.linear_motion(100, 4, snapshots=3)
    result = ox.assign(trace, stations, 27)
    plot = ox.plot.prices(result)
    wider = ox.assign(trace, stations, 27 + (stations.station == plot["station"][0]))
    saved = (result.energy - wider.energy).mean().item()
    assert render(plot).xaxis[0].axis_label.endswith("(km²)")
    assert plot["price"][0] == pytest.approx(saved / 1e6)
    assert (np.diff(plot["price"]) <= 0).all()


def test_nearest_has_no_prices():
    with pytest.raises(ox.InputError, match="ignores capacity"):
        ox.plot.prices(crowd_result(), solver="nearest")


@pytest.mark.parametrize(
    "options", [{"capacity": 10, "overflow": "drop"}, {"handover_cost": 1e5}, {"solvers": "lp"}]
)
def test_a_price_that_is_no_saving_is_not_called_one(options):
    result = crowd_result(**{"solvers": "optran"} | options)
    assert "minus weight" in option(ox.plot.prices(result), "ylabel")
    assert "save" not in " ".join(findings(PlottedRun(result)))
