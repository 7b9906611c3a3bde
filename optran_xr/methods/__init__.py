"""The solvers that exist, and the options that each takes. No solver's code is imported here."""

from optran_xr.methods.registry import SOLVERS, Solver, find_solver, solver_names
from optran_xr.methods.resolving import (
    DEFAULT_SOLVER,
    Default,
    Method,
    MethodLike,
    resolve_method,
    resolve_methods,
)
from optran_xr.methods.stored import method_of, methods_of

__all__ = [
    "DEFAULT_SOLVER",
    "SOLVERS",
    "Default",
    "Method",
    "MethodLike",
    "Solver",
    "find_solver",
    "method_of",
    "methods_of",
    "resolve_method",
    "resolve_methods",
    "solver_names",
]
