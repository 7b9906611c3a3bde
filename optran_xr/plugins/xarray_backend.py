"""`xarray.open_dataset(path, engine="optran")`."""

import os
import re
import traceback
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

import optran_xr as ox
from optran_xr.errors import InputError

# xarray passes these to every backend. A trace has nothing left to decode.
_DECODERS = (
    "mask_and_scale",
    "decode_coords",
    "decode_timedelta",
    "use_cftime",
    "concat_characters",
)


class _OnDemand(BackendArray):
    """A dask array as the lazy array that xarray expects, and chunks as its caller asks."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._compute
        )

    def _compute(self, key: tuple[Any, ...]) -> Any:
        return self.array[key].compute(scheduler="synchronous")


def _on_shared_plane(trace: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    """Within `open_mfdataset`, the trace on the plane of the first file.

    Each file gets a plane centred on its own data, and xarray would join them without a look at
    their attributes. It does not tell a backend that there are other files, so the stack must.
    """
    from optran_xr.traces import align_stations
    from optran_xr.traces.projection import crs_of, parse_crs

    for frame, _ in traceback.walk_stack(None):
        if frame.f_code is xr.open_mfdataset.__code__:
            first = frame.f_locals.setdefault("first optran trace", trace)
            if (crs_of(first) is None) != (crs_of(trace) is None):
                raise InputError("Only some of these files have a CRS. Open them apart.")
            return align_stations(trace, first, "trace")
        in_task = frame.f_globals.get("__name__", "").startswith("dask.")
        if in_task and crs_of(trace) != parse_crs(options.get("crs")):
            plane = (
                "" if "crs" in options else f"Pass crs={trace.attrs['crs']!r}, or parallel=False."
            )
            raise InputError(
                "Files that are opened in parallel cannot agree on a plane. "
                + (plane or "Pass parallel=False.")
            )
    return trace


class TraceBackend(BackendEntrypoint):
    """Opens whatever `open_trace` does, and takes its options."""

    description = "Open mobility traces (tables of fixes, SUMO, ns-2, GPX, ...) with optran_xr"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "decode_times")

    def open_dataset(
        self,
        filename_or_obj: object,
        *,
        drop_variables: str | Iterable[str] | None = None,
        decode_times: object = True,
        **options: Any,
    ) -> xr.Dataset:
        """The trace, whose snapshots are computed when they are indexed or loaded."""
        options = {name: value for name, value in options.items() if name not in _DECODERS}
        trace = _on_shared_plane(ox.open_trace(filename_or_obj, chunks="auto", **options), options)
        if decode_times is False:
            trace["time"] = xr.coders.CFDatetimeCoder().encode(trace["time"].variable)
        for name, values in list(trace.data_vars.items()):
            lazy = indexing.LazilyIndexedArray(_OnDemand(values.data))
            preferred = {"preferred_chunks": {"terminal": trace.sizes["terminal"]}}
            trace[name] = xr.Variable(values.dims, lazy, values.attrs, preferred)
        return trace.drop_vars(drop_variables or [], errors="ignore")

    def guess_can_open(self, filename_or_obj: object) -> bool:
        """Whether the name is one that only mobility traces have."""
        return isinstance(filename_or_obj, str | os.PathLike) and bool(
            re.search(r"\.(ns_movements|movements|mob|gpx)(\.gz)?$", str(filename_or_obj))
        )
