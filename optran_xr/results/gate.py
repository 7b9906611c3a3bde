"""`read_result`: a result made right for what xarray has done to it, or refused."""

from collections.abc import Hashable, Iterator
from enum import Flag, auto
from itertools import product

import numpy as np
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.methods import methods_of
from optran_xr.options import OPTIONS
from optran_xr.results.names import users_coordinates, without_users_names
from optran_xr.results.renumbering import SOME_STATIONS, renumbered, with_whole_indices
from optran_xr.results.signature import SignaturePart, checksum, is_mixed, part_of
from optran_xr.schema import CASE_TIME, RESULT, SIGNATURE, check_result, sweep_dims

# What a run has once for all its snapshots. `concat` along time repeats it.
RADIO_ONCE_IN_A_RUN = ("radio", "station_site", "path_loss_map", "map_x", "map_y")
_ONCE_IN_A_RUN = ("method", "initial_assignment", "slot_cost", *RADIO_ONCE_IN_A_RUN)
_ROWS = {**RESULT, SIGNATURE.name: SIGNATURE}
_JOIN_LATER = "Read each run by itself and join what you get, or make them with one call of sweep."


class Need(Flag):
    """What a reader relies on, beyond the labels of the answers."""

    NOTHING = 0
    STATIONS = auto()  # every station, so that an assignment can be followed
    TERMINALS = auto()  # every terminal, so that loads can be summed again
    ORDER = auto()  # snapshots in order of time
    RADIO = auto()  # one CRS, and the radio that each answer was solved under
    METHODS = auto()  # the options that each method ran under, and one scene for all methods
    COSTS = auto()  # the table that the costs came from
    USUAL = STATIONS | ORDER | RADIO | METHODS
    ALL = USUAL | TERMINALS | COSTS


def read_result(result: xr.Dataset, needs: Need = Need.USUAL) -> xr.Dataset:
    """A result or a sweep, or any selection or join of them, in the form that `assign` gives.

    It has the dimensions solver and time, and its variables have their dimensions in the schema's
    order. Its indices count the stations and terminals as they now stand; only without
    `Need.STATIONS` may they name stations that are gone. The user's own coordinates are left out.
    Nothing is solved, and a lazy result stays lazy.

    Raises
    ------
    InputError
        The result has lost something that the reader needs.
    """
    check_result(result)
    result = without_users_names(result)
    result = _with_all_dims(_with_own_times(result) if Need.ORDER in needs else result)
    if SIGNATURE.name in result.variables:
        result = _as_solved(result, needs)
    result = _without_repeats(result, needs)
    if Need.ORDER in needs and "time" in result.indexes:
        time = result.indexes["time"]
        if not (time.is_monotonic_increasing and time.is_unique):
            raise InputError(
                "result: time must increase. Pass result.sortby('time'), with each snapshot once."
            )
    if Need.METHODS in needs:
        _check_methods(result, needs)
    return _in_order_of_dims(result)


def for_storage(result: xr.Dataset) -> xr.Dataset:
    """A result with true indices and everything of the user's, for other programs to read.

    A selection that `read_result` would refuse is kept as it is, and is refused once it is opened.
    """
    check_result(result)
    if SIGNATURE.name not in result.data_vars:
        return result
    tags = users_coordinates(result)
    return _renumbered_if_possible(result.drop_vars(tags)).assign_coords(tags)


def cases_of(result: xr.Dataset) -> Iterator[tuple[dict[str, int], xr.Dataset]]:
    """Each case of a sweep after its places along the swept dimensions, the last one fastest."""
    dims = sweep_dims(result)
    for places in product(*(range(result.sizes[dim]) for dim in dims)):
        case = dict(zip(dims, places, strict=True))
        yield case, result.isel(case)


def has_all_terminals(result: xr.Dataset) -> bool:
    """Whether a result would meet `Need.TERMINALS`."""
    return SIGNATURE.name not in result.variables or _has_all(result, "terminal")


def _renumbered_if_possible(result: xr.Dataset) -> xr.Dataset:
    result = result.assign({SIGNATURE.name: _in_memory(result.variables[SIGNATURE.name])})
    if result[SIGNATURE.name].isnull().any():
        return result
    result = with_whole_indices(result)
    if "share_terminal" in result and "terminal" in result.dims:
        result = result if _has_repeats(result, "terminal") else renumbered(result, "terminal")
    index = result.variables.get("station_index")
    is_one_list = index is not None and index.dims == ("station",) and index.notnull().all()
    if is_one_list and _has_all(result, "station") and not _is_misnumbered(result):
        result = renumbered(result, "station")
    return result


def _with_own_times(result: xr.Dataset) -> xr.Dataset:
    """One case of a sweep whose cases differ in their snapshots, without its padding."""
    own = result.variables.get(CASE_TIME)
    if own is None or own.dims != ("time",):
        return result
    own = _in_memory(own)
    result = result.drop_vars(CASE_TIME).assign_coords(time=own.to_numpy())
    return result.isel(time=own.notnull().to_numpy())


def _with_all_dims(result: xr.Dataset) -> xr.Dataset:
    """Undo the selection of a single solver or time."""
    for dim in ("terminal", "station"):
        if dim not in result.dims:
            raise InputError(
                f"result has no dimension {dim!r}. Keep all {dim}s, or select with a list."
            )
        if dim in result.variables["energy"].dims:
            raise InputError(
                f"result: energy is over {dim}, as after where() or a concat along {dim}. Select "
                "with sel or isel, and join along solver, time or a new dimension."
            )
    for dim in ("time", "solver"):
        if dim not in result.dims:
            names = [name for name in result.variables if _is_always_over(name, dim)]
            widened = {name: _widened(result.variables[name], dim) for name in names}
            labels = {name: widened.pop(name) for name in names if name in result.coords}
            result = result.drop_vars(names).assign_coords(labels).assign(widened)
    for dim in ("solver", "time", *sweep_dims(result)):
        if not result.sizes[dim]:
            raise InputError(f"result has nothing along {dim}. Select at least one.")
    return result


def _is_always_over(name: Hashable, dim: str) -> bool:
    if name in _ROWS:
        return dim in _ROWS[str(name)].shapes[0]
    return name == dim or (name, dim) == ("method", "solver")


def _widened(variable: xr.Variable, dim: str) -> xr.Variable:
    return xr.Variable((dim, *variable.dims), variable.data[None], variable.attrs)


def _as_solved(result: xr.Dataset, needs: Need) -> xr.Dataset:
    """Check the result against its signature, and renumber it."""
    signature = result.variables[SIGNATURE.name]
    if signature.chunks:
        signature = result[SIGNATURE.name] = _in_memory(signature)
    if signature.dtype.kind == "f" and np.isnan(signature.values).any():
        raise InputError(
            "result has no answer for some solvers, times or cases, as after an outer join. "
            f"{_JOIN_LATER}"
        )
    if Need.RADIO in needs and is_mixed(
        signature, SignaturePart.RADIO, "radio" in result.variables
    ):
        raise _joined("radios or CRSs")
    if is_mixed(signature, SignaturePart.OPTIONS, not OPTIONS.keys().isdisjoint(result.coords)):
        if Need.METHODS in needs:
            raise _joined("options or initial assignments")
        if result.variables.get("initial_assignment", signature).dims == ("terminal",):
            result = result.drop_vars("initial_assignment")  # it belongs to only one of the runs
    result = with_whole_indices(result)
    if Need.TERMINALS in needs and not _has_all(result, "terminal"):
        raise InputError(
            "result lacks some of its terminals, or has one twice, and this needs each of them "
            "once. Select terminals afterwards."
        )
    if "share_terminal" in result.variables:
        if "terminal_index" not in result.variables:
            raise _lost("terminal_index")
        if _has_repeats(result, "terminal"):
            raise InputError("result has a terminal twice, and so its shares. Select each once.")
        result = renumbered(result, "terminal")
    if Need.STATIONS not in needs:
        return result
    if not _has_all(result, "station"):
        raise InputError(SOME_STATIONS)
    if _is_misnumbered(result):
        raise _joined("stations") if "station_index" in result.variables else _lost("station_index")
    has_gaps = np.isnan(result.variables.get("station_index", signature).values).any()
    if has_gaps and (Need.METHODS in needs or (Need.RADIO in needs and _has_radio(result))):
        raise _joined("stations")
    return renumbered(result, "station")


def _has_all(result: xr.Dataset, dim: str) -> bool:
    solved_for = result.variables[SIGNATURE.name].attrs.get(f"{dim}s", 0)
    return result.sizes[dim] >= solved_for and not _has_repeats(result, dim)


def _has_repeats(result: xr.Dataset, dim: str) -> bool:
    return dim in result.indexes and not result.indexes[dim].is_unique


def _is_misnumbered(result: xr.Dataset) -> bool:
    """Whether the stations' indices are lost, or are only those of the first of several runs."""
    signature, index = result.variables[SIGNATURE.name], result.variables.get("station_index")
    labels = result["station"].to_numpy()
    if index is not None:
        if index.ndim > 1 or not is_mixed(signature, SignaturePart.STATIONS):
            return False
        labels = labels[np.argsort(index.values)[: int(index.count())]]
    return bool(
        (part_of(signature.values, SignaturePart.STATIONS) != checksum(labels.tolist())).any()
    )


def _without_repeats(result: xr.Dataset, needs: Need) -> xr.Dataset:
    """Remove the dimension that `concat` gives to the variables that did not have it."""
    repeated = [(name, "time") for name in _ONCE_IN_A_RUN]
    if "solver" in result.variables["snapshot"].dims:
        repeated += [(str(name), "solver") for name in result.data_vars if _is_of_scene(name)]
    for name, dim in repeated:
        variable = result.variables.get(name)
        if variable is None or dim not in variable.dims:
            continue
        first = variable.isel({dim: 0})
        if variable.broadcast_equals(first):
            result[name] = first
        elif name == "capacity":
            continue  # methods may have capacities of their own
        elif Need.METHODS in needs or (Need.RADIO in needs and name in RADIO_ONCE_IN_A_RUN):
            raise _joined(f"values of {name}")
        elif name == "initial_assignment" and dim == "time":
            result = result.drop_vars(name)
    return result


def _is_of_scene(name: Hashable) -> bool:
    """Whether a variable is one of ours that all methods share."""
    if name in _ROWS:
        return not _is_always_over(name, "solver")
    of_radio = ("station_", "terminal_", "map_", "path_loss")
    return str(name).startswith(of_radio) or name in (
        "radio",
        "on_map",
        "rsrp",
        "rx_power",
        "peak_rate",
    )


def _check_methods(result: xr.Dataset, needs: Need) -> None:
    if _has_repeats(result, "solver"):
        raise InputError(
            "result has two methods with one label. Give each its own, as in "
            "solvers={'wide': 'fair'}."
        )
    for label, method in methods_of(result).items():
        if method.cost == "rate" and not _has_radio(result):
            lost = "attribute 'radio'"
        elif method.cost == "table" and Need.COSTS in needs and "cost" not in result.variables:
            lost = "variable 'cost'"
        else:
            continue
        raise InputError(
            f"result has lost its {lost}, from which the costs of {label!r} came. Use it as "
            "assign or open_result returned it."
        )


def _has_radio(result: xr.Dataset) -> bool:
    return "radio" in result.variables or "radio" in result.attrs


def _in_order_of_dims(result: xr.Dataset) -> xr.Dataset:
    for name in _ROWS.keys() & result.data_vars.keys():
        variable = result.variables[name]
        last = tuple(dim for dim in _ROWS[name].dims if dim in variable.dims)
        if variable.dims[variable.ndim - len(last) :] != last:
            result[name] = variable.transpose(..., *last)
    return result


def _in_memory(variable: xr.Variable) -> xr.Variable:
    return variable.compute(scheduler="synchronous") if variable.chunks else variable


def _joined(what: str) -> InputError:
    return InputError(
        f"result was joined from runs with different {what}, and cannot tell them apart. "
        f"{_JOIN_LATER}"
    )


def _lost(name: str) -> InputError:
    return InputError(
        f"result has lost its coordinate {name!r}, without which its indices cannot be followed "
        "after a selection. Select without drop_vars or reset_coords."
    )
