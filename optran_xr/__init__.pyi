from . import geometry, plot, scenarios
from .controller import Controller
from .errors import InfeasibleError, InputError, VerificationError
from .kinetic import track
from .labelled.assignment import assign
from .labelled.single_snapshot import solve, solve_table
from .measures.metrics import metrics
from .measures.offsets import cell_offsets
from .measures.scores import score
from .planning.placement import place_stations
from .planning.sweeps import sweep
from .plugins.intake_catalog import catalog
from .proof import verify
from .radio import Radio
from .solvers.solution import Solution
from .storage.export import export
from .storage.store import open_result, save
from .storage.tables import to_frame
from .traces import open_measurements, open_stations, open_trace

__version__: str
__all__ = [
    "Controller",
    "InfeasibleError",
    "InputError",
    "Radio",
    "Solution",
    "VerificationError",
    "assign",
    "catalog",
    "cell_offsets",
    "export",
    "geometry",
    "metrics",
    "open_measurements",
    "open_result",
    "open_stations",
    "open_trace",
    "place_stations",
    "plot",
    "save",
    "scenarios",
    "score",
    "solve",
    "solve_table",
    "sweep",
    "to_frame",
    "track",
    "verify",
]
