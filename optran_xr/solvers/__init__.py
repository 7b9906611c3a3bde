"""Solvers for one snapshot and for chains of them: NumPy in, NumPy out."""
