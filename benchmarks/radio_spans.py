"""What a radio adds to the time of a snapshot, beside `fair` on the same costs in a ready table.

Run as `python -m benchmarks.radio_spans`. All scenes are `hetnet` with shadowing, on one thread.
"""

from collections.abc import Callable
from functools import partial

import dask
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import optran_xr as ox
from benchmarks import calibration
from benchmarks.timing import print_table, significant, timed

_RADIO = ox.Radio(shadowing=8)
# Terminals, stations and snapshots: the two sizes, each with a tenth of it.
_SIZES = [(30, 7, 500), (30, 7, 5000), (1000, 49, 40), (10_000, 49, 40)]
_CALLS = ("fair", "a3", "strongest", "verify", "metrics", "Controller.step")
_MOST_STEPS = 500


def _best(call: Callable[[], object]) -> float:
    call()  # compile
    return timed(call, repeats=5, budget=1.0)[0]


def _ready_table(trace: xr.Dataset, stations: xr.Dataset) -> xr.DataArray:
    """The costs of the links that `fair` is offered, and inf for the others."""
    links = _RADIO.links(trace, stations)
    offered = (links.sinr >= _RADIO.min_sinr) | (links.peak_rate == links.peak_rate.max("station"))
    return (-np.log(links.peak_rate)).where(offered, np.inf)


def _step_through(trace: xr.Dataset, stations: xr.Dataset) -> None:
    controller = ox.Controller(stations, radio=_RADIO, solver="fair")
    ids = np.arange(trace.sizes["terminal"])
    for points in np.stack([trace.x.values, trace.y.values], axis=-1):
        controller.step(ids, points)


def against_the_table(terminals: int, cells: int, snapshots: int) -> list[str]:
    trace, stations = ox.scenarios.hetnet(terminals, cells, snapshots=snapshots, step=1)
    assign = partial(ox.assign, trace, stations)
    bare = stations[["x", "y"]]
    on_table = partial(ox.assign, trace, bare, cost=_ready_table(trace, stations), solvers="fair")
    result = assign(radio=_RADIO, solvers="fair")
    np.testing.assert_allclose(on_table().objective, result.objective, rtol=1e-9)
    table = _best(on_table)
    seconds = [_best(partial(assign, radio=_RADIO, solvers=name)) for name in _CALLS[:3]]
    seconds += [_best(partial(call, result)) for call in (ox.verify, ox.metrics)]
    steps = min(snapshots, _MOST_STEPS)
    stepped = _best(partial(_step_through, trace.isel(time=slice(steps)), stations))
    ratios = [f"{each / table:.1f}×" for each in (*seconds, stepped * snapshots / steps)]
    return [
        f"{terminals:,} × {cells}",
        f"{snapshots:,}",
        significant(1e6 * table / snapshots),
        *ratios,
    ]


def calibrated_over_plain() -> float:
    """`fair` under `uma` with TR 38.901's antenna, over `macro` with sectors, at 10,000 × 57."""
    trace, _ = ox.scenarios.hetnet(10_000, 49, snapshots=20, step=1, radius=1000)
    stations = calibration.stations("uma")
    uma, macro = (
        _best(partial(ox.assign, trace, cells, radio=ox.Radio(model, shadowing=8), solvers="fair"))
        for model, cells in (("uma", stations), ("macro", stations.drop_vars("antenna")))
    )
    return uma / macro


def main() -> None:
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        header = ["Size", "Snapshots", "Table, µs a snapshot", *(f"`{name}`" for name in _CALLS)]
        print_table(header, (against_the_table(*size) for size in _SIZES))
        ratio = calibrated_over_plain()
    print(f"\n`uma` with TR 38.901's antenna takes {ratio:.1f}× the time of `macro` with sectors.")


if __name__ == "__main__":
    main()
