"""What a workflow file may say. Everything here is checked before any work."""

from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from optran_xr import scenarios
from optran_xr.methods import SOLVERS, Method, resolve_methods
from optran_xr.options import CAPACITY_RULES, OPTIONS, Option, Options
from optran_xr.planning.sweep_values import RADIO_FIELDS, checked_sweep, scenario_parameters
from optran_xr.runs.functions import stand_in, with_functions
from optran_xr.runs.sections import (
    MEASURED,
    PLACING,
    Amount,
    ArraySection,
    Count,
    NetworkSection,
    Number,
    PathSection,
    RadioSection,
    Section,
    StationsSection,
    TraceSection,
    Whole,
    refuse_unknown,
    with_numbers,
)

# The solvers of a workflow that names none.
_ON_COSTS, _ON_RATES = ("optran", "nearest"), ("fair", "a3", "strongest")

Rule = Literal[CAPACITY_RULES]  # type: ignore[valid-type]


class _InputKeys(Section):
    trace: TraceSection
    stations: StationsSection = Field(default_factory=StationsSection)
    capacity: Rule | Amount | list[Amount] | dict[str, Amount] | None = None
    solvers: Any = None


def _field(option: Option) -> tuple[Any, Any]:
    kind: Any = Number if option.type is float else option.type
    if option.choices:
        kind = Literal[option.choices]
    return kind | None if option.default is None else kind, option.default


if TYPE_CHECKING:
    _WithOptions = _InputKeys
else:
    _fields = {name: _field(option) for name, option in OPTIONS.items()}
    _WithOptions = create_model("_WithOptions", __base__=_InputKeys, **_fields)


class Workflow(_WithOptions):
    """One run. It has a key for each row of the table of options."""

    solver_options: Annotated[dict[str, Any], BeforeValidator(with_numbers)] = Field({})
    cost: ArraySection | None = None
    load_cost: (
        Literal["fair"] | list[Number] | list[list[Number]] | dict[str, list[Number]] | None
    ) = None
    radio: RadioSection | None = None
    traffic: Amount | list[Amount] | dict[str, Amount] | None = None
    seed: Whole = 0
    sweep: dict[str, Any] = Field({})
    infeasible: Literal["raise", "mark"] = "raise"
    chunks: Count | None = None
    out: str | None = None

    @classmethod
    def misplaced(cls) -> dict[str, str]:
        return dict.fromkeys(RadioSection.passed_on(), "radio") | {
            **dict.fromkeys(("placement", *PLACING), "stations"),
            **dict.fromkeys(TraceSection.passed_on(), "trace"),
        }

    @field_validator("solvers", mode="before")
    @classmethod
    def _methods(cls, given: object) -> object:
        if isinstance(given, str):
            return [name.strip() for name in given.split(",")]
        if isinstance(given, dict) and "solver" in given:
            given = [given]
        return with_numbers(given)

    @field_validator("sweep")
    @classmethod
    def _sweepable(cls, given: dict[str, object], info: ValidationInfo) -> dict[str, object]:
        if "trace" not in info.data:  # it has an error of its own
            return given
        parameters = _parameters_of(info.data["trace"])
        values = {name: _swept(name, listed, name in parameters) for name, listed in given.items()}
        cases = values.get("radio", {})
        radios = {"radio": {label: case.radio() for label, case in cases.items()}} if cases else {}
        return checked_sweep(values | radios, parameters) | ({"radio": cases} if cases else {})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if names := self.sweep.keys() & RADIO_FIELDS.keys():
            if not self.has_radio:
                raise ValueError(f"a sweep over {min(names)} needs a radio. Add radio: macro")
            for name in names:
                for value in self.sweep[name]:
                    RadioSection.checked({RADIO_FIELDS[name]: value})
        if (self.traffic is not None or "traffic" in self.sweep) and not self.has_radio:
            raise ValueError("traffic needs a radio. Add radio: macro")
        self.methods()
        self._check_stations()
        return self

    def _check_stations(self) -> None:
        stations, networks = self.stations, self.networks.values()
        files = [network for network in networks if network.path is not None]
        sources = stations.given("count", "path", "trace")
        if "stations" in self.sweep and (files or sources not in ([], ["count"])):
            raise ValueError("a sweep over stations places its own. Leave out the stations' file")
        placed = sources == ["count"] or "stations" in self.sweep
        if not placed and (keys := self._placing() + stations.given("placement")):
            raise ValueError(f"{keys[0]} is for placing stations. Say how many to place")
        is_scenario = self.trace.scenario or self.trace.names_scenario
        if stations.reading and stations.path is None and not files:
            raise ValueError(
                f"stations: {min(stations.reading)} is for reading a file, and needs a path"
            )
        if self.is_measured:
            self._check_log(placed or bool(files) or stations.trace is not None)
        elif not (sources or placed or is_scenario or (files and len(files) == len(networks))):
            raise ValueError("stations is missing. Give a file of stations, or how many to place")
        if "seed" in self.sweep and not (placed or is_scenario):
            raise ValueError("a sweep over seed needs a scenario, or a count of stations to place")
        if "replication" in self.sweep and not (placed or is_scenario or self.has_radio):
            raise ValueError(
                "a sweep over replication needs something random: a scenario, a count of stations "
                "to place, or a radio"
            )
        sections: list[StationsSection | NetworkSection] = [stations, *networks]
        own = [section.capacity for section in sections]
        own += [moving.capacity for section in sections for moving in section.moving]
        if (self.capacity is not None or "capacity" in self.sweep) and own.count(None) < len(own):
            raise ValueError("capacity would replace those given under stations. Keep one of them")
        if placed and stations.placement is None and (self._placing() or self.capacity == "peak"):
            stations.placement = "capacity"

    def _check_log(self, has_other_stations: bool) -> None:
        if self.trace.path is None or self.trace.names_scenario:
            raise ValueError("radio: measured needs a log of RSRP. Give its file as the trace")
        moving = self.stations.moving or any(each.moving for each in self.networks.values())
        if has_other_stations or moving:
            raise ValueError(
                "radio: measured has levels only for the cells of the log. Leave out the stations "
                "that are placed, move or are swept, or give one list of the log's cells"
            )
        if "path_loss" in self.sweep:
            raise ValueError(
                "radio: measured has no path loss to sweep. To compare it with a model, sweep over "
                "radio: {log: measured, model: uma}"
            )

    @property
    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in OPTIONS}

    @property
    def has_radio(self) -> bool:
        return self.radio is not None or "radio" in self.sweep

    @property
    def is_measured(self) -> bool:
        """Whether a radio takes its levels from the trace, which is then a log."""
        radios = (self.radio, *self.sweep.get("radio", {}).values())
        return any(radio is not None and radio.path_loss == MEASURED for radio in radios)

    @property
    def networks(self) -> dict[str, NetworkSection]:
        return self.sweep.get("network", {})

    def with_files(self) -> Iterator[PathSection]:
        """The sections that name a file in their `path`."""
        stations, radios = self.stations, (self.radio, *self.sweep.get("radio", {}).values())
        sections = (self.trace, stations, stations.trace, stations.existing, stations.candidates)
        losses = (radio and radio.path_loss for radio in radios)
        every = (*sections, *self.networks.values(), self.cost, *losses)
        return (each for each in every if isinstance(each, PathSection) and each.path is not None)

    def change_paths(self, change: Callable[[str], str]) -> None:
        """Pass the path of every input through `change`."""
        for section in self.with_files():
            section.path = change(str(section.path))
        self.solvers = with_functions(self.solvers, lambda path, name: f"{change(path)}:{name}")

    def methods(self) -> list[Method]:
        """The methods of every case of the sweep, checked as far as that goes without the data."""
        solvers = self.default_solvers()[0] if self.solvers is None else self.solvers
        solvers = with_functions(solvers, stand_in)
        given = ["table"] * (self.cost is not None) + ["rate"] * self.has_radio
        call: Any = {"solver_options": self.solver_options, "load_cost": self.load_cost}
        cases = (resolve_methods(solvers, each, given=given, **call) for each in self._cases())
        return [method for case in cases for method in case.values()]

    def with_solvers(self) -> Self:
        """With the default solvers, if it names none."""
        return self.model_copy(update={"solvers": self.solvers or self.default_solvers()[0]})

    def default_solvers(self) -> tuple[list[str], dict[str, set[str]]]:
        """The exact solver and its baselines; and for those left out, what they cannot honour."""
        asked = set().union(*(options.asked(has_demand=False) for options in self._cases()))
        exact, *baselines = _ON_RATES if self.has_radio and self.cost is None else _ON_COSTS
        baselines = ["recorded"] * self.is_measured + baselines
        refused = {name: asked - SOLVERS[name].honours for name in baselines}
        chosen = [exact, *(name for name in baselines if not refused[name])]
        return chosen, {name: options for name, options in refused.items() if options}

    def _placing(self) -> list[str]:
        return self.stations.given(*PLACING) + [name for name in PLACING if name in self.sweep]

    def _cases(self) -> list[Options]:
        call: Any = self.options | ({"overflow": "drop"} if self.infeasible == "mark" else {})
        swept = [name for name in self.sweep if name in OPTIONS]
        cases = product(*(self.sweep[name] for name in swept))
        return [Options(**call | dict(zip(swept, case, strict=True))) for case in cases]


def _parameters_of(trace: TraceSection) -> list[str]:
    """The parameters that can be swept, if the trace is a scenario."""
    if (name := trace.path if trace.names_scenario else trace.scenario) is None:
        return []
    refuse_unknown([name], scenarios.__all__, "scenario")
    return scenario_parameters(getattr(scenarios, name))


def _swept(name: str, given: object, of_scenario: bool) -> Any:
    if name == "network":
        if isinstance(given, list) and all(isinstance(path, str) for path in given):
            labels = [Path(path).stem for path in given]
            if len(set(labels)) == len(labels):
                given = dict(zip(labels, given, strict=True))
        if not isinstance(given, dict) or not given:
            raise ValueError(
                "network needs station lists by their labels, the baseline first, such as "
                "{today: cells.csv, planned: more.csv}"
            )
        return {
            str(label): NetworkSection.checked({} if each is None else each, f"network.{label}")
            for label, each in given.items()
        }
    if name == "radio":
        if not isinstance(given, dict) or not given:
            raise ValueError("radio needs radios by their labels, such as {town: umi-nlos, ...}")
        return {str(label): RadioSection.checked(each) for label, each in given.items()}
    if not isinstance(given, list) or name == "path_loss":
        return given
    if not of_scenario and any(isinstance(each, bool) for each in given):
        raise ValueError(f"{name} needs numbers, not true or false")
    numbers = with_numbers(given)
    return [
        int(each) if isinstance(each, float) and each.is_integer() else each for each in numbers
    ]
