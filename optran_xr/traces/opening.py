"""`open_trace`: from whatever the user has to a trace."""

import datetime as dt
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.traces.discovery import find_files, is_zarr, path_text
from optran_xr.traces.files import File, progress_bar
from optran_xr.traces.fixes import Fixes, Reading, describe_counts
from optran_xr.traces.formats import gridded
from optran_xr.traces.formats.recognition import READERS, choose_format, format_name
from optran_xr.traces.gate import frame_of
from optran_xr.traces.options import (
    FOREVER,
    Chunks,
    Columns,
    CrsLike,
    Duration,
    Instant,
    ReadOptions,
    StorageOptions,
    duration,
    positive,
    time_zone,
)
from optran_xr.traces.projection import is_metric, parse_crs, source_crs
from optran_xr.traces.reprojection import plane_for
from optran_xr.traces.resampling import resample
from optran_xr.traces.snapshots import build_trace, chunk_length, describe_positions, parse_chunks
from optran_xr.traces.tables.roles import TRACE_ROLES, parse_columns
from optran_xr.traces.tables.sources import FRAME_NAME, Table
from optran_xr.traces.timeline import empty_window, window_of
from optran_xr.traces.tracks import Tracks

logger = logging.getLogger("optran_xr")
Location: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = Location | Sequence[Location] | pd.DataFrame | xr.Dataset


class Opened(NamedTuple):
    """A trace, with what was learnt in reading it, and its tracks if it was resampled."""

    trace: xr.Dataset
    reading: Reading
    tracks: Tracks | None


def open_trace(
    path: Source,
    *,
    format: str | None = None,
    step: Duration | None = None,
    max_gap: Duration | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    crs: CrsLike = None,
    tz: str | dt.tzinfo | None = None,
    columns: Columns | None = None,
    dayfirst: bool | None = None,
    chunks: Chunks | Mapping[str, Chunks] = None,
    demand: str | None = None,
    height: str | None = None,
    max_speed: float | None = None,
    time_format: str | None = None,
    frame_rate: float | None = None,
    interval: Duration | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    storage_options: StorageOptions | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Read the movements of terminals, as evenly spaced snapshots in metres.

    Positions are interpolated between a terminal's fixes, which are the positions in the file.
    For a log of RSRP, use `open_measurements`.

    Parameters
    ----------
    path : str, path, list of them, DataFrame, GeoDataFrame or Dataset
        A file, folder, glob, archive or fsspec URL. The format is recognised by content.
    format : str, optional
        "table", "tdrive", "netcdf", "zarr", "ns2", "ns3", "bonnmotion", "sumo", "one", "gpx",
        "geolife" or "cabspotting", where the content does not tell.
    step : float, str or timedelta, optional
        Time between snapshots: seconds, or text such as "5min". By default, the usual interval
        between a terminal's fixes.
    max_gap : float, str or timedelta, optional
        A terminal is absent between two fixes that are further apart than this. By default, a
        few usual intervals.
    start, end : str, datetime or float, optional
        Keep only this time, both ends included. Dates without an offset are in `tz`.
    crs : str, int or pyproj.CRS, optional
        The coordinate system of the file's x and y ("local" for plain metres). For longitude
        and latitude, the plane to project onto; by default, one centred on the data.
    tz : str or tzinfo, optional
        The zone of times that have no offset. UTC by default.
    columns : dict or list of str, optional
        Column names or positions by role: "id", "time", "date", "frame", "lon", "lat", "x", "y",
        "point", "latlon", "lonlat", "demand", "height", and parts such as "lat_minutes" and
        "lon_sign". Or a name for each column of a table without a header.
    dayfirst : bool, optional
        Whether 03/04/2020 is the 3rd of April. Needed only if no day exceeds 12.
    chunks : int, dict or "auto", optional
        Snapshots per dask chunk; the trace is then lazy. A trace of over 33 million positions
        is lazy in any case.
    demand, height : str, optional
        The columns that hold each terminal's demand, and its height above the ground.
    max_speed : float, optional
        Drop fixes that a terminal could reach only at more metres per second than this.
    time_format : str, optional
        A `strptime` pattern, or the unit of numeric times: "s", "ms", "us", "ns", "min", "h",
        "days" or "excel".
    frame_rate : float, optional
        Frames per second, for a table that counts frames and does not state it. By default, 1.
    interval : float, str or timedelta, optional
        For a table with a whole track in each row: the time from each point to the next.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    encoding : str, optional
        For text that is not in Unicode or Windows-1252.
    sheet : str, optional
        The sheet of a workbook, if several hold positions.
    storage_options : dict, optional
        Passed to fsspec.
    progress : bool, optional
        Whether to show a progress bar. By default, on a terminal or in a notebook, after 2 s.

    Returns
    -------
    xarray.Dataset
        `x`, `y`, perhaps `demand` and `height` over (time, terminal), NaN while one is absent.
        The attributes give `format`, `crs`, `step` and `max_gap` in seconds, and a count of
        everything that was dropped or merged.

    Raises
    ------
    InputError
        If the file is broken or ambiguous. The message names the line and the remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> fixes = pd.DataFrame({"id": "bus", "time": [0, 20], "x": [0, 100], "y": [5, 5]})
    >>> open_trace(fixes, step=10).x.values.ravel().tolist()
    [0.0, 50.0, 100.0]
    """
    opened = read_trace(
        path,
        format=format,
        step=step,
        max_gap=max_gap,
        start=start,
        end=end,
        crs=crs,
        tz=tz,
        columns=columns,
        dayfirst=dayfirst,
        chunks=chunks,
        demand=demand,
        height=height,
        max_speed=max_speed,
        time_format=time_format,
        frame_rate=frame_rate,
        interval=interval,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        storage_options=storage_options,
        progress=progress,
    )
    report(opened.trace, opened.reading)
    return opened.trace


def report(dataset: xr.Dataset, reading: Reading) -> None:
    """Say once what was chosen and what was left out, and warn of what looks wrong."""
    chosen = [f"{n}={dataset.attrs[n]:g} s" for n in ("step", "max_gap") if n in dataset.attrs]
    counts = reading.tallies()
    unexpected = set(counts) - {"dropped_outside_window", "dropped_far", "moved_to_snapshot"}
    unexpected -= {"skipped_blank", "empty_steps"}
    if words := "; ".join([*describe_counts(counts), *chosen]):
        logger.log(logging.WARNING if unexpected else logging.INFO, "%s: %s.", reading.name, words)
    reading.warn(stacklevel=3)


def source_name(path: Source) -> str:
    """What messages call the user's input."""
    if isinstance(path, pd.DataFrame | xr.Dataset):
        return FRAME_NAME if isinstance(path, pd.DataFrame) else "the Dataset"
    if isinstance(path, list | tuple):
        return f"{path[0]} and the other files" if len(path) > 1 else "".join(map(str, path))
    return path_text(path)


def parse_options(keywords: Mapping[str, Any], roles: tuple[str, ...]) -> ReadOptions:
    """The keywords of `open_trace` that say how to read, checked and in our units."""
    given = dict(keywords)
    chosen = parse_columns(given.pop("columns", None), roles)
    for role in ("demand", "height"):
        if (column := given.pop(role, None)) is not None:
            chosen["columns"] |= parse_columns({role: column}, roles)["columns"]
    parse_crs(given.get("crs"))
    given |= {name: duration(given.get(name), name) for name in ("step", "max_gap", "interval")}
    given["format"], given["tz"] = format_name(given.get("format")), time_zone(given.get("tz"))
    given["max_speed"] = positive(given.get("max_speed"), "max_speed", "metres per second")
    given["frame_rate"] = positive(given.get("frame_rate"), "frame_rate", "frames per second")
    return ReadOptions(**given, **chosen)


def tables_in(path: Source, storage_options: StorageOptions, stack: ExitStack) -> list[Table]:
    """The DataFrame, or the files that a path stands for. Archives stay open as long as `stack`."""
    return [path] if isinstance(path, pd.DataFrame) else [*find_files(path, storage_options, stack)]


def watch(tables: list[Table], progress: bool | None, stack: ExitStack) -> None:
    """Show a progress bar while these files are read."""
    if files := [table for table in tables if isinstance(table, File)]:
        total = sum(file.size for file in files)
        bar = progress_bar(progress, desc="Reading", total=total, unit="B", unit_scale=True)
        stack.enter_context(bar)
        for file in files:
            file.on_progress = bar.update


def read_trace(
    path: Source,
    *,
    chunks: object = None,
    storage_options: StorageOptions | None = None,
    progress: bool | None = None,
    **given: Any,
) -> Opened:
    """`open_trace`, without its report."""
    chunks, storage_options = parse_chunks(chunks), storage_options or {}
    reading = Reading(parse_options(given, TRACE_ROLES), source_name(path))
    if isinstance(path, xr.Dataset):
        return _from_dataset([path], "dataset", reading, chunks)
    if not isinstance(path, pd.DataFrame | list | tuple) and is_zarr(str(path), storage_options):
        stored = gridded.open_stored(str(path), storage_options)
        return _from_dataset([stored], "zarr", reading, chunks)
    with ExitStack() as stack:
        format, files = choose_format(tables_in(path, storage_options, stack), reading)
        if format == "netcdf":
            parts = [gridded.open_stored(file, storage_options) for file in files]
            return _from_dataset(parts, format, reading, chunks)
        watch(files, progress, stack)
        return _from_fixes(READERS[format](files, reading), format, reading, chunks)


def _from_fixes(batches: Iterable[Fixes], format: str, reading: Reading, chunks: Chunks) -> Opened:
    resampled = resample(batches, reading, lazy=chunks is not None)
    trace = build_trace(resampled, reading.dated, chunks)
    columns = {name: said for name in ("columns", "unread") if (said := getattr(reading, name))}
    trace.attrs = {"format": format, **columns, **resampled.attrs, **reading.tallies()}
    trace.attrs |= reading.zone_attrs()
    trace.encoding["source"] = reading.name
    return Opened(describe_positions(trace), reading, resampled.tracks)


def _from_dataset(parts: list[xr.Dataset], format: str, reading: Reading, chunks: Chunks) -> Opened:
    """A grid in metres is taken as it is. Anything else is turned into fixes and resampled."""
    options, dataset = reading.options, gridded.joined(parts, reading, chunks)
    grid = gridded.as_grid(dataset, reading)
    if grid is None:
        return _from_fixes(gridded.read_records(dataset, reading), format, reading, chunks)
    time, crs, asked = gridded.nanoseconds(grid), source_crs(reading), parse_crs(options.crs)
    as_it_is = crs is None or (is_metric(crs) and asked in (None, crs))
    as_it_is = as_it_is and not plane_for(grid, frame_of(grid), reading.name)[0].moves
    resampled = options.step or options.max_gap or options.max_speed
    if resampled or not as_it_is or (np.diff(time) <= 0).any():
        return _from_fixes(gridded.read_grid(grid, reading), format, reading, chunks)
    start, end = window_of(reading)
    first = np.searchsorted(time, -FOREVER if start is None else start)
    stop = np.searchsorted(time, FOREVER if end is None else end, "right")
    if first >= stop:
        raise empty_window(reading, "no snapshot", time[0], time[-1])
    trace = grid.isel(time=slice(first, stop)).drop_encoding()
    length = chunk_length(chunks, trace.sizes["time"], trace.sizes["terminal"])
    if length is None:
        try:
            trace = trace.compute()
        except InputError:
            raise
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"{reading.name} is damaged: {error}") from None
        for part in parts if format != "dataset" else []:
            part.close()
    else:
        trace = trace.chunk(time=length, terminal=-1)
    trace.attrs = {**trace.attrs, "format": format, **({"crs": crs.srs} if crs else {})}
    trace.attrs |= {"unread": reading.unread} if reading.unread else {}
    trace.encoding["source"] = reading.name
    return Opened(describe_positions(trace), reading, None)
