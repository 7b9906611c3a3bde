"""What a workflow file may say. Everything here is checked before any work."""

from collections.abc import Collection
from difflib import get_close_matches
from inspect import Parameter, signature
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from optran_xr.labelled.assignment import solver_names, solver_settings
from optran_xr.planning.sweeps import checked_sweep
from optran_xr.schema import OPTIONS
from optran_xr.solvers.problem import Options
from optran_xr.solvers.registry import SOLVERS
from optran_xr.traces import open_stations, open_trace

# The run chooses the first three. The last may hold secrets, and a workflow goes into its result.
_NOT_IN_FILES = ("chunks", "like", "progress", "storage_options")


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"needs a number, not {str(value).lower()}")
    return value


Number = Annotated[float, BeforeValidator(_no_truth_value)]
Whole = Annotated[int, BeforeValidator(_no_truth_value), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Amount = Annotated[Number, Field(ge=0)]
Moment = Number | str


def refuse_unknown(keys: Collection[Any], known: Collection[str], kind: str = "key") -> None:
    """Name the first key that is not known, and the nearest one that is."""
    for key in keys:
        if key not in known:
            near = get_close_matches(str(key).lower().replace("-", "_"), known, 1, cutoff=0.5)
            hint = f"Did you mean {near[0]!r}?" if near else f"Known: {', '.join(known):.300}."
            raise ValueError(f"unknown {kind} {key!r}. {hint}")


def _keywords(function: Any) -> list[str]:
    parameters = signature(function).parameters.values()
    names = [each.name for each in parameters if each.kind is Parameter.KEYWORD_ONLY]
    return [name for name in names if name not in _NOT_IN_FILES]


class Section(BaseModel):
    """A mapping in the file. Its keys are its fields and those of `passed_on`."""

    model_config = ConfigDict(extra="allow", coerce_numbers_to_str=True)

    @classmethod
    def passed_on(cls) -> list[str]:
        return []

    @classmethod
    def misplaced(cls) -> list[str]:
        return []

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        return short

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        given = given if isinstance(given, dict) else cls.spelled_out(given)
        if isinstance(given, dict):
            for key in given.keys() & cls.misplaced():
                raise ValueError(
                    f"{key} belongs under trace: write trace: {{path: ..., {key}: ...}}"
                )
            refuse_unknown(given, [*cls.model_fields, *cls.passed_on()])
        return given

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords for the function that opens the file."""
        return {key: value for key, value in (self.model_extra or {}).items() if value is not None}

    def given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]


class TraceSection(Section):
    """A file, an entry of the catalog or a scenario."""

    path: str | None = None
    catalog: str | None = None
    scenario: str | None = None
    parameters: dict[str, Any] = {}

    @classmethod
    def passed_on(cls) -> list[str]:
        return _keywords(open_trace)

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        return {"path": short} if isinstance(short, str) else short

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(self.given("path", "catalog", "scenario")) != 1:
            raise ValueError("needs exactly one of path, catalog and scenario")
        if self.path is not None and self.parameters:
            raise ValueError("parameters are for a catalog entry or a scenario, not for a path")
        if self.scenario is not None and self.reading:
            raise ValueError(f"{min(self.reading)} is for reading a file, not for a scenario")
        return self


class Waypoint(Section):
    time: Moment
    x: Number | None = None
    y: Number | None = None
    lon: Annotated[Number, Field(ge=-180, le=180)] | None = None
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None

    @model_validator(mode="after")
    def _one_position(self) -> Self:
        if self.given("x", "y", "lon", "lat") not in (["x", "y"], ["lon", "lat"]):
            raise ValueError("needs either x and y, or lon and lat")
        return self


class MovingStation(Section):
    """Off before its first waypoint, on straight lines between them, and parked at the last."""

    name: str
    capacity: Amount | None = None
    route: Annotated[list[Waypoint], Field(min_length=1)]


class Outage(Section):
    """The station is off from `start` until just before `end`."""

    station: str
    start: Moment | None = None
    end: Moment | None = None


class StationsSection(Section):
    """A count, a file or a trace; with none of them, the scenario's own stations."""

    count: Count | None = None
    path: str | None = None
    trace: TraceSection | None = None
    capacity: Amount | None = None
    moving: list[MovingStation] = []
    outages: list[Outage] = []

    @classmethod
    def passed_on(cls) -> list[str]:
        return _keywords(open_stations)

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        if isinstance(short, str):
            return {"path": short}
        return {"count": short} if isinstance(short, int | float) else short

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(self.given("count", "path", "trace")) > 1:
            raise ValueError("takes only one of count, path and trace")
        if self.path is None and self.reading:
            raise ValueError(f"{min(self.reading)} is for reading a file, and needs a path")
        return self


class Workflow(Section):
    """One run. The options are those of `assign`."""

    trace: TraceSection
    stations: StationsSection = Field(default_factory=StationsSection)
    capacity: Literal["equal"] | Amount | list[Amount] | dict[str, Amount] | None = None
    solvers: list[str] | None = None
    split: bool = True
    alpha: Number = 2.0
    max_range: Number | None = None
    overflow: Literal["raise", "drop"] = "raise"
    handover_cost: Number = 0.0
    tolerance: Number = 0.0
    headroom: Number = 0.0
    solver_options: dict[str, Any] = {}
    seed: Whole = 0
    sweep: dict[str, list[Number | None]] = {}
    chunks: Count | None = None
    out: str | None = None

    @classmethod
    def misplaced(cls) -> list[str]:
        return TraceSection.passed_on()

    @field_validator("solvers", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        names = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
        return None if names is None else solver_names(names)

    @field_validator("sweep")
    @classmethod
    def _sweepable(cls, given: dict[str, list[Any]]) -> dict[str, list[Any]]:
        for name in given.keys() & {"stations", "seed"}:
            given[name] = [
                int(each) if each is not None and each % 1 == 0 else each for each in given[name]
            ]
        return checked_sweep(given)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        asked = self.asked()
        for name, settings in solver_settings(
            self.solvers or ["optran"], self.solver_options
        ).items():
            SOLVERS[name].check(asked, settings)
        stations = self.stations
        sources = stations.given("count", "path", "trace")
        if "stations" in self.sweep and sources not in ([], ["count"]):
            raise ValueError("a sweep over stations places its own. Leave out the stations' file")
        placed = sources == ["count"] or "stations" in self.sweep
        if not (sources or placed or self.trace.scenario):
            raise ValueError("stations is missing. Give a file of stations, or how many to place")
        if "seed" in self.sweep and not (placed or self.trace.scenario):
            raise ValueError("a sweep over seed needs a scenario, or a count of stations to place")
        own = [stations.capacity, *(each.capacity for each in stations.moving)]
        if (self.capacity is not None or "capacity" in self.sweep) and own.count(None) < len(own):
            raise ValueError("capacity would replace those given under stations. Keep one of them")
        return self

    @property
    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in OPTIONS}

    def asked(self) -> set[str]:
        """The options that a solver has to honour, in any case of the sweep."""
        swept = self.sweep.keys() & set(OPTIONS)
        cases: list[dict[str, Any]] = [
            {},
            *({name: value} for name in swept for value in self.sweep[name]),
        ]
        return set().union(
            *(Options(**self.options | case).asked(has_demand=False) for case in cases)
        )

    def with_solvers(self) -> Self:
        """With the default solvers, if it names none."""
        return self.model_copy(update={"solvers": self.solvers or self.default_solvers()[0]})

    def default_solvers(self) -> tuple[list[str], set[str]]:
        """`optran` and `nearest`; or `optran` alone, and the options that keep `nearest` out."""
        refused = self.asked() - SOLVERS["nearest"].honours
        return ["optran"] if refused else ["optran", "nearest"], refused
