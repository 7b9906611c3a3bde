"""The one table of solvers, and what each declares that it can do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.metadata import entry_points
from inspect import Parameter, signature
from typing import Any, Literal

from optran_xr.errors import InputError, suggest
from optran_xr.options import OPTIONS

ENTRY_POINT_GROUP = "optran_xr.solvers"


@dataclass(frozen=True)
class Solver:
    """A solver's entry: what it sees, what it claims, and what it can be asked for.

    What it `sees` decides the function that its module has:

    - "snapshot": `solve(snapshot, weights, *, settings...) -> Solution`.
    - "chain": `solve(problem, state, *, settings...) -> Chain`, for consecutive snapshots.
    - "trace": the same, for all snapshots at once. On dask it goes in windows that look ahead.

    One that `claims` "nothing" is a rule, and only says who goes where. It has `rule(snapshot)`,
    as a user's `function` does, or `rule(problem, state) -> (assignment, memory)`.
    """

    name: str
    module: str
    sees: Literal["snapshot", "chain", "trace"]
    # "least_cost" is the optimum without capacities, and "convergence" an approximate one.
    # A "bound" is on the total of the whole trace, and says how far its own plan can be off.
    claims: Literal["optimum", "bound", "convergence", "least_cost", "nothing"]
    honours: frozenset[str]  # options, "demand", "load_cost", and "weights" for a warm start
    statuses: tuple[str, ...]  # what it may report; the first, when there is nobody to serve
    costs: tuple[str, ...] = ("distance",)  # it takes the first that a call offers
    load_cost: str | None = None  # unless it is given another
    # What of the past decides an answer, whatever the options. A result does not store "memory".
    carries: Literal["nothing", "weights", "memory"] = "nothing"
    gap_limit: float = 1e-9  # of an answer that it calls optimal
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
        """Whether a run can go on only by playing its earlier snapshots again."""
        return self.carries == "memory"

    @property
    def compiled(self) -> bool:
        """Whether this is our own exact solver, in whose chains ties cause no handover."""
        return self.exact and self.sees == "chain"

    @property
    def prices(self) -> bool:
        """Whether its weights are the largest that prove an optimum, and so price a slot."""
        return self.compiled

    @property
    def run(self) -> Callable[..., Any]:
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
                if asked <= solver.honours and "distance" in solver.costs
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
# A rule is held to the links that exist and charged the costs, but is asked for nothing more.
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
    """Ours, and those that installed packages add."""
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
                f"The solver {name!r} is registered as {entry.value}, which is no function that "
                f"can be loaded: {error!r}. Mend or reinstall its package."
            ) from error
        return replace(FUNCTION, name=entry.name, function=function)
    names = solver_names()
    raise InputError(
        f"solver {name!r} is unknown. Choose from {', '.join(names)}.{suggest(name, names)}"
    )
