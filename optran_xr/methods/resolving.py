"""Turn what a user writes as `solvers=` into methods: a solver with a label and its own options."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from optran_xr.errors import InputError
from optran_xr.methods.registry import SOLVERS, Solver, find_solver, solver_names
from optran_xr.options import OPTIONS, Option, Options

# What a method's mapping may hold beside options and its solver's settings.
METHOD_KEYS = ("solver", "capacity", "cost", "load_cost", "solver_options")
_NEEDED_FOR = {
    "table": "a table of costs. Pass cost=, or --cost to a command",
    "rate": "a radio. Pass radio=, or --radio to a command",
}


# A solver's name, a name with options of its own, or a function of a snapshot.
MethodLike = str | Mapping[str, Any] | Callable[..., Any]


class Default(str):
    """A default argument that can be told apart from the same word given by the user."""


DEFAULT_SOLVER = Default("optran")


@dataclass(frozen=True, eq=False)
class Method:
    """One label of the dimension `solver`: a solver with all its options and settings."""

    label: str = "optran"
    solver: Solver = SOLVERS["optran"]
    options: Options = field(default_factory=Options)
    settings: Mapping[str, Any] = field(default_factory=dict)
    cost: str = "distance"  # or "table", or "rate" for −ln of a radio link's peak rate
    load_cost: Any = None  # "fair", or an array
    capacity: Any = None  # the method's own, as given; None means the call's
    own: tuple[str, ...] = ()  # the names of the options that it overrides
    capacity_rule: str | None = None  # once resolved: "equal", "peak", "given" or "none"

    @property
    def limited_by_default(self) -> bool:
        """Whether its default capacity is "equal". Otherwise the default is no limit."""
        return self.load_cost is None and self.cost != "rate"

    def capacity_or_default(self, given: Any) -> Any:
        """The capacity that was given, or else "equal", or no limit if load has a cost."""
        return given if given is not None else "equal" if self.limited_by_default else inf

    @property
    def reads_radio(self) -> bool:
        """Whether it needs the radio's links while it runs. A rule may, whatever its costs are."""
        return self.cost == "rate" or self.solver.is_rule

    @property
    def also_priced(self) -> list[str]:
        """What its objective counts besides the energy: "load", "handover", both or neither."""
        priced = {"load": self.load_cost is not None, "handover": self.options.handover_cost > 0}
        return [name for name, counts in priced.items() if counts]

    def depends_on_history(self, has_demand: bool) -> bool:
        """Whether a chunk has to wait for the state of the chunk before it."""
        options = self.options.in_use(has_demand)
        # split=False has no effect on a solver that ignores capacity, but a handover cost has.
        return self.solver.carries != "nothing" or any(
            option.history and not (option.needs_demand and self.solver.ignores_capacity)
            for option in options
        )

    def bending(self, has_demand: bool) -> list[Option]:
        """The options under which power cells are not this method's boundaries."""
        return [option for option in self.options.in_use(has_demand) if option.bends_cells]


def resolve_methods(
    solvers: Any,
    options: Options = Options(),  # noqa: B008
    *,
    solver_options: Mapping[str, Any] | None = None,
    load_cost: Any = None,
    given: Collection[str] = (),
) -> dict[str, Method]:
    """Check what was given as `solvers=`, and return its methods by label.

    `given` names the inputs that the call has: any of "table", "rate" (a radio), "demand" and
    "weights".
    """
    specs = by_label(solvers)
    settings = _shared_settings(specs, solver_options)
    methods = {
        label: _resolved(label, spec, options, settings[label], load_cost, given)
        for label, spec in specs.items()
    }
    # alpha only sets the cost of distance. If some method uses it, the others may ignore it.
    any_on_distance = any(method.cost == "distance" for method in methods.values())
    for method in methods.values():
        for option in method.options.in_use(has_demand=False):
            may_ignore = option.name == "alpha" and "alpha" not in method.own and any_on_distance
            if option.needs_distance and method.cost != "distance" and not may_ignore:
                raise InputError(
                    f"{option.name} applies to distance, but {method.label!r} runs on "
                    f"{'a table of costs' if method.cost == 'table' else 'radio rates'}. "
                    "Leave it out, or give it only to the methods that run on distance."
                )
    return methods


def resolve_method(solver: Any, *options: Options, **call: Any) -> Method:
    """Like `resolve_methods`, for a caller that runs one method, one snapshot at a time."""
    method, *more = resolve_methods(solver, *options, **call).values()
    if more:
        raise InputError(f"solver takes one method, not {1 + len(more)}. `assign` runs several.")
    if method.solver.sees == "trace":
        raise InputError(
            f"The solver {method.solver.name!r} needs the whole trace in advance, and is shown one "
            "snapshot at a time here. Use `assign`, or run another solver and pass its result to "
            "`score`, which says how much better a plan could have been."
        )
    return method


def by_label(solvers: Any) -> dict[str, Mapping[str, Any]]:
    """Each method as a mapping, in which "solver" is its entry in the registry."""
    if isinstance(solvers, Mapping) and "solver" not in solvers:
        for label in solvers:
            if not isinstance(label, str) or not label:
                raise InputError(f"solvers: a label must be text, not {label!r}.")
        pairs = [(str(label), _as_mapping(spec)) for label, spec in solvers.items()]
    else:
        several = isinstance(solvers, Iterable) and not isinstance(solvers, str | Mapping)
        specs = map(_as_mapping, solvers if several else [solvers])
        pairs = [(spec["solver"].name, spec) for spec in specs]
    labels = [label for label, _ in pairs]
    if not labels:
        raise InputError(f"solvers is empty. Choose from {', '.join(solver_names())}.")
    if len(set(labels)) < len(labels):
        raise InputError(
            f"solvers names {max(labels, key=labels.count)!r} twice. Give each once, or a dict "
            "with a label for each."
        )
    return dict(pairs)


def _as_mapping(spec: Any) -> Mapping[str, Any]:
    spec = spec if isinstance(spec, Mapping) else {"solver": spec}
    if "solver" not in spec:
        raise InputError(
            f"solvers: {dict(spec)!r:.80} does not say which solver it is for. Add the key "
            "'solver', as in {'solver': 'optran', ...}."
        )
    return {**spec, "solver": find_solver(spec["solver"])}


def _shared_settings(
    specs: Mapping[str, Mapping[str, Any]], given: Any
) -> dict[str, Mapping[str, Any]]:
    """Each method's part of `solver_options`: the settings for all, its solver and its label."""
    given = _settings({} if given is None else given, "solver_options")
    running = {*specs, *(spec["solver"].name for spec in specs.values())}
    for name in given.keys() & SOLVERS.keys() - running:
        raise InputError(f"solver_options has settings for {name!r}, which is not in solvers.")
    named = {
        name: _settings(value, f"solver_options[{name!r}]")
        for name, value in given.items()
        if name in SOLVERS or (name in running and isinstance(value, Mapping))
    }
    shared = {key: value for key, value in given.items() if key not in named}
    return {
        label: {**shared, **named.get(spec["solver"].name, {}), **named.get(label, {})}
        for label, spec in specs.items()
    }


def _settings(given: Any, name: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dict, not {given!r}.")
    return given


def _resolved(
    label: str,
    spec: Mapping[str, Any],
    options: Options,
    settings: Mapping[str, Any],
    load_cost: Any,
    given: Collection[str],
) -> Method:
    solver: Solver = spec["solver"]
    own = {name: value for name, value in spec.items() if name in OPTIONS}
    options = replace(options, **own) if own else options
    settings = {
        **settings,
        **_settings(spec.get("solver_options", {}), "solver_options"),
        **{key: value for key, value in spec.items() if key not in (*OPTIONS, *METHOD_KEYS)},
    }
    cost, has_demand = _kind_of_cost(solver, spec.get("cost"), given), "demand" in given
    # A link's rate is shared among the cell's terminals, which the load cost "fair" expresses.
    if load_cost is None and not (has_demand and solver.is_rule):
        load_cost = solver.load_cost or ("fair" if cost == "rate" else None)
    load_cost = spec.get("load_cost", load_cost)
    asked = options.asked(has_demand) | ({"weights"} & set(given))
    if load_cost is not None:
        _check_load_cost(label, load_cost, asked)
        asked.add("load_cost")
    solver.check(asked, settings)
    return Method(
        label, solver, options, settings, cost, load_cost, spec.get("capacity"), tuple(own)
    )


def _kind_of_cost(solver: Solver, wanted: Any, given: Collection[str]) -> str:
    if wanted is not None and not (isinstance(wanted, str) and wanted in solver.costs):
        raise InputError(
            f"solvers: the cost of {solver.name!r} may be {' or '.join(map(repr, solver.costs))}, "
            f"not {wanted!r:.60}. A table goes into the call's own cost=."
        )
    kinds = solver.costs if wanted is None else (wanted,)
    kind = next((kind for kind in kinds if kind == "distance" or kind in given), None)
    if kind is None:
        raise InputError(f"The solver {solver.name!r} needs {_NEEDED_FOR[kinds[0]]}.")
    if wanted is None and kind == "distance" and "table" in given:
        raise InputError(
            f"The solver {solver.name!r} cannot honour cost. Leave that out, use 'optran', or "
            f"keep it on distance with {{'solver': {solver.name!r}, 'cost': 'distance'}}."
        )
    return kind


def _check_load_cost(label: str, load_cost: Any, asked: set[str]) -> None:
    if isinstance(load_cost, str) and load_cost != "fair":
        raise InputError(f"load_cost must be 'fair' or an array of costs, not {load_cost!r}.")
    if "demand" in asked:
        raise InputError(
            f"{label!r} has a load_cost, which counts whole terminals and cannot be combined with "
            "demand. Leave out one of the two; for a trace, with trace.drop_vars('demand'). "
            "For the bit/s that terminals want from a radio, use ox.metrics(result, traffic=...), "
            "or traffic in a workflow."
        )
    if "tolerance" in asked:
        raise InputError(
            f"{label!r} has a load_cost, which cannot be combined with tolerance: no overload "
            "would show that its weights are out of date. Leave out tolerance."
        )
