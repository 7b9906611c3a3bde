"""The labelled arguments of `solve` and `solve_table`, as plain arrays in one order."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from optran_xr.errors import InputError
from optran_xr.labelled.given import (
    as_dataset,
    column_of,
    in_order,
    is_plain,
    points_of,
    warn_of_unused,
)
from optran_xr.labels import aligned_previous, aligned_slots, labels_of
from optran_xr.methods import Method
from optran_xr.solvers.checking import Labels
from optran_xr.solvers.cost_tables import is_sparse
from optran_xr.traces.gate import align_stations, in_metres

# The arguments that may have labels, and what their axes run over.
_AXES = {
    "cost": ("terminal", "station"),
    "terminals": ("terminal",),
    "stations": ("station",),
    "capacity": ("station",),
    "weights": ("station",),
    "load_cost": ("station",),
    "demand": ("terminal",),
    "previous": ("terminal",),
}


def with_columns(given: Mapping[str, Any]) -> dict[str, Any]:
    """With the demand and the capacity of the tables of positions, unless others are given."""
    terminals, stations = given.get("terminals"), given.get("stations")
    warn_of_unused(terminals, stations, has_radio=False)
    own = {"demand": column_of(terminals, "demand"), "capacity": column_of(stations, "capacity")}
    return {**given, **{name: column for name, column in own.items() if given[name] is None}}


def matched(given: Mapping[str, Any], method: Method) -> tuple[dict[str, Any], Method, Labels]:
    """The arguments and the method's load cost, in the order of the first that has labels."""
    axes = _first_labels({**given, "load_cost": method.load_cost})
    arrays = dict(given)
    for name in given.keys() & {"cost", "capacity", "weights", "demand"}:
        arrays[name] = in_order(given[name], name, **{dim: axes[dim] for dim in _AXES[name]})
    if not is_plain(given["previous"]):
        arrays["previous"] = aligned_previous(given["previous"], axes["terminal"], axes["station"])
    if "terminals" in given:
        arrays["terminals"], arrays["stations"] = _on_one_plane(given, axes)
    if not is_plain(method.load_cost):
        method = replace(method, load_cost=aligned_slots(method.load_cost, axes["station"]))
    return arrays, method, Labels(**axes)


def _first_labels(given: Mapping[str, Any]) -> dict[str, pd.Index | None]:
    axes: dict[str, pd.Index | None] = {"terminal": None, "station": None}
    for name, dims in _AXES.items():
        values = given.get(name)
        if isinstance(values, dict) and axes[dims[0]] is None and not is_sparse(values):
            raise InputError(f"{name} is a dict, but nothing has labels to match. Give an array.")
        if is_sparse(values) or (name == "load_cost" and getattr(values, "ndim", 2) == 1):
            continue
        for axis, dim in enumerate(dims):
            if axes[dim] is None:
                axes[dim] = labels_of(values, dim, axis)
    return axes


def _on_one_plane(
    given: Mapping[str, Any], axes: Mapping[str, pd.Index | None]
) -> list[np.ndarray]:
    """The terminals and the stations in metres, on the plane that `assign` would choose."""
    points, frame = points_of(given["terminals"], "terminals", "terminal", axes["terminal"])
    sites, their_frame = points_of(given["stations"], "stations", "station", axes["station"])
    if frame is None and their_frame is None:
        return [points, sites]
    trace = as_dataset(points, frame, "terminal").expand_dims("time")
    stations = align_stations(as_dataset(sites, their_frame, "station"), trace)
    placed = (in_metres(trace, "terminals").isel(time=0), stations)
    return [np.column_stack([each["x"], each["y"]]) for each in placed]
