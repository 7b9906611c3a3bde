"""Maps of who is served by whom, with a time slider."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.clock import Zone
from optran_xr.plot.map_view import MapView
from optran_xr.plot.notebook import SLIDER, load_bokeh
from optran_xr.plot.selection import PlottedRun, one_run, spread


def _sliding(view: MapView, time: Any, frames: int | None) -> Any:
    if time is not None:
        if frames is not None:
            raise InputError("time draws one snapshot and frames draws several. Give only one.")
        return view.draw(view.frame(view.backdrop.opening))
    if frames is not None and (not isinstance(frames, int | np.integer) or frames < 1):
        raise InputError(f"frames must be a whole number, at least 1, not {frames!r}.")
    load_bokeh()
    times = view.run.times
    shown = spread(len(times), frames or len(times)).tolist()
    slider = hv.Dimension(
        SLIDER,
        label="Time"
        if len(shown) == len(times)
        else f"Time ({frames} of {len(times):,} snapshots)",
        values=shown,
        default=min(shown, key=lambda snapshot: abs(snapshot - view.backdrop.opening)),
        value_format=view.run.clock.labels(times).__getitem__,
    )
    if frames is None:
        return hv.DynamicMap(lambda at: view.draw(view.frame(at)), kdims=[slider], cache_size=8)
    drawn = map(view.draw, view.frames(shown))
    return hv.HoloMap(dict(zip(shown, drawn, strict=True)), kdims=[slider])


def _backdrop(run: PlottedRun, time: Any, max_terminals: int, tiles: bool) -> Backdrop:
    only = None if time is None else run.clock.nearest(run.times, time)
    return Backdrop.of(run, max_terminals, tiles, only)


def assignment_map(
    result: xr.Dataset,
    *,
    solver: str | None = None,
    time: Any = None,
    frames: int | None = None,
    tiles: bool = False,
    max_terminals: int = 5000,
    beneath: str | None = None,
    colour: str | None = None,
    band: str | None = None,
    tz: Zone = None,
) -> Any:
    """Terminals in their station's colour, and stations with their name and load/capacity.

    Power cells are drawn where they are the true boundaries. Otherwise a line ties each terminal to
    its station. A short trail points back to where a terminal came from. A wedge shows a sector's
    bearing, a ring marks a station above its capacity, and a cross an unserved terminal. The axes
    are in metres.

    Parameters
    ----------
    result : xarray.Dataset
        One run. Only the snapshots that are shown are read.
    solver : str, optional
        A method's label. By default optran, fair with a radio, or else the first exact one.
    time : str, datetime or float, optional
        Draw only the snapshot nearest to this time, with no slider.
    frames : int, optional
        Draw this many evenly spaced snapshots now, so that the slider also works without Python,
        as in a saved notebook. By default it reaches every snapshot, drawn on demand.
    tiles : bool
        Put OpenStreetMap beneath. Needs a CRS, and the browser fetches the tiles.
    max_terminals : int
        Beyond this many, their density is drawn in place of dots, and the title says so.
    beneath : {"best_server", "sinr"}, optional
        With a radio, shade each place by the station of the best SINR there, or by that SINR.
    colour : {"station", "site", "load"}, optional
        What gives stations and their terminals a colour. By default each station has its own,
        or each site where some site has more than three cells. All methods share one scale of load.
    band : str, optional
        Show only the cells of this band and their terminals, such as "B12".
    tz : str or tzinfo, optional
        Show times in this zone, such as "America/Chicago", and read `time` in it. By default UTC.

    Returns
    -------
    holoviews.DynamicMap
        Or a HoloMap with `frames`, or an Overlay with `time`.

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.linear_motion(200, 4, snapshots=10))
    >>> len(ox.plot.assignment_map(result, frames=3))
    3
    """
    run = one_run(result, tz)
    backdrop = _backdrop(run, time, max_terminals, tiles)
    view = MapView(run, backdrop, run.pick(solver), beneath=beneath, colour=colour, band=band)
    return _sliding(view, time, frames)


def difference_map(
    result: xr.Dataset,
    first: str | None = None,
    second: str | None = None,
    *,
    time: Any = None,
    frames: int | None = None,
    tiles: bool = False,
    max_terminals: int = 5000,
    beneath: str | None = None,
    colour: str | None = None,
    band: str | None = None,
    tz: Zone = None,
) -> Any:
    """Two methods side by side, with a dark outline round the terminals on which they differ.

    Parameters
    ----------
    result : xarray.Dataset
        One run of at least two methods.
    first, second : str, optional
        By default the method of `assignment_map`, and nearest, strongest or else the next.
    time, frames, tiles, max_terminals, beneath, colour, band, tz
        As in `assignment_map`.

    Returns
    -------
    holoviews.Layout

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, stations = ox.scenarios.linear_motion(200, 4, snapshots=10)
    >>> result = ox.assign(trace, stations, solvers=["optran", "nearest"])
    >>> len(ox.plot.difference_map(result, time=0, colour="load"))
    2
    """
    run = one_run(result, tz)
    pair = run.pick_pair(first, second)
    backdrop = _backdrop(run, time, max_terminals, tiles)
    views = [
        MapView(run, backdrop, *order, beneath=beneath, colour=colour, band=band)
        for order in (pair, pair[::-1])
    ]
    left, right = (_sliding(view, time, frames) for view in views)
    return (left + right).opts(backend="bokeh", title="", merge_tools=False, toolbar=None)
