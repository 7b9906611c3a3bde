"""What a result is given so that it can still be read after xarray has sorted or joined it."""

import json
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from optran_xr.results.names import is_radio, with_tags
from optran_xr.results.signature import signature_of
from optran_xr.schema import INDEXES, SIGNATURE


def finished(dataset: xr.Dataset, tags: Mapping[Hashable, xr.Variable]) -> xr.Dataset:
    """A new result, from our variables and the user's coordinates.

    It gets the oldest format whose readers would not misread it.
    """
    version = 3 if is_radio(dataset.attrs.get("radio")) else 2 if "method" in dataset.coords else 1
    result = dataset.copy()
    if version > 1 and "method" not in result.coords:
        plain = [json.dumps({"solver": label}) for label in result["solver"].values.tolist()]
        result.coords["method"] = ("solver", np.array(plain, object))
    result.attrs["format_version"] = version
    return with_tags(_marked(result), tags)


def upgraded(stored: xr.Dataset) -> xr.Dataset:
    """A stored result with the marks that releases before format 3 did not write."""
    if SIGNATURE.name in stored.data_vars:
        return stored
    names = [name for name in (*INDEXES, SIGNATURE.name) if name in stored.coords]
    tags: dict[Hashable, xr.Variable] = {name: stored.variables[name] for name in names}
    return with_tags(_marked(stored.drop_vars(names)), tags)


def index_variable(dim: str, size: int) -> xr.Variable:
    """`station_index` or `terminal_index`, for an assignment that counts them as they stand."""
    return xr.Variable(dim, np.arange(size, dtype=np.int32), INDEXES[f"{dim}_index"].attrs)


def _marked(result: xr.Dataset) -> xr.Dataset:
    # Only shares refer to a terminal by its index.
    counted = ["station", "terminal"] if "share_terminal" in result.data_vars else ["station"]
    indexes = {
        f"{dim}_index": index_variable(dim, result.sizes[dim])
        for dim in counted
        if dim in result.dims
    }
    result = result.assign_coords(indexes)
    result[SIGNATURE.name] = signature_of(result)
    return result
