"""How a result records the solver and the options of each of its methods.

The call's options are attributes, or coordinates if they were swept. Whatever is a method's own is
stored as JSON in the coordinate `method`. A run of plain solver names has no such coordinate.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from optran_xr.errors import InputError
from optran_xr.methods.registry import FUNCTION, SOLVERS
from optran_xr.methods.resolving import Method
from optran_xr.options import OPTIONS, Options

if TYPE_CHECKING:
    import xarray as xr

_STATUSES = tuple(dict.fromkeys(each for solver in SOLVERS.values() for each in solver.statuses))
# Stands for a solver whose label was changed after the run. The proof still checks each status.
_RENAMED = replace(SOLVERS["lp"], name="unknown", statuses=_STATUSES, claims="convergence")


def describe(methods: Sequence[Method], capacity_rule: str | None) -> list[str] | None:
    """The values of the coordinate `method`, or None if the labels and attributes suffice."""
    entries = [_entry(method, capacity_rule) for method in methods]
    if all(entry == {"solver": each.label} for entry, each in zip(entries, methods, strict=True)):
        return None
    return [json.dumps(entry, default=_plain, skipkeys=True) for entry in entries]


def slot_costs(methods: Sequence[Method], stations: int) -> Any:
    """The variable `slot_cost`, or None if no method has an array of load costs.

    The rows of the methods that have no such array are NaN.
    """
    arrays = {place: each.load_cost for place, each in enumerate(methods) if _has_array(each)}
    if not arrays:
        return None
    slots = np.arange(max(array.shape[1] for array in arrays.values()))
    stacked = np.full((len(methods), stations, len(slots)), np.nan)
    for place, array in arrays.items():
        stacked[place] = array.take(slots, axis=1, mode="clip")
    return stacked


def methods_of(result: "xr.Dataset") -> dict[str, Method]:
    """Every method of a result, by label. For a sweep they are those of its first case."""
    if "solver" not in result.coords:
        raise InputError("result has no coordinate 'solver'. Select without drop=True.")
    swept = {
        name: result.variables[name].values.flat[0] for name in OPTIONS if name in result.coords
    }
    options = Options.from_attrs({**result.attrs, **swept})
    labels = result.variables["solver"].values.reshape(-1)
    return {
        str(label): _method(result, place, str(label), options)
        for place, label in enumerate(labels)
    }


def method_of(result: "xr.Dataset", label: str | None = None) -> Method:
    """One method of a result, by default the first."""
    methods = methods_of(result)
    if label is not None and label not in methods:
        raise InputError(f"result has no solver {label!r}. It has: {', '.join(methods)}.")
    return next(iter(methods.values())) if label is None else methods[label]


def _has_array(method: Method) -> bool:
    return isinstance(method.load_cost, np.ndarray)


def _entry(method: Method, capacity_rule: str | None) -> dict[str, Any]:
    entry = {
        "solver" if method.solver.function is None else "function": method.solver.name,
        "cost": method.cost != "distance" and method.cost,
        "load_cost": "slot_cost" if _has_array(method) else method.load_cost,
        "capacity_rule": method.capacity_rule != capacity_rule and method.capacity_rule,
        "options": {name: getattr(method.options, name) for name in method.own},
        "settings": dict(method.settings),
    }
    return {key: value for key, value in entry.items() if value}


def _plain(value: Any) -> Any:
    """A setting in a form that JSON takes: a dict by label, a list, or else its text."""
    if getattr(value, "ndim", None) == 1 and hasattr(value, "to_series"):
        value = value.to_series()
    if hasattr(value, "items") and getattr(value, "ndim", 1) == 1:
        return {str(key): item for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else f"{value!s:.10000}"


def _method(result: "xr.Dataset", place: int, label: str, options: Options) -> Method:
    rule = result.attrs.get("capacity_rule")
    if "method" not in result.variables:
        if result.attrs.get("format_version", 1) != 1:
            raise InputError(
                "result has lost its coordinate 'method', which says what each solver ran under. "
                "Use it as assign or open_result returned it, and select without drop=True."
            )
        return Method(label, SOLVERS.get(label, _RENAMED), options, capacity_rule=rule)
    try:
        entry: Mapping[str, Any] = json.loads(result.variables["method"].values.flat[place])
        own, load_cost = entry.get("options", {}), entry.get("load_cost")
        if load_cost == "slot_cost":
            stored = result.variables["slot_cost"]
            first = {dim: 0 for dim in stored.dims if dim not in ("station", "slot")}
            stored = stored.isel(first | {"solver": place}, missing_dims="ignore")
            load_cost = stored.transpose("station", "slot").to_numpy()
        return Method(
            label,
            replace(FUNCTION, name=entry["function"])
            if "function" in entry
            else SOLVERS[entry["solver"]],
            replace(options, **own),
            entry.get("settings", {}),
            entry.get("cost", "distance"),
            load_cost,
            own=tuple(own),
            capacity_rule=entry.get("capacity_rule", rule),
        )
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"result: the stored settings of {label!r} cannot be read ({error!r}). Use the result "
            "as assign or open_result returned it."
        ) from None
