from .algorithms import convergence, events
from .capacity import prices, utilisation
from .colours import solver_colour
from .curves import cdf, compare, over_time
from .export import save
from .maps import assignment_map, difference_map
from .report import write_report
from .summaries import summary
from .sweeps import against, tradeoff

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
