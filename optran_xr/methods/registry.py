"""The table of solvers, in which each declares what it can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.metadata import entry_points
from inspect import Parameter, signature
from typing import Any, Literal

from optran_xr.errors import InputError, suggest
from optran_xr.options import OPTIONS

ENTRY_POINT_GROUP = "optran_xr.solvers"


class DeferredFunction(ABC):
    """A user's function that each process has to load for itself, before it can run it."""

    @abstractmethod
    def load(self) -> Callable[..., Any]: ...

    def __call__(self, snapshot: object, **settings: object) -> object:
        return self.load()(snapshot, **settings)


@dataclass(frozen=True)
class Solver:
    """A solver's entry: how much of the trace it sees, what it claims, and which options it takes.

    `sees` decides which function its module must have:

    - "snapshot": `solve(snapshot, weights, *, settings...) -> Solution`.
    - "chain": `solve(problem, state, *, settings...) -> Chain`, for consecutive snapshots.
    - "trace": the same function, for all snapshots at once. On dask it is given overlapping
      windows.

    `claims` says what its answer is:

    - "optimum": the proved optimum of each snapshot.
    - "bound": a plan for the whole trace, with a lower bound on the total cost of any plan.
    - "convergence": an approximation to the optimum.
    - "least_cost": the optimum if capacities are ignored.
    - "nothing": the choice of a rule, which only says which terminal goes where. Its module has
      `rule(snapshot)`, like a user's `function`, or `rule(problem, state) -> (assignment, memory)`.
    """

    name: str
    module: str
    sees: Literal["snapshot", "chain", "trace"]
    claims: Literal["optimum", "bound", "convergence", "least_cost", "nothing"]
    honours: frozenset[str]  # options, "demand", "load_cost", and "weights" for a warm start
    statuses: tuple[str, ...]  # those it may report; the first is used for an empty snapshot
    costs: tuple[str, ...] = ("distance",)  # it uses the first kind that the call provides
    load_cost: str | None = None  # its default
    # What an answer depends on from earlier snapshots, whatever the options. A stored result holds
    # the weights, but not a rule's "memory".
    carries: Literal["nothing", "weights", "memory"] = "nothing"
    gap_limit: float = 1e-9  # the largest gap of an answer that it calls optimal
    baseline: bool = False  # a rule that networks use, which reports compare others with
    counters: tuple[str, ...] = ()
    function: Callable[..., Any] | None = None

    @property
    def exact(self) -> bool:
        return self.claims == "optimum"

    @property
    def is_rule(self) -> bool:
        return self.claims == "nothing"

    @property
    def ignores_capacity(self) -> bool:
        return self.claims in ("least_cost", "nothing")

    @property
    def remembers(self) -> bool:
        """Whether an interrupted run can be resumed only by replaying its earlier snapshots."""
        return self.carries == "memory"

    @property
    def compiled(self) -> bool:
        """Whether this is our own exact solver, in which ties cause no handovers."""
        return self.exact and self.sees == "chain"

    @property
    def prices(self) -> bool:
        """Whether its weights are the largest that prove the optimum, and so price a slot."""
        return self.compiled

    @property
    def run(self) -> Callable[..., Any]:
        if isinstance(self.function, DeferredFunction):
            return self.function.load()
        if self.function is not None:
            return self.function
        module = import_module(f"optran_xr.solvers.{self.module}")
        return module.rule if self.is_rule else module.solve

    def check(self, asked: set[str], settings: Mapping[str, Any] | None = None) -> None:
        """Refuse the options and settings that this solver would have to ignore."""
        if refused := asked - self.honours:
            able = [
                repr(solver.name)
                for solver in SOLVERS.values()
                if asked <= solver.honours and "distance" in solver.costs and not solver.is_rule
            ]
            names = [name if name != "split" else "split=False" for name in sorted(refused)]
            raise InputError(
                f"The solver {self.name!r} cannot honour {', '.join(names)}. "
                f"Leave that out, or use {' or '.join(able)}."
            )
        if not settings:
            return
        parameters = list(signature(self.run).parameters.values())[1 if self.function else 2 :]
        if any(each.kind is Parameter.VAR_KEYWORD for each in parameters):
            return
        known = [each.name for each in parameters]
        if unknown := min(map(str, set(settings) - set(known)), default=None):
            raise InputError(
                f"solver_options: {self.name!r} has no setting {unknown!r}. "
                f"It takes: {', '.join(known) or 'none'}.{suggest(unknown, [*known, *OPTIONS])}"
            )


_ALL = frozenset({*OPTIONS, "demand", "load_cost", "weights"})
_PAPER = frozenset({"weights", "demand", "tolerance"})
_ANY_COST = ("table", "rate", "distance")

_OPTRAN = Solver(
    "optran",
    "optran.routes",
    "chain",
    "optimum",
    _ALL,
    ("optimal", "feasible", "kept", "infeasible"),
    ("table", "distance", "rate"),
)
_ASCENT = Solver(
    "",
    "",
    "snapshot",
    "convergence",
    _PAPER,
    ("converged", "not_converged", "kept", "infeasible"),
    carries="weights",
)
# A rule may use only links that exist, and is charged their costs. It need not respect capacity.
FUNCTION = Solver(
    "function",
    "",
    "snapshot",
    "nothing",
    _ALL - {"weights", "tolerance"},
    ("heuristic",),
    _ANY_COST,
    carries="memory",
)
_NETWORK_RULE = replace(FUNCTION, sees="chain", costs=("rate",), baseline=True)

SOLVERS: Mapping[str, Solver] = {
    solver.name: solver
    for solver in (
        _OPTRAN,
        replace(_ASCENT, name="newton", module="paper.newton"),
        replace(
            _ASCENT,
            name="distributed",
            module="paper.distributed",
            counters=("rounds", "messages", "bytes"),
        ),
        replace(_ASCENT, name="gradient", module="paper.gradient"),
        Solver(
            "lp",
            "baselines.lp",
            "snapshot",
            "optimum",
            _ALL - {"weights", "split"},
            ("optimal", "kept", "infeasible"),
            _ANY_COST,
            gap_limit=1e-7,  # HiGHS works to looser tolerances
        ),
        Solver(
            "hungarian",
            "baselines.hungarian",
            "snapshot",
            "optimum",
            _ALL - {"weights", "split", "demand", "tolerance"},
            ("optimal", "infeasible"),
            _ANY_COST,
        ),
        Solver(
            "nearest",
            "baselines.nearest",
            "chain",
            "least_cost",
            _ALL - {"weights", "handover_cost", "tolerance"},
            ("unconstrained", "infeasible"),
            ("table", "distance"),
            baseline=True,
        ),
        replace(_OPTRAN, name="fair", costs=("rate", "table"), load_cost="fair"),
        Solver(
            "foresight",
            "foresight.rolling",
            "trace",
            "bound",
            _ALL - {"weights", "split", "demand", "tolerance", "overflow"},
            ("bounded",),
            _ANY_COST,
            carries="weights",
        ),
        replace(
            _NETWORK_RULE,
            name="strongest",
            module="radio_rules.strongest",
            statuses=("unconstrained",),
            carries="nothing",
        ),
        replace(_NETWORK_RULE, name="a3", module="radio_rules.a3"),
        replace(
            _NETWORK_RULE,
            name="recorded",
            module="radio_rules.recorded",
            costs=("rate", "table", "distance"),
            carries="nothing",
        ),
    )
}


def solver_names() -> list[str]:
    """The names of our solvers, and of those that installed packages add."""
    return [*SOLVERS, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - SOLVERS.keys())]


def find_solver(name: Any) -> Solver:
    """The entry for a name or a function, or an error that lists the names."""
    if callable(name):
        return replace(FUNCTION, name=getattr(name, "__name__", FUNCTION.name), function=name)
    if isinstance(name, str) and name in SOLVERS:
        return SOLVERS[name]
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=str(name)):
        try:
            function = entry.load()
            signature(function)
        except Exception as error:
            raise InputError(
                f"The solver {name!r} is registered as {entry.value}, which is not a function that "
                f"can be loaded: {error!r}. Repair or reinstall its package."
            ) from error
        return replace(FUNCTION, name=entry.name, function=function)
    names = solver_names()
    raise InputError(
        f"solver {name!r} is unknown. Choose from {', '.join(names)}.{suggest(name, names)}"
    )
