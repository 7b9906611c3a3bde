"""Moved to optran_xr.methods."""

from optran_xr.methods import SOLVERS, Solver, find_solver

__all__ = ["SOLVERS", "Solver", "find_solver"]
