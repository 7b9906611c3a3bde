"""The kinetic data structure, which keeps the assignment optimal between snapshots.

It follows section VI of Ni, Su, Gao and Gu, "Capacitated Kinetic Clustering in Mobile Networks by
Optimal Transportation Theory", IEEE INFOCOM 2016.
"""

from optran_xr.kinetic.tracking import track

__all__ = ["track"]
