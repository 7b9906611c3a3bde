"""`open_measurements`: from a log of RSRP to a trace and its cells."""

import json
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any
from unicodedata import normalize

import numpy as np
import xarray as xr

from optran_xr.errors import InputError, suggest
from optran_xr.traces.fixes import FIX, Reading
from optran_xr.traces.formats.recognition import recognise
from optran_xr.traces.formats.table import read_tables
from optran_xr.traces.lazy import Layers, layers_of
from optran_xr.traces.logs.cells import as_stations, distinct_cells, with_list
from optran_xr.traces.logs.holding import Levels, Sampler
from optran_xr.traces.logs.records import LEVEL, NO_CELL, Census, LogReader
from optran_xr.traces.opening import (
    Source,
    open_trace,
    parse_options,
    report,
    source_name,
    tables_in,
    watch,
)
from optran_xr.traces.options import FOREVER, SECOND, Columns, Duration, ReadOptions, StorageOptions
from optran_xr.traces.resampling import Resampled, natural, resample
from optran_xr.traces.snapshots import chunk_length, describe_positions, parse_chunks
from optran_xr.traces.spool import Spool
from optran_xr.traces.stations import open_stations
from optran_xr.traces.tables.cell_names import is_log
from optran_xr.traces.tables.roles import LOG_ROLES
from optran_xr.traces.tables.sources import read_table
from optran_xr.traces.timeline import Timeline

_POSITIONS = ("x", "lon", "longitude", "station_x")
_POSITION_COUNTS = ("dropped_out_of_range", "dropped_at_zero", "dropped_too_fast")


def open_measurements(
    path: Source,
    stations: Source | None = None,
    *,
    step: Duration | None = None,
    max_gap: Duration | None = None,
    columns: Columns | None = None,
    **options: Any,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Read a log of RSRP, from a drive test, a phone or a RAN, as evenly spaced snapshots.

    A long table has a row for each cell that is heard. A wide one has the serving cell and its
    numbered neighbours on one row. A terminal's latest report holds as a whole, so a cell that the
    report leaves out is not heard. Positions of terminals and of cells may be missing.

    Parameters
    ----------
    path : str, path, list of them or DataFrame
        A table of any kind that `open_trace` reads. Without a column for the terminal, each file
        is one terminal.
    stations : str, path, DataFrame or Dataset, optional
        A list of the cells, with the ids that the log uses, as `open_stations` takes or gives it.
    step : float, str or timedelta, optional
        Time between snapshots. By default it is the usual interval between a terminal's reports,
        or down to a tenth of that if a recorded handover would otherwise fall between snapshots.
    max_gap : float, str or timedelta, optional
        How long a report holds if no other follows. By default, five long intervals.
    columns : dict or list of str, optional
        Column names or positions by role: those of `open_trace`, and "cell", "rsrp", "carrier" and
        "serving", which is a flag or the serving cell's id. For a wide table, "cell", "rsrp" and
        "carrier" are lists, with the serving cell's column first.
    **options
        The other options of `open_trace`, such as `start`, `end`, `tz` and `chunks`.

    Returns
    -------
    trace : xarray.Dataset
        `rsrp` in dBm over (time, terminal, station), NaN where a cell is not heard. If the log
        tells them, also `serving`, the index of the serving station or -1, and `x` and `y`, all
        over (time, terminal). It is lazy if it is large. The attributes are as for `open_trace`.
    cells : xarray.Dataset
        Over (station): `carrier`, if the log tells it, and all that `stations` has. A cell is
        labelled by its id, or as "id/carrier" if the id is used on several carriers.

    Raises
    ------
    InputError
        If the file is broken or ambiguous. The message names the line and the remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame(
    ...     {"time": [0, 1], "PCI": [7, 9], "RSRP": [-90, -85], "N1 PCI": 7, "N1 RSRP": [None, -95]}
    ... )
    >>> trace, cells = open_measurements(log)
    >>> cells.station.values.tolist(), trace.serving.values.ravel().tolist()
    (['7', '9'], [0, 1])
    >>> trace.rsrp.values[:, 0].tolist()
    [[-90.0, nan], [-95.0, -85.0]]
    """

    def open_list(like: xr.Dataset | None) -> xr.Dataset:
        if isinstance(stations, xr.Dataset) and set(stations.variables).isdisjoint(_POSITIONS):
            return stations
        return open_stations(stations, like=like, storage_options=options.get("storage_options"))

    trace, cells, reading = read_log(
        path,
        None if stations is None else open_list,
        step=step,
        max_gap=max_gap,
        columns=columns,
        **options,
    )
    report(trace, reading)
    return trace, cells


def read_log(
    path: Source,
    open_list: Callable[[xr.Dataset | None], xr.Dataset] | None = None,
    *,
    chunks: object = None,
    storage_options: StorageOptions | None = None,
    progress: bool | None = None,
    **given: Any,
) -> tuple[xr.Dataset, xr.Dataset, Reading]:
    """`open_measurements`, without its report. `open_list` is given the positions, if any."""
    known = set(signature(open_trace).parameters) - {"interval"}
    if unknown := min(set(given) - known, default=None):
        raise InputError(f"open_measurements has no option {unknown!r}.{suggest(unknown, known)}")
    length = parse_chunks(chunks)
    reading = Reading(parse_options(given, LOG_ROLES), source_name(path))
    if reading.options.format not in (None, "table"):
        raise InputError(f"A log is a table, not format={given['format']!r}. Leave format out.")
    census = Census()
    with ExitStack() as stack:
        tables = tables_in(path, storage_options or {}, stack)
        watch(tables, progress, stack)
        spools = {dtype: stack.enter_context(Spool(dtype)) for dtype in (LEVEL, FIX)}
        for records in read_tables(tables, reading, partial(LogReader, census=census)):
            spools[records.dtype].add(records)
        census.refuse_other_units(reading.name)
        keys, numbers = distinct_cells(census)
        sampler = Sampler(spools[LEVEL], numbers, reading)
        timeline = sampler.timeline()
        shelf = sampler.shelve(timeline, lazy=length is not None)
        tracks = _tracks(spools[FIX], reading, timeline, sampler.max_gap, length is not None)

    names = list(reading.codes)
    order = sorted(sampler.terminals, key=lambda code: natural(names[code]))
    column = np.full(len(names), -1)
    column[order] = np.arange(len(order))
    labels = [names[code] for code in order]
    coords = {"time": timeline.labels(reading.dated), "terminal": np.array(labels, object)}
    attrs = {"format": "log", "columns": reading.columns, "step": timeline.step / SECOND}
    attrs |= {"max_gap": sampler.max_gap / SECOND} if sampler.max_gap < FOREVER else {}
    attrs |= {"reports": sampler.reports} | reading.zone_attrs()
    attrs |= {"crs": tracks.attrs["crs"]} if tracks and "crs" in tracks.attrs else {}

    def build(cells: xr.Dataset, places: np.ndarray) -> xr.Dataset:
        shape = len(order), cells.sizes["station"]
        levels = Levels(shelf, column, np.append(places, NO_CELL), shape)
        layout: Layers = {"rsrp": (shape, np.float64)}
        layout |= {"serving": (shape[:1], np.int32)} if sampler.has_serving else {}
        if tracks:
            placed = column[[reading.codes[label] for label in tracks.labels]]
            levels = replace(levels, tracks=tracks.tracks, placed=placed)
            layout |= dict.fromkeys(tracks.tracks.variables, (shape[:1], np.float64))
        size = chunk_length(length, timeline.length, shape[0] * shape[1])
        layers = layers_of(levels, layout, timeline.length, size)
        dims = ("time", "terminal", "station")
        variables = {name: (dims[: layer.ndim], layer) for name, layer in layers.items()}
        trace = xr.Dataset(variables, coords | {"station": cells["station"].values}, attrs)
        return describe_positions(trace) if tracks else trace

    cells = as_stations(keys)
    trace = build(cells, np.arange(len(keys)))
    if open_list is not None:
        listed = open_list(trace[["x", "y"]] if tracks else None)
        cells, places = with_list(keys, listed, reading)
        trace = build(cells, places)
    trace["rsrp"].attrs = {"long_name": "RSRP", "units": "dBm"}
    if "serving" in trace:
        trace["serving"].attrs = {
            "long_name": "index of the recorded station, or -1",
            "stations": json.dumps(cells["station"].values.tolist()),
        }
    trace.attrs |= reading.tallies()
    trace.encoding["source"] = reading.name
    _doubt_ids(labels, cells["station"].values.tolist(), sampler.reports, reading)
    return trace, cells, reading


def holds_log(path: Source, encoding: str | None = None, sheet: str | None = None) -> bool:
    """Whether the first file is a table with columns for cells and their RSRP."""
    options = ReadOptions(encoding=encoding, sheet=sheet)
    with ExitStack() as stack, suppress(InputError):
        table = tables_in(path, {}, stack)[0]
        if recognise(table, options) == "table":
            rows = next(filter(len, read_table(table, options)), None)
            return rows is not None and is_log(rows.heading.names)
    return False


def _doubt_ids(terminals: list[str], cells: list[str], reports: int, reading: Reading) -> None:
    """Warn of ids that may split one terminal or cell in two, or join two terminals in one."""
    reading.doubt_spelling(terminals + cells)
    for kind, labels in (("terminals", terminals), ("cells", cells)):
        first: dict[str, str] = {}
        for label in labels:
            twin = first.setdefault(normalize("NFKC", label).casefold().rstrip("."), label)
            if twin != label:
                reading.doubts.append(
                    f"{reading.name}: {twin!r} and {label!r} were read as two {kind}. If they are "
                    "one, spell them alike."
                )
                break
    if 4 * (doubled := reading.counts["merged_serving"]) > reports:
        reading.doubts.append(
            f"{reading.name}: {doubled:,} of {reports:,} reports name two serving cells, and one "
            "was kept. That is right for carrier aggregation. If the log has several terminals, "
            f"name their column with columns={{'id': ...}}; the columns read are {reading.columns}."
        )


def _tracks(
    fixes: Spool, reading: Reading, timeline: Timeline, max_gap: int, lazy: bool
) -> Resampled | None:
    """The terminals' positions on the snapshots of their reports, if the log has any."""
    if not fixes.size:
        return None
    own = replace(
        reading,
        options=replace(reading.options, step=timeline.step),
        counts=Counter(),
        span=(timeline.first, timeline.first + (timeline.length - 1) * timeline.step),
        least_max_gap=max_gap,
        holds_last_fix=True,
    )
    tracks = resample(fixes.parts(), own, lazy=lazy)
    reading.counts.update({name: own.counts[name] for name in _POSITION_COUNTS})
    return tracks
