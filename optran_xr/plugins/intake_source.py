"""The drivers that intake's YAML catalogs name, such as optran_trace."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from intake.source.base import DataSource, Schema

import optran_xr as ox
from optran_xr.errors import InputError, suggest

if TYPE_CHECKING:
    import xarray as xr

    from optran_xr.traces.opening import Source

Opened = TypeVar("Opened")


class _Source(DataSource):
    container = "xarray"
    version = ox.__version__

    def __init__(self, metadata: dict[str, object] | None, options: dict[str, object]) -> None:
        super().__init__(metadata=metadata)
        self.options = options

    def _call(self, function: Callable[..., Opened], *args: object, **options: object) -> Opened:
        options = self.options | options
        parameters = dict(inspect.signature(function).parameters)
        if "options" in parameters:  # which are those of open_trace
            parameters |= inspect.signature(ox.open_trace).parameters
        known = [name for name in parameters if name != "options"][len(args) :]
        if unknown := sorted(set(options) - set(known)):
            raise InputError(
                f"{self.name} has no option {unknown[0]!r}, only {', '.join(known)}."
                + suggest(unknown[0], known)
            )
        return function(*args, **options)

    def _credited(self, dataset: "xr.Dataset") -> "xr.Dataset":
        terms = {
            key: str(self.metadata[key]) for key in ("license", "credit") if key in self.metadata
        }
        return dataset.assign_attrs(terms)

    def to_dask(self) -> "xr.Dataset":
        """The Dataset, backed by dask."""
        return self.read().chunk()

    def _get_partition(self, _: int) -> "xr.Dataset":
        return self.read()

    def _get_schema(self) -> Schema:
        dataset = self.to_dask()
        dtype = {name: str(values.dtype) for name, values in dataset.data_vars.items()}
        return Schema(
            dtype=dtype,
            shape=dataset["rsrp" if "rsrp" in dataset else "x"].shape,
            npartitions=1,
            extra_metadata={},
        )

    def _close(self) -> None:
        self._schema = None


class _FileSource(_Source):
    """A file. With `sha256` it is downloaded once, checked, and kept as `filename`."""

    def __init__(
        self,
        urlpath: "Source",
        *,
        sha256: str | None = None,
        filename: str | None = None,
        metadata: dict[str, object] | None = None,
        **options: object,
    ) -> None:
        super().__init__(metadata, options)
        self.urlpath, self.sha256, self.filename = urlpath, sha256, filename

    def path(self) -> "Source":
        """Where the data is read from, after any download."""
        if self.sha256 is None:
            return self.urlpath
        from optran_xr.traces.downloads import fetch

        return fetch(str(self.urlpath), self.sha256, self.filename)


class TraceSource(_FileSource):
    """A trace. The entry's other arguments are the options of `open_trace`."""

    name = "optran_trace"

    def read(self, **options: object) -> "xr.Dataset":
        """The trace. Options override the entry's."""
        return self._credited(self._call(ox.open_trace, self.path(), **options))

    def to_dask(self) -> "xr.Dataset":
        """The trace, computed chunk by chunk when it is needed."""
        return self.read(chunks=self.options.get("chunks") or "auto")


class MeasurementsSource(TraceSource):
    """A log of RSRP. The entry's other arguments are the options of `open_measurements`."""

    name = "optran_measurements"

    def read(self, **options: object) -> "xr.Dataset":
        """The trace, with `rsrp` and `serving`. Options override the entry's."""
        return self._credited(self._call(ox.open_measurements, self.path(), **options)[0])

    def stations(self, **options: object) -> "xr.Dataset":
        """The cells, in the order of the trace's stations."""
        options = {"chunks": "auto"} | options  # so that the levels are not computed
        return self._credited(self._call(ox.open_measurements, self.path(), **options)[1])


class StationsSource(_FileSource):
    """A station list. The entry's other arguments are the options of `open_stations`."""

    name = "optran_stations"

    def read(self, **options: object) -> "xr.Dataset":
        """The stations. Options such as `like` and `near` override the entry's."""
        return self._credited(self._call(ox.open_stations, self.path(), **options))


class ScenarioSource(_Source):
    """A function of `optran_xr.scenarios`. The entry's other arguments are passed to it."""

    name = "optran_scenario"

    def __init__(
        self, scenario: str, *, metadata: dict[str, object] | None = None, **options: object
    ) -> None:
        super().__init__(metadata, options)
        self.scenario = scenario

    def _generate(self, **options: object) -> "tuple[xr.Dataset, xr.Dataset]":
        names = ox.scenarios.__all__
        if self.scenario not in names:
            raise InputError(f"scenario={self.scenario!r} is not one of {', '.join(names)}.")
        return self._call(getattr(ox.scenarios, self.scenario), **options)

    def read(self, **options: object) -> "xr.Dataset":
        """The trace, with its stations as `station_x`, `station_y`, and so on, and `capacity`."""
        trace, stations = self._generate(**options)
        # A trace may have an x, a y and a height of its own.
        names = {name: f"station_{name}" for name in stations.data_vars if name != "capacity"}
        return self._credited(trace.assign(stations.rename(names).data_vars))

    def stations(self, **options: object) -> "xr.Dataset":
        """The stations alone."""
        return self._generate(**options)[1]
