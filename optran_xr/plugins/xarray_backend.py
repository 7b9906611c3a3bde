"""`xarray.open_dataset(path, engine="optran")`."""

import os
import re
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

import optran_xr as ox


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


class TraceBackend(BackendEntrypoint):
    """Opens whatever `open_trace` does, and takes its options."""

    description = "Open mobility traces (tables of fixes, SUMO, ns-2, GPX, ...) with optran_xr"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """The trace, whose snapshots are computed when they are indexed or loaded."""
        trace = ox.open_trace(filename_or_obj, chunks="auto", **options)
        for name, values in list(trace.data_vars.items()):
            lazy = indexing.LazilyIndexedArray(_OnDemand(values.data))
            preferred = {"preferred_chunks": {"terminal": trace.sizes["terminal"]}}
            trace[name] = xr.Variable(values.dims, lazy, values.attrs, preferred)
        return trace.drop_vars(drop_variables or [], errors="ignore")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Whether the name is one that only mobility traces have."""
        return isinstance(filename_or_obj, str | os.PathLike) and bool(
            re.search(r"\.(ns_movements|movements|mob|gpx)(\.gz)?$", str(filename_or_obj))
        )
