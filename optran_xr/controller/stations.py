"""The current state of a controller's stations."""

from dataclasses import dataclass, replace
from math import inf
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from optran_xr.arrays import Flags, Floats
from optran_xr.controller.inputs import points_in_metres
from optran_xr.errors import InputError
from optran_xr.labelled.given import as_stations, in_order, is_plain
from optran_xr.labels import index_of
from optran_xr.methods import Method
from optran_xr.solvers.checking import Labels, as_floats
from optran_xr.solvers.preparing import prepare
from optran_xr.traces.gate import in_metres


@dataclass(frozen=True)
class Sites:
    """The stations, checked when made and never changed, so a refused update does no harm."""

    positions: Floats
    capacity: Floats | str | None  # None leaves it to the method
    on: Flags
    labels: pd.Index
    given: xr.Dataset  # as the user gave them; later positions may be in the same units
    described: xr.Dataset  # the same in metres, for a radio

    def __post_init__(self) -> None:
        nobody = np.empty((1, 0))
        capacity = inf if self.capacity is None else self.capacity
        x, y = self.positions.T
        prepare(nobody, nobody, x, y, capacity, None, Method(), Labels(station=self.labels))
        if isinstance(self.capacity, np.ndarray):
            capacity = np.broadcast_to(self.capacity, (1, len(self.on)))[0]
            object.__setattr__(self, "capacity", capacity)
        self.positions.flags.writeable = self.on.flags.writeable = False

    def capacity_for(self, method: Method) -> Floats | str:
        capacity = method.capacity_or_default(self.capacity)
        return capacity if isinstance(capacity, str) else np.broadcast_to(capacity, len(self.on))

    def in_service(self, method: Method) -> tuple[Floats, Floats, Floats | str]:
        """x, y and capacity for a solver.

        Under a capacity rule a station that is off gets a position of NaN, so that it has no share.
        """
        if isinstance(capacity := self.capacity_for(method), str):
            x, y = np.where(self.on, self.positions.T, np.nan)
            return x, y, capacity
        return self.positions[:, 0], self.positions[:, 1], np.where(self.on, capacity, 0.0)

    def changed(
        self, station: object, position: Any, capacity: object, on: object, method: Method
    ) -> "Sites":
        chosen = slice(None) if station is None else self._index(station)
        labels = self.labels if station is None else self.labels[[chosen]]
        changes: dict[str, Any] = {}
        if position is not None:
            rows = position if station is None else _one_row(position)
            points = points_in_metres(rows, "position", "station", labels, self.given)
            points = points if station is None else points[0]
            changes["positions"] = _replaced(self.positions, chosen, points, "position")
        if capacity is not None and station is None:
            changes["capacity"] = _capacity(capacity, labels)
        elif capacity is not None:
            if isinstance(now := self.capacity_for(method), str):
                raise InputError(
                    f"One station cannot be resized while the capacity is {now!r}. "
                    "First give all of them a capacity with update(capacity=...)."
                )
            given = as_floats(_aligned(capacity, "capacity", labels, station), "capacity")
            changes["capacity"] = _replaced(now, chosen, given, "capacity")
        if on is not None:
            if (flags := np.asarray(_aligned(on, "on", labels, station))).dtype != bool:
                raise InputError(f"on must be True or False, not {on!r:.60}.")
            changes["on"] = _replaced(self.on, chosen, flags, "on")
        return replace(self, **changes)

    def _index(self, station: Any) -> int:
        """The index of a station given by index or by label. An ambiguous one is refused."""
        if isinstance(station, xr.DataArray) and not station.ndim:
            station = station.item()
        count, found = len(self.labels), set()
        is_whole = isinstance(station, Integral) and not isinstance(station, bool)
        if is_whole and 0 <= int(station) < count:
            found.add(int(station))
        if isinstance(station, str):
            found.update(np.flatnonzero(self.labels.astype(str) == station).tolist())
        elif is_whole and station in self.labels:
            found.add(self.labels.get_loc(station))
        if len(found) > 1:
            raise InputError(
                f"{station} is one station's label and another's index. Give the label as text: "
                f"'{station}' or '{self.labels[int(station)]}'."
            )
        if not found:
            raise InputError(
                f"There is no station {station!r:.60}. Give its label, or an index from 0 to "
                f"{count - 1}."
            )
        return found.pop()


def read_sites(stations: object, capacity: object) -> Sites:
    """Sites from a stations Dataset, or from (x, y) rows with or without labels."""
    given = as_stations(stations)
    if "time" in given.dims:
        raise InputError(
            "These stations change over time, and a controller needs them as they are now. "
            "Pass stations.isel(time=0), and call update(...) when they change."
        )
    given = given.compute().copy(deep=True)
    described = in_metres(given, "stations")
    labels = index_of(described, "station", "stations")
    if capacity is None and "capacity" in described:
        capacity = described["capacity"].to_numpy()
    positions = as_floats(np.column_stack([described["x"], described["y"]]), "stations")
    limits = None if capacity is None else _capacity(capacity, labels)
    return Sites(positions, limits, np.ones(len(labels), bool), labels, given, described)


def _one_row(position: Any) -> Any:
    """One station's position as a table of one row, keeping its axis names and units."""
    if isinstance(position, xr.Dataset | xr.DataArray):
        if "station" in position.dims:
            return position
        return position.drop_vars("station", errors="ignore").expand_dims("station")
    if isinstance(position, dict | pd.Series):
        return pd.DataFrame([dict(position)])
    if np.shape(position) != (2,):
        raise InputError(f"position has shape {np.shape(position)}, but needs (2,).")
    return np.reshape(position, (1, 2))


def _aligned(values: object, name: str, labels: pd.Index, station: object) -> Any:
    array = in_order(values, name, station=labels)
    return array if station is None or is_plain(values) else np.squeeze(array)


def _capacity(capacity: object, labels: pd.Index) -> Floats | str:
    if isinstance(capacity, str):
        return capacity
    return as_floats(in_order(capacity, "capacity", station=labels), "capacity").copy()


def _replaced(values: NDArray[Any], chosen: int | slice, given: NDArray[Any], name: str) -> Any:
    changed = values.copy()
    if given.shape not in ((), shape := changed[chosen].shape):
        raise InputError(f"{name} has shape {given.shape}, but needs {shape or 'one value'}.")
    changed[chosen] = given
    return changed
