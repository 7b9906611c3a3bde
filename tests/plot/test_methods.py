"""Any method on any cost has its place in every plot, under a label that stays text."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.plot.findings import findings
from optran_xr.plot.selection import PlottedRun
from tests.plot.helpers import MARKUP, layer, option, radio_result, render, stay_put
from tests.plot.test_export import texts

SCENE = ox.scenarios.linear_motion(60, 3, snapshots=3)
LABELS = ["nearest", "_$x$ {y}", MARKUP, "mine"]


@cache
def mixed_result():
    """The label "nearest" is optran's, and says nothing about the method."""
    sticky = {"solver": "optran", "handover_cost": 1e5}
    methods = ["optran", sticky, {"solver": "lp", "capacity": 40}, stay_put]
    return ox.assign(*SCENE, solvers=dict(zip(LABELS, methods, strict=True)))


@cache
def table_result():
    cost = -np.random.default_rng(0).random((60, 3))
    coords = {"terminal": SCENE[0].terminal, "station": SCENE[1].station}
    return ox.assign(*SCENE, cost=xr.DataArray(cost, coords), solvers=["lp", "nearest"])


@pytest.mark.parametrize("draw", [ox.plot.over_time, ox.plot.cdf, ox.plot.tradeoff])
def test_each_has_a_colour_of_its_own_and_its_label_in_the_legend(draw, tmp_path):
    plot = draw(mixed_result())
    colours = [option(each, "color") for each in plot if each.label]
    assert colours == [ox.plot.solver_colour(label, LABELS) for label in LABELS]
    assert len(set(colours)) == len(render(plot).legend[0].items) == 4
    assert set(LABELS) <= texts(ox.plot.save(plot, tmp_path / "plot.svg"))


def test_maps_follow_each_methods_own_options_and_capacity():
    maps = [ox.plot.assignment_map(mixed_result(), solver=label, time=0) for label in LABELS]
    assert [len(layer(each, "Cells")) > 0 for each in maps] == [True, False, True, False]
    assert [len(layer(each, "Links")) for each in maps] == [0, 60, 0, 60]
    assert [layer(each, "Stations")["load"][0][-3:] for each in maps[1:3]] == ["/20", "/40"]


def test_excess_is_over_the_optimum_of_the_methods_own_capacities():
    energy = mixed_result().energy.sum("time").values
    expected = 100 * (energy / energy[[0, 0, 2, 0]] - 1)
    table = ox.plot.summary(mixed_result())
    np.testing.assert_allclose(table["Above optimum (%)"], expected, atol=1e-6)


def test_a_table_of_costs_has_links_and_no_square_metres(tmp_path):
    result = table_result()
    assert len(layer(ox.plot.assignment_map(result, time=0), "Links")) == 60
    assert option(ox.plot.over_time(result), "ylabel") == "Energy (cost units)"
    assert "nearest spends" in (said := " ".join(findings(PlottedRun(result))))
    assert "less energy than lp" in said
    page = ox.plot.write_report(result, tmp_path / "report.html").read_text("utf-8")
    body = page.partition("<body")[2]
    assert "m²" not in body
    assert "m\\u00b2" not in body


def test_energies_of_different_costs_get_an_axis_each():
    panels = ox.plot.over_time(radio_result())
    assert [option(each, "ylabel") for each in panels] == ["Energy (−log rate)", "Energy (km²)"]
    assert [curve.label for curve in panels.values()[1]] == ["optran"]


def test_a_method_without_capacities_shows_its_load():
    result = radio_result().sel(solver="fair")
    drawn = ox.plot.utilisation(result).dframe().set_index(["time", "station"])["load"]
    np.testing.assert_array_equal(drawn, result["load"].to_series()[drawn.index])
    assert len(drawn) == result["load"].size
