"""Losses and levels in a wrong unit, or with marks for missing values, on every path."""

import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DIMS = ("time", "terminal")
TRACE = xr.Dataset(
    {"x": (DIMS, [[100.0, 900]] * 2), "y": (DIMS, np.zeros((2, 2)))},
    {"time": [0.0, 1], "terminal": ["p", "q"]},
)
STATIONS = xr.Dataset(
    {"x": ("station", [0.0, 1000]), "y": ("station", [0.0, 0])}, {"station": ["A", "B"]}
)
LOSS = np.array([[100.0, 120], [125, 105]])  # over (terminal, station)
PATHS = ["table", "lazy", "map", "controller", "controller's map"]


def given(values, path):
    if "map" in path:
        layers = np.stack([values.T, values.T], axis=1)
        return xr.DataArray(layers, {"station": ["A", "B"], "y": [0.0, 500], "x": [100.0, 900]})
    coords = {"time": [0.0, 1], "terminal": ["p", "q"], "station": ["A", "B"]}
    table = xr.DataArray([values] * 2, coords)
    return table.chunk(time=1) if path == "lazy" else table


def served(radio, path="table"):
    if "controller" in path:
        control = ox.Controller(STATIONS, radio=radio, solver="strongest")
        return control.step(["p", "q"], [[100, 0], [900, 0]], time=0).assignment.tolist()
    return (
        ox.assign(TRACE, STATIONS, radio=radio, solvers="strongest")
        .assignment[0, 0]
        .values.tolist()
    )


def with_one(values, value):
    values = values.copy()
    values[0, 1] = value
    return values


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(("values", "message"), [
    (10 ** (-LOSS / 10), "linear path gain"),
    (with_one(10 ** (-LOSS / 10), 3), "linear path gain"),
    (with_one(-LOSS, 5), r"pass its negative.*Radio\(rsrp=\)"),
    (with_one(LOSS, -4.77), "-4.77 dB for .*station 'B'.*clip"),
    (LOSS * np.nan, "holds no link"),
    (10 ** (LOSS / 10), "holds no link"),
], ids=range(6))  # fmt: skip
def test_what_is_no_loss_is_refused(path, values, message):
    with pytest.raises(ox.InputError, match=message):
        served(ox.Radio(given(values, path)), path)


@pytest.mark.parametrize("path", PATHS)
def test_the_remedies_for_one_negative_loss_work(path):
    loss = given(with_one(LOSS, -4.77), path)
    assert served(ox.Radio(loss.clip(min=1)), path) == [1, 1]
    assert served(ox.Radio(loss.where(loss > 0)), path) == [0, 1]


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("mark", [0, -9999, 46 - 2147483647])
def test_a_mark_is_no_link_and_is_counted(path, mark):
    with pytest.warns(UserWarning, match=f"{mark} for .*Such marks: [12]"):
        assert served(ox.Radio(given(with_one(LOSS, mark), path)), path) == [0, 1]


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("values", [-LOSS + 140, np.array([[12.0, 2], [1.5, 9]])], ids=range(2))
def test_a_reported_rsrp_or_an_sinr_is_pointed_out(path, values):
    with pytest.warns(UserWarning, match="weakest cell will win"):
        served(ox.Radio(given(values, path)), path)


def test_a_loss_made_from_rsrp_is_pointed_to_measured_levels():
    rsrp = given(-LOSS, "table").rename("rsrp")
    for loss in (46 - rsrp, -rsrp):
        with pytest.warns(UserWarning, match=r"Radio\(rsrp=\)"):
            served(ox.Radio(loss))
    with pytest.raises(ox.InputError, match=r"Radio\(rsrp=\)"):
        ox.Radio((-rsrp).assign_attrs(units="dBm"))


@pytest.mark.parametrize("path", ["table", "lazy", "controller"])
def test_a_time_without_links_is_no_fault(path):
    loss = given(LOSS, path)
    assert served(ox.Radio(loss.where(loss.time > 0)), path) == [-2, -2]


@pytest.mark.parametrize("path", ["table", "lazy"])
def test_measured_levels_pass_the_same_gate(path):
    def power(values):
        return ox.Radio(rsrp=given(values, path)).links(TRACE, STATIONS).rx_power.values[0, 0]

    for mark in (0, 2147483647):
        with pytest.warns(UserWarning, match="taken to mark a missing link"):
            assert np.isneginf(power(with_one(-LOSS, mark))).tolist() == [False, True]
    for values, message in ((10 ** (-LOSS / 10), "milliwatts"), (140 - LOSS, "subtract 140")):
        with pytest.raises(ox.InputError, match=message):
            power(values)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_height_of_minus_9999_is_refused(lazy):
    trace = TRACE.assign(height=(DIMS, [[1.5, 1.5], [1.5, -9999]]))
    with pytest.raises(ox.InputError, match="height is -9999 m"):
        ox.Radio().links(trace.chunk(time=1) if lazy else trace, STATIONS).compute()
    with pytest.raises(ox.InputError, match="height of 'A' is -9999 m"):
        ox.Radio().links(TRACE, STATIONS.assign(height=("station", [-9999, 30])))


def test_a_controllers_step_passes_the_same_gate():
    def step(**given):
        control = ox.Controller(STATIONS, solver="fair", radio=ox.Radio())
        return control.step(["p", "q"], [[100, 0], [900, 0]], **given).assignment.tolist()

    for mark in (0, 2147483647):
        with pytest.warns(UserWarning, match="for terminal 'p', station 'B'"):
            assert step(rx_power=with_one(20 - LOSS, mark)) == [0, 1]
    with pytest.warns(UserWarning, match="subtract 140"):
        step(rx_power=140 - LOSS)
    with pytest.raises(ox.InputError, match=r"rx_power.*milliwatts"):
        step(rx_power=with_one(10 ** (-LOSS / 10), 3))
    with pytest.raises(ox.InputError, match="height is -9999 m"):
        step(height=[1.5, -9999])


def test_a_map_without_units_has_those_of_the_trace_in_assign_too():
    trace, stations = (
        each.assign({axis: each[axis].assign_attrs(units="ft") for axis in "xy"})
        for each in (TRACE, STATIONS)
    )
    with pytest.warns(UserWarning, match="the trace's was taken"):
        result = ox.assign(trace, stations, radio=ox.Radio(given(LOSS, "map")), solvers="strongest")
    assert result.assignment[0, 0].values.tolist() == [0, 1]


def test_the_command_line_names_the_cell_of_a_map(tmp_path, capsys):
    given(with_one(LOSS, -4.77), "map").to_dataset(name="path_loss").to_netcdf(tmp_path / "m.nc")
    TRACE.to_netcdf(tmp_path / "t.nc")
    STATIONS.to_netcdf(tmp_path / "s.nc")
    files = [f"{tmp_path}/t.nc", "--stations", f"{tmp_path}/s.nc", "--radio", f"{tmp_path}/m.nc"]
    assert main(["run", *files, "--out", f"{tmp_path}/run"]) == 1
    assert "station 'B', y 0.0, x 100.0" in capsys.readouterr().err
