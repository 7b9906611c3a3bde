"""The capacity and options of a method inside a simulator, where link rates are always known."""

from collections.abc import Mapping
from dataclasses import dataclass
from inspect import signature
from typing import Any

from optran_xr.controller import Controller
from optran_xr.errors import InputError, suggest
from optran_xr.methods import Method, resolve_method, resolve_methods
from optran_xr.methods.resolving import Default, by_label
from optran_xr.options import CAPACITY_RULES, OPTIONS, Options

# "equal" for a method on distance, and no limit for one on rates.
DEFAULT_CAPACITY: str = Default("equal")


@dataclass(frozen=True)
class Policy:
    """A method, with the capacity (None if none is given) and the options of its controller."""

    method: Method
    capacity: Any
    options: Mapping[str, Any]

    @classmethod
    def of(cls, capacity: Any, options: Mapping[str, Any], handover_cost: float = 0.0) -> "Policy":
        """The policy for these options.

        `handover_cost` is the simulator's default for a method that optimises rates.
        """
        given = dict(options)
        label, spec = next(iter(by_label(given.get("solver", "optran")).items()))
        kinds = {"rate"} if _on_rates(spec, given) or given.get("radio") is not None else set()

        def resolved() -> Method:
            shared: dict[str, Any] = {
                name: given.get(name) for name in ("solver_options", "load_cost")
            }
            solver, own = given.get("solver", label), Options.among(given)
            if spec["solver"].sees == "trace":  # only a controller has to refuse it
                return resolve_methods(solver, own, **shared, given=kinds)[label]
            return resolve_method(solver, own, **shared, given=kinds)

        method = resolved()
        if method.cost == "rate" and not method.solver.is_rule:
            given.setdefault("handover_cost", handover_cost)
            method = resolved()
        capacity = capacity if method.capacity is None else method.capacity
        return cls(method, None if isinstance(capacity, Default) else capacity, given)

    @property
    def on_rates(self) -> bool:
        return self.method.cost == "rate"

    @property
    def is_baseline(self) -> bool:
        """Whether it is a rule that networks use today, which the others are compared with."""
        return _is_baseline(self.method.solver)

    def with_fixed_capacity(self) -> dict[str, Any]:
        """The options for a controller whose caller has worked out the capacities."""
        ((label, spec),) = by_label(self.options.get("solver", "optran")).items()
        plain = {name: value for name, value in spec.items() if name != "capacity"}
        plain = _plain(plain) | ({"headroom": 0.0} if "headroom" in plain else {})
        return {**self.options, "solver": {label: plain}, "headroom": 0.0}


def resolve_policies(
    policies: Any,
    capacity: Any,
    options: Mapping[str, Any],
    more: tuple[str, ...] = (),
    handover_cost: float = 0.0,
) -> dict[str, Policy]:
    """Each policy, by label, with those of a comparison's options that are meant for it.

    `more` names the options that the simulator's plugin takes beside those of `Controller`.
    """
    taken = {*signature(Controller).parameters, *more}
    taken -= {"stations", "capacity", "solver", "record"}
    if unknown := min(set(options) - taken, default=None):
        raise InputError(
            f"There is no option {unknown!r}.{suggest(unknown, sorted(taken))} "
            f"The solvers take {', '.join(sorted(taken))}."
        )
    if isinstance(policies, list | tuple):
        policies = [each for place, each in enumerate(policies) if each not in policies[:place]]
    try:
        specs = by_label(policies)
    except InputError as error:
        raise InputError(f"policies must be methods, as `assign` takes them: {error}") from None
    on_distance = not all(_on_rates(spec, options) for spec in specs.values())
    # If some policy runs on distance, these options are not passed to those that run on rates.
    distance_only = {name for name, row in OPTIONS.items() if row.needs_distance} | {"tolerance"}
    if (
        not (isinstance(capacity, str) and capacity in CAPACITY_RULES)
        or capacity is DEFAULT_CAPACITY
    ):
        distance_only.add("headroom")
    resolved = {}
    for label, spec in specs.items():
        own = dict(options)
        if _is_baseline(spec["solver"]):
            own = {}
        elif on_distance and _on_rates(spec, options):
            own = {name: value for name, value in options.items() if name not in distance_only}
        limit = None if _is_baseline(spec["solver"]) else capacity
        resolved[label] = Policy.of(limit, own | {"solver": {label: _plain(spec)}}, handover_cost)
    return resolved


def _on_rates(spec: Mapping[str, Any], options: Mapping[str, Any]) -> bool:
    """Whether a method runs on rates. One that can use either keeps to distance by default."""
    solver = spec["solver"]
    if "cost" in spec:
        return spec["cost"] == "rate"
    stepwise = not solver.is_rule and solver.sees != "trace"
    if "distance" in solver.costs and stepwise and options.get("radio") is None:
        return False
    return next(kind for kind in solver.costs if kind != "table") == "rate"


def _is_baseline(solver: Any) -> bool:
    return solver.is_rule and solver.function is None


def _plain(spec: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `by_label`."""
    return {**spec, "solver": spec["solver"].function or spec["solver"].name}
