"""Maps of who is served by whom, with a time slider."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.layers import MapView, pick_pair
from optran_xr.plot.selection import one_run, pick_snapshot, pick_solver, spread, time_labels


def _sliding(view: MapView, time: Any, frames: int | None) -> Any:
    def draw(snapshot: int) -> hv.Overlay:
        return view.draw(*view.frame(snapshot))

    if time is not None:
        if frames is not None:
            raise InputError("time draws one snapshot and frames draws several. Give only one.")
        return draw(0)
    if frames is not None and (not isinstance(frames, int | np.integer) or frames < 1):
        raise InputError(f"frames must be a whole number, at least 1, not {frames!r}.")
    times = view.run["time"].values
    shown = spread(len(times), frames or len(times)).tolist()
    slider = hv.Dimension(
        "snapshot",
        label="Time"
        if len(shown) == len(times)
        else f"Time ({frames} of {len(times):,} snapshots)",
        values=shown,
        default=min(shown, key=lambda snapshot: abs(snapshot - view.backdrop.opening)),
        value_format=time_labels(times).__getitem__,
    )
    if frames is None:
        return hv.DynamicMap(draw, kdims=[slider], cache_size=8)
    return hv.HoloMap({snapshot: draw(snapshot) for snapshot in shown}, kdims=[slider])


def _run_to_draw(result: xr.Dataset, time: Any) -> xr.Dataset:
    run = one_run(result)
    return run if time is None else run.isel(time=[pick_snapshot(run, time)])


def assignment_map(
    result: xr.Dataset,
    *,
    solver: str | None = None,
    time: Any = None,
    frames: int | None = None,
    tiles: bool = False,
    max_terminals: int = 5000,
) -> Any:
    """Terminals in their station's colour, and stations with their name and load/capacity.

    Power cells are drawn where they are the true boundaries: for alpha 2 without a range limit, a
    handover cost or split=False. Otherwise a line ties each terminal to its station. A ring marks
    a station over capacity, and a cross an unserved terminal.

    Parameters
    ----------
    result : xarray.Dataset
        One run. Only the snapshots that are shown are read.
    solver : str, optional
        By default optran, or else the first that respects capacity.
    time : str, datetime or float, optional
        Draw only the snapshot nearest to this time, with no slider.
    frames : int, optional
        Draw this many evenly spaced snapshots now, so that the slider also works without Python,
        as in a saved notebook. By default it reaches every snapshot, drawn on demand.
    tiles : bool
        Put OpenStreetMap beneath. Needs a CRS, and the browser fetches the tiles.
    max_terminals : int
        Beyond this many, a random sample is drawn, and the title says so.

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
    run = _run_to_draw(result, time)
    view = MapView(run, Backdrop.of(run, max_terminals, tiles), pick_solver(run, solver))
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
) -> Any:
    """Two solvers side by side, with a dark outline round the terminals on which they differ.

    Parameters
    ----------
    result : xarray.Dataset
        One run of at least two solvers.
    first, second : str, optional
        By default optran, and nearest or else the next solver.
    time, frames, tiles, max_terminals
        As in `assignment_map`.

    Returns
    -------
    holoviews.Layout
    """
    run = _run_to_draw(result, time)
    pair = pick_pair(run, first, second)
    backdrop = Backdrop.of(run, max_terminals, tiles)
    sides = [_sliding(MapView(run, backdrop, *order), time, frames) for order in (pair, pair[::-1])]
    return hv.Layout(sides).opts(backend="bokeh", title="", merge_tools=False, toolbar=None)
