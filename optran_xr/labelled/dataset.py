"""The solvers' arrays, labelled as a result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.methods import Method, stored
from optran_xr.options import Options
from optran_xr.results import finished
from optran_xr.schema import RESULT
from optran_xr.solvers.chain_arrays import NO_SHARE

Arrays = Mapping[str, Any]


def label_arrays(
    scene: Arrays,
    answers: Mapping[str, Arrays],
    options: Options,
    coords: Mapping[Any, Any],
    attrs: Mapping[Any, Any],
    methods: Sequence[Method] = (),
) -> xr.Dataset:
    """A result from NumPy or dask arrays: those that the methods share, and each one's own.

    An entry of `scene` that is an `xr.Variable` is taken as it is. `methods` go with `answers`.
    `coords` has the labels of time, terminal and station, and then the user's own coordinates.
    """
    arrays = {"snapshot": np.arange(len(scene["terminal_x"])), **scene, **_stack(answers)}
    arrays["slot_cost"] = stored.slot_costs(methods, arrays["load"].shape[-1])
    variables = {
        name: xr.Variable(row.dims[-array.ndim :], array, row.attrs, fastpath=True)
        for name, row in RESULT.items()
        if (array := arrays.get(name)) is not None and not isinstance(array, xr.Variable)
    }
    variables |= {name: each for name, each in scene.items() if isinstance(each, xr.Variable)}
    tags = dict(coords)
    labels = {"solver": pd.Index(list(answers), dtype=object)}
    labels |= {dim: tags.pop(dim) for dim in ("time", "terminal", "station")}
    rules = [method.capacity_rule for method in methods if method.capacity_rule]
    rule = next((each for each in rules if each != "none"), "none" if rules else None)
    if described := stored.describe(methods, rule):
        labels["method"] = ("solver", np.array(described, dtype=object))
    own = options.attrs | ({"capacity_rule": rule} if rule else {})
    return finished(variables, labels, {**attrs, **own}, tags)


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
