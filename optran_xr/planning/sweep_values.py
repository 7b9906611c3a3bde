"""What can be swept, under which dimension, and with which values."""

from collections.abc import Callable, Collection, Mapping
from inspect import Parameter, signature
from math import inf, isnan, prod
from numbers import Integral, Real
from typing import Any

import numpy as np

from optran_xr.errors import InputError, suggest
from optran_xr.options import OPTIONS
from optran_xr.schema import RESULT, RESULT_DIMS

MOST_CASES = 1000

# A list of values for each swept name, or for the names in LABELLED, a mapping from labels.
SweptValues = dict[str, Any]
LABELLED = ("radio", "network")

# What may be swept of a radio, and the field of `Radio` that it sets.
RADIO_FIELDS = {"radio_seed": "seed"} | {
    name: name
    for name in (
        *("path_loss", "frequency", "bandwidth", "noise_figure"),
        *("shadowing", "min_sinr", "outage_sinr", "max_efficiency"),
    )
}
SWEEPABLE = (
    *("stations", "network", "seed", "replication", "capacity", "traffic"),
    *(name for name, option in OPTIONS.items() if option.sweepable),
    *("max_speed", "radio", *RADIO_FIELDS),
)
# A dimension cannot have the name of a result's variable.
_RENAMED = {
    "stations": "station_count",
    "capacity": "capacity_limit",
    "path_loss": "path_loss_model",
    "radio": "radio_case",
}
_WHOLE = ("stations", "seed", "radio_seed", "replication")
# For these options None means "no limit", which a coordinate has to hold as a number.
_NO_LIMIT = {"min_sinr": -inf, "outage_sinr": -inf, "max_efficiency": inf} | {
    name: inf for name, option in OPTIONS.items() if option.default is None
}


def dimension(name: str) -> str:
    """The dimension of the result along which this name is swept."""
    return _RENAMED.get(name, name)


def scenario_parameters(scenario: Callable[..., object]) -> list[str]:
    """The parameters of a scenario that can be swept. The sweep's own names come first."""
    named = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
    parameters = signature(scenario).parameters.values()
    return [each.name for each in parameters if each.kind in named and each.name not in SWEEPABLE]


def checked_sweep(over: object, parameters: Collection[str] = ()) -> SweptValues:
    """The swept values in their plain form. `parameters` are those of the scenario, if any."""
    if not isinstance(over, Mapping):
        raise InputError("over must be a dict, such as {'headroom': [0, 0.1, 0.5]}.")
    values: SweptValues = {}
    for name, given in over.items():
        if name in parameters:
            values[name] = _parameter_values(name, given)
        elif name not in SWEEPABLE:
            known = [*SWEEPABLE, *parameters]
            raise InputError(
                f"{name!r} cannot be swept. Choose from {', '.join(known)}"
                f"{'' if parameters else ' and, if the trace is a scenario, its parameters'}; or "
                f"give each variant a label in solvers.{suggest(name, known)}"
            )
        elif name in LABELLED:
            values[name] = _radios(given) if name == "radio" else _networks(given)
        else:
            values[name] = _option_values(name, given)
    if "replication" in values and (seeds := values.keys() & {"seed", "radio_seed"}):
        raise InputError(
            f"replication sets both seed and radio_seed, so {min(seeds)} cannot be swept beside "
            "it. Keep one of them."
        )
    if (count := prod(map(len, values.values()))) > MOST_CASES:
        raise InputError(f"The sweep has {count:,} cases; the limit is {MOST_CASES:,}. Split it.")
    return values


def _as_list(given: object) -> list[object]:
    """The values of a flat sequence, and no values for anything else."""
    if isinstance(given, range):  # so that a huge one is refused without being spelled out
        given = given[: MOST_CASES**2]
    array = np.asarray(given, object)
    return list(array) if array.ndim == 1 else []


def _option_values(name: str, given: object) -> list[object]:
    kind: type = Real
    convert: Callable[..., object] = float
    wanted = "numbers"
    if name == "path_loss":
        kind, convert, wanted = str, str, "models' names"
    elif name in _WHOLE:
        kind, convert, wanted = Integral, int, "whole numbers"
    listed = [_NO_LIMIT.get(name) if value is None else value for value in _as_list(given)]
    if not listed or not all(isinstance(value, kind) for value in listed):
        raise InputError(f"The sweep over {name} needs a list of {wanted}, not {given!r:.80}.")
    _require_once(name, listed)
    listed = [convert(value) for value in listed]
    if name == "traffic" and not all(isinstance(v, float) and 0 <= v < inf for v in listed):
        raise InputError(f"The sweep over traffic needs bit/s of at least 0, not {given!r:.80}.")
    return listed


def _parameter_values(name: str, given: object) -> list[object]:
    """The scenario checks these values itself. Here they only have to make a coordinate."""
    if name in (*RESULT, *RESULT_DIMS):
        raise InputError(
            f"The scenario's parameter {name!r} cannot be swept, because a result uses that name "
            "for something else. Rename the parameter."
        )
    listed = [each.item() if isinstance(each, np.generic) else each for each in _as_list(given)]
    kinds = {type(value) for value in listed}
    has_nan = any(isinstance(value, float) and isnan(value) for value in listed)
    if not listed or has_nan or not (kinds <= {int, float} or kinds in ({str}, {bool})):
        raise InputError(
            f"The sweep over {name} needs a list of numbers, of texts or of truth values, not "
            f"{given!r:.80}."
        )
    _require_once(name, listed)
    return listed


def _radios(given: object) -> dict[str, object]:
    from optran_xr.radio import Radio

    if isinstance(given, list | tuple):
        _require_once("radio", [repr(each) for each in given])
        given = {repr(each): each for each in given}
    radios = given if isinstance(given, Mapping) else {}
    if not radios or not all(isinstance(each, Radio) for each in radios.values()):
        raise InputError(
            "The sweep over radio needs radios by their labels, such as {'open': ox.Radio(), "
            f"'shaded': ox.Radio(shadowing=8)}}, not {given!r:.80}."
        )
    return _by_label("radio", radios)


def _networks(given: object) -> dict[str, object]:
    # A Dataset is a mapping too, from the names of its variables.
    if not isinstance(given, Mapping) or hasattr(given, "data_vars") or not given:
        raise InputError(
            "The sweep over network needs station lists by their labels, the baseline first, such "
            "as {'today': stations, 'planned': more_stations}."
        )
    return _by_label("network", given)


def _by_label(name: str, given: Mapping[object, object]) -> dict[str, object]:
    _require_once(name, [str(label) for label in given])
    return {str(label): value for label, value in given.items()}


def _require_once(name: str, values: Collection[object]) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"The sweep over {name} has {value} twice.")
        seen.add(value)
