"""Small calls that cover what a result can hold, and the script that records their results.

`python tests/released/record.py FOLDER` wrote `386956c/results.tar.gz` under that release. For each
call it holds the stored result, its metrics, its exported tables and its verdict.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import optran_xr as ox
from optran_xr.cli import main

TABLES = ("terminals", "stations", "snapshots")
RADIO_METHODS = ["fair", "a3", "strongest", "nearest"]
SNAPSHOTS, TERMINALS, STATIONS = 5, 14, 6
WORKFLOW = """\
trace: fixes.csv
stations:
  path: sectors.csv
  outages:
    - {station: s1, start: +2s, end: +4s}
radio: {path_loss: uma-nlos, frequency: 3.5e9, shadowing: 6}
solvers:
  fair: fair
  sticky: {solver: fair, handover_cost: 0.5}
  a3: {solver: a3, hysteresis: 2}
chunks: 2
"""


def walkers(**variables):
    random = np.random.default_rng(0)
    steps = random.normal(0, 120, (2, SNAPSHOTS, TERMINALS))
    x, y = random.uniform(0, 1000, (2, 1, TERMINALS)) + steps.cumsum(axis=1)
    x[1, 2] = y[1, 2] = x[3:, 5] = y[3:, 5] = np.nan
    dims = ("time", "terminal")
    time = pd.date_range("2020-06-30", periods=SNAPSHOTS, freq="s")
    labels = [f"t{number}" for number in range(TERMINALS)]
    own = {name: ("terminal", values) for name, values in variables.items()}
    return xr.Dataset({"x": (dims, x), "y": (dims, y), **own}, {"time": time, "terminal": labels})


def masts(**variables):
    x, y = np.random.default_rng(1).uniform(100, 900, (2, STATIONS))
    own = {name: ("station", values) for name, values in ({"x": x, "y": y} | variables).items()}
    return xr.Dataset(own, {"station": [f"s{number}" for number in range(STATIONS)]})


def sectors(**variables):
    """Two masts with three sectors each."""
    return masts(
        x=np.repeat([250.0, 750], 3),
        y=np.repeat([400.0, 600], 3),
        azimuth=[30.0, 150, 270] * 2,
        tilt=[6.0, 8, np.nan] * 2,
        gain=[15.0] * 6,
        height=np.repeat([30.0, 20], 3),
        **variables,
    )


def in_helsinki(dataset):
    """In a CRS whose grid north is some degrees from true north."""
    moved = dataset.assign(x=dataset.x + 5_145_000, y=dataset.y + 4_205_000)
    return moved.assign_attrs(crs="EPSG:3035")


def distances():
    trace, stations = walkers(), masts()
    found = np.hypot(trace.x - stations.x, trace.y - stations.y)
    return found.transpose("time", "terminal", "station")


def second_nearest(snapshot):
    offsets = snapshot.terminals[:, None] - snapshot.stations
    return np.linalg.norm(offsets, axis=2).argsort(axis=1)[:, 1]


def methods():
    solvers = {
        "exact": "optran",
        "sticky": {"solver": "optran", "handover_cost": 1e5},
        "roomy": {"solver": "lp", "capacity": 5},
        "nearest": "nearest",
        "mine": second_nearest,
    }
    stations = masts().assign_coords(owner=("station", list("aabbcc")))
    previous = np.arange(TERMINALS) % STATIONS
    return ox.assign(walkers(), stations, "peak", solvers=solvers, previous=previous)


def shares():
    trace = walkers(demand=np.random.default_rng(2).uniform(0.5, 2, TERMINALS))
    return ox.assign(in_helsinki(trace), in_helsinki(masts()), 2.5, overflow="drop")


def table():
    cost = distances().where(distances().isnull() | (distances() < 800), np.inf)
    solvers = {"plain": "optran", "priced": {"solver": "optran", "load_cost": [0, 50, 200]}}
    return ox.assign(walkers(), masts(), cost=cost, solvers=solvers, overflow="drop")


def swept_options():
    over = {"stations": [2, 3], "handover_cost": [0, 1e5]}
    return ox.sweep(walkers(), over=over, solvers=["optran", "lp"])


def swept_capacity():
    return ox.sweep(walkers(), masts(), over={"capacity": [2, 3]}, infeasible="mark")


def radio_plain():
    return ox.assign(walkers(), masts(), radio=ox.Radio(), solvers=RADIO_METHODS)


def radio_sectors():
    trace = walkers(height=np.linspace(1.5, 20, TERMINALS))
    radio = ox.Radio("uma-nlos", frequency=3.5e9, shadowing=6, seed=3, max_efficiency=6)
    return ox.assign(trace, sectors(), radio=radio, solvers=RADIO_METHODS)


def radio_bands():
    stations = masts(
        band=["low", "low", "low", "high", "high", "high"],
        bandwidth=[20e6, 5e6, 10e6, 20e6, 1.4e6, np.nan],
        power=[46.0, 43, 30, 46, 26, 30],
        model=["macro", "macro", "pico", "umi-nlos", "pico", "free-space"],
    )
    offsets = {f"s{number}": 2.0 * number for number in range(STATIONS)}
    solvers = {
        "fair": "fair",
        "sticky": {"solver": "fair", "handover_cost": 0.5},
        "strongest": "strongest",
        "a3": {"solver": "a3", "hysteresis": 1, "offsets": offsets},
    }
    return ox.assign(walkers(), stations, radio=ox.Radio(min_sinr=3), solvers=solvers)


def radio_projected():
    trace, stations = in_helsinki(walkers()), in_helsinki(sectors())
    return ox.assign(trace, stations, radio=ox.Radio(shadowing=4), solvers=RADIO_METHODS)


def radio_moving():
    """One station drives east, one is off for a while, and one turns its power down."""
    trace = walkers()
    stations = masts(power=[46.0] * STATIONS).expand_dims(time=trace.time.values).copy(deep=True)
    stations["x"][:, 0] += 40 * np.arange(SNAPSHOTS)
    stations["x"][2:4, 1] = stations["y"][2:4, 1] = np.nan
    stations["power"][3:, 2] = 30
    radio = ox.Radio("umi-los", shadowing=8)
    return ox.assign(trace, stations, radio=radio, solvers=RADIO_METHODS)


def radio_map():
    axis, stations = np.arange(0.0, 1001, 100), masts()
    grid = xr.Dataset(coords={"y": axis, "x": axis})
    ground = np.hypot(stations.y.rename("north") - grid.y, stations.x.rename("east") - grid.x)
    loss = (70 + 30 * np.log10(ground + 10)).where(ground < 700).transpose("station", "y", "x")
    return ox.assign(walkers(), stations, radio=ox.Radio(loss), solvers=RADIO_METHODS)


def radio_measured():
    loss = (60 + 30 * np.log10(distances())).where(distances() < 500, np.inf)
    return ox.assign(walkers(), masts(), radio=ox.Radio(loss), solvers=RADIO_METHODS)


def radio_demand():
    trace = walkers(demand=np.linspace(0.5, 2, TERMINALS))
    return ox.assign(trace, masts(), radio=ox.Radio(), solvers=["strongest", "optran"])


def swept_radio_settings():
    over = {"shadowing": [0, 6], "path_loss": ["macro", "uma-los"]}
    return ox.sweep(walkers(), sectors(), radio=ox.Radio(), solvers=["fair", "a3"], over=over)


def swept_radios():
    over = {"radio": {"town": ox.Radio("umi-nlos"), "wide": ox.Radio(bandwidth=4e7)}}
    return ox.sweep(walkers(), masts(), solvers=["fair", "strongest"], over=over)


# No correction of the radio model bears on these, so the same call must give the same answers.
REPEATABLE = [methods, shares, table, swept_options, swept_capacity]
REPEATABLE += [radio_plain, radio_map, radio_measured, radio_demand, swept_radios]
CALLS = [*REPEATABLE, radio_sectors, radio_bands, radio_projected, radio_moving]
CALLS += [swept_radio_settings]


def record(result, folder):
    folder.mkdir(parents=True, exist_ok=True)
    ox.metrics(result).compute().to_netcdf(folder / "metrics.nc", engine="h5netcdf")
    for name in TABLES:
        ox.export(result, folder / f"{name}.csv", table=name)
    facts = {"statuses": ox.verify(result).statuses}
    if "radio" in result.attrs:
        facts["offsets"] = ox.cell_offsets(result).values.tolist()
    (folder / "facts.json").write_text(json.dumps(facts))


def record_run(folder):
    """A workflow with a radio, its inputs, and the folder that it was run into."""
    folder.mkdir()
    fixes = walkers().to_dataframe().dropna().reset_index().rename(columns={"terminal": "id"})
    fixes.to_csv(folder / "fixes.csv", index=False)
    sectors().to_dataframe().rename_axis("id").to_csv(folder / "sectors.csv")
    (folder / "flow.yaml").write_text(WORKFLOW)
    assert main(["run", str(folder / "flow.yaml"), "--out", str(folder / "run")]) == 0
    (folder / "run/report.html").unlink()  # too large to keep
    record(ox.open_result(folder / "run"), folder)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    root = Path(sys.argv[1])
    for call in CALLS:
        (root / call.__name__).mkdir(parents=True)
        ox.save(call(), root / call.__name__ / "result.zarr")
        record(ox.open_result(root / call.__name__ / "result.zarr"), root / call.__name__)
    ox.export(radio_bands(), root / "radio_bands/result.nc")
    record_run(root / "workflow")
