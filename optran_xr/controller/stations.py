"""A controller's stations as they are now."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optran_xr.errors import InputError
from optran_xr.solvers.problem import Floats, Options
from optran_xr.solvers.snapshots import Labels, as_floats, prepare


@dataclass(frozen=True)
class Sites:
    """Checked on construction and read-only, so that a refused change leaves no trace."""

    positions: Floats
    capacity: Floats | str
    on: NDArray[np.bool_]
    labels: NDArray[Any]
    options: Options
    attrs: Mapping[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        nobody = np.empty((1, 0))
        labels = Labels(station=self.labels)
        x, y = self.positions.T
        prepare(nobody, nobody, x, y, self.capacity, None, self.options, labels)
        if not isinstance(self.capacity, str):
            capacity = np.broadcast_to(self.capacity, (1, len(self.on)))[0]
            object.__setattr__(self, "capacity", capacity)
        self.positions.flags.writeable = self.on.flags.writeable = False

    def in_service(self) -> tuple[Floats, Floats, Floats | str]:
        """x, y and capacity for a solver. "equal" shares among the stations that have a place."""
        if isinstance(self.capacity, str):
            x, y = np.where(self.on, self.positions.T, np.nan)
            return x, y, self.capacity
        return self.positions[:, 0], self.positions[:, 1], np.where(self.on, self.capacity, 0.0)

    def changed(self, station: Any, position: Any, capacity: Any, on: Any) -> "Sites":
        chosen = slice(None) if station is None else self._index(station)
        changes: dict[str, Any] = {}
        if position is not None:
            given = as_floats(position, "position")
            if given.shape != (shape := self.positions[chosen].shape):
                raise InputError(f"position has shape {given.shape}, but needs {shape}.")
            changes["positions"] = _with(self.positions, chosen, given, "position")
        if capacity is not None and station is None:
            changes["capacity"] = _capacity(capacity)
        elif capacity is not None:
            if isinstance(self.capacity, str):
                raise InputError(
                    "One station cannot be resized while the capacity is 'equal'. "
                    "First give all of them a capacity with update(capacity=...)."
                )
            given = as_floats(capacity, "capacity")
            changes["capacity"] = _with(self.capacity, chosen, given, "capacity")
        if on is not None:
            if np.asarray(on).dtype != bool:
                raise InputError(f"on must be True or False, not {on!r:.60}.")
            changes["on"] = _with(self.on, chosen, np.asarray(on), "on")
        return replace(self, **changes)

    def _index(self, station: Any) -> int:
        count = len(self.labels)
        if isinstance(station, Integral) and not isinstance(station, bool):
            if 0 <= int(station) < count:
                return int(station)
        elif isinstance(station, str) and station in self.labels.tolist():
            return self.labels.tolist().index(station)
        raise InputError(
            f"There is no station {station!r:.60}. Give its label, or an index from 0 to "
            f"{count - 1}."
        )


def read_sites(stations: Any, capacity: ArrayLike | str | None, options: Options) -> Sites:
    """Sites from a (k, 2) array or a stations Dataset."""
    labels, attrs = None, {}
    if hasattr(stations, "data_vars"):
        from optran_xr.labelled.alignment import as_stations

        dataset = as_stations(stations)
        if "time" in dataset.dims:
            raise InputError(
                "These stations change over time, and a controller needs them as they are now. "
                "Pass stations.isel(time=0), and call update(...) when they change."
            )
        labels = dataset["station"].to_numpy()
        attrs = {"crs": dataset.attrs["crs"]} if "crs" in dataset.attrs else {}
        if capacity is None and "capacity" in dataset:
            capacity = dataset["capacity"].to_numpy()
        elif "station" in getattr(capacity, "coords", ()):
            capacity = _by_label(capacity, labels)
        stations = np.column_stack([dataset["x"], dataset["y"]])
    positions = as_floats(stations, "stations").copy()
    if positions.ndim != 2 or positions.shape[1] != 2:
        raise InputError(
            f"stations has shape {positions.shape}, but needs one (x, y) row for each."
        )
    labels = np.arange(len(positions)) if labels is None else labels
    limits = _capacity("equal" if capacity is None else capacity)
    return Sites(positions, limits, np.ones(len(positions), bool), labels, options, attrs)


def _by_label(capacity: Any, labels: NDArray[Any]) -> Floats:
    if missing := set(labels.tolist()) - set(capacity["station"].to_numpy().tolist()):
        raise InputError(f"capacity has no value for the station {min(missing)!r}.")
    return capacity.sel(station=labels).to_numpy()


def _capacity(capacity: ArrayLike | str) -> Floats | str:
    return capacity if isinstance(capacity, str) else as_floats(capacity, "capacity").copy()


def _with(values: NDArray[Any], chosen: int | slice, given: NDArray[Any], name: str) -> Any:
    changed = values.copy()
    if given.shape not in ((), shape := changed[chosen].shape):
        raise InputError(f"{name} has shape {given.shape}, but needs {shape or 'one value'}.")
    changed[chosen] = given
    return changed
