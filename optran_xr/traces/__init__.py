"""Traces and station lists: files as people have them, turned into Datasets in metres."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from optran_xr.traces.gate import align_stations, in_metres, in_seconds

if TYPE_CHECKING:
    from optran_xr.traces.logs.opening import open_measurements
    from optran_xr.traces.opening import open_trace
    from optran_xr.traces.stations import open_stations

__all__ = [
    "align_stations",
    "in_metres",
    "in_seconds",
    "open_measurements",
    "open_stations",
    "open_trace",
]

# Every `assign` passes the gate, and should not wait for pyproj and the readers to import.
_READERS = {
    "open_measurements": "logs.opening",
    "open_stations": "stations",
    "open_trace": "opening",
}


def __getattr__(name: str) -> Any:
    if name not in _READERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_READERS[name]}"), name)
