"""The one table of options.

The workflow schema, the flags, a result's attributes, sweeps and the proof's rules derive from it.
It imports no NumPy, so that `optran --help` stays quick.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from math import inf, isfinite, isnan
from numbers import Real
from typing import Any, Self

from optran_xr.errors import InputError

CAPACITY_RULES = ("equal", "peak")

Check = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Option:
    """One row of the table. The flags say what follows from a value other than the default."""

    name: str
    default: Any
    type: type
    check: Check  # returns the value in its plain form, or raises InputError
    help: str
    metavar: str = ""
    choices: tuple[str, ...] = ()
    history: bool = False  # an answer depends on the one before
    bends_cells: bool = False  # power cells are no longer the true boundaries
    needs_demand: bool = False  # it has no effect while every terminal counts 1
    needs_distance: bool = False  # it has no effect on a table of costs, or on rates
    binds_solver: bool = True  # a solver has to honour it, or refuse

    @property
    def sweepable(self) -> bool:
        return self.type is float


def _truth(name: str, value: object) -> bool:
    if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _number(wanted: str, fits: Callable[[float], bool]) -> Check:
    def check(name: str, value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, Real) or isnan(value):
            raise InputError(f"{name} must be a number, not {value!r}.")
        if not fits(float(value)):
            raise InputError(f"{name} must be {wanted}, not {float(value)!r}.")
        return float(value)

    return check


_amount = _number("finite and at least 0", lambda value: value >= 0 and isfinite(value))
_exponent = _number("from 1 to 6", lambda value: 1 <= value <= 6)
_positive = _number("above 0, or None", lambda value: value > 0)
_OVERFLOWS = ("raise", "drop")


def _reach(name: str, value: object) -> float | None:
    metres = inf if value is None else _positive(name, value)
    return None if metres == inf else metres


def _overflow(name: str, value: object) -> str:
    if not isinstance(value, str) or value not in _OVERFLOWS:
        raise InputError(f"{name} must be 'raise' or 'drop', not {value!r}.")
    return str(value)


def _row(
    default: object, kind: type, check: Check, help: str, metavar: str = "", **flags: Any
) -> Any:
    row = {"type": kind, "check": check, "help": help, "metavar": metavar, **flags}
    return field(default=default, metadata=row)


@dataclass(frozen=True)
class Options:
    """A value for each option, checked on construction. Its fields are the table."""

    # fmt: off
    split: bool = _row(
        True, bool, _truth, "share terminals between stations",
        history=True, bends_cells=True, needs_demand=True)
    alpha: float = _row(
        2.0, float, _exponent, "path loss exponent, from 1 to 6 (default: 2)", "A",
        bends_cells=True, needs_distance=True)
    max_range: float | None = _row(
        None, float, _reach, "the greatest distance at which a station serves", "METRES",
        bends_cells=True, needs_distance=True)
    overflow: str = _row(
        "raise", str, _overflow, "if not all can be served (default: raise)", choices=_OVERFLOWS)
    handover_cost: float = _row(
        0.0, float, _amount, "in units of the cost: m^2 with alpha 2, log rate for fair", "COST",
        history=True, bends_cells=True)
    tolerance: float = _row(
        0.0, float, _amount, "keep the weights up to this share of overload", "SHARE",
        history=True)
    headroom: float = _row(
        0.0, float, _amount, "spare capacity for the rules equal and peak", "SHARE",
        binds_solver=False)
    # fmt: on

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            value = getattr(self, name)
            if type(value) is not type(option.default) or value != option.default:
                object.__setattr__(self, name, option.check(name, value))

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """The options among keyword arguments that hold others too."""
        return cls(**{name: values[name] for name in OPTIONS if name in values})

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Self:
        """The reverse of `attrs`. Only an unlimited range may be missing: JSON has no infinity."""
        for name, option in OPTIONS.items():
            if name not in attrs and option.default is not None:
                raise InputError(
                    f"result has lost its attribute {name!r}, without which nothing can be proved. "
                    "Verify it as assign or open_result returned it."
                )
        return cls(**{name: OPTIONS[name].type(attrs.get(name, inf)) for name in OPTIONS})

    @property
    def attrs(self) -> dict[str, Any]:
        """The options as attributes that netCDF takes: no bool and no None."""
        return {
            name: inf if value is None else int(value) if isinstance(value, bool) else value
            for name, value in vars(self).items()
        }

    @property
    def squared_range(self) -> float:
        """A station is in range when dx² + dy² is at most this."""
        return inf if self.max_range is None else self.max_range * self.max_range

    def in_use(self, has_demand: bool) -> list[Option]:
        """The options that are not at their default, and have an effect."""
        return [
            option
            for name, option in OPTIONS.items()
            if getattr(self, name) != option.default and (has_demand or not option.needs_demand)
        ]

    def asked(self, has_demand: bool) -> set[str]:
        """The names of what a solver must honour."""
        names = {option.name for option in self.in_use(has_demand) if option.binds_solver}
        return names | {"demand"} if has_demand else names


OPTIONS: Mapping[str, Option] = {
    each.name: Option(each.name, each.default, **each.metadata) for each in fields(Options)
}
