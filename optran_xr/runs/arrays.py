"""A workflow's table of costs or of path losses, from a netCDF file or a zarr store."""

from contextlib import ExitStack
from math import prod

import xarray as xr

from optran_xr import time_chunks
from optran_xr.errors import InputError, suggest
from optran_xr.runs.sections import ArraySection
from optran_xr.traces.discovery import find_files, is_zarr
from optran_xr.traces.formats.gridded import is_netcdf, open_stored
from optran_xr.traces.gate import frame_of, in_seconds, valid


def open_array(file: ArraySection, key: str, usual_name: str, length: int | None) -> xr.DataArray:
    """The variable that is named, or has the usual name, or alone could be it. Lazy over time."""
    dataset = in_seconds(_opened(file.path, key), key)
    names = [str(name) for name, each in dataset.data_vars.items() if each.ndim > 1]
    fitting = [name for name in names if "station" in dataset[name].dims] or names
    name = file.variable or (fitting[0] if len(fitting) == 1 else usual_name)
    if name not in names:
        raise InputError(
            f"{key}: {file.path} has no table {name!r}, but {', '.join(names) or 'none at all'}."
            f"{suggest(name, names)} A workflow chooses one with {{path: ..., variable: NAME}}."
        )
    array = dataset[name]
    if "time" in array.dims:
        cells = prod(size for dim, size in array.sizes.items() if dim != "time")
        length = length or time_chunks.chunk_length(array.sizes["time"], cells, 1)
        array = array.chunk(dict.fromkeys(array.dims, -1) | {"time": length})
    array = xr.DataArray(valid(array.variable), array.coords)
    # A map's CRS is stated for the whole file.
    crs = frame_of(dataset).crs or frame_of(array).crs
    return array if crs is None else array.assign_attrs(crs=crs)


def _opened(path: str, key: str) -> xr.Dataset:
    if is_zarr(path, {}):
        return open_stored(path, {})
    with ExitStack() as stack:
        first, *more = find_files(path, {}, stack)
        if more or not is_netcdf(first):
            raise InputError(
                f"{key}: {path} is not one netCDF file or zarr store. Write the table with "
                "xarray's to_netcdf or to_zarr."
            )
        return open_stored(first, {})
