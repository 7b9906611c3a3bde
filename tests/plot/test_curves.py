import numpy as np
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from tests.plot.helpers import (
    crowd_result,
    handover_sweep,
    option,
    outage_result,
    radio_result,
    render,
)


def curves(plot):
    return {curve.label: curve for curve in plot}


@pytest.mark.parametrize("dated", [False, True])
def test_energy_is_drawn_in_the_unit_on_its_axis(dated):
    result = crowd_result(dated)
    plot = ox.plot.over_time(result)
    figure = render(plot)
    assert figure.yaxis[0].axis_label == "Energy (km²)"
    assert figure.xaxis[0].axis_label == ("Time (UTC)" if dated else "Time (s)")
    np.testing.assert_allclose(curves(plot)["lp"]["energy"], result.energy.sel(solver="lp") / 1e6)


def test_durations_are_drawn_as_seconds():
    result = crowd_result()
    minutes = np.arange(result.sizes["time"])
    plot = ox.plot.over_time(result.assign_coords(time=minutes * np.timedelta64(60, "s")))
    assert curves(plot)["lp"]["time"].tolist() == (60 * minutes).tolist()


def test_excess_is_zero_for_exact_solvers_and_nearest_is_marked():
    result = crowd_result()
    drawn = curves(ox.plot.over_time(result, "excess"))
    assert not drawn["lp"]["excess"].any()
    expected = 100 * (result.energy.sel(solver="nearest") / result.energy.sel(solver="lp") - 1)
    np.testing.assert_allclose(drawn["nearest (ignores capacity)"]["excess"], expected, atol=1e-6)


def test_a_solver_keeps_its_colour_whatever_its_company():
    for solvers in (["lp"], ["nearest", "lp", "optran"]):
        curve = curves(ox.plot.over_time(crowd_result().sel(solver=solvers)))["lp"]
        assert option(curve, "color") == ox.plot.solver_colour("lp")


def test_a_long_curve_is_thinned_says_so_and_keeps_its_spike():
    one = crowd_result().isel(time=0, terminal=[0], drop=True)
    result = one.expand_dims(time=np.arange(30_000.0)).copy(deep=True)
    result["handovers"] = result.handovers.where(result.time != 12_345, 99)
    plot = ox.plot.over_time(result, "handovers")
    curve = curves(plot)["optran"]
    assert len(curve) <= 2000
    assert curve["time"][curve["handovers"].argmax()] == 12_345
    assert "thinned" in option(plot, "title")


def test_compare_shows_the_panels_that_have_something_to_say():
    def titles(result):
        return [option(panel, "title") for panel in ox.plot.compare(result)]

    assert "Energy above the optimum" in titles(crowd_result())
    assert "Demand left unserved" not in titles(crowd_result())
    dropping = crowd_result(solvers="optran", capacity=10, overflow="drop")
    assert "Demand left unserved" in titles(dropping)
    assert "Energy above the optimum" not in titles(dropping)


def test_a_time_label_is_written_once():
    """The formatters that add the date beneath a label must keep their own formats."""
    formatter = render(ox.plot.over_time(crowd_result(dated=True))).xaxis[0].formatter
    assert formatter.hours == "%H:%M" != formatter.context.hours


def test_times_are_shown_and_read_in_the_zone_asked_for():
    result = crowd_result(dated=True)
    plot = ox.plot.over_time(result, tz="America/New_York")
    assert option(plot, "xlabel") == "Time (UTC-04:00)"
    assert curves(plot)["lp"]["time"][0] == pd.Timestamp("2020-06-29 20:00")
    for time in ("2020-06-29 20:03", "2020-06-30 00:03Z", result.time.values[3]):
        title = option(ox.plot.assignment_map(result, time=time, tz="-04:00"), "title")
        assert "2020-06-29 20:03:00 UTC-04:00" in title


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_outage_is_shaded_but_a_station_that_comes_later_is_none(tmp_path):
    result = outage_result()
    plot = ox.plot.over_time(result, "handovers")
    assert plot.Outages.I.array().tolist() == [result.time.values[[2, 4]].tolist()]
    assert "a station is off" in render(plot).title.text
    (axes,) = ox.plot.save(plot, tmp_path / "outage.png", dpi=30).axes
    (span,) = axes.patches
    assert len(set(span.get_facecolor()[:3])) == 1  # grey
    assert (span.get_x() - axes.get_xlim()[0]) * 24 * 60 == pytest.approx(2, abs=1e-3)
    assert "off" not in option(ox.plot.over_time(crowd_result()), "title")


def test_with_a_radio_excess_is_the_shortfall_from_fair():
    result = radio_result()
    means = np.exp(np.log(ox.metrics(result).rate).mean("terminal"))
    drawn = curves(ox.plot.over_time(result, "excess"))
    expected = 100 * (1 - means.sel(solver="strongest") / means.sel(solver="fair"))
    np.testing.assert_allclose(drawn["strongest"]["excess"], expected, atol=1e-6)
    with pytest.raises(ox.InputError, match="Add the solver 'fair'"):
        ox.plot.over_time(result.sel(solver=["strongest"]), "excess")


def test_mean_sinr_can_be_saved_where_a_link_is_not_heard(tmp_path):
    dims = ("time", "terminal")
    trace = xr.Dataset({"x": (dims, [[0.0, 10, 20, 1000]] * 2), "y": (dims, np.zeros((2, 4)))})
    loss = xr.DataArray([[90, np.inf]] * 3 + [[np.inf, 90]], dims=("terminal", "station"))
    result = ox.assign(trace, [[0, 0], [1000, 0]], radio=ox.Radio(loss), solvers=["optran", "fair"])
    plot = ox.plot.over_time(result, "sinr_mean")
    assert np.isnan(curves(plot)["optran"]["sinr_mean"]).all()
    assert np.isfinite(ox.plot.save(plot, tmp_path / "sinr.png", dpi=30).axes[0].get_ylim()).all()


def test_one_solver_at_one_time_is_a_dot():
    plot = ox.plot.over_time(crowd_result().sel(solver="lp").isel(time=2))
    assert [type(each.glyph).__name__ for each in render(plot).renderers] == ["Scatter"]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_statistic_of_a_metric_is_drawn_for_each_snapshot(lazy):
    result = radio_result()
    expected = ox.metrics(result).sel(solver="strongest")
    for name, values in {
        "sinr_p90": expected.sinr.quantile(0.9, "terminal"),
        "distance": expected.distance.median("terminal"),
        "ping_pongs": expected.ping_pongs,
    }.items():
        plot = ox.plot.over_time(result.chunk(time=3) if lazy else result, name)
        np.testing.assert_allclose(curves(plot)["strongest"][name], values)


def test_a_cdf_is_the_share_at_or_below_and_begins_at_the_unserved():
    trace, stations = ox.scenarios.hetnet(60, 7, snapshots=3)
    result = ox.assign(trace, stations, 6, radio=ox.Radio(), overflow="drop", solvers="optran")
    rates = ox.metrics(result).rate.values.ravel() / 1e6
    plot = ox.plot.cdf(result)
    tops = curves(plot)["optran"].dframe().groupby("rate")["share"].max()
    assert option(plot, "xlabel") == "Rate (Mbit/s)"
    np.testing.assert_allclose(tops, [100 * (rates <= rate).mean() for rate in tops.index])
    assert curves(plot)["optran"]["share"][0] == pytest.approx(100 * 18 / 60)


def test_a_cdf_of_too_many_values_says_which_it_took(monkeypatch):
    monkeypatch.setattr("optran_xr.plot.selection._MOST_VALUES", 360)
    result = crowd_result()
    plot = ox.plot.cdf(result.chunk(time=2))
    longest = ox.metrics(result).distance.sel(solver="lp").isel(time=[0, 2, 5]).max().item()
    assert "in 3 of 6 snapshots" in option(plot, "title")
    assert curves(plot)["lp"]["distance"].max() == pytest.approx(longest)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ox.plot.cdf(crowd_result(), "rate"), "needs a radio"),
        (lambda: ox.plot.cdf(crowd_result(), "energy"), "use plot.over_time"),
        (lambda: ox.plot.compare(crowd_result(), []), "at least one"),
        (lambda: ox.plot.over_time(crowd_result(), "load"), "Choose from excess, energy"),
        (lambda: ox.plot.over_time(crowd_result().sel(solver="nearest"), "excess"), "Add the"),
        (lambda: ox.plot.compare(handover_sweep()), r"result.sel\(handover_cost=0.0\)"),
        (lambda: ox.plot.compare(crowd_result().isel(time=[])), "nothing along time"),
        (lambda: ox.plot.compare(ox.scenarios.crowd(20, 4)[0]), "no variable"),
    ],
)
def test_refusals_name_the_remedy(make, message):
    with pytest.raises(ox.InputError, match=message):
        make()
