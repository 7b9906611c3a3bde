"""Indices into stations and terminals, corrected after either was sorted or selected."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.results.making import index_variable
from optran_xr.results.signature import with_stations
from optran_xr.schema import SIGNATURE

_NOBODY = -1
# The variables that hold indices into each dimension.
INDEXING = {
    "station": ("assignment", "previous", "initial_assignment", "share_station"),
    "terminal": ("share_terminal",),
}
SOME_STATIONS = (
    "result lacks some of its stations, or has one twice, and this needs each of them once. "
    "Select stations afterwards, from the table or the metrics."
)


def with_whole_indices(result: xr.Dataset) -> xr.Dataset:
    """An outer join makes floats of the indices, with NaN for the terminals that a run lacked."""
    names = [name for names in INDEXING.values() for name in names if name in result.variables]
    whole = {
        name: xr.apply_ufunc(
            _whole, variable, dask="parallelized", output_dtypes=[np.int32], keep_attrs=True
        )
        for name in names
        if (variable := result.variables[name]).dtype.kind == "f"
    }
    return result.assign(whole) if whole else result


def renumbered(result: xr.Dataset, dim: str) -> xr.Dataset:
    """With indices that count along `dim` as it now stands. Lazy variables stay lazy.

    The share of a terminal that was left out becomes an empty slot.
    """
    index = result.variables.get(f"{dim}_index")
    if index is None:
        return result
    if index.chunks:
        index = index.compute(scheduler="synchronous")
    size = result.sizes[dim]
    signature = result.variables[SIGNATURE.name]
    if (
        size == signature.attrs.get(f"{dim}s")
        and index.ndim == 1
        and np.array_equal(index, np.arange(size))
    ):
        return result
    moved = {
        name: xr.apply_ufunc(
            _new_places,
            result.variables[name],
            index,
            kwargs={"must_remain": dim == "station"},
            input_core_dims=[[], [dim]],
            dask="parallelized",
            output_dtypes=[np.int32],
            keep_attrs="override",
        )
        for name in INDEXING[dim]
        if name in result.variables
    }
    if dim == "station":
        moved[SIGNATURE.name] = with_stations(signature, result["station"].values.tolist())
    else:
        is_used = moved["share_terminal"] != _NOBODY
        moved["share_station"] = result.variables["share_station"].where(is_used, _NOBODY)
        moved["share_fraction"] = result.variables["share_fraction"].where(is_used, 0.0)
    return result.assign(moved).assign_coords({f"{dim}_index": index_variable(dim, size)})


def _whole(indices: NDArray[np.floating]) -> NDArray[np.int32]:
    known = np.where(np.isnan(indices), _NOBODY, indices)
    if (known != np.round(known)).any():
        raise InputError(
            "result: the assignment has fractions, as after a mean or an interpolation. Take "
            "those of the metrics instead."
        )
    return known.astype(np.int32)


def _new_places(
    old: NDArray[np.int32], index: NDArray[np.number], must_remain: bool
) -> NDArray[np.int32]:
    """Where each of `old` stands along the last axis of `index`. Negative codes stay."""
    unused = int(max(np.nan_to_num(index).max(initial=0), old.max(initial=0))) + 1
    places = np.full((*index.shape[:-1], unused + 1), _NOBODY, np.int32)
    # A station that one of the joined runs lacked has NaN there.
    known = np.where(np.isnan(index), unused, index).astype(np.intp)
    np.put_along_axis(places, known, np.arange(index.shape[-1]), axis=-1)
    rank = max(old.ndim + 1, places.ndim)
    places, asked = (np.array(each, copy=None, ndmin=rank) for each in (places, old[..., None]))
    new = np.take_along_axis(places, asked.clip(0), axis=-1)[..., 0]
    if must_remain and ((old >= 0) & (new == _NOBODY)).any():
        raise InputError(SOME_STATIONS)
    return np.where(old >= 0, new, old)
