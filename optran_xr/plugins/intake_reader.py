"""Readers for intake's second interface. intake imports this file itself, so it stays light."""

from typing import Any, ClassVar

from intake.readers.datatypes import FileData
from intake.readers.readers import FileReader


class MobilityFile(FileData):
    """Any file, folder or URL that `open_trace`, `open_stations` or `open_measurements` reads."""

    filepattern = r"\.(ns_movements|movements|mob|gpx|plt)(\.gz)?$"
    structure: ClassVar[set[str]] = {"array"}


class TraceReader(FileReader):
    """`TraceReader(path, step="60s").read()` is `open_trace(path, step="60s")`."""

    implements: ClassVar[set[Any]] = {MobilityFile}
    imports: ClassVar[set[str]] = {"optran_xr"}
    func = "optran_xr:open_trace"
    output_instance = "xarray:Dataset"
    url_arg = "path"
    storage_options = True


class StationsReader(TraceReader):
    """`StationsReader(path).read(like=trace)` is `open_stations(path, like=trace)`."""

    func = "optran_xr:open_stations"


class MeasurementsReader(TraceReader):
    """`MeasurementsReader(path).read()` is `open_measurements(path)`: the trace and its cells."""

    func = "optran_xr:open_measurements"
    output_instance = "builtins:tuple"
