"""The compiled loops of the `optran` solver. docs/solver.md explains how they fit together."""
