"""Maps of who is served by whom, with a time slider."""

from typing import Any

import numpy as np
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.layers import MapView
from optran_xr.plot.selection import Run, one_run, pick_snapshot, spread, time_labels


def _sliding(view: MapView, time: Any, frames: int | None) -> Any:
    if time is not None:
        if frames is not None:
            raise InputError("time draws one snapshot and frames draws several. Give only one.")
        return view.frame(0).drawn()
    if frames is not None and (not isinstance(frames, int | np.integer) or frames < 1):
        raise InputError(f"frames must be a whole number, at least 1, not {frames!r}.")
    import holoviews as hv

    from optran_xr.plot.notebook import SLIDER, load_bokeh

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
        value_format=time_labels(times).__getitem__,
    )
    if frames is None:
        return hv.DynamicMap(lambda at: view.frame(at).drawn(), kdims=[slider], cache_size=8)
    drawn = [chart.drawn() for chart in view.frames(shown)]
    return hv.HoloMap(dict(zip(shown, drawn, strict=True)), kdims=[slider])


def _run_to_draw(result: xr.Dataset, time: Any) -> Run:
    run = one_run(result)
    return run if time is None else Run(run.data.isel(time=[pick_snapshot(run.times, time)]))


def assignment_map(
    result: xr.Dataset,
    *,
    solver: str | None = None,
    time: Any = None,
    frames: int | None = None,
    tiles: bool = False,
    max_terminals: int = 5000,
    beneath: str | None = None,
) -> Any:
    """Terminals in their station's colour, and stations with their name and load/capacity.

    Power cells are drawn where they are the true boundaries. Otherwise a line ties each terminal to
    its station. A wedge shows a sector's bearing, a ring marks a station above its capacity, and a
    cross an unserved terminal.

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
    backdrop = Backdrop.of(run.data, max_terminals, tiles)
    return _sliding(MapView(run, backdrop, run.pick(solver), beneath=beneath), time, frames)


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
) -> Any:
    """Two methods side by side, with a dark outline round the terminals on which they differ.

    Parameters
    ----------
    result : xarray.Dataset
        One run of at least two methods.
    first, second : str, optional
        By default the method of `assignment_map`, and nearest, strongest or else the next.
    time, frames, tiles, max_terminals, beneath
        As in `assignment_map`.

    Returns
    -------
    holoviews.Layout
    """
    run = _run_to_draw(result, time)
    pair = run.pick_pair(first, second)
    backdrop = Backdrop.of(run.data, max_terminals, tiles)
    views = [MapView(run, backdrop, *order, beneath=beneath) for order in (pair, pair[::-1])]
    left, right = (_sliding(view, time, frames) for view in views)
    return (left + right).opts(backend="bokeh", title="", merge_tools=False, toolbar=None)
