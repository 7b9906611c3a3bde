import json

import numpy as np
import pytest
import shapely
from pyproj import Transformer
from shapely.geometry import shape

import optran_xr as ox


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


def test_one_snapshot_must_be_chosen():
    result = ox.assign(*ox.scenarios.train(30, 3, snapshots=3))
    assert len(ox.geometry.snapshot_cells(result, time=50.0, solver="optran")) == 3
    with pytest.raises(ox.InputError, match="3 values of time"):
        ox.geometry.snapshot_cells(result)
    with pytest.raises(ox.InputError, match="no time 7"):
        ox.geometry.snapshot_cells(result, time=7)
