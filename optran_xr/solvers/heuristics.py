"""The path under which release 0.1.0 documented `Snapshot`, for programs that import it."""

from optran_xr.solvers.snapshot import Snapshot

__all__ = ["Snapshot"]
