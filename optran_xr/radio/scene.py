"""From a labelled result, or a scene under the same names, to the channel of each snapshot."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.radio.channel import Channel
from optran_xr.radio.inputs import Scene, radio_variables
from optran_xr.radio.model import Radio
from optran_xr.radio.stored import MAP_DIMS, VARIABLES

_POSITIONS = ("terminal_x", "terminal_y", "station_x", "station_y")
_WITHIN_SNAPSHOT = ("terminal", "station", *MAP_DIMS)
_LINKS_PER_CHUNK = 1 << 22
_MOST_LINKS_IN_MEMORY = 400_000_000
_LINKS = {
    "rx_power": {"units": "dBm", "description": "power received"},
    "sinr": {"units": "dB", "description": "signal over interference and noise"},
    "peak_rate": {"units": "bit/s", "description": "rate with the station to itself"},
}


def has_radio(result: xr.Dataset) -> bool:
    """A sweep over radios holds the settings in a variable, and any other in an attribute."""
    return "radio" in result.variables or "radio" in result.attrs


def channel_of(snapshot: xr.Dataset, points: Any = None) -> Channel:
    """The channel of one snapshot of one method, such as `result.isel(solver=0, time=0)`.

    With `points`, an (m, 2) array, it is that of terminals there at the usual height.
    """
    variables = _channel_variables(snapshot)
    if points is not None and {"path_loss", "rx_power", "peak_rate"} & variables.keys():
        raise InputError("The links were measured at the terminals, and are unknown elsewhere.")
    row = {
        name: variable.transpose(*_inner_dims(variable)).to_numpy()
        for name, variable in variables.items()
        if points is None or "terminal" not in variable.dims
    }
    if points is not None:
        row["terminal_x"], row["terminal_y"] = np.asarray(points, float).T
    return _channel(row)


def over_channels(
    function: Callable[..., tuple[Any, ...]],
    result: xr.Dataset,
    arguments: Sequence[xr.Variable],
    outputs: Sequence[tuple[str, ...]],
) -> tuple[xr.Variable, ...]:
    """`function(channel, *arguments)` of every snapshot, as floats over these dimensions.

    Lazy if anything is. Further dimensions, such as `solver` and a sweep's, are looped over.
    """
    variables = _channel_variables(result)
    inputs = [*variables.values(), *arguments]
    inner = [_inner_dims(each) for each in inputs]
    inputs = [
        each.chunk(dict.fromkeys(dims, -1)) if each.chunks else each
        for each, dims in zip(inputs, inner, strict=True)
    ]
    shapes = [tuple(result.sizes[dim] for dim in dims) for dims in outputs]
    return xr.apply_ufunc(
        partial(_each_snapshot, function, list(variables), [len(dims) for dims in inner], shapes),
        *inputs,
        input_core_dims=inner,
        output_core_dims=outputs,
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )


def links(radio: Radio, trace: xr.Dataset, stations: Any) -> xr.Dataset:
    """What `Radio.links` returns."""
    given = Scene.of(trace, stations)
    scene = radio_variables(radio, given)
    for axis in "xy":
        scene[f"terminal_{axis}"] = given.of_terminals(axis)
        scene[f"station_{axis}"] = given.of_stations(axis)
    if "capacity" in given.stations:
        scene["capacity"] = given.of_stations("capacity")
    dims = ("time", "terminal", "station")
    snapshots, terminals, sites = (scene.sizes[dim] for dim in dims)
    if any(variable.chunks for variable in scene.variables.values()):
        longest = max(scene["terminal_x"].chunksizes.get("time", [snapshots]))
        fitting = _LINKS_PER_CHUNK // max(1, terminals * sites)
        scene = scene.chunk(time=max(1, min(longest, fitting)))
    elif (count := snapshots * terminals * sites) > _MOST_LINKS_IN_MEMORY:
        raise InputError(
            f"These are {count:,} links, and the limit in memory is {_MOST_LINKS_IN_MEMORY:,}. "
            "Pass trace.chunk(time=1) to get them lazily."
        )
    tables = over_channels(_tables, scene, [], [dims[1:]] * len(_LINKS))
    coords = {
        name: coord.variable
        for holder, own in ((given.trace, dims[:2]), (given.stations, dims[2:]))
        for name, coord in holder.coords.items()
        if coord.ndim == 1 and coord.dims[0] in own
    }
    variables = {
        name: (table.dims, table.data, attrs)
        for (name, attrs), table in zip(_LINKS.items(), tables, strict=True)
    }
    return xr.Dataset(variables, coords, scene.attrs)


def _tables(channel: Channel) -> tuple[Any, ...]:
    return tuple(getattr(channel, name) for name in _LINKS)


def _channel_variables(result: xr.Dataset) -> dict[str, xr.Variable]:
    if not has_radio(result):
        raise InputError("result has no radio. Pass radio=ox.Radio() to assign.")
    wanted = (*_POSITIONS, "capacity", "rx_power", "peak_rate", *VARIABLES)
    names = [name for name in wanted if name in result.variables]
    variables = {name: result.variables[name].to_base_variable() for name in names}
    settings = result.variables.get("radio")
    if settings is None:
        settings = xr.Variable((), result.attrs["radio"])
    return variables | {"radio": xr.Variable(settings.dims, settings.to_numpy().astype(str))}


def _inner_dims(variable: xr.Variable) -> list[str]:
    return [dim for dim in _WITHIN_SNAPSHOT if dim in variable.dims]


def _channel(row: Mapping[str, Any]) -> Channel:
    on = ~np.isnan(row["station_x"] + row["station_y"]) & (row.get("capacity", 1) > 0)
    return Channel(str(row["radio"]), row, on)


def _each_snapshot(
    function: Callable[..., tuple[Any, ...]],
    names: list[str],
    ranks: list[int],
    shapes: list[tuple[int, ...]],
    *arrays: Any,
) -> tuple[Any, ...]:
    cuts = [np.ndim(array) - rank for array, rank in zip(arrays, ranks, strict=True)]
    pairs = [(np.asarray(array), cut) for array, cut in zip(arrays, cuts, strict=True)]
    outer = np.broadcast_shapes(*(array.shape[:cut] for array, cut in pairs))
    spread = [np.broadcast_to(array, outer + array.shape[cut:]) for array, cut in pairs]
    outputs = tuple(np.empty(outer + shape) for shape in shapes)
    for place in np.ndindex(outer):
        rows = [array[place] for array in spread]
        values = function(_channel(dict(zip(names, rows, strict=False))), *rows[len(names) :])
        for output, value in zip(outputs, values, strict=True):
            output[place] = value
    return outputs
