"""`metrics`: what terminals get from an assignment, whichever method made it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from optran_xr import time_chunks
from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.measures.traffic import traffic_metrics, wanted_traffic
from optran_xr.radio.channel import Channel
from optran_xr.radio.scene import has_radio, over_channels
from optran_xr.results import Need, read_result, users_coordinates, with_tags
from optran_xr.schema import CASE_TIME
from optran_xr.solvers.problem import ABSENT, UNSERVED

_PING_PONG_TIME = 1.0  # s, as in 3GPP TR 36.839
_SAME_TIME = 1e-6

# Units, a short name and the meaning.
METRICS = {
    "distance": ("m", "link distance", "to the serving station; NaN without one"),
    "time_of_stay": ("s", "time of stay", "at a handover, the time since the one before; else NaN"),
    "ping_pongs": ("", "ping-pongs", "handovers that undo the one before within ping_pong_time"),
    "served": ("", "share served", "of those present; with a radio, by a link that exists"),
    "sinr": ("dB", "SINR", "NaN without a station, -inf if it cannot be heard"),
    "rate": ("bit/s", "rate", "peak rate over the station's load; 0 if unserved, NaN if absent"),
    "rate_p5": ("bit/s", "5th-percentile rate", "of all that are present, served or not"),
    "rate_median": ("bit/s", "median rate", "of all that are present, served or not"),
    "rate_mean": ("bit/s", "mean rate", "of all that are present, served or not"),
    "fairness": ("", "fairness", "Jain's index of those rates: 1 if all are equal, 1/n at worst"),
    "utilisation": ("", "utilisation", "share of the cell's time that the traffic needs"),
    "throughput": ("bit/s", "throughput", "of the traffic; 0 if unserved, NaN if absent"),
    "satisfied": ("", "share satisfied", "of those present, the share that get all their traffic"),
}
_OF_RADIO = ("sinr", "rate", "rate_p5", "rate_median", "rate_mean", "fairness")

# Bit/s for all terminals, or for each by position or by label.
Traffic = ArrayLike | Mapping[Any, float] | None


def metrics(
    result: xr.Dataset, *, ping_pong_time: float | None = None, traffic: Traffic = None
) -> xr.Dataset:
    """Link distances, ping-pongs and stays of every method; with a radio, SINR and rates too.

    Parameters
    ----------
    result : Dataset
        A result or a sweep, or a selection with all its stations. A lazy one gives lazy metrics.
    ping_pong_time : float, optional
        A handover back to the cell before is a ping-pong within this many seconds. By default
        1 s or two steps of the trace, whichever is longer.
    traffic : number, array, DataArray, Series or dict, optional
        The bit/s that terminals want: one number, or over ([time,] terminal). It needs a radio.
        By default it is the `traffic` of the workflow or the sweep, if there was one. This
        evaluates the assignment as it is, and optimises nothing.

    Returns
    -------
    Dataset
        Over (solver, time, terminal): `distance`, `time_of_stay`, and with a radio `sinr` and
        `rate`. Over (solver, time): `ping_pongs`, `served`, and with a radio `rate_p5`,
        `rate_median`, `rate_mean` and Jain's index `fairness`. With traffic there are also each
        station's `utilisation`, each terminal's `throughput`, and the share `satisfied`.

    Notes
    -----
    An unserved terminal has the rate 0, which counts in every figure of rates. It has no distance
    or SINR, so read those beside `served`. A stay runs from one handover to the next. Stays and
    ping-pongs are found only within the unbroken spans of snapshots that `result` holds, so select
    times from the metrics, and not before.

    `sinr` and `rate` hold for full buffers, when every cell sends all the time. With traffic, a
    cell interferes only while it sends (Siomina and Yuan, arXiv 1201.4116). Its utilisation is the
    sum of traffic / peak rate over its terminals. Above 1, it shares its time max-min fairly.

    Examples
    --------
    >>> import optran_xr as ox, xarray as xr
    >>> dims = ("time", "terminal")
    >>> trace = xr.Dataset({"x": (dims, [[4], [7], [2]]), "y": (dims, [[0], [0], [0]])})
    >>> found = metrics(ox.assign(trace, [[0, 0], [10, 0]])).squeeze()
    >>> found.distance.values.tolist(), found.ping_pongs.values.tolist()
    ([4.0, 3.0, 2.0], [0, 0, 1])

    One terminal that wants 20 Mbit/s takes a small part of its cell's time:

    >>> result = ox.assign(trace, [[0, 0]], radio=ox.Radio(max_efficiency=5), solvers="fair")
    >>> metrics(result, traffic=20e6).utilisation.values.ravel().tolist()
    [0.4, 0.4, 0.4]
    """
    given, result = result, read_result(result, Need.STATIONS | Need.ORDER | Need.RADIO)
    result = time_chunks.with_methods_together(result)
    assignment = result.variables["assignment"]
    seconds = _seconds(result)
    window = _checked_window(ping_pong_time, seconds)
    stay, returns = _stays(assignment, previous_stations(result), seconds)
    present = ((assignment >= 0) | (assignment == UNSERVED)).sum("terminal")
    found = {
        "distance": _distance(result, assignment),
        "time_of_stay": stay,
        "ping_pongs": (returns & (stay <= window + _SAME_TIME)).sum("terminal"),
        "served": (assignment >= 0).sum("terminal") / present.where(present > 0),
    }
    if has_radio(result):
        arguments, outputs = [assignment, result.variables["load"]], [("terminal",)] * 2 + [()] * 4
        found |= zip(_OF_RADIO, over_channels(_rates, result, arguments, outputs), strict=True)
        # A method on distance may choose a station that the terminal cannot hear.
        found["served"] = (found["rate"] > 0).sum("terminal") / present.where(present > 0)
    if (wanted := wanted_traffic(result, traffic)) is not None:
        found |= traffic_metrics(result, wanted)
    variables = {}
    for name, variable in found.items():
        units, long_name, description = METRICS[name]
        attrs = {"long_name": long_name, "description": description}
        variable = variable.transpose(*assignment.dims, "station", missing_dims="ignore")
        variables[name] = variable.dims, variable.data, attrs | ({"units": units} if units else {})
    coords = dict(result["assignment"].coords.variables)
    coords |= {"station": result.variables["station"]} if "utilisation" in found else {}
    measured = xr.Dataset(variables, coords, {"ping_pong_time": window.values.tolist()})
    measured = measured.isel({dim: 0 for dim in ("solver", "time") if dim not in given.dims})
    tags = users_coordinates(given).items()
    return with_tags(measured, {name: tag for name, tag in tags if {*tag.dims} <= {*measured.dims}})


def _seconds(result: xr.Dataset) -> xr.Variable:
    """Since the first snapshot, over time and over any swept dimensions that change the times."""
    time = result[CASE_TIME if CASE_TIME in result else "time"].variable.to_base_variable()
    elapsed = (time - time.isel(time=0)).transpose(..., "time").compute()
    return (elapsed / np.timedelta64(1, "s") if elapsed.dtype.kind == "m" else elapsed).astype(
        float
    )


def _checked_window(window: float | None, seconds: xr.Variable) -> xr.Variable:
    if window is None:
        steps = (seconds - _delayed(seconds, 0)).isel(
            time=slice(min(1, seconds.shape[-1] - 1), None)
        )
        return (2 * steps.median("time")).fillna(0).clip(_PING_PONG_TIME)
    if isinstance(window, bool) or not isinstance(window, Real) or not float(window) >= 0:
        raise InputError(f"ping_pong_time must be a number of seconds, at least 0, not {window!r}.")
    return xr.Variable((), float(window))


def _distance(result: xr.Dataset, assignment: xr.Variable) -> xr.Variable:
    return xr.apply_ufunc(
        _link_lengths,
        assignment,
        *(result.variables[f"{kind}_{axis}"] for kind in ("terminal", "station") for axis in "xy"),
        result.variables["load"],
        kwargs={"load_is_count": "demand" not in result},
        input_core_dims=[["terminal"]] * 3 + [["station"]] * 3,
        output_core_dims=[["terminal"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )


def _link_lengths(
    assignment: Integers, x: Floats, y: Floats, *stations: Floats, load_is_count: bool
) -> Floats:
    *positions, load = stations
    count = load.shape[-1]
    # A result that was sorted and then stored by an earlier release has nothing else to show it.
    if assignment.max(initial=0) >= count or (load_is_count and _exceeds(assignment, load)):
        raise InputError(
            "result lacks some of its stations, or has them in another order than its assignment "
            "counts them. Take the metrics before selecting."
        )
    east, north = (
        np.take_along_axis(
            np.broadcast_to(axis, (*assignment.shape[:-1], count)), assignment.clip(0), -1
        )
        for axis in positions
    )
    return np.where(assignment >= 0, np.hypot(x - east, y - north), np.nan)


def _exceeds(assignment: Integers, load: Floats) -> bool:
    """Whether some station has more terminals than its load says."""
    first = np.arange(0, load.size, load.shape[-1]).reshape(*load.shape[:-1], 1)
    served = np.bincount((first + assignment)[assignment >= 0], minlength=load.size)
    return bool((served > load.ravel()).any())


def previous_stations(result: xr.Dataset) -> xr.Variable:
    """Each terminal's station in the snapshot before, or ABSENT if a selection left that out."""
    assignment, number = result.variables["assignment"], result.variables["snapshot"]
    before = _delayed(assignment, ABSENT).astype(np.int64)
    if "initial_assignment" in result.variables:
        is_later = xr.Variable("time", np.arange(result.sizes["time"]) > 0)
        before = before.where(is_later, result.variables["initial_assignment"])
    # A run that was joined to an earlier one counts from 0 again.
    return before.where((number == 0) | (number == _delayed(number, -1) + 1), ABSENT)


def _delayed(variable: xr.Variable, first: int) -> xr.Variable:
    """Each snapshot with the values of the one before."""
    if variable.sizes["time"] == 1:  # dask cannot pad the empty array that a shift would leave
        return xr.full_like(variable, first)
    return variable.shift(time=1, fill_value=first)


def _stays(
    assignment: xr.Variable, before: xr.Variable, seconds: xr.Variable
) -> tuple[xr.Variable, xr.Variable]:
    """The length of the stay that each handover ends, and whether it leads back to the cell before.

    A change of station is written as one number: the snapshot, and in the low bits the station
    that was left, if it was a handover. A running maximum then gives the latest change.
    """
    place = xr.Variable("time", np.arange(seconds.sizes["time"], dtype=np.int64))
    changed = before != assignment
    handover = changed & (before >= 0) & (assignment >= 0)
    change = (changed * ((place << 32) + handover * (before + 1))).transpose(*assignment.dims)
    latest = _delayed(change.copy(data=_running_maximum(change.data)), 0)
    origin = (latest & 0xFFFFFFFF) - 1
    first = seconds.copy(data=np.arange(seconds.size).reshape(seconds.shape)).isel(time=0)
    changed_at = (latest >> 32) + first  # as an index into the flattened seconds
    began = xr.apply_ufunc(
        seconds.data.take, changed_at, dask="parallelized", output_dtypes=[float]
    )
    stay = (-began + seconds).where(handover & (origin >= 0))
    return stay, origin == assignment


def _running_maximum(values: Any) -> Any:
    """Along the last axis but one."""
    if isinstance(values, np.ndarray):
        return np.maximum.accumulate(values, axis=-2)
    from dask.array.reductions import cumreduction

    return cumreduction(np.maximum.accumulate, np.maximum, 0, values, values.ndim - 2, values.dtype)


def _rates(channel: Channel, assignment: Integers, load: Floats) -> tuple[Floats, ...]:
    """The values of `_OF_RADIO` over a span of time."""
    sinr, peak = channel.serving(assignment)
    sharing = np.take_along_axis(load, assignment.clip(0), axis=1)
    # A station that serves only terminals without demand has no load.
    rate = np.where(assignment == UNSERVED, 0.0, peak / np.where(sharing > 0, sharing, 1))
    return sinr, rate, *rate_statistics(rate)


def rate_statistics(rate: Floats) -> tuple[Floats, ...]:
    """5th percentile, median, mean and Jain's index of each row, of the rates that are not NaN."""
    count, known = np.count_nonzero(~np.isnan(rate), axis=1), np.nan_to_num(rate)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, squares = known.sum(axis=1) / count, np.einsum("ij,ij->i", known, known)
        fairness = np.where(mean == 0, 1 / count, mean**2 * count / squares)
    return *quantiles(rate, [0.05, 0.5]), mean, fairness


def quantiles(values: Floats, shares: list[float]) -> Floats:
    """`np.nanquantile` along the last axis, without its Python loop over the rows."""
    # A spare NaN at the end of each row is what a row without any value gives.
    spare = np.full((*values.shape[:-1], 1), np.nan)
    rising = np.sort(np.concatenate([values, spare], axis=-1))
    count = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    place = np.maximum(count - 1, 0) * np.array(shares)
    low, high = (
        np.take_along_axis(rising, to(place).astype(int), -1) for to in (np.floor, np.ceil)
    )
    return np.moveaxis(low + (high - low) * (place % 1), -1, 0)
