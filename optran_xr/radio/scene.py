"""From a labelled result, or a scene under the same names, to its channel."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError
from optran_xr.radio.axes import RadioScene
from optran_xr.radio.channel import RANKS, Channel
from optran_xr.radio.inputs import radio_variables
from optran_xr.radio.settings import RadioLike
from optran_xr.radio.stored import MAP_DIMS

_MEASURED = {"path_loss", "rsrp", "rx_power", "peak_rate"}
_WITHIN_SNAPSHOT = ("terminal", "station", *MAP_DIMS)
_LINKS_PER_CHUNK = 1 << 22
_MOST_LINKS_IN_MEMORY = 400_000_000
_LINKS = {
    "rx_power": {"units": "dBm", "description": "power received"},
    "rsrp": {"units": "dBm", "description": "power received in one resource element"},
    "sinr": {"units": "dB", "description": "signal over interference and noise"},
    "peak_rate": {"units": "bit/s", "description": "rate with the station to itself"},
}


def has_radio(result: xr.Dataset) -> bool:
    """A sweep over radios holds the settings in a variable, and any other in an attribute."""
    return "radio" in result.variables or "radio" in result.attrs


def channel_of(result: xr.Dataset) -> Channel:
    """The channel of one method, such as `result.isel(solver=0)`. Without time its length is 1."""
    arrays = _as_arrays(_channel_variables(result))
    for name in ("terminal_x", "terminal_y"):
        shape = (result.sizes.get("time", 1), result.sizes["terminal"])
        arrays[name] = np.broadcast_to(arrays[name], shape)
    return Channel(str(arrays["radio"]), arrays)


def sinr_at_points(snapshot: xr.Dataset, points: Floats) -> Floats:
    """(m, k): SINR in dB at (m, 2) points, outdoors, in one snapshot of one method."""
    variables = _channel_variables(snapshot)
    if _MEASURED & variables.keys():
        raise InputError("The links were measured at the terminals, and are unknown elsewhere.")
    arrays = _as_arrays({n: each for n, each in variables.items() if "terminal" not in each.dims})
    arrays["terminal_x"], arrays["terminal_y"] = np.asarray(points, float).T[:, None]
    return Channel(str(arrays["radio"]), arrays).sinr[0]


def over_channels(
    function: Callable[..., tuple[Any, ...]],
    result: xr.Dataset,
    arguments: Sequence[xr.Variable],
    outputs: Sequence[tuple[str, ...]],
) -> tuple[xr.Variable, ...]:
    """`function(channel, *arguments)` for each span of time, as floats over these dimensions.

    Its arguments and outputs have time first, which `outputs` does not list. Further dimensions,
    such as `solver` and a sweep's, are looped over, and share a channel wherever they can. The
    outputs are lazy if anything is.
    """
    variables = _channel_variables(result)
    inputs = [*variables.values(), *arguments]
    inner = [_inner_dims(each) for each in inputs]
    inputs = [
        each.chunk(dict.fromkeys(dims, -1)) if each.chunks else each
        for each, dims in zip(inputs, inner, strict=True)
    ]
    # The first input sets the order of the dimensions that are looped over, so time comes last.
    sizes = {dim: size for each in inputs for dim, size in each.sizes.items()}
    looped = [*(dim for dim in sizes if dim not in ("time", *_WITHIN_SNAPSHOT)), "time"]
    order = xr.Variable(looped, np.zeros([sizes.get(dim, 1) for dim in looped], bool))
    shapes = [tuple(result.sizes[dim] for dim in dims) for dims in outputs]
    found = xr.apply_ufunc(
        partial(_each_span, function, list(variables), [len(dims) for dims in inner], shapes),
        order,
        *inputs,
        input_core_dims=[[], *inner],
        output_core_dims=outputs,
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
    return found if "time" in sizes else tuple(each.isel(time=0) for each in found)


def links(radio: RadioLike, trace: xr.Dataset, stations: object) -> xr.Dataset:
    """What `Radio.links` returns."""
    given = RadioScene.of(trace, stations, radio)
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
    # A lazy `on_map` is computed too, since it refuses a map that covers nobody.
    names = [name for name in (*RANKS, "capacity", "on_map") if name in result.data_vars]
    variables = {name: result.variables[name].to_base_variable() for name in names}
    settings = result.variables.get("radio")
    if settings is None:
        settings = xr.Variable((), result.attrs["radio"])
    return variables | {"radio": xr.Variable(settings.dims, settings.to_numpy().astype(str))}


def _inner_dims(variable: xr.Variable) -> list[str]:
    return [dim for dim in _WITHIN_SNAPSHOT if dim in variable.dims]


def _as_arrays(variables: dict[str, xr.Variable]) -> dict[str, Any]:
    return {
        name: each.transpose(..., *_inner_dims(each)).to_numpy() for name, each in variables.items()
    }


def _each_span(
    function: Callable[..., tuple[Any, ...]],
    names: list[str],
    ranks: list[int],
    shapes: list[tuple[int, ...]],
    order: Flags,
    *inputs: ArrayLike,
) -> tuple[Floats, ...]:
    """One chunk of `over_channels`. An input has length 1, or no axis, where it does not vary."""
    *cases, snapshots = order.shape
    arrays = [
        np.reshape(each, (1,) * (order.ndim + rank - np.ndim(each)) + np.shape(each))
        for each, rank in zip(inputs, ranks, strict=True)
    ]
    outputs = tuple(np.empty(order.shape + shape) for shape in shapes)
    varying = np.broadcast_shapes(*(each.shape[: len(cases)] for each in arrays[: len(names)]))

    def of_case(array: Floats, case: tuple[int, ...], timed: bool) -> Floats:
        array = array[tuple(min(i, size - 1) for i, size in zip(case, array.shape, strict=False))]
        if timed:
            return np.broadcast_to(array, (snapshots, *array.shape[1:]))
        return array[0] if len(array) == 1 else array

    for shared in np.ndindex(varying):
        own = {
            name: of_case(array, shared, timed=name in ("terminal_x", "terminal_y"))
            for name, array in zip(names, arrays, strict=False)
        }
        channel = Channel(str(own["radio"]), own)
        alike = [
            range(n) if m == 1 else [i] for i, m, n in zip(shared, varying, cases, strict=True)
        ]
        for span in channel.spans():
            part = channel[span]
            for case in product(*alike):
                given = (of_case(each, case, timed=True)[span] for each in arrays[len(names) :])
                for output, values in zip(outputs, function(part, *given), strict=True):
                    output[case][span] = values
    return outputs
