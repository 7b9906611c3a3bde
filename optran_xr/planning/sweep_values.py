"""What can be swept, under which dimension, and with which values."""

from collections.abc import Mapping
from math import inf, prod
from numbers import Integral, Real
from typing import Any

import numpy as np

from optran_xr.errors import InputError, suggest
from optran_xr.options import OPTIONS

MOST_CASES = 1000

# What may be swept of a radio, and the field of `Radio` that it sets.
RADIO_FIELDS = {"radio_seed": "seed"} | {
    name: name
    for name in (
        *("path_loss", "frequency", "bandwidth", "noise_figure"),
        *("shadowing", "min_sinr", "max_efficiency"),
    )
}
# A dimension cannot have the name of a result's variable.
_RENAMED = {
    "stations": "station_count",
    "capacity": "capacity_limit",
    "path_loss": "path_loss_model",
    "radio": "radio_case",
}
DIMENSIONS = {
    name: _RENAMED.get(name, name)
    for name in (
        *("stations", "seed", "capacity"),
        *(name for name, option in OPTIONS.items() if option.sweepable),
        *("max_speed", "radio", *RADIO_FIELDS),
    )
}
_WHOLE = ("stations", "seed", "radio_seed")
# None is "no limit" for these, and a coordinate holds it as a number.
_NO_LIMIT = {"min_sinr": -inf, "max_efficiency": inf} | {
    name: inf for name, option in OPTIONS.items() if option.default is None
}


def checked_sweep(over: Any) -> dict[str, Any]:
    """The swept values as plain lists with each value once; radios as a dict by their labels."""
    if not isinstance(over, Mapping):
        raise InputError("over must be a dict, such as {'headroom': [0, 0.1, 0.5]}.")
    values: dict[str, Any] = {}
    for name, given in over.items():
        if name not in DIMENSIONS:
            raise InputError(
                f"{name!r} cannot be swept. Choose from {', '.join(DIMENSIONS)}, or give each "
                f"variant a label in solvers.{suggest(name, DIMENSIONS)}"
            )
        values[name] = _radios(given) if name == "radio" else _listed(name, given)
    if (count := prod(map(len, values.values()))) > MOST_CASES:
        raise InputError(f"The sweep has {count:,} cases; the limit is {MOST_CASES:,}. Split it.")
    return values


def _listed(name: str, given: Any) -> list[Any]:
    kind, convert, wanted = (
        (str, str, "models' names")
        if name == "path_loss"
        else (Integral, int, "whole numbers")
        if name in _WHOLE
        else (Real, float, "numbers")
    )
    if isinstance(given, range):  # so that a huge one is refused without being spelled out
        given = given[: MOST_CASES**2]
    listed = list(array) if (array := np.asarray(given, object)).ndim == 1 else []
    listed = [_NO_LIMIT.get(name) if value is None else value for value in listed]
    if not listed or not all(isinstance(value, kind) for value in listed):
        raise InputError(f"The sweep over {name} needs a list of {wanted}, not {given!r:.80}.")
    _require_once(name, listed)
    return [convert(value) for value in listed]


def _radios(given: Any) -> dict[str, Any]:
    from optran_xr.radio import Radio

    if isinstance(given, list | tuple):
        _require_once("radio", [repr(each) for each in given])
        given = {repr(each): each for each in given}
    radios = given.values() if isinstance(given, Mapping) else ()
    if not radios or not all(isinstance(each, Radio) for each in radios):
        raise InputError(
            "The sweep over radio needs radios by their labels, such as {'open': ox.Radio(), "
            f"'shaded': ox.Radio(shadowing=8)}}, not {given!r:.80}."
        )
    _require_once("radio", [str(label) for label in given])
    return {str(label): radio for label, radio in given.items()}


def _require_once(name: str, values: list[Any]) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"The sweep over {name} has {value} twice.")
        seen.add(value)
