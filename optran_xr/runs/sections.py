"""The sections of a workflow file that name its inputs."""

from collections.abc import Callable, Collection
from dataclasses import fields
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import xarray as xr
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    create_model,
    field_validator,
    model_validator,
)

from optran_xr import scenarios
from optran_xr.errors import InputError, suggest
from optran_xr.radio import Radio
from optran_xr.radio.settings import model_name
from optran_xr.radio_settings import STATION_SETTINGS
from optran_xr.traces import open_stations, open_trace

# The run chooses the first three. The last may hold secrets, and a workflow goes into its result.
_NOT_IN_FILES = ("chunks", "like", "progress", "storage_options")
# The keys of stations that go to `place_stations` under the same name.
PLACING = ("existing", "candidates", "max_speed", "starts", "cell")

# In place of a model: the radio takes its levels from the trace, which is a log.
MEASURED = "measured"


def _no_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"needs a number, not {str(value).lower()}")
    return value


Number = Annotated[float, BeforeValidator(_no_truth_value)]
Whole = Annotated[int, BeforeValidator(_no_truth_value), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Amount = Annotated[Number, Field(ge=0)]
Moment = Number | str


def refuse_unknown(
    keys: Collection[object], known: Collection[str], kind: str = "key", where: str = ""
) -> None:
    """Name the first key that is not known, and the nearest one that is."""
    for key in keys:
        if key not in known:
            hint = suggest(key, known) or f" Known: {', '.join(known):.300}."
            raise InputError(f"{where}unknown {kind} {key!r}.{hint}")


def with_numbers(given: object) -> Any:
    """With numbers for the values that YAML takes for text, such as 1e5."""
    if isinstance(given, dict):
        return {key: with_numbers(value) for key, value in given.items()}
    if isinstance(given, list):
        return [with_numbers(each) for each in given]
    try:
        return float(given) if isinstance(given, str) else given
    except ValueError:
        return given


def _keywords(function: Callable[..., object]) -> list[str]:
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
    def misplaced(cls) -> dict[str, str]:
        """Keys that users may put here, and the section that each belongs to."""
        return {}

    @classmethod
    def checked(cls, given: object, where: str = "") -> Self:
        """For a validator of the section around this one, which wants one plain error."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            first = error.errors()[0]
            keys = [str(key) for key in first["loc"]]
            if first["type"] == "missing":
                problem = f"{keys.pop()} is missing"
            elif first["type"] == "value_error":
                problem = str(first["ctx"]["error"])
            elif keys:
                problem = f"{first['input']!r:.60} cannot be used. {first['msg']}"
            else:
                problem = f"needs a name, a path or a mapping of keys, not {given!r:.60}"
            place = ".".join([where, *keys]) + ": " if where else ""
            raise ValueError(place + problem) from None

    @classmethod
    def spelled_out(cls, short: object) -> object:
        """The mapping for which a single value may stand."""
        return short

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        given = given if isinstance(given, dict) else cls.spelled_out(given)
        if isinstance(given, dict):
            for key in given.keys() & cls.misplaced().keys() - cls.model_fields.keys():
                home = cls.misplaced()[key]
                raise ValueError(f"{key} belongs under {home}: write {home}: {{{key}: ..., ...}}")
            refuse_unknown(given, [*cls.model_fields, *cls.passed_on()])
        return given

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords for the function that opens the file."""
        return {key: value for key, value in (self.model_extra or {}).items() if value is not None}

    def given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]


class PathSection(Section):
    """A section that may name a file. The path alone stands for the whole section."""

    path: str | None = None

    @classmethod
    def spelled_out(cls, short: object) -> object:
        return {"path": short} if isinstance(short, str) else short


class TraceSection(PathSection):
    """A file, an entry of the catalog or a scenario."""

    catalog: str | None = None
    scenario: str | None = None
    parameters: dict[str, Any] = {}

    @classmethod
    def passed_on(cls) -> list[str]:
        return _keywords(open_trace)

    @property
    def names_scenario(self) -> bool:
        """Whether the path is a scenario's name, as it is taken to be if there is no such file."""
        return self.path in scenarios.__all__ and not self.reading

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


# A key for each of a station's radio settings.
_SETTING_KEYS: dict[str, Any] = {
    name: ((Number if setting.quantity else str) | None, None)
    for name, setting in STATION_SETTINGS.items()
}
CellSection = create_model("CellSection", __base__=Section, **_SETTING_KEYS)


class MovingStation(CellSection):  # type: ignore[misc,valid-type]
    """Off before its first waypoint, on straight lines between them, and parked at the last."""

    name: str
    capacity: Amount | None = None
    route: Annotated[list[Waypoint], Field(min_length=1)]


class Outage(Section):
    """Stations that are off from `start` until just before `end`: by name, or by their site."""

    station: str | list[str] | None = None
    site: str | list[str] | None = None
    start: Moment | None = None
    end: Moment | None = None

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if len(self.given("station", "site")) != 1 or not (self.station or self.site):
            raise ValueError("needs either station or site, to say what is off")
        return self


class StationFile(PathSection):
    """A section whose file is a list of stations."""

    @classmethod
    def passed_on(cls) -> list[str]:
        return _keywords(open_stations)


class SitesSection(StationFile):
    """A list of stations that must be given."""

    path: str


class NetworkSection(StationFile):
    """One network of a sweep: a list of its own or else the workflow's stations, and its events."""

    capacity: Amount | None = None
    moving: list[MovingStation] = []
    outages: list[Outage] = []

    @model_validator(mode="after")
    def _reads_a_file(self) -> Self:
        if self.path is None and self.reading:
            raise ValueError(f"{min(self.reading)} is for reading a file, and needs a path")
        return self


class StationsSection(StationFile):
    """A count, a file or a trace; with none of them, the scenario's own stations."""

    count: Count | None = None
    trace: TraceSection | None = None
    capacity: Amount | None = None
    moving: list[MovingStation] = []
    outages: list[Outage] = []
    placement: Literal["kmeans", "capacity"] | None = None
    existing: SitesSection | None = None
    candidates: SitesSection | None = None
    max_speed: Amount | None = None
    starts: Count | None = None
    cell: dict[str, float | str] | None = None

    @field_validator("cell", mode="before")
    @classmethod
    def _settings(cls, given: object) -> object:
        return given and CellSection.checked(given).model_dump(exclude_none=True)

    @classmethod
    def spelled_out(cls, short: object) -> object:
        return {"count": short} if isinstance(short, int | float) else super().spelled_out(short)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(self.given("count", "path", "trace")) > 1:
            raise ValueError("takes only one of count, path and trace")
        return self


class ArraySection(PathSection):
    """A variable of a netCDF file or a zarr store."""

    path: str
    variable: str | None = None


class RadioSection(Section):
    """The settings of a `Radio`, with a file for a map or for measurements."""

    path_loss: ArraySection | str = "macro"

    @classmethod
    def passed_on(cls) -> list[str]:
        return [each.name for each in fields(Radio) if each.kw_only and each.name != "rsrp"]

    @classmethod
    def spelled_out(cls, short: object) -> object:
        return {} if short is True else {"path_loss": short} if isinstance(short, str) else short

    @field_validator("path_loss", mode="before")
    @classmethod
    def _model_or_file(cls, given: object) -> ArraySection | str:
        if given == MEASURED:
            return MEASURED
        is_name = isinstance(given, str) and Path(given).stem == given
        return model_name(given, "path_loss") if is_name else ArraySection.checked(given)

    @model_validator(mode="after")
    def _resolved(self) -> Self:
        radio = Radio(**with_numbers(self.model_extra))
        for name in self.passed_on():
            setattr(self, name, getattr(radio, name))
        return self

    def radio(self, losses: xr.DataArray | None = None) -> Radio:
        """`losses` are those of its file, once that is open."""
        model = (
            self.path_loss
            if isinstance(self.path_loss, str) and self.path_loss != MEASURED
            else "macro"
        )
        return Radio(model if losses is None else losses, **self.model_extra or {})
