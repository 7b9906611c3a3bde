"""The user's own coordinates and attributes, which travel with a result and are never read.

They keep their names. Only where a result needs a name for something of ours is the user's kept as
`user_NAME`.
"""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import xarray as xr

from optran_xr.options import OPTIONS
from optran_xr.schema import INDEXES, RESULT, RESULT_DIMS, SIGNATURE, STATIONS, TRACE

Tags = dict[Hashable, xr.Variable]

# The attributes that a store and a run use for their own records.
BOOKKEEPING = ("complete", "fingerprint", "reports", "report_tiles", "run_folder", "store_id")
_PROVENANCE = ("format_version", "versions", "versions_on_resume", "workflow", "input_checksums")
_INPUTS = {"terminal": TRACE, "station": STATIONS}
_READ_BY_NAME = {*RESULT, SIGNATURE.name, "radio", "method"}


def tags_of(dataset: xr.Dataset, dim: str) -> Tags:
    """The user's further coordinates over "terminal" or "station", of an input or of a result."""
    ours = {dim, *_INPUTS[dim], *(INDEXES if SIGNATURE.name in dataset.data_vars else ())}
    return {
        name: dataset.variables[name].to_base_variable()
        for name in dataset.coords
        if name not in ours and dataset.variables[name].dims == (dim,)
    }


def with_tags(dataset: xr.Dataset, tags: Mapping[Hashable, xr.Variable]) -> xr.Dataset:
    """The Dataset with the user's coordinates, each under a name that is free."""
    taken = {*dataset.variables, *dataset.dims, *INDEXES}
    return dataset.assign_coords(_renamed(tags, taken)) if tags else dataset


def tags_of_scene(trace: xr.Dataset, stations: xr.Dataset) -> Tags:
    """The coordinates of the trace and the stations. A shared name goes to the trace's."""
    axes = {"time", "terminal", "station"}
    tags = _renamed(tags_of(trace, "terminal"), axes)
    return tags | _renamed(tags_of(stations, "station"), axes | set(tags))


def users_attributes(trace: xr.Dataset) -> dict[Hashable, Any]:
    """A trace's attributes, under names that no result and no store needs."""
    return _renamed(trace.attrs, {*OPTIONS, *BOOKKEEPING, *_PROVENANCE, "capacity_rule", "radio"})


def users_coordinates(result: xr.Dataset) -> Tags:
    """The coordinates of a result that label no dimension and are not ours."""
    return {
        name: result.variables[name].to_base_variable()
        for name in result.coords
        if name not in result.dims and not _is_ours(name, result.variables[name])
    }


def without_users_names(result: xr.Dataset) -> xr.Dataset:
    """The result with nothing of the user's that could be taken for ours."""
    result = result.drop_vars(users_coordinates(result))
    if demoted := [
        name for name in result.coords if _is_our_variable(name, result.variables[name])
    ]:
        result = result.reset_coords(demoted)
    if clashing := _READ_BY_NAME.intersection(result.dims):
        result = result.rename({dim: f"user_{dim}" for dim in clashing})
    if "radio" in result.attrs and not is_radio(result.attrs["radio"]):
        result.attrs = {name: value for name, value in result.attrs.items() if name != "radio"}
    return result


def is_radio(value: object) -> bool:
    """Whether an attribute holds the settings of a `Radio`, and not a word such as "LTE"."""
    return isinstance(value, str) and value.startswith("{") and '"path_loss"' in value


def _is_ours(name: Hashable, coordinate: xr.Variable) -> bool:
    if name in INDEXES or (name in RESULT_DIMS and not coordinate.dims):
        return True
    if name == "method":
        is_text = str(coordinate.values.flat[0] if coordinate.size else "{").startswith("{")
        return "solver" in coordinate.dims or (is_text and not _INPUTS.keys() & {*coordinate.dims})
    if _is_our_variable(name, coordinate):
        return True
    # A single value is what is left of a swept dimension after one case was selected.
    return not coordinate.dims and name not in _READ_BY_NAME


def _is_our_variable(name: Hashable, coordinate: xr.Variable) -> bool:
    """Whether this is a variable of ours after `set_coords`. Ours all have a description."""
    if "description" not in coordinate.attrs or name in INDEXES or name in coordinate.dims:
        return False
    if name in RESULT:
        return _INPUTS.keys() & {*coordinate.dims} == _INPUTS.keys() & {*RESULT[str(name)].dims}
    return str(name).startswith(("station_", "terminal_"))


def _renamed(values: Mapping[Hashable, Any], taken: Collection[Hashable]) -> dict[Hashable, Any]:
    renamed = {}
    for name, value in values.items():
        free = name
        while free in taken or free in renamed or (free != name and free in values):
            free = f"user_{free}"
        renamed[free] = value
    return renamed
