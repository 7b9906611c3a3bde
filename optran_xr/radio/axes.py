"""A trace and its stations on one plane, and their variables on the trace's axes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.labels import held, index_of
from optran_xr.radio.given_settings import stored_setting
from optran_xr.radio.settings import RadioLike
from optran_xr.radio_settings import STATION_SETTINGS, TERMINAL_SETTINGS
from optran_xr.schema import check_stations, check_trace
from optran_xr.traces import align_stations, in_metres


class RadioScene(NamedTuple):
    """A trace and its stations, in metres on one plane."""

    trace: xr.Dataset
    stations: xr.Dataset  # with their own times
    given: xr.Dataset  # the trace as it came, whose frame a map without one shares

    @classmethod
    def of(cls, trace: xr.Dataset, stations: Any, radio: RadioLike) -> "RadioScene":
        if radio.rsrp is not None:
            trace, stations = with_positions(trace, stations)
        check_trace(trace)
        if isinstance(stations, np.ndarray | list | tuple):
            points = np.asarray(stations, float)
            if points.ndim != 2 or points.shape[1] != 2:
                raise InputError(f"stations must have shape (k, 2), not {points.shape}.")
            stations = xr.Dataset({"x": ("station", points[:, 0]), "y": ("station", points[:, 1])})
        if isinstance(stations, xr.Dataset) and {*stations.dims} - {"time"} == {"terminal"}:
            stations = stations.rename(terminal="station")
        check_stations(stations)
        return cls(in_metres(trace), align_stations(stations, trace), trace)

    def labels(self, dim: str) -> pd.Index:
        if dim == "station":
            return index_of(self.stations, dim, "stations")
        return index_of(self.trace, dim, "trace")

    def of_stations(self, name: str) -> xr.Variable:
        """A variable of the stations in memory, over ([time,] station) at the trace's times."""
        return self._over(held(self.stations[name], self.labels("time"), "stations"), "station")

    def of_terminals(self, name: str) -> xr.Variable:
        return self._over(self.trace[name], "terminal")

    def settings(self) -> dict[str, xr.Variable]:
        """Each radio setting that is given, but `model`, as a result stores it."""
        return {
            setting.stored: stored_setting(setting, read(name), self.labels(setting.dim))
            for holder, table, read in (
                (self.stations, STATION_SETTINGS, self.of_stations),
                (self.trace, TERMINAL_SETTINGS, self.of_terminals),
            )
            for name, setting in table.items()
            if name in holder.variables and name != "model"
        }

    def _over(self, values: xr.DataArray, dim: str) -> xr.Variable:
        if stray := set(values.dims) - {"time", dim}:
            raise InputError(
                f"{values.name} must be over ({dim}) or (time, {dim}), not {stray.pop()!r}."
            )
        sizes = {each: len(self.labels(each)) for each in {"time"} & set(values.dims)}
        variable = values.variable.set_dims(sizes | {dim: len(self.labels(dim))})
        return variable.compute() if dim == "station" else variable


def with_positions(trace: Any, stations: Any) -> tuple[Any, Any]:
    """Both with an `x` and a `y` of NaN if they have none, which measured levels allow."""

    def filled(given: Any, dims: tuple[str, ...]) -> Any:
        if not isinstance(given, xr.Dataset) or {"x", "y"} & set(given.variables):
            return given
        if not set(dims) <= set(given.dims):
            return given
        unknown = xr.Variable(dims, np.broadcast_to(np.nan, [given.sizes[dim] for dim in dims]))
        return given.assign(x=unknown, y=unknown)

    return filled(trace, ("time", "terminal")), filled(stations, ("station",))
