"""Where every input meets the stations, the terminals and the snapshots: by label, or not at all.

A dict, a Series, a DataFrame or a DataArray with coordinates has labels. Anything else is taken
in order.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from optran_xr.arrays import Integers
from optran_xr.errors import InputError

# The labels along a dimension, or None to take the values as they come.
Axis: TypeAlias = "pd.Index | Sequence[Hashable] | NDArray[Any] | None"
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_AXES = ("time", "terminal", "station")
_KINDS_OF_TIME = {"M": "dates", "m": "durations", **dict.fromkeys("fiu", "seconds")}
_SECONDS = ("s", "sec", "secs", "second", "seconds")
# Simulators' clocks add up steps, so their 0.3 s may be 0.30000000000000004.
_SAME_SECOND = {8: 1e-12, 4: 2.0**-22, 2: 2.0**-9}  # by the bytes of a float


def aligned(values: Any, name: str, *, time: pd.Index | None = None, **axes: Axis) -> Any:
    """The data of `values` over ([time,] *axes), in the order of each axis's labels.

    Such as `aligned(capacity, "capacity", time=time, station=labels)`. An axis of None is taken as
    it comes. Along time each snapshot gets the latest record. A single value stays one, a lazy
    array stays lazy, and the result has time only if `values` has.
    """
    wanted = {dim: None if labels is None else pd.Index(labels) for dim, labels in axes.items()}
    values = _as_data_array(values, name, wanted, time is not None)
    if isinstance(values, xr.DataArray):
        values = _reordered(values, name, time, wanted)
    array = values if hasattr(values, "dask") else _array(values, name)
    sizes = [None if labels is None else len(labels) for labels in wanted.values()]
    shapes = [[], sizes] if time is None else [[], sizes, [len(time), *sizes]]
    if not any(_fits(array.shape, shape) for shape in shapes):
        each = " and ".join(dim for dim, labels in wanted.items() if labels is not None)
        timed = "" if time is None else f" or one per snapshot and {each} {tuple(shapes[2])}"
        raise InputError(
            f"{name} must {'be a number, ' if len(sizes) == 1 else 'have '}one per {each} "
            f"{tuple(sizes)}{timed}, but its shape is {array.shape}.".replace("None", "any")
        )
    return array


def aligned_points(values: Any, name: str, dim: str, labels: Axis) -> Any:
    """(x, y) rows in the order of `labels`. Columns that are named x and y are taken by name."""
    if isinstance(values, xr.Dataset) and {"x", "y"} <= values.variables.keys():
        values = values.reset_coords()[["x", "y"]].to_dataarray("axis")
    if isinstance(values, pd.DataFrame) and {"x", "y"} <= set(values.columns):
        values = values[["x", "y"]]
    if isinstance(values, xr.DataArray):
        for other, index in values.indexes.items():
            if other != dim and set(index) == {"x", "y"}:
                values = values.sel({other: ["x", "y"]}).transpose(..., other)
    return aligned(values, name, **{dim: labels, "axis": None})


def aligned_previous(values: Any, terminals: Axis, stations: Axis, name: str = "previous") -> Any:
    """An assignment in the order of `terminals`. Numbers are indices; text names a station."""
    array = np.asarray(aligned(values, name, terminal=terminals))
    if array.dtype.kind in "fiub" or not array.ndim:
        return array
    named = np.array([isinstance(each, str) for each in array], bool)
    known = pd.Index([] if stations is None else stations)
    indices = np.where(named | pd.isna(array), -1, array.astype(object))
    indices[named] = places(known, pd.Index(array[named]), "stations", "station")
    return indices


def aligned_slots(load_cost: Any, stations: Axis) -> Any:
    """A load cost with a row for each station in their order, or one row for all, or a name."""
    if isinstance(load_cost, pd.Series) and _names_stations(load_cost.index, stations):
        load_cost = load_cost.to_dict()
    if isinstance(load_cost, Mapping):  # rows may differ in length, since the last entry repeats
        rows = {label: pd.Series(np.ravel(row)) for label, row in load_cost.items()}
        load_cost = pd.DataFrame(rows).ffill().T.rename_axis("station")
    if isinstance(load_cost, pd.DataFrame | xr.DataArray) and load_cost.ndim == 2:
        return np.asarray(aligned(load_cost, "load_cost", station=stations, slot=None))
    if "station" in getattr(load_cost, "dims", ()):
        return np.asarray(aligned(load_cost, "load_cost", station=stations))[:, None]
    return load_cost


def _names_stations(index: pd.Index, stations: pd.Index | None) -> bool:
    """Whether a Series of load costs has one for each station, and not one for each slot."""
    if index.name in ("station", "slot") or _is_unlabelled(index):
        return index.name == "station"
    return index.dtype.kind not in "iu" or _is_shuffle_of(index, stations)


def labels_of(values: object, dim: str, axis: int = 0) -> pd.Index | None:
    """The labels that `values` has for `dim`, which is its `axis` if it has no such name."""
    if isinstance(values, xr.DataArray | xr.Dataset):
        if dim not in values.dims and isinstance(values, xr.DataArray) and axis < values.ndim:
            dim = dim if values.dims[axis] in _AXES else str(values.dims[axis])
        return values.indexes.get(dim)
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.axes[axis] if axis < values.ndim else None
    return pd.Index(list(values)) if isinstance(values, Mapping) and axis == 0 else None


def index_of(dataset: xr.Dataset | xr.DataArray, dim: str, name: str) -> pd.Index:
    """The labels along a dimension, each once. Without any, a RangeIndex that has no name."""
    if dim in dataset.xindexes:
        index = dataset.xindexes[dim].to_pandas_index()
    elif dim in dataset.coords and dataset.coords[dim].dims == (dim,):
        index = pd.Index(dataset.coords[dim].to_numpy(), name=dim)
    else:
        return pd.RangeIndex(dataset.sizes[dim])
    _require_unique(index, name, dim)
    return index


def places(own: pd.Index, labels: pd.Index, name: str, dim: str) -> Integers:
    """Where each of `labels` is in `own`. Files give 7 as text or as a number, so both match."""
    _require_unique(own, name, dim)
    found = own.get_indexer(labels)
    if (found < 0).any() and (texts := _as_text(own)).is_unique:
        found = np.where(found < 0, texts.get_indexer(_as_text(labels)), found)
    if (found < 0).any():
        raise InputError(
            f"{name} has no value for the {dim} {labels.tolist()[found.argmin()]!r}. Labels are "
            f"matched, and it has {', '.join(map(repr, own[:4].tolist())) or 'none'}"
            f"{', ...' if len(own) > 4 else ''}. Add it, or drop its labels: a plain array is "
            f"taken in the order of the {dim}s."
        )
    return found


def held(table: Labelled, time: pd.Index, name: str) -> Labelled:
    """A Dataset or DataArray with one record for each snapshot."""
    if "time" not in table.dims:
        return table
    if "time" not in table.coords:
        if table.sizes["time"] != len(time):
            raise InputError(
                f"{name} has {table.sizes['time']} times without labels, but the trace has "
                f"{len(time)} snapshots. Give it a time coordinate."
            )
        return table
    records, units = index_of(table, "time", name), table["time"].attrs.get("units", "s")
    if records.dtype.kind in "fiu" and str(units).lower() not in _SECONDS:
        raise InputError(f"{name}: time is in {units!r}. Convert it to seconds, or to dates.")
    if records.equals(time):
        return table
    return table.isel(time=latest_records(records, time, name))


def latest_records(records: pd.Index, time: pd.Index, name: str) -> Integers:
    """For each snapshot, the position in `records` of the latest one at or before it."""
    if _is_unlabelled(time):
        raise InputError(
            f"{name} has times, but the trace has none to match them with. Give the trace a time "
            f"coordinate, or take that of {name} away and give one record for each snapshot."
        )
    kinds = [_KINDS_OF_TIME.get(index.dtype.kind, "text") for index in (records, time)]
    if kinds[0] != kinds[1]:
        raise InputError(
            f"{name}: time is in {kinds[0]}, but the trace's is in {kinds[1]}. Convert one of them."
        )
    if len(records) == 0 or records.hasnans:
        raise InputError(f"{name}: time is empty or has missing values.")
    if getattr(time, "tz", None) is not None and records.tz is None:
        raise InputError(
            f"{name}: time has no zone, but the trace's is in {time.tz}. Say which is meant, with "
            f"tz_localize('{time.tz}') or tz_localize('UTC')."
        )
    moments, known = in_utc(time).to_numpy(), in_utc(records).to_numpy()
    if widths := [each.itemsize for each in (moments, known) if each.dtype.kind == "f"]:
        moments, known = moments.astype(np.float64), known.astype(np.float64)
        rounding = np.abs(moments) * _SAME_SECOND[min(*widths, 8)]
        if min(widths) < 8 and (np.diff(moments) <= rounding[1:]).any():
            raise InputError(
                f"{name}: float32 cannot tell the snapshots near {moments[-1]:g} s apart. Give "
                "both times as float64."
            )
        moments = moments + rounding
    order = np.argsort(known)
    latest = np.searchsorted(known[order], moments, side="right") - 1
    if latest[0] < 0:
        raise InputError(
            f"{name}: the first record is at {records.min()}, after the trace's first snapshot at "
            f"{time[0]}. Add an earlier record (NaN means off), or start the trace later."
        )
    return order[latest]


def in_utc(time: pd.Index) -> pd.Index:
    """Time as results hold it: dates are in UTC, without a zone."""
    return time if getattr(time, "tz", None) is None else time.tz_convert(None)


def is_time(index: pd.Index) -> bool:
    return index.dtype.kind in _KINDS_OF_TIME


def _is_unlabelled(index: pd.Index) -> bool:
    """Whether this is the count from 0 that pandas gives rows which have no labels."""
    counts = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    return counts and index.name is None


def _require_unique(index: pd.Index, name: str, dim: str) -> None:
    if not index.is_unique:
        raise InputError(
            f"{name}: the {dim} {index[index.duplicated()][0]} occurs twice. "
            f"Give each {dim} its own label."
        )


def _as_text(index: pd.Index) -> pd.Index:
    whole = [int(each) if isinstance(each, float) and each.is_integer() else each for each in index]
    return pd.Index([str(each) for each in whole], object)


def _fits(shape: tuple[int, ...], sizes: list[Any]) -> bool:
    return len(shape) == len(sizes) and all(
        size in (None, found) for size, found in zip(sizes, shape, strict=True)
    )


def _array(values: object, name: str) -> NDArray[Any]:
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be an array of numbers, not {values!r:.60}.") from None


def _as_data_array(values: Any, name: str, axes: Mapping[str, Any], timed: bool) -> Any:
    """What has labels as a DataArray, and anything else as it is."""
    dims = list(axes)
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), pd.Index(list(values), name=dims[0]))
    if isinstance(values, pd.DataFrame) and len(dims) == 1:
        is_column = values.shape[1] == 1 and not (timed and len(axes[dims[0]]) == 1)
        values, dims = (values.iloc[:, 0], dims) if is_column else (values, ["time", *dims])
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    if values.ndim == 1 and values.index.nlevels == 1 and values.index.dtype.kind in "Mm":
        dims = ["time"]
    if values.ndim == 1 and values.index.nlevels > 1:
        raise InputError(f"{name} has several levels of labels. Pass its .to_xarray().")
    data = values.to_numpy(na_value=np.nan) if values.isna().any(axis=None) else values.to_numpy()
    if values.ndim == 1 and data.dtype == object and len(data) and np.ndim(data[0]):
        data = _array(data.tolist(), name)
    if data.ndim > len(dims):
        raise InputError(f"{name} must have one number for each {dims[0]}.")
    coords = {
        dim: index.rename(dim)
        for dim, index in zip(dims, values.axes, strict=False)
        if not _is_unlabelled(index) or _is_shuffle_of(index, axes.get(dim))
    }
    return xr.DataArray(data, coords, dims[: data.ndim])


def _is_shuffle_of(count: pd.Index, labels: pd.Index | None) -> bool:
    """A count from 0 is taken for labels where it holds every one of them."""
    return labels is not None and bool(_as_text(labels).isin(_as_text(count)).all())


def _reordered(
    values: xr.DataArray, name: str, time: pd.Index | None, axes: Mapping[str, Any]
) -> Any:
    allowed = [*axes] if time is None else ["time", *axes]
    stray = [dim for dim in values.dims if dim not in allowed]
    missing = [dim for dim in axes if dim not in values.dims]
    if stray and (len(stray) != len(missing) or set(stray) & set(_AXES)):
        listed = ", ".join(allowed[:-1])
        wanted = f"{listed}, {allowed[-1]} or both" if len(allowed) == 2 else ", ".join(allowed)
        raise InputError(f"{name} must be over {wanted}, not {stray[0]!r}.")
    if stray:
        values = values.drop_vars(missing, errors="ignore")
        values = values.rename(dict(zip(stray, missing, strict=True)))
    for dim, labels in axes.items():
        if labels is None or dim not in values.dims:
            continue
        if dim in values.coords and not (own := index_of(values, dim, name)).equals(labels):
            values = values.isel({dim: places(own, labels, name, dim)})
        if values.sizes[dim] != len(labels):
            raise InputError(f"{name} has {values.sizes[dim]} values for {len(labels)} {dim}s.")
    variable = (values if time is None else held(values, time, name)).variable
    if not variable.ndim:
        return variable.data
    if len(axes) > 1 and (lacking := [dim for dim in axes if dim not in variable.dims]):
        raise InputError(f"{name} must be over {' and '.join(axes)}, but has no {lacking[0]}.")
    sizes = {"time": variable.sizes["time"]} if "time" in variable.dims else {}
    sizes |= {dim: variable.sizes[dim] if each is None else len(each) for dim, each in axes.items()}
    return variable.set_dims(sizes).data
