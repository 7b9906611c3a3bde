"""The one table of solvers, and what each declares that it can do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.metadata import entry_points
from inspect import Parameter, signature
from typing import Any

from optran_xr.errors import InputError, suggest
from optran_xr.options import OPTIONS

ENTRY_POINT_GROUP = "optran_xr.solvers"


@dataclass(frozen=True)
class Solver:
    """A solver's entry.

    Its module has `solve(problem, weights, *, settings...) -> Solution`. That of a rule has
    `rule(snapshot, *, settings...) -> assignment`, as a user's `function` does.
    """

    name: str
    module: str
    honours: frozenset[str]  # options, "demand", "load_cost", and "weights" for a warm start
    statuses: tuple[str, ...]  # what it may claim; the first, when there is nobody to serve
    costs: tuple[str, ...] = ("distance",)  # it takes the first that a call offers
    load_cost: str | None = None  # unless it is given another
    exact: bool = False
    gap_limit: float = 1e-9  # of an answer that it calls optimal
    compiled: bool = False  # a whole chain is one call, in which ties cause no handover
    takes_chains: bool = False  # its module's `solve` takes (snapshots, state), and gives a Chain
    history: bool = False  # an answer depends on those before, whatever the options
    remembers: bool = False  # and on more of them than a result stores
    ignores_capacity: bool = False
    is_rule: bool = False
    baseline: bool = False  # the stock rule for its costs, which reports compare others with
    prices: bool = False  # its weights are the largest that prove it, so they price a slot
    counters: tuple[str, ...] = ()
    function: Callable[..., Any] | None = None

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
        parameters = list(signature(self.run).parameters.values())[1 if self.is_rule else 2 :]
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
    "optran.packing",  # only whole terminals come this way: all else is the compiled chain
    _ALL,
    ("optimal", "feasible", "kept", "infeasible"),
    ("table", "distance", "rate"),
    exact=True,
    compiled=True,
    prices=True,
)
_ASCENT = Solver("", "", _PAPER, ("converged", "not_converged", "kept", "infeasible"), history=True)
# A rule is held to the links that exist and charged the costs, but is asked for nothing more.
FUNCTION = Solver(
    "function",
    "",
    _ALL - {"weights", "tolerance"},
    ("heuristic",),
    _ANY_COST,
    history=True,
    remembers=True,
    ignores_capacity=True,
    is_rule=True,
)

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
            _ALL - {"weights", "split"},
            ("optimal", "kept", "infeasible"),
            _ANY_COST,
            exact=True,
            gap_limit=1e-7,  # HiGHS works to looser tolerances
        ),
        Solver(
            "hungarian",
            "baselines.hungarian",
            _ALL - {"weights", "split", "demand", "tolerance"},
            ("optimal", "infeasible"),
            _ANY_COST,
            exact=True,
        ),
        Solver(
            "nearest",
            "baselines.nearest",
            _ALL - {"weights", "handover_cost", "tolerance"},
            ("unconstrained", "infeasible"),
            ("table", "distance"),
            takes_chains=True,
            baseline=True,
            ignores_capacity=True,
        ),
        replace(_OPTRAN, name="fair", costs=("rate", "table"), load_cost="fair"),
        replace(
            FUNCTION,
            name="strongest",
            module="radio_rules.strongest",
            statuses=("unconstrained",),
            costs=("rate",),
            history=False,
            remembers=False,
            baseline=True,
        ),
        replace(FUNCTION, name="a3", module="radio_rules.a3", costs=("rate",)),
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
