"""netCDF files, zarr stores and Datasets."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.fixes import LON_LAT, Fixes, Reading, made_unique
from optran_xr.traces.formats import table
from optran_xr.traces.options import FIRST_EPOCH, FOREVER, SECOND
from optran_xr.traces.projection import crs_of, parse_crs
from optran_xr.traces.tables.frames import read_frame
from optran_xr.traces.tables.names import DEGREES, METRES, SECONDS, rank
from optran_xr.traces.timeline import lower_median

DIMS = ("time", "terminal")
_SLAB_CELLS = 1 << 19


def is_netcdf(file: File) -> bool:
    """Whether a file is netCDF, classic or HDF5."""
    return file.magic.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def open_stored(source: File | str, storage_options: dict[str, Any]) -> xr.Dataset:
    """A netCDF file or a zarr store, with its values still on disk where that is possible."""
    name = source if isinstance(source, str) else source.name
    try:
        if isinstance(source, str):
            remote: dict[str, Any] = {"storage_options": storage_options} if storage_options else {}
            path = os.path.abspath(source) if os.path.exists(source) else source
            return xr.open_dataset(path, engine="zarr", consolidated=False, cache=False, **remote)
        engine = "scipy" if source.magic.startswith(b"CDF") else "h5netcdf"
        if source.is_plain_local:
            return xr.open_dataset(source.full_name, engine=engine, cache=False)
        with source.seekable() as stream:
            return xr.load_dataset(stream, engine=engine)
    except InputError:
        raise
    except Exception as error:  # three libraries, each with its own errors for a damaged store
        raise InputError(f"{name} cannot be read as netCDF or zarr: {error!r:.300}") from None


def joined(parts: list[xr.Dataset], reading: Reading) -> xr.Dataset:
    """The files of a trace that was stored a stretch of time to each, as one."""
    if len(parts) == 1:
        return parts[0]
    try:
        if len({part.attrs.get("crs") for part in parts}) > 1:
            raise ValueError("their coordinate systems differ")
        lazy = [part.chunk() for part in parts]
        return xr.concat(lazy, "time", data_vars="minimal", join="outer").sortby("time")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{reading.name}: the files cannot be joined in time: {error}") from None


def texts(values: np.ndarray) -> list[str]:
    """Labels as text."""
    return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.tolist()]


def _find(dataset: xr.Dataset, role: str, reading: Reading) -> str | None:
    chosen = reading.options.columns
    if role in chosen:
        if chosen[role] is not None and chosen[role] not in dataset.variables:
            raise InputError(
                f"{reading.name} has no variable {chosen[role]!r}, which columns= names as "
                f"{role}. It has {', '.join(map(str, dataset.variables))}."
            )
        return None if chosen[role] is None else str(chosen[role])
    names = [str(name) for name in dataset.variables]
    marked = [name for name in names if dataset[name].attrs.get("cf_role") == "trajectory_id"]
    if role == "id" and marked:
        return marked[0]
    ranked = [(r, n) for n in names if (r := rank(n.removeprefix("terminal_"), role)) is not None]
    return min(ranked)[1] if ranked else None


def as_grid(dataset: xr.Dataset, reading: Reading) -> xr.Dataset | None:
    """`x`, `y` and any `demand` over (time, terminal), if the Dataset is such a grid.

    Units become metres, and `reading` learns the CRS. Nothing is computed.
    """
    pairs = [("x", "y"), ("lon", "lat")]
    if {"lon", "lat"} & set(reading.options.columns):
        pairs.reverse()
    for pair in pairs:
        x, y = (_find(dataset, role, reading) for role in pair)
        if x and y:
            break
    else:
        raise InputError(
            f"{reading.name} has no variables x and y, or lon and lat. It has "
            f"{', '.join(map(str, dataset.variables)) or 'none'}. Name them with columns=."
        )
    time = _find(dataset, "time", reading)
    along = dataset[time].dims if time else ("time",)
    dims = dataset[x].dims
    if len(along) != 1 or len(dims) != 2 or along[0] not in dims or {*dataset[y].dims} != {*dims}:
        return None
    across = next(dim for dim in dims if dim != along[0])
    units = [str(dataset[name].attrs.get("units", "")).lower() for name in (x, y)]
    degrees = pair[0] == "lon" or units[0] in DEGREES
    mapping = dataset.variables.get(dataset[x].attrs.get("grid_mapping", "spatial_ref"))
    stated = None if mapping is None else parse_crs(mapping.attrs.get("crs_wkt"))
    reading.crs = LON_LAT if degrees else crs_of(dataset) or stated
    variables = {}
    found = {"x": x, "y": y, "demand": _find(dataset, "demand", reading)}
    for (role, name), unit in zip(found.items(), [*units, ""], strict=True):
        if name is not None:
            values = dataset[name].variable
            if values.dtype.kind not in "fiu" or not set(values.dims) <= set(dims):
                raise InputError(f"{reading.name}: {name} must be numbers over {dims}.")
            if values.ndim < 2:
                values = values.set_dims({dim: dataset.sizes[dim] for dim in dims})
            values = values.transpose(along[0], across)
            if METRES.get(unit, 1) != 1 and reading.crs is None:
                values = values.chunk() * METRES[unit]
            variables[role] = values
    reading.columns = ", ".join(f"{role}={name}" for role, name in found.items() if name)
    ids = _find(dataset, "id", reading)
    labels = dataset[ids if ids and dataset[ids].dims == (across,) else across].values
    renamed = {old: new for old, new in zip((along[0], across), DIMS, strict=True) if old != new}
    grid = xr.Dataset(variables, attrs=dataset.attrs).rename_dims(renamed)
    times = _times(dataset[time or "time"], reading)
    return grid.assign_coords(time=times, terminal=np.array(made_unique(texts(labels)), object))


def _times(time: xr.DataArray, reading: Reading) -> np.ndarray:
    """Naive UTC dates, or seconds."""
    values = time.values
    if isinstance(time.dtype, pd.DatetimeTZDtype):
        values = pd.DatetimeIndex(time.data).tz_convert(None).values
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    elif values.dtype.kind in "fiu":
        values = values * float(SECONDS.get(str(time.attrs.get("units")), 1.0))
    reading.dated = values.dtype.kind == "M"
    if values.dtype.kind not in "fM" or not len(values) or pd.isna(values).any():
        raise InputError(f"{reading.name}: time must be dates or seconds, with none missing.")
    seconds = values.astype("datetime64[s]").astype(float) if reading.dated else values
    if np.abs(seconds).max() >= FOREVER / SECOND:
        raise InputError(f"{reading.name}: a time is more than 146 years from 1970, or from 0 s.")
    if not reading.dated and values.min() >= FIRST_EPOCH:
        reading.dated, values = True, np.rint(values * 1e6).astype("datetime64[us]")
    return values.astype("datetime64[ns]") if reading.dated else values


def nanoseconds(grid: xr.Dataset) -> np.ndarray:
    """The times of a grid, as fixes have them."""
    time = grid["time"].values
    return (
        time.view(np.int64) if time.dtype.kind == "M" else np.rint(time * SECOND).astype(np.int64)
    )


def read_grid(grid: xr.Dataset, reading: Reading) -> Iterator[Fixes]:
    """The fixes of a grid that has to be projected or resampled. NaN stays absence."""
    reading.enter(reading.name, "snapshot")
    grid = grid.isel(time=np.argsort(nanoseconds(grid), kind="stable"))
    time = nanoseconds(grid)
    steps = np.diff(np.unique(time))
    reading.motion, reading.least_max_gap = "stepped", FOREVER
    reading.period = lower_median(steps) if len(steps) else SECOND
    reading.cover(int(time[0]), int(time[-1]))
    reading.has_demand = "demand" in grid
    codes = np.array([reading.code(label) for label in grid["terminal"].values], np.int32)
    before = np.zeros((1, len(codes)), bool)
    size = max(1, _SLAB_CELLS // max(len(codes), 1))
    for start in range(0, len(time), size):
        slab = grid.isel(time=slice(start, start + size)).compute()
        x, y = slab["x"].values, slab["y"].values
        present = ~(np.isnan(x) | np.isnan(y))
        row, column = np.nonzero(present)
        fixes = reading.fixes(codes[column], time[start + row], x[present], y[present], start + row)
        if reading.options.max_gap is None:
            fixes["joined"] = np.concatenate([before, present[:-1]])[present]
        if reading.has_demand:
            fixes["demand"] = slab["demand"].values[present]
        before = present[-1:]
        yield fixes


def read_records(dataset: xr.Dataset, reading: Reading) -> Iterator[Fixes]:
    """The fixes of a Dataset that lists observations, as the CF conventions' trajectories do."""
    for name, counts in list(dataset.variables.items()):
        if (sample := counts.attrs.get("sample_dimension")) in dataset.dims and counts.ndim == 1:
            owner = np.repeat(np.arange(counts.size), counts.values.astype(int))
            dataset = dataset.drop_vars([name]).isel({counts.dims[0]: xr.Variable(sample, owner)})
        elif (instance := counts.attrs.get("instance_dimension")) in dataset.dims:
            dataset = dataset.drop_vars([name]).isel({instance: counts.astype(int).compute()})
    position = _find(dataset, "lon", reading) or _find(dataset, "x", reading)
    dims = dataset[position].dims
    if not 0 < len(dims) < 3:
        raise InputError(f"{reading.name}: {position} must be over time and terminal, not {dims}.")
    dataset = dataset.drop_dims(set(dataset.dims) - set(dims))
    if (ids := _find(dataset, "id", reading)) is not None:
        reading.options.columns["id"] = ids
    size = max(1, _SLAB_CELLS * dataset.sizes[dims[0]] // max(dataset[position].size, 1))
    dataset = dataset.assign_coords({dim: dataset[dim] for dim in dims[:-1]})

    def slabs(*_: object) -> Iterator[Any]:
        for start in range(0, dataset.sizes[dims[0]], size):
            slab = dataset.isel({dims[0]: slice(start, start + size)})
            yield from read_frame(slab.to_dataframe(dims), reading.name)

    return table.read([pd.DataFrame()], reading, slabs)
