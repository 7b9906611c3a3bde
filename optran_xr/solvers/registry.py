"""The one table of solvers. It imports none of them until one is run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from importlib import import_module
from inspect import Parameter, signature
from typing import TYPE_CHECKING, Any

from optran_xr.errors import InputError

if TYPE_CHECKING:
    from optran_xr.solvers.solution import Solution


@dataclass(frozen=True)
class Solver:
    """A solver's entry. Its module has `solve(problem, weights, *, settings...) -> Solution`.

    `honours` names the options that it takes; "weights" is a warm start. `optran` comes this way
    only to pack whole terminals: all else it solves in one compiled chain.
    """

    name: str
    module: str
    honours: frozenset[str]
    exact: bool = False
    ignores_capacity: bool = False
    counters: tuple[str, ...] = ()

    @property
    def run(self) -> Callable[..., "Solution"]:
        return import_module(f"optran_xr.solvers.{self.module}").solve

    def check(self, asked: set[str], settings: Mapping[str, Any] | None = None) -> None:
        """Refuse the options and settings that this solver would have to ignore."""
        if refused := asked - self.honours:
            able = [solver.name for solver in SOLVERS.values() if asked <= solver.honours]
            names = [name if name != "split" else "split=False" for name in sorted(refused)]
            raise InputError(
                f"The solver {self.name!r} cannot honour {', '.join(names)}. "
                f"Leave that out, or use {' or '.join(map(repr, able))}."
            )
        if not settings:
            return
        parameters = signature(self.run).parameters.values()
        known = [each.name for each in parameters if each.kind is Parameter.KEYWORD_ONLY]
        if unknown := set(settings) - set(known):
            raise InputError(
                f"solver_options: {self.name!r} has no setting {min(map(str, unknown))!r}. "
                f"It takes: {', '.join(known) or 'none'}."
            )


_COSTS = frozenset({"alpha", "max_range", "overflow"})
_LINEAR = _COSTS | {"demand", "handover_cost", "tolerance"}
_PAPER = frozenset({"weights", "demand", "tolerance"})

SOLVERS: Mapping[str, Solver] = {
    solver.name: solver
    for solver in (
        Solver("optran", "optran.packing", _LINEAR | {"weights", "split"}, exact=True),
        Solver("newton", "paper.newton", _PAPER),
        Solver(
            "distributed", "paper.distributed", _PAPER, counters=("rounds", "messages", "bytes")
        ),
        Solver("gradient", "paper.gradient", _PAPER),
        Solver("lp", "baselines.lp", _LINEAR, exact=True),
        Solver("hungarian", "baselines.hungarian", _COSTS | {"handover_cost"}, exact=True),
        Solver("nearest", "baselines.nearest", _COSTS | {"demand", "split"}, ignores_capacity=True),
    )
}


def find_solver(name: str) -> Solver:
    """The entry of a solver, or an error that lists the names."""
    if isinstance(name, str) and name in SOLVERS:
        return SOLVERS[name]
    hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(str(name), SOLVERS, 1))
    raise InputError(f"solver {name!r} is unknown. Choose from {', '.join(SOLVERS)}.{hint}")
