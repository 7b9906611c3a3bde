"""The solvers' arrays, labelled as a result."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.schema import FORMAT_VERSION, OPTIONS, RESULT
from optran_xr.solvers.chain_arrays import NO_SHARE
from optran_xr.solvers.problem import Options

Arrays = Mapping[str, Any]


def label_arrays(
    scene: Arrays,
    answers: Mapping[str, Arrays],
    options: Options,
    coords: Mapping[Any, Any],
    attrs: Mapping[Any, Any],
) -> xr.Dataset:
    """A result from NumPy or dask arrays: those that the solvers share, and each one's own."""
    arrays = {"snapshot": np.arange(len(scene["capacity"])), **scene, **_stack(answers)}
    variables = {
        name: xr.Variable(row.dims[-array.ndim :], array, row.attrs, fastpath=True)
        for name, row in RESULT.items()
        if (array := arrays.get(name)) is not None
    }
    labels = {"solver": np.array(list(answers), dtype=object), **coords}
    return xr.Dataset(variables, labels, {**attrs, **option_attrs(options)})


def option_attrs(options: Options) -> dict[str, Any]:
    """The options as attributes that netCDF takes: no bool and no None."""
    attrs = {name: getattr(options, name) for name in OPTIONS}
    plain = {"split": int(options.split), "max_range": options.max_range or inf}
    return attrs | plain | {"format_version": FORMAT_VERSION}


def _stack(answers: Mapping[str, Arrays]) -> dict[str, Any]:
    examples = {name: array for answer in answers.values() for name, array in answer.items()}
    stacked = {}
    for name, example in examples.items():
        dtype = example.dtype if name == "status" else np.dtype(RESULT[name].dtype)
        layers = [
            answer[name].astype(dtype, copy=False)
            if name in answer
            else np.full_like(example, NO_SHARE.get(name, np.nan), dtype=dtype)
            for answer in answers.values()
        ]
        stacked[name] = layers[0][None] if len(layers) == 1 else np.stack(layers)
    return stacked
