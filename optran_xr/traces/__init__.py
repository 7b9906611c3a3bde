"""Traces and station lists: files as people have them, turned into Datasets in metres."""

from optran_xr.traces.opening import open_trace
from optran_xr.traces.stations import align_stations, open_stations

__all__ = ["align_stations", "open_stations", "open_trace"]
