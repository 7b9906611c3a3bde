from functools import cache

import numpy as np
import pytest

import optran_xr as ox
from tests.plot.helpers import crowd_result, handover_sweep, option, render


@cache
def station_sweep(**options):
    """Of 80 terminals, 2 stations can serve 60."""
    trace, _ = ox.scenarios.linear_motion(80, 4, snapshots=3)
    return ox.sweep(trace, capacity=30, over={"stations": [4, 2, 8]}, **options)


def labelled(plot):
    return {each.label: each for each in plot if each.label}


def test_tradeoff_has_a_point_per_run_of_a_sweep():
    sweep = handover_sweep()
    line, dots, notes = ox.plot.tradeoff(sweep)
    np.testing.assert_allclose(dots["handovers"], sweep.handovers.mean("time").squeeze())
    np.testing.assert_allclose(line["energy"], sweep.energy.mean("time").squeeze() / 1e6)
    assert list(notes["note"]) == ["0", "100,000", "10,000,000"]


def test_tradeoff_rings_the_runs_that_drop_demand():
    swept = station_sweep(overflow="drop")
    ringed = labelled(ox.plot.tradeoff(swept))["leaves demand unserved"]
    np.testing.assert_allclose(ringed["energy"], swept.energy.sel(station_count=2).mean() / 1e6)


def test_against_pools_a_statistic_and_shows_the_unserved_beneath():
    swept = station_sweep(overflow="drop")
    above, beneath = ox.plot.against(swept, "distance_p95", target=500)
    distance = ox.metrics(swept).distance.sortby("station_count")
    expected = distance.quantile(0.95, ["solver", "time", "terminal"])
    assert option(above, "ylabel") == "Link distance (m)"
    assert labelled(above)["optran"]["swept"].tolist() == [2, 4, 8]
    np.testing.assert_allclose(labelled(above)["optran"]["distance_p95"], expected)
    assert labelled(above)["leaves demand unserved"]["swept"].tolist() == [2]
    assert labelled(above)["target"]["distance_p95"].tolist() == [500, 500]
    assert labelled(beneath)["optran"]["dropped"].tolist() == [25, 0, 0]


@pytest.mark.usefixtures("undrawn")
def test_an_infeasible_case_is_marked_and_the_report_shows_a_feasible_one(tmp_path):
    swept = station_sweep(infeasible="mark").sortby("station_count")
    above, _ = ox.plot.against(swept)
    assert labelled(above)["infeasible"]["swept"].tolist() == [2]
    page = ox.plot.write_report(swept, tmp_path / "report.html").read_text("utf-8")
    assert "of the run with station_count = 4" in page


def test_against_takes_a_users_numbers_by_label():
    swept = station_sweep(overflow="drop")
    near = (ox.metrics(swept).distance < 400).sortby("station_count")
    above, _ = ox.plot.against(swept, near)
    expected = near.mean(["solver", "time", "terminal"])
    np.testing.assert_allclose(labelled(above)["optran"]["value"], expected)
    with pytest.raises(ox.InputError, match="lacks some"):
        ox.plot.against(swept, near.isel(station_count=[0]))


def test_seeds_are_averaged_and_a_further_dimension_gives_curves():
    trace, _ = ox.scenarios.linear_motion(60, 4, snapshots=3)
    over = {"seed": [0, 1], "handover_cost": [0, 1e3, 1e6], "headroom": [0, 0.5]}
    swept = ox.sweep(trace, 5, over=over)
    above, _ = ox.plot.against(swept, "handovers")
    expected = swept.handovers.sel(headroom=0.5).mean(["seed", "solver", "time"])
    np.testing.assert_allclose(labelled(above)["optran, headroom = 0.5"]["handovers"], expected)
    assert list(render(above).xaxis[0].major_label_overrides.values()) == [
        "0",
        "1,000",
        "1,000,000",
    ]


def test_against_refuses_what_is_no_sweep_or_no_dimension():
    with pytest.raises(ox.InputError, match="one run"):
        ox.plot.against(crowd_result())
    with pytest.raises(ox.InputError, match="one of the sweep's handover_cost"):
        ox.plot.against(handover_sweep(), along="alpha")
