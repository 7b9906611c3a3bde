"""netCDF files, zarr stores and Datasets."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.errors import InputError, suggest
from optran_xr.traces.files import File
from optran_xr.traces.fixes import Fixes, Reading, made_unique
from optran_xr.traces.formats import table
from optran_xr.traces.gate import LON_LAT, frame_of, times_of, valid
from optran_xr.traces.options import FIRST_EPOCH, FOREVER, SECOND, Chunks, StorageOptions
from optran_xr.traces.projection import Plane, crs_of, in_units_of, parse_crs, source_crs
from optran_xr.traces.snapshots import chunk_length
from optran_xr.traces.tables.frames import read_frame
from optran_xr.traces.tables.names import rank
from optran_xr.traces.tables.rows import Rows
from optran_xr.traces.timeline import usual_step
from optran_xr.traces.units import DEGREES, METRES, converted, size_of

DIMS = ("time", "terminal")
_SLAB_CELLS = 1 << 19
_OTHERS = {"terminal": ("time", "demand", "height"), "station": ()}
_STANDARD_NAMES = {"id": "trajectory_id", "lon": "longitude", "lat": "latitude", "time": "time"}
_STANDARD_NAMES |= {axis: f"projection_{axis}_coordinate" for axis in "xy"}


def is_netcdf(file: File) -> bool:
    """Whether a file is netCDF, classic or HDF5."""
    return file.magic.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def open_stored(source: File | str, storage_options: StorageOptions) -> xr.Dataset:
    """A netCDF file or a zarr store, with its values still on disk where that is possible."""
    name = source if isinstance(source, str) else source.name
    try:
        if isinstance(source, str):
            from optran_xr.traces.formats.zarr_store import open_zarr

            return open_zarr(source, storage_options)
        engine = "scipy" if source.magic.startswith(b"CDF") else "h5netcdf"
        if source.is_plain_local:
            return xr.open_dataset(source.full_name, engine=engine, cache=False)
        with source.seekable() as stream:
            return xr.load_dataset(stream, engine=engine)
    except InputError:
        raise
    except Exception as error:  # three libraries, each with its own errors for a damaged store
        raise InputError(f"{name} cannot be read as netCDF or zarr: {error!r:.300}") from None


def joined(parts: list[xr.Dataset], reading: Reading, chunks: Chunks) -> xr.Dataset:
    """One trace from files that each hold a span of its time."""
    parts = [gated(part, reading, "terminal", chunks) for part in parts]
    if len(parts) == 1:
        return parts[0]
    try:
        if any(crs_of(part) != crs_of(parts[0]) for part in parts):
            raise ValueError("their coordinate systems differ")
        lazy = [part.chunk() for part in parts]
        return xr.concat(lazy, "time", data_vars="minimal", join="outer").sortby("time")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{reading.name}: the files cannot be joined in time: {error}") from None


def texts(values: np.ndarray) -> list[str]:
    """Labels as text."""
    return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.tolist()]


def _find(dataset: xr.Dataset, role: str, reading: Reading) -> str | None:
    chosen, names = reading.options.columns, [str(name) for name in dataset.variables]
    if role in chosen:
        if chosen[role] is not None and chosen[role] not in dataset.variables:
            raise InputError(
                f"{reading.name} has no variable {chosen[role]!r}, which columns= names as "
                f"{role}.{suggest(chosen[role], names)} It has {', '.join(names)}."
            )
        return None if chosen[role] is None else str(chosen[role])
    for name in names:
        attrs = dataset.variables[name].attrs
        marked = (attrs.get("cf_role"), attrs.get("standard_name"))
        if (
            role in _STANDARD_NAMES
            and _STANDARD_NAMES[role] in marked
            and (role == "id" or not any(rank(n, role) == 0 for n in names))
        ):
            return name
    ranked = [(r, n) for n in names if (r := rank(n.removeprefix("terminal_"), role)) is not None]
    return min(ranked)[1] if ranked else None


def gated(dataset: xr.Dataset, reading: Reading, dim: str, chunks: Chunks = None) -> xr.Dataset:
    """The Dataset with our names and units, and NaN for fill values. No data is loaded.

    `x` and `y` are in the units of the attribute `crs`, else in metres.
    """
    pairs, options = [("x", "y"), ("lon", "lat")], reading.options
    for pair in pairs[::-1] if {"lon", "lat"} & set(options.columns) else pairs:
        x, y = (_find(dataset, role, reading) for role in pair)
        if x and y and not {x, y} <= set(dataset.dims):
            break
    else:
        raise InputError(
            f"{reading.name} has no variables x and y, or lon and lat, for each {dim}. It has "
            f"{', '.join(map(str, dataset.variables)) or 'none'}. Name them with columns=."
        )
    found = {"x": x, "y": y} | {role: _find(dataset, role, reading) for role in _OTHERS[dim]}
    names = {role: name for role, name in found.items() if name}
    if "height" in names and "height" not in options.columns:
        height = dataset[names["height"]]
        fits = height.dtype.kind in "fiu" and {*height.dims} <= {*dataset[x].dims}
        if not (fits and size_of(height.attrs.get("units", "m"), METRES)):
            del names["height"]
    time = dataset[names["time"]].dims if "time" in names else ("time",)
    new = {
        role: valid(_lazy(dataset.variables[name], time, chunks)) for role, name in names.items()
    }
    if wrong := [n for r, n in names.items() if r != "time" and new[r].dtype.kind not in "fiu"]:
        raise InputError(f"{reading.name}: {wrong[0]} must be numbers.")
    stated, units = frame_of(dataset, (x, y))
    degrees = pair[0] == "lon" or size_of(units[0], DEGREES)
    rotated = dataset[x].attrs.get("standard_name") == "grid_longitude"
    geographic = (
        (crs := parse_crs(stated)) and crs.is_geographic and (rotated or not crs.is_derived)
    )
    reading.crs = LON_LAT if degrees and not geographic else stated
    crs = source_crs(reading)
    new["x"], new["y"] = in_units_of(crs, new["x"], new["y"], units, reading.name)
    if "height" in new:
        unit = new["height"].attrs.get("units")
        new["height"] = converted(new["height"], unit, "length", f"{reading.name}: height")
    if "time" in new and new["time"].dtype.kind in "fiu" and "units" in new["time"].attrs:
        new["time"] = times_of(new["time"].compute(), f"{reading.name}: time")
    reading.unread = "z" if "z" in dataset and "z" not in names.values() else ""
    reading.says_metres |= units[0] is not None
    reading.columns = reading.columns or ", ".join(
        f"{r}={n}" for r, n in names.items() if r != "time"
    )
    reading.extras = tuple(role for role in ("demand", "height") if role in new)
    if names.get("time") == "time" and dataset["time"].dtype.kind == "M":
        del new["time"], names["time"], found["time"]  # so dates keep their zone
    rest = dataset.drop_vars([*names.values(), *found], errors="ignore")
    rest = rest.assign({role: (values.dims, values.data) for role, values in new.items()})
    rest.attrs = {k: v for k, v in dataset.attrs.items() if k not in ("crs", "grid_mapping")}
    return rest.assign_attrs(Plane(target=crs).attrs)


def _lazy(variable: xr.Variable, time: tuple[Hashable, ...], chunks: Chunks) -> xr.Variable:
    """A variable that is still on disk, in dask chunks, so that arithmetic does not load it."""
    if (
        variable.chunks
        or "dtype" not in variable.encoding
        or not variable.dims
        or variable.dtype.kind == "M"
    ):
        return variable
    along = next(dim for dim in (*time[-1:], *variable.dims) if dim in variable.dims)
    size = max(variable.sizes[along], 1)
    return variable.chunk({along: chunk_length(chunks or "auto", size, variable.size // size)})


def as_grid(dataset: xr.Dataset, reading: Reading) -> xr.Dataset | None:
    """The variables of a gated Dataset over (time, terminal), if it is such a grid."""
    along = dataset["time"].dims if "time" in dataset.variables else ("time",)
    dims = dataset["x"].dims
    if len(along) != 1 or len(dims) != 2 or along[0] not in dims or {*dataset["y"].dims} != {*dims}:
        return None
    across = next(dim for dim in dims if dim != along[0])
    variables = {}
    for name in ("x", "y", *reading.extras):
        values = dataset[name].variable
        if not set(values.dims) <= set(dims):
            raise InputError(f"{reading.name}: {name} must be numbers over {dims}.")
        if values.ndim < 2:
            values = values.set_dims({dim: dataset.sizes[dim] for dim in dims})
        variables[name] = xr.Variable(DIMS, values.transpose(along[0], across).data)
    ids = _find(dataset, "id", reading)
    labels = dataset[ids if ids and dataset[ids].dims == (across,) else across].values
    times, labels = _times(dataset["time"], reading), np.array(made_unique(texts(labels)), object)
    return xr.Dataset(variables, {"time": times, "terminal": labels}, dataset.attrs)


def _times(time: xr.DataArray, reading: Reading) -> np.ndarray:
    """Naive UTC dates, or seconds."""
    values = time.values
    if isinstance(time.dtype, pd.DatetimeTZDtype):
        values = pd.DatetimeIndex(time.data).tz_convert(None).values
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    elif values.dtype.kind in "fiu":
        values = values.astype(float)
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
    reading.motion, reading.least_max_gap = "stepped", FOREVER
    reading.period = usual_step(time)
    reading.cover(int(time[0]), int(time[-1]))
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
        for name in reading.extras:
            fixes[name] = slab[name].values[present]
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
    dims, crs, ids = dataset["x"].dims, reading.crs, _find(dataset, "id", reading)
    if not 0 < len(dims) < 3:
        raise InputError(f"{reading.name}: positions must be over time and terminal, not {dims}.")
    dataset = dataset.drop_dims(set(dataset.dims) - set(dims))
    roles = [role for role in ("x", "y", "time", *reading.extras) if role in dataset.variables]
    others = {k: v for k, v in reading.options.columns.items() if k not in ("lon", "lat")}
    reading.options.columns = others | {role: role for role in roles} | ({"id": ids} if ids else {})
    size = max(1, _SLAB_CELLS * dataset.sizes[dims[0]] // max(dataset["x"].size, 1))
    dataset = dataset.assign_coords({dim: dataset[dim] for dim in dims[:-1]})

    def slabs(*_: object) -> Iterator[Rows]:
        for start in range(0, dataset.sizes[dims[0]], size):
            slab = dataset.isel({dims[0]: slice(start, start + size)})
            yield from read_frame(slab.to_dataframe(dims), reading.name)

    reading.columns = ""
    yield from table.read([pd.DataFrame()], reading, slabs)
    reading.crs, reading.remedies = crs, {}
