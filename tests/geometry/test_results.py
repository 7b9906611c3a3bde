import json

import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Transformer
from shapely.geometry import shape

import optran_xr as ox
from tests.labelled.helpers import sites, walk


def distances_to_own_cell(snapshot, cells):
    own = np.array(list(cells.values()))[snapshot.assignment.values]
    return shapely.distance(own, shapely.points(np.c_[snapshot.terminal_x, snapshot.terminal_y]))


@pytest.mark.parametrize("scene", ["uniform_disk", "perturbed_grid", "polygon_with_holes", "crowd"])
def test_each_terminal_lies_in_the_cell_of_its_station(scene):
    trace, stations = getattr(ox.scenarios, scene)(300, 6)
    snapshot = ox.assign(trace, stations).isel(time=0, solver=0)
    cells = ox.geometry.snapshot_cells(snapshot)
    assert list(cells) == list(stations.station.values)
    assert distances_to_own_cell(snapshot, cells).max() < 1e-6
    domain = trace.attrs.get("domain") or ox.geometry.hull(np.c_[trace.x[0], trace.y[0]])
    total = sum(cell.area for cell in cells.values())
    assert total == pytest.approx(ox.geometry.as_domain(domain).area)


@pytest.mark.parametrize(
    ("crs", "centre"), [("EPSG:32760", (180, -17)), ("EPSG:3413", (0, 90)), ("EPSG:3031", (0, -90))]
)
def test_cells_across_the_antimeridian_or_round_a_pole_are_valid_geojson(crs, centre):
    east, north = Transformer.from_crs(4326, crs, always_xy=True).transform(*centre)
    trace, stations = (
        each.assign(x=each.x + east, y=each.y + north).drop_attrs().assign_attrs(crs=crs)
        for each in (scaled * 20 - 9000 for scaled in (walk(1, 200, absent=0), sites(5)))
    )
    result = ox.assign(trace, stations)
    cells = [shape(each["geometry"]) for each in ox.geometry.snapshot_geojson(result)["features"]]
    assert shapely.is_valid(cells).all()
    assert shapely.total_bounds(cells)[[0, 2]].tolist() == [-180, 180]
    # Edges are straight in the plane, so next to a pole a terminal can lie just beyond one.
    table = ox.to_frame(result)
    own = np.array(cells)[result.assignment.values.ravel()]
    assert shapely.intersects_xy(own, table.lon, table.lat).mean() > 0.9
    assert shapely.area(cells).sum() == pytest.approx(shapely.union_all(cells).area, rel=0.01)


def test_sectors_of_one_mast_share_a_cell_and_a_station_that_is_off_has_none():
    trace, stations = ox.scenarios.uniform_disk(90, 4)
    stations.x[1], stations.y[1] = stations.x[0], stations.y[0]
    result = ox.assign(trace, stations, [30, 30, 30, 0])
    cells = ox.geometry.snapshot_cells(result)
    assert cells["s0"].equals(cells["s1"])
    assert cells["s3"].is_empty
    assert distances_to_own_cell(result.isel(time=0, solver=0), cells).max() < 1e-6


def test_geojson_is_in_degrees_and_holds_the_terminals():
    trace, stations = ox.scenarios.uniform_disk(100, 3)
    trace, stations = (
        part.assign(x=part.x + 585_000, y=part.y + 4_511_000).assign_attrs(crs="EPSG:32618")
        for part in (trace, stations)
    )
    result = ox.assign(trace, stations, [20, np.inf, 0])
    text = json.dumps(ox.geometry.snapshot_geojson(result, time=0.0), allow_nan=False)
    first, second, off = json.loads(text)["features"]
    assert off["geometry"] is None
    assert second["properties"]["capacity"] is None
    assert first["properties"]["load"] + second["properties"]["load"] == 100
    cells = np.array([shape(first["geometry"]), shape(second["geometry"])])
    assert cells[0].exterior.is_ccw
    to_degrees = Transformer.from_crs(32618, 4326, always_xy=True)
    points = shapely.points(*to_degrees.transform(trace.x[0].values, trace.y[0].values))
    assert shapely.distance(cells[result.assignment.values[0, 0]], points).max() < 1e-6


@pytest.mark.parametrize("option", [{"alpha": 3}, {"max_range": 5000}, {"handover_cost": 1}])
def test_cells_are_refused_where_they_are_not_the_boundaries(option):
    result = ox.assign(*ox.scenarios.uniform_disk(30, 3), **option)
    with pytest.raises(ox.InputError, match=next(iter(option))):
        ox.geometry.snapshot_cells(result)


def test_each_method_is_judged_by_its_own_options_and_costs():
    trace, stations = ox.scenarios.uniform_disk(30, 3)
    methods = {
        "plain": "optran",
        "sticky": {"solver": "optran", "handover_cost": 1},
        "mine": lambda snapshot: np.zeros(30, int),
    }
    result = ox.assign(trace, stations, solvers=methods)
    assert len(ox.geometry.snapshot_cells(result, solver="plain")) == 3
    for refused, solver, words in [
        (result, "sticky", "handover_cost"),
        (result, "mine", "without weights"),
        (ox.assign(trace, stations, cost=np.ones((30, 3)), solvers="lp"), None, "a table"),
        (ox.assign(trace, stations, radio=ox.Radio(), solvers="strongest"), None, "radio"),
    ]:
        with pytest.raises(ox.InputError, match=words):
            ox.geometry.snapshot_cells(refused, solver=solver)


def test_a_domain_in_degrees_is_projected():
    trace, stations = (
        part.assign(x=part.x + 585_000, y=part.y + 4_511_000).assign_attrs(crs="EPSG:32618")
        for part in ox.scenarios.uniform_disk(30, 3)
    )
    result, square = ox.assign(trace, stations), shapely.box(584e3, 4510e3, 586e3, 4512e3)
    to_degrees = Transformer.from_crs(32618, 4326, always_xy=True)
    in_degrees = shapely.Polygon(np.transpose(to_degrees.transform(*square.exterior.xy)))
    found, wanted = (
        shapely.area(list(ox.geometry.snapshot_cells(result, domain=each).values()))
        for each in (in_degrees, square)
    )
    np.testing.assert_allclose(found, wanted, rtol=1e-3)


def test_a_diagram_matches_weights_and_columns_by_label():
    stations = pd.DataFrame({"y": [1, 1], "x": [1, 3]}, index=["west", "east"])
    for weights in (pd.Series({"east": -2, "west": 0}), {"east": -2, "west": 0}):
        diagram = ox.geometry.power_diagram(stations, weights, ox.geometry.box(0, 0, 4, 2))
        np.testing.assert_allclose(diagram.areas, [5, 3])


def test_one_snapshot_must_be_chosen():
    result = ox.assign(*ox.scenarios.train(30, 3, snapshots=3))
    assert len(ox.geometry.snapshot_cells(result, time=50.0, solver="optran")) == 3
    with pytest.raises(ox.InputError, match="3 values of time"):
        ox.geometry.snapshot_cells(result)
    with pytest.raises(ox.InputError, match="no time 7"):
        ox.geometry.snapshot_cells(result, time=7)
