"""What a result is given so that it can still be read after xarray has sorted or joined it."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.results.names import is_radio, with_tags
from optran_xr.results.signature import signature_of
from optran_xr.schema import INDEXES, SIGNATURE


def finished(
    variables: Mapping[str, xr.Variable],
    coords: Mapping[str, Any],
    attrs: Mapping[Any, object],
    tags: Mapping[Hashable, xr.Variable],
) -> xr.Dataset:
    """A new result, from our variables, coordinates and attributes, and the user's coordinates.

    It gets the oldest format whose readers would not misread it.
    """
    version = 3 if is_radio(attrs.get("radio")) else 2 if "method" in coords else 1
    coords = {**coords, **_indexes(variables)}
    if version > 1 and "method" not in coords:
        plain = [json.dumps({"solver": label}) for label in coords["solver"]]
        coords["method"] = ("solver", np.array(plain, object))
    signature = {SIGNATURE.name: signature_of(variables, coords["station"], attrs)}
    result = xr.Dataset({**variables, **signature}, coords, {**attrs, "format_version": version})
    return with_tags(result, tags)


def upgraded(stored: xr.Dataset) -> xr.Dataset:
    """A stored result with the marks that releases before format 3 did not write."""
    if SIGNATURE.name in stored.data_vars:
        return stored
    names = [name for name in (*INDEXES, SIGNATURE.name) if name in stored.coords]
    tags: dict[Hashable, xr.Variable] = {name: stored.variables[name] for name in names}
    result = stored.drop_vars(names)
    ours = result.data_vars.variables
    signature = signature_of(ours, result["station"].values, result.attrs)
    return with_tags(result.assign_coords(_indexes(ours)).assign({SIGNATURE.name: signature}), tags)


def index_variable(dim: str, size: int) -> xr.Variable:
    """`station_index` or `terminal_index`, for an assignment that counts them as they stand."""
    return xr.Variable(dim, np.arange(size, dtype=np.int32), INDEXES[f"{dim}_index"].attrs)


def _indexes(variables: Mapping[Any, xr.Variable]) -> dict[str, xr.Variable]:
    sizes = {**variables["load"].sizes}
    if "share_terminal" in variables:  # nothing else refers to a terminal by its index
        sizes |= variables["assignment"].sizes
    counted = [dim for dim in ("station", "terminal") if dim in sizes]
    return {f"{dim}_index": index_variable(dim, sizes[dim]) for dim in counted}
