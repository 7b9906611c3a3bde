"""Plots of a result. Each is a HoloViews object, to restyle with `.opts` and compose with `+`."""

from optran_xr.plot.algorithms import convergence, events
from optran_xr.plot.capacity import prices, utilisation
from optran_xr.plot.colours import solver_colour
from optran_xr.plot.curves import cdf, compare, over_time
from optran_xr.plot.export import save
from optran_xr.plot.findings import summary
from optran_xr.plot.maps import assignment_map, difference_map
from optran_xr.plot.report import write_report
from optran_xr.plot.sweeps import against, tradeoff

__all__ = [
    "against",
    "assignment_map",
    "cdf",
    "compare",
    "convergence",
    "difference_map",
    "events",
    "over_time",
    "prices",
    "save",
    "solver_colour",
    "summary",
    "tradeoff",
    "utilisation",
    "write_report",
]
