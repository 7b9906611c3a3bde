"""The kinetic data structure: the optimum at every moment between snapshots."""

from optran_xr.kinetic.tracking import track

__all__ = ["track"]
