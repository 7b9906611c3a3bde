"""Exact assignment of moving terminals to base stations of limited capacity."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from optran_xr.errors import InfeasibleError, InputError, VerificationError

if TYPE_CHECKING:
    from optran_xr import geometry, plot, scenarios
    from optran_xr.controller import Controller
    from optran_xr.kinetic import track
    from optran_xr.labelled.assignment import assign
    from optran_xr.labelled.single_snapshot import solve, solve_table
    from optran_xr.measures.metrics import metrics
    from optran_xr.measures.offsets import cell_offsets
    from optran_xr.measures.scores import score
    from optran_xr.planning.placement import place_stations
    from optran_xr.planning.sweeps import sweep
    from optran_xr.plugins.intake_catalog import catalog
    from optran_xr.proof import verify
    from optran_xr.radio import Radio
    from optran_xr.solvers.solution import Solution
    from optran_xr.storage.export import export
    from optran_xr.storage.store import open_result, save
    from optran_xr.storage.tables import to_frame
    from optran_xr.traces import open_measurements, open_stations, open_trace

__version__ = "0.2.0"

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

# numba, xarray and hvplot take seconds to import, so each name loads on first use.
_SUBPACKAGES = {"geometry", "plot", "scenarios"}
_HOMES = {
    "Controller": "controller",
    "Radio": "radio",
    "Solution": "solvers.solution",
    "assign": "labelled.assignment",
    "catalog": "plugins.intake_catalog",
    "cell_offsets": "measures.offsets",
    "export": "storage.export",
    "metrics": "measures.metrics",
    "open_measurements": "traces",
    "open_result": "storage.store",
    "open_stations": "traces",
    "open_trace": "traces",
    "place_stations": "planning.placement",
    "save": "storage.store",
    "score": "measures.scores",
    "solve": "labelled.single_snapshot",
    "solve_table": "labelled.single_snapshot",
    "sweep": "planning.sweeps",
    "to_frame": "storage.tables",
    "track": "kinetic",
    "verify": "proof",
}


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
