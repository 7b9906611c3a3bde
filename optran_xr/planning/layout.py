"""A placement's stations as one Dataset: first the existing ones, then the possible new ones."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr import labels
from optran_xr.errors import InputError
from optran_xr.labelled.given import as_stations
from optran_xr.planning.equipment import Cell, equipped, in_common_units
from optran_xr.traces import align_stations, in_seconds


@dataclass(frozen=True)
class StationLayout:
    """The first `existing` stations stay. They have no `capacity` under a rule, or no limit."""

    stations: xr.Dataset
    existing: int
    rule: str | None


def lay_out(
    trace: xr.Dataset, k: int, capacity: Any, existing: object, candidates: object, cell: Cell
) -> StationLayout:
    """The existing stations, followed by the free candidates or else by k at the origin."""
    time = labels.index_of(in_seconds(trace), "time", "trace")
    old = None if existing is None else _checked(existing, "existing", trace, time)
    sites = None if candidates is None else _checked(candidates, "candidates", trace, time)
    new = _blank(k, old) if sites is None else sites
    rule = capacity if isinstance(capacity, str) else None
    if rule:
        new = new.drop_vars("capacity", errors="ignore")
        old = None if old is None else old.drop_vars("capacity", errors="ignore")
    elif capacity is not None:
        old, new = _with_capacity(capacity, old, new, time)
    if candidates is not None:
        new = _free(new, old, k)
    new = equipped(new, old, cell)
    if old is None:
        return StationLayout(new, 0, rule)
    return StationLayout(_joined(old, new), old.sizes["station"], rule)


def _checked(given: object, name: str, trace: xr.Dataset, time: pd.Index) -> xr.Dataset:
    stations = as_stations(given, name)
    stations = labels.held(align_stations(stations, trace, name), time, name).compute()
    index = labels.index_of(stations, "station", name)
    names = index if "station" in stations.coords else _as_text(index)
    stations = stations.drop_dims(set(stations.dims) - {"time", "station"})
    scalars = [each for each, coord in stations.coords.items() if "station" not in coord.dims]
    return stations.drop_vars(scalars).assign_coords(station=names.to_numpy())


def _blank(k: int, old: xr.Dataset | None) -> xr.Dataset:
    """k stations at the origin, whose numbers continue those of the existing ones."""
    taken = pd.Index([], object) if old is None else old.indexes["station"]
    if taken.dtype.kind in "iu":
        names = pd.Index(taken.max() + 1 + np.arange(k))
    else:
        names = _as_text(range(len(taken), 2 * len(taken) + k))
        names = names[~names.isin(_as_text(taken))][:k]
    return xr.Dataset({axis: ("station", np.zeros(k)) for axis in "xy"}, {"station": names.values})


def _with_capacity(
    capacity: Any, old: xr.Dataset | None, new: xr.Dataset, time: pd.Index
) -> tuple[xr.Dataset | None, xr.Dataset]:
    """Give `capacity` to the new stations.

    The existing stations get it too if it has values for them, or if they have no capacity.
    """

    def given(names: pd.Index) -> xr.Variable:
        values = np.asarray(labels.aligned(capacity, "capacity", time=time, station=names))
        if values.dtype.kind not in "fiu" or (values.ndim == 0 and np.isnan(values)):
            raise InputError(
                f"capacity must be a number, one per station, 'equal' or 'peak', not "
                f"{capacity!r:.60}."
            )
        values = values.astype(float) + np.zeros(len(names))
        return xr.Variable(("time", "station")[-values.ndim :], values)

    names, count = new.indexes["station"], 0 if old is None else old.sizes["station"]
    if old is None:
        return None, new.assign(capacity=given(names))
    if (named := labels.labels_of(capacity, "station", max(np.ndim(capacity) - 1, 0))) is None:
        is_for_all = np.shape(capacity)[-1:] == (count + len(names),)
    else:
        is_for_all = _as_text(old.indexes["station"]).isin(_as_text(named)).any()
    if "capacity" in old and not is_for_all:
        return old, new.assign(capacity=given(names))
    every = given(old.indexes["station"].append(names))
    return old.assign(capacity=every[..., :count]), new.assign(capacity=every[..., count:])


def _free(sites: xr.Dataset, old: xr.Dataset | None, k: int) -> xr.Dataset:
    """The candidates that can be chosen: those that are on, and are not built already."""
    if timed := [
        name for name in ("x", "y", "capacity") if "time" in sites.get(name, sites.station).dims
    ]:
        raise InputError(
            f"candidates: {timed[0]} changes over time, but a site is chosen once. Select one time."
        )
    if np.isinf(sites["x"] + sites["y"]).any():
        raise InputError("candidates has an infinite coordinate. Remove that site.")
    usable = (sites["x"] + sites["y"]).notnull()
    if "capacity" in sites:
        if (negative := sites["capacity"].values < 0).any():
            label = sites["station"].values[negative][0]
            raise InputError(f"candidates: the capacity of {label!r} is negative. Give 0 or more.")
        usable &= sites["capacity"] > 0
    if old is not None:
        namesakes = old[["x", "y"]].reindex(station=sites["station"].values)
        built = abs(namesakes["x"] - sites["x"]) + abs(namesakes["y"] - sites["y"]) < 1e-3
        usable &= ~built.any(set(built.dims) - {"station"})
    if (count := int(usable.sum())) < k:
        others = sites.sizes["station"] - count
        raise InputError(
            f"{k} stations cannot be chosen from {count} candidates"
            + (f" ({others} more are off, or exist already)" if others else "")
            + ". Ask for fewer stations, or list more sites."
        )
    return sites.isel(station=usable.values)


def _joined(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    old, new = in_common_units(old, new)
    first, second = (each.indexes["station"] for each in (old, new))
    if first.dtype != second.dtype or second.isin(first).any():
        first, second = _as_text(first), _as_text(second)
        while (clash := second.isin(first)).any() or not second.is_unique:
            second = second.where(~(clash | second.duplicated()), "new-" + second)
    tags = {*old.coords, *new.coords} - {"station"}
    parts = [each.drop_vars("station").reset_coords() for each in (old, new)]
    variables = {}
    for name in dict.fromkeys([*parts[0], *parts[1]]):
        given = [part.variables[name] for part in parts if name in part]
        sizes = dict(max(given, key=lambda each: each.ndim).transpose(..., "station").sizes)
        is_text = any(each.dtype.kind not in "fiub" for each in given)
        blank = xr.Variable((), "" if is_text else np.inf if name == "capacity" else np.nan)
        pieces = [
            part.variables.get(name, blank).set_dims(sizes | {"station": part.sizes["station"]})
            for part in parts
        ]
        values = np.concatenate(
            [each.values.astype(object) if is_text else each for each in pieces], -1
        )
        variables[name] = (pieces[0].dims, values, given[0].attrs)
    return xr.Dataset(variables, {"station": first.append(second).to_numpy()}).set_coords(tags)


def _as_text(names: Iterable[object]) -> pd.Index:
    return pd.Index([str(name) for name in names], object)
