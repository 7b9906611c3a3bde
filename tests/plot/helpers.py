"""Small results to plot, and ways to read back what Bokeh was given."""

from functools import cache

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

import optran_xr as ox

MARKUP = "</script><b>x"


@cache
def crowd_result(dated=False, **options):
    """120 terminals, 5 stations of which 2 appear halfway, 6 snapshots. Do not change it."""
    trace, stations = ox.scenarios.crowd(120, 5, snapshots=6)
    if dated:
        times = pd.date_range("2020-06-30", periods=6, freq="min")
        trace, stations = trace.assign_coords(time=times), stations.assign_coords(time=times)
    return ox.assign(trace, stations, **{"solvers": ("optran", "lp", "nearest")} | options)


@cache
def handover_sweep():
    trace, stations = ox.scenarios.linear_motion(80, 4, snapshots=6)
    return ox.sweep(trace, stations, over={"handover_cost": [0.0, 1e5, 1e7]})


def stay_put(snapshot):
    nearest = np.linalg.norm(snapshot.terminals[:, None] - snapshot.stations, axis=2).argmin(1)
    return np.where(snapshot.previous >= 0, snapshot.previous, nearest)


@cache
def radio_result():
    methods = {"fair": "lp", "strongest": "strongest", "optran": "optran", MARKUP: stay_put}
    return ox.assign(*ox.scenarios.hetnet(90, 14, snapshots=4), radio=ox.Radio(), solvers=methods)


@cache
def two_band_result():
    """Three masts, each with three sectors in each of two bands, and 90 walkers."""
    trace, _ = ox.scenarios.linear_motion(90, 3, snapshots=3)
    cells = pd.DataFrame(
        {"id": f"M{mast}_{band}_{sector}", "x": x, "y": y, "azimuth": 120.0 * sector, "band": band}
        for mast, (x, y) in enumerate(np.c_[trace.x[0, :3], trace.y[0, :3]])
        for band in ("low", "high")
        for sector in range(3)
    )
    stations = cells.set_index("id").rename_axis("station").to_xarray()
    return ox.assign(trace, stations, radio=ox.Radio(), solvers=["fair", "a3"])


@cache
def outage_result():
    """The station s1 is off in the snapshots at 00:02 and 00:03."""
    trace, stations = ox.scenarios.linear_motion(40, 3, snapshots=6)
    trace = trace.assign_coords(time=pd.date_range("2020-06-30", periods=6, freq="min"))
    capacity = xr.DataArray(
        np.full((6, 3), 30.0), {"time": trace.time, "station": stations.station}
    )
    capacity[2:4, 1] = 0
    return ox.assign(trace, stations, capacity)


def with_markup(result):
    """The result with hostile text as its first station's name, and in an attribute."""
    names = np.array([MARKUP, "$$x^2$$ {title}", *result.station.values[2:]], object)
    return result.assign_coords(station=names).assign_attrs(note=MARKUP)


def layer(overlay, group):
    """A map's layer; an empty list if it has none of that name."""
    return next((each for each in overlay if each.group == group), [])


def option(plot, name):
    return plot.opts.get(backend="bokeh").kwargs[name]


def render(plot):
    return hv.render(plot, backend="bokeh")
