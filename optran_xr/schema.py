"""The variables of a trace, of stations and of a result.

These tables drive validation, the variables' attributes and the tables in the manual.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from optran_xr.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

# A result has the oldest format whose readers would not misread it: 3 with a radio, else 2 if it
# has the coordinate `method`, else 1.
NEWEST_FORMAT = 3

# What an integer reads as where nothing was written. Zero would pass for a station.
NEVER_WRITTEN = -9


@dataclass(frozen=True)
class Variable:
    """One row of a table. A `timeless` variable may leave out its first dimension."""

    name: str
    dims: tuple[str, ...]
    dtype: str
    units: str
    meaning: str
    optional: bool = False
    timeless: bool = False

    @property
    def attrs(self) -> dict[str, str]:
        return {"description": self.meaning} | ({"units": self.units} if self.units else {})

    @property
    def shapes(self) -> list[tuple[str, ...]]:
        """Every set of dimensions that is allowed."""
        return [self.dims[1:], self.dims] if self.timeless else [self.dims]


def _table(*variables: Variable) -> Mapping[str, Variable]:
    return {variable.name: variable for variable in variables}


_TERMINALS = ("time", "terminal")
_STATIONS = ("time", "station")
_SNAPSHOTS = ("solver", "time")
_SHARES = (*_SNAPSHOTS, "share")

# fmt: off
TRACE = _table(
    Variable("x", _TERMINALS, "float64", "m", "easting; NaN while absent"),
    Variable("y", _TERMINALS, "float64", "m", "northing; NaN while absent"),
    Variable("demand", _TERMINALS, "float64", "", "capacity that the terminal takes; 1 if left out",
             optional=True, timeless=True),
)

STATIONS = _table(
    Variable("x", _STATIONS, "float64", "m", "easting; NaN while off", timeless=True),
    Variable("y", _STATIONS, "float64", "m", "northing; NaN while off", timeless=True),
    Variable("capacity", _STATIONS, "float64", "", "most demand served; 0 or NaN while off",
             optional=True, timeless=True),
)

RESULT = _table(
    Variable("assignment", (*_SNAPSHOTS, "terminal"), "int32", "",
             "index into station, of the largest share; -1 is absent, -2 is unserved"),
    Variable("weight", (*_SNAPSHOTS, "station"), "float64", "",
             "a terminal goes where cost - weight is least"),
    Variable("load", (*_SNAPSHOTS, "station"), "float64", "", "demand served by the station"),
    Variable("capacity", ("solver", *_STATIONS), "float64", "",
             "most demand that the station may serve; over solver only if methods differ",
             timeless=True),
    Variable("energy", _SNAPSHOTS, "float64", "",
             "sum of demand x cost, without load costs and handover costs"),
    Variable("objective", _SNAPSHOTS, "float64", "", "energy + load costs + handover costs",
             optional=True),
    Variable("gap", _SNAPSHOTS, "float64", "",
             "primal minus dual objective, relative; NaN where a snapshot has no bound of its own"),
    Variable("bound", _SNAPSHOTS, "float64", "",
             "sums from the first snapshot on to a total that no plan is under; NaN but for "
             "foresight", optional=True),
    Variable("overload", _SNAPSHOTS, "float64", "", "load above capacity, summed over stations"),
    Variable("handovers", _SNAPSHOTS, "int64", "",
             "terminals served now and in the snapshot before, by different stations"),
    Variable("unserved", _SNAPSHOTS, "float64", "", "demand that no station serves"),
    Variable("drop_price", _SNAPSHOTS, "float64", "",
             "weighted cost above which demand is left unserved; NaN when none is"),
    Variable("iterations", _SNAPSHOTS, "int64", "", "the solver's own steps"),
    Variable("seconds", _SNAPSHOTS, "float64", "s", "time in the solver"),
    Variable("status", _SNAPSHOTS, "str", "", "what the solver claims of its answer"),
    Variable("terminal_x", _TERMINALS, "float64", "m", "easting; NaN while absent"),
    Variable("terminal_y", _TERMINALS, "float64", "m", "northing; NaN while absent"),
    Variable("station_x", _STATIONS, "float64", "m", "easting; NaN while off", timeless=True),
    Variable("station_y", _STATIONS, "float64", "m", "northing; NaN while off", timeless=True),
    Variable("snapshot", ("time",), "int64", "",
             "place in the run, from 0; shows where a selection skips snapshots"),
    Variable("demand", _TERMINALS, "float64", "", "capacity that the terminal takes",
             optional=True),
    Variable("cost", (*_TERMINALS, "station"), "float64", "",
             "the table of costs; inf is no link", optional=True, timeless=True),
    Variable("slot_cost", ("solver", "station", "slot"), "float64", "",
             "what each further terminal costs; the last entry repeats", optional=True),
    Variable("initial_assignment", ("terminal",), "int32", "",
             "the assignment before the first snapshot", optional=True),
    Variable("previous", (*_SNAPSHOTS, "terminal"), "int32", "",
             "where a simulator said the terminal was, for handover_cost", optional=True),
    Variable("share_terminal", _SHARES, "int32", "",
             "index of a terminal that is shared; -1 is an empty slot", optional=True),
    Variable("share_station", _SHARES, "int32", "",
             "index of the station with this share; -2 is unserved", optional=True),
    Variable("share_fraction", _SHARES, "float64", "", "this share of the terminal's demand",
             optional=True),
    Variable("rounds", _SNAPSHOTS, "float64", "",
             "rounds of messages; NaN for a solver that sends none", optional=True),
    Variable("messages", _SNAPSHOTS, "float64", "", "messages between stations", optional=True),
    Variable("bytes", _SNAPSHOTS, "float64", "", "size of those messages", optional=True),
)

# What lets a result be read after a selection or a join. These are always in memory.
INDEXES = _table(
    Variable("station_index", ("station",), "int32", "", "what assignment calls this station"),
    Variable("terminal_index", ("terminal",), "int32", "",
             "what share_terminal calls this terminal"),
)
SIGNATURE = Variable("run_signature", _SNAPSHOTS, "int64", "",
                     "checksum of the run's stations, radio and options; shows where runs differ")
# fmt: on

# Any other dimension of `energy` was added by a sweep.
RESULT_DIMS = ("solver", "time", "terminal", "station", "share", "slot")
# Where the cases of a sweep have different snapshots, this variable holds each one's own times.
CASE_TIME = "case_time"


def check_trace(trace: "xr.Dataset") -> None:
    """Raise an InputError unless the variables and dimensions are those of a trace."""
    _check(trace, TRACE, "trace", "ox.open_trace")


def check_stations(stations: "xr.Dataset", name: str = "stations") -> None:
    """Raise an InputError unless the variables and dimensions are those of stations."""
    _check(stations, STATIONS, name, "ox.open_stations or ox.place_stations")


def check_result(result: "xr.Dataset") -> None:
    """Raise an InputError unless this is a result, a sweep, or a selection of either."""
    _require(result, RESULT, "result", "ox.assign or ox.open_result")
    version = result.attrs.get("format_version", 1)
    check_format(version, "result")


def check_format(version: Any, where: str) -> None:
    """Refuse a result from a later release rather than misread it."""
    if version not in range(1, NEWEST_FORMAT + 1):
        raise InputError(
            f"{where} has format {version!r}, but this release of optran_xr reads formats up to "
            f"{NEWEST_FORMAT}. Upgrade optran_xr to open it."
        )


def sweep_dims(result: "xr.Dataset") -> list[str]:
    """The dimensions that a sweep added to a result."""
    return [str(dim) for dim in result.variables["energy"].dims if dim not in RESULT_DIMS]


def name_snapshot(result: "xr.Dataset", place: int) -> str:
    """Such as "snapshot 14 (2020-06-30 00:14:00)"."""
    if "time" not in result.coords:
        return f"snapshot {place}"
    time = result["time"].values.reshape(-1)[place]
    if result["time"].dtype.kind != "M":
        return f"snapshot {place} (time {time})"
    text = str(time.astype("datetime64[us]")).rstrip("0").rstrip(".").replace("T", " ")
    return f"snapshot {place} ({text})"


def _require(dataset: "xr.Dataset", table: Mapping[str, Variable], name: str, maker: str) -> None:
    if not hasattr(dataset, "data_vars"):
        raise InputError(
            f"{name} must be an xarray Dataset, not {type(dataset).__name__}. "
            f"Make one with {maker}."
        )
    for variable in table.values():
        if not variable.optional and variable.name not in dataset.variables:
            found = ", ".join(map(str, dataset.data_vars)) or "none"
            raise InputError(
                f"{name} has no variable {variable.name!r} (it has: {found}). Make it with {maker}."
            )


def _check(dataset: "xr.Dataset", table: Mapping[str, Variable], name: str, maker: str) -> None:
    _require(dataset, table, name, maker)
    for variable in table.values():
        found = dataset.variables.get(variable.name)
        if found is None:
            continue
        if set(found.dims) not in [set(dims) for dims in variable.shapes]:
            wanted = " or ".join(f"({', '.join(dims)})" for dims in variable.shapes)
            raise InputError(
                f"{name}: {variable.name} must be over {wanted}, not "
                f"({', '.join(map(str, found.dims))}). Rename the dimensions, or select with a "
                "list or a slice, which keeps them."
            )
        if found.dtype.kind not in "fiu":
            raise InputError(f"{name}: {variable.name} must hold numbers, not {found.dtype}.")
