"""`prepare`: the one gate at which plain arrays are checked and become a `Problem`."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.methods import Method
from optran_xr.solvers.capacity import Capacity, limits_of
from optran_xr.solvers.chain_arrays import State
from optran_xr.solvers.checking import Labels, as_floats, spread
from optran_xr.solvers.cost_tables import checked_table, slot_costs_of
from optran_xr.solvers.links import Distances, Links, Rates
from optran_xr.solvers.problem import UNSERVED, Problem

# Far above any place on Earth, and low enough that sums of distance^6 stay finite.
LARGEST_COORDINATE = 1e30


def prepare(
    x: ArrayLike,
    y: ArrayLike,
    station_x: ArrayLike,
    station_y: ArrayLike,
    capacity: Capacity,
    demand: ArrayLike | None,
    method: Method,
    labels: Labels = Labels(),  # noqa: B008
    *,
    links: Mapping[str, ArrayLike] = {},
    radio: str | None = None,
) -> Problem:
    """The problem that a method solves, with every value checked and the capacity in numbers.

    `x`, `y` and `demand` are over (time, terminal). The stations and their capacity are over
    ([time,] station), and the capacity may also be a number or a rule. `links` has the table
    `cost` and the radio's variables under the names of a result, and `radio` is its settings.
    """
    options = method.options
    x, y = (np.ascontiguousarray(as_floats(axis, "terminals")) for axis in (x, y))
    station_x, station_y = as_floats(station_x, "stations"), as_floats(station_y, "stations")
    if station_x.shape[-1] == 0:
        raise InputError("stations is empty. Give at least one station.")
    shape = (len(x), station_x.shape[-1])
    station_x, station_y = (spread(axis, shape, "stations") for axis in (station_x, station_y))
    present = _located(x, y, "terminal", labels)
    placed = _located(station_x, station_y, "station", labels)
    if placed is None:
        placed = np.ones(shape, bool)
    places = {"terminal_x": x, "terminal_y": y, "station_x": station_x, "station_y": station_y}
    if "rsrp" in links:
        # Measured levels need no positions: whoever hears a cell is there, and no cell is off.
        heard = np.broadcast_to(np.isfinite(links["rsrp"]).any(axis=-1), x.shape)
        unlocated = heard & np.isnan(x + y)
        if method.cost == "distance":
            _refuse_unlocated(method, unlocated, ~placed, labels)
        x, y = np.where(unlocated, 0.0, x), np.where(unlocated, 0.0, y)
        station_x, station_y = np.nan_to_num(station_x), np.nan_to_num(station_y)
        present, placed = ~np.isnan(x + y), np.ones(shape, bool)
    costs: Links = Distances(x, y, station_x, station_y, options)
    if method.cost == "table":
        costs, present = checked_table(links["cost"], x.shape[1], present, placed, labels)
        if present is not None:
            x, y = np.where(present, x, np.nan), np.where(present, y, np.nan)

    coarse = any(getattr(given, "dtype", None) == np.float32 for given in (demand, capacity))
    if demand is None:
        count = np.full(len(x), x.shape[1]) if present is None else np.count_nonzero(present, 1)
        total_demand = count.astype(np.float64)
    else:
        demand = _checked_demand(demand, x.shape, present, labels)
        total_demand = demand.sum(axis=1)
    limits = limits_of(capacity, placed, demand, total_demand, options, labels, coarse)
    slot_costs = None
    if method.load_cost is not None:
        slot_costs, slots = slot_costs_of(method.load_cost, x.shape[1], shape[1], labels)
        limits = np.minimum(limits, slots)

    channel = None
    if radio is not None and method.reads_radio:
        from optran_xr.radio.channel import Channel

        if method.cost == "table":  # which may have marked more terminals as absent
            places["terminal_x"] = np.where(np.isnan(x), np.nan, places["terminal_x"])
        channel = Channel(radio, {**links, **places}, limits > 0)
        costs = Rates(channel) if method.cost == "rate" else costs
    arrays = (x, y, station_x, station_y, limits, demand, total_demand)
    return Problem(*arrays, costs, options, labels, slot_costs, channel)


def _located(x: Floats, y: Floats, kind: str, labels: Labels) -> Flags | None:
    """Where there is a position; None for everywhere."""
    # The common case in one pass: a NaN or a huge value makes the comparison false.
    if all(np.einsum("ij,ij->", axis, axis) <= LARGEST_COORDINATE**2 for axis in (x, y)):
        return None
    for axis in (x, y):
        if max(np.fmax.reduce(axis, None), -np.fmin.reduce(axis, None)) > LARGEST_COORDINATE:
            raise InputError(
                f"{kind}s: {labels.first(np.abs(axis) > LARGEST_COORDINATE, axis, kind)} as a "
                f"coordinate. Coordinates must be finite and within ±{LARGEST_COORDINATE:g}; "
                f"NaN marks a {kind} that is {'absent' if kind == 'terminal' else 'off'}."
            )
    return ~(np.isnan(x) | np.isnan(y))


def _refuse_unlocated(method: Method, terminals: Flags, stations: Flags, labels: Labels) -> None:
    for kind, unlocated in (("terminal", terminals), ("station", stations)):
        if unlocated.any():
            snapshot, place = np.argwhere(unlocated)[0]
            raise InputError(
                f"The solver {method.label!r} runs on distance, but {labels.when(snapshot)}"
                f"{labels.names(kind, place)} has no position. Use a solver that runs on the "
                "measured levels, such as 'fair' or 'a3', or give the positions."
            )


def _checked_demand(
    demand: ArrayLike, shape: tuple[int, ...], present: Flags | None, labels: Labels
) -> Floats:
    amounts = spread(as_floats(demand, "demand"), shape, "demand")
    if present is not None:
        amounts[~present] = 0
    faulty = ~((amounts >= 0) & (amounts <= LARGEST_COORDINATE))
    if faulty.any():
        raise InputError(
            f"demand: {labels.first(faulty, amounts, 'terminal')}. "
            "A terminal that is present needs a finite demand of at least 0."
        )
    return amounts


def starting_state(
    weights: ArrayLike | None, previous: ArrayLike | None, terminals: int, stations: int
) -> State:
    """A user's warm start and previous assignment, checked."""
    return State(
        None if weights is None else _weights(weights, stations),
        None if previous is None else _previous(previous, terminals, stations),
    )


def _weights(values: ArrayLike, stations: int) -> Floats:
    weights = as_floats(values, "weights")
    if weights.shape != (stations,):
        raise InputError(f"weights has shape {weights.shape}, but there are {stations} stations.")
    # A warm start is only a hint, so a hole in it is filled and not refused.
    return np.where(np.isfinite(weights), weights, 0.0)


def _previous(values: ArrayLike, terminals: int, stations: int) -> Integers:
    previous = np.asarray(values) if isinstance(values, np.ndarray) else None
    if previous is None or previous.dtype.kind not in "iu":
        previous = as_floats(values, "previous")
    if previous.shape != (terminals,):
        raise InputError(
            f"previous has shape {previous.shape}, but there are {terminals} terminals."
        )
    names_one = (previous >= UNSERVED) & (previous < stations) & (previous == np.floor(previous))
    if not names_one.all():
        terminal = names_one.argmin()
        raise InputError(
            f"previous[{terminal}] is {previous[terminal]:g}, which names no station. "
            f"Use 0 to {stations - 1}, or -1 for a terminal that had none."
        )
    return previous.astype(np.int32)
