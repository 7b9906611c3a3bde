from .gate import align_stations, in_metres, in_seconds
from .logs.opening import open_measurements
from .opening import open_trace
from .stations import open_stations

__all__ = [
    "align_stations",
    "in_metres",
    "in_seconds",
    "open_measurements",
    "open_stations",
    "open_trace",
]
