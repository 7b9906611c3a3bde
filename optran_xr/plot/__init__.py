"""Plots of a result. Each is a HoloViews object, to restyle with `.opts` and compose with `+`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from optran_xr.plot.algorithms import convergence, events
    from optran_xr.plot.capacity import prices, utilisation
    from optran_xr.plot.colours import solver_colour
    from optran_xr.plot.curves import cdf, compare, over_time
    from optran_xr.plot.export import save
    from optran_xr.plot.maps import assignment_map, difference_map
    from optran_xr.plot.report import write_report
    from optran_xr.plot.summaries import summary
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

# hvplot takes a second to import, and the tables and sentences of a run do without it.
_HOMES = {
    "against": "sweeps",
    "assignment_map": "maps",
    "cdf": "curves",
    "compare": "curves",
    "convergence": "algorithms",
    "difference_map": "maps",
    "events": "algorithms",
    "over_time": "curves",
    "prices": "capacity",
    "save": "export",
    "solver_colour": "colours",
    "summary": "summaries",
    "tradeoff": "sweeps",
    "utilisation": "capacity",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
