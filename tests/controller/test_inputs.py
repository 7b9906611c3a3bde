"""Labels and units, in everything that a controller is given."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import optran_xr as ox

NAMES = ["west", "middle", "east"]
IDS = ["a", "b", "c"]


def line(labels=NAMES, **attrs):
    axes = {"x": ("station", [0.0, 10, 20], attrs), "y": ("station", [0.0, 0, 0], attrs)}
    return xr.Dataset(axes, {"station": labels})


def backwards(values, labels, dim, kind):
    series = pd.Series(values, pd.Index(labels, name=dim))[::-1]
    return {"series": series, "dict": series.to_dict(), "array": series.to_xarray()}[kind]


@pytest.mark.parametrize("kind", ["series", "dict", "array"])
def test_every_argument_is_matched_by_label(kind):
    control = ox.Controller(line(), backwards([1, 2, 3], NAMES, "station", kind))
    assert control.capacity.tolist() == [1, 2, 3]
    control.update(
        capacity=backwards([9, 8, 7], NAMES, "station", kind),
        on=backwards([True, True, False], NAMES, "station", kind),
        position=pd.DataFrame({"y": [3, 2, 1], "x": [20, 10, 0]}, NAMES[::-1]),
    )
    control.update("west", position=pd.Series({"y": 5, "x": -1}))
    control.update("east", capacity=backwards([1, 2, 6], NAMES, "station", kind))
    assert control.capacity.tolist() == [9, 8, 6]
    assert control.on.tolist() == [True, True, False]
    assert control.stations.tolist() == [[-1, 5], [10, 2], [20, 3]]
    step = control.step(
        IDS,
        pd.DataFrame({"y": 0, "x": [11, 9, 0]}, IDS[::-1]),
        demand=backwards([1, 2, 4], IDS, "terminal", kind),
        previous=backwards(["middle", "middle", "east"], IDS, "terminal", kind),
    )
    assert step.load.tolist() == [1, 6, 0]
    assert step.handovers == [("a", 1, 0), ("c", 2, 1)]


@pytest.mark.parametrize("name", ["cost", "peak_rate", "rx_power"])
def test_tables_are_matched_by_label(name):
    best = np.eye(3)[[1, 2, 0]]
    values = {"cost": -best, "peak_rate": 1e6 * (1 + 9 * best), "rx_power": 30 * best - 90}[name]
    table = xr.DataArray(values, {"terminal": IDS, "station": NAMES})
    for given in (table[::-1, [2, 0, 1]].T, table.to_pandas().iloc[::-1, ::-1]):
        control = ox.Controller(line(), solver="lp")
        assert control.step(IDS, np.zeros((3, 2)), **{name: given}).assignment.tolist() == [1, 2, 0]


@pytest.mark.parametrize("ids", [IDS, [2, 0, 1]])
def test_the_columns_of_one_table_stay_together(ids):
    table = pd.DataFrame({"id": ids, "x": [20, 0, 10], "y": 0, "demand": [1, 2, 3]})
    for rows in (table, table[::-1], table.to_xarray()):
        step = ox.Controller(line(), 9).step(rows["id"], rows[["x", "y"]], demand=rows["demand"])
        assert dict(zip(step.ids, step.assignment, strict=True)) == dict(
            zip(ids, [2, 0, 1], strict=True)
        )
        assert step.load.tolist() == [2, 3, 1]


def test_a_label_that_is_missing_or_in_doubt_is_refused():
    control = ox.Controller(line([1, 2, 3]), 5)
    with pytest.raises(ox.InputError, match="no value for the station 3"):
        control.update(capacity={1: 4, 2: 4})
    with pytest.raises(ox.InputError, match="no value for the terminal 'a'"):
        control.step(["a"], pd.DataFrame({"x": [0], "y": [0]}, ["b"]))
    with pytest.raises(ox.InputError, match="'1' or '2'"):
        control.update(1, on=False)
    control.update("1", capacity=1)
    control.update(3, capacity=3)
    assert control.capacity.tolist() == [1, 5, 3]


def test_positions_and_times_are_converted():
    control = ox.Controller(line(units="km"), 3, record=True)
    assert control.stations[:, 0].tolist() == [0, 1e4, 2e4]
    feet = xr.DataArray([[1000.0, 0]], dims=("terminal", "axis"), attrs={"units": "ft"})
    hour = xr.DataArray(1.0, attrs={"units": "hours"})
    assert control.step(["a"], feet, time=hour).energy == pytest.approx(304.8**2)
    with pytest.warns(UserWarning, match="'km'"):
        assert control.step(["a"], [[9, 0]], time=timedelta(hours=2)).energy == pytest.approx(1e6)
    control.update("west", position=feet[0])
    assert control.stations[0].tolist() == [304.8, 0]
    control.step(["a"], feet, time=np.timedelta64(3, "h").astype("m8[ns]"))
    assert control.history()["time"].to_numpy().tolist() == [3600, 7200, 10800]
    with pytest.raises(ox.InputError, match="furlong"):
        control.step(["a"], feet.assign_attrs(units="furlong"))


def test_degrees_are_never_taken_for_metres():
    stations = xr.Dataset(
        {"x": ("station", [10.0]), "y": ("station", [60.0])}, attrs={"crs": "EPSG:4326"}
    )
    metres = pyproj.Geod(ellps="WGS84").inv(10, 60, 10.1, 60)[2]
    table = pd.DataFrame({"lat": [60.0], "lon": [10.1]})
    there = stations.rename(station="terminal").assign(x=("terminal", [10.1]))
    for positions in (table, there):
        step = ox.Controller(stations).step(["a"], positions)
        assert step.energy == pytest.approx(metres**2, rel=1e-3)
        with pytest.raises(ox.InputError):
            ox.Controller([[0, 0]]).step(["a"], positions)


def test_measurements_are_converted_and_checked():
    def energy(**measured):
        return ox.Controller([[0, 0]], solver="strongest").step([1], [[0, 0]], **measured).energy

    def table(value, units):
        return xr.DataArray([[value]], dims=("terminal", "station"), attrs={"units": units})

    assert energy(rx_power=table(1e-12, "W")) == pytest.approx(energy(rx_power=[[-90]]))
    assert energy(peak_rate=table(2, "Mbit/s")) == pytest.approx(-np.log(2e6))
    for measured in ({"peak_rate": [[-1]]}, {"rx_power": [[1e3]]}, {"peak_rate": [1, 2]}):
        with pytest.raises(ox.InputError, match=next(iter(measured))):
            energy(**measured)


def test_a_power_that_is_not_used_is_said():
    with pytest.warns(UserWarning, match="power"):
        ox.Controller(line().assign(power=("station", [46, 30, 30])))
