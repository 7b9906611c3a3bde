"""Network simulators in closed loop. Each is imported only when it is used."""

from typing import TYPE_CHECKING

from optran_xr.plugins.simulators.comparisons import simulate_mobile_env, simulate_ns3
from optran_xr.plugins.simulators.extras import require
from optran_xr.plugins.simulators.measurements import summarise, summary_table
from optran_xr.plugins.simulators.mobile_env_policy import MobileEnvPolicy
from optran_xr.plugins.simulators.ns3_cells import srs_periodicity
from optran_xr.plugins.simulators.ns3_controller import Ns3Controller
from optran_xr.plugins.simulators.ns3_scenes import hotspot, small_cells
from optran_xr.plugins.simulators.study import SimulatorError

if TYPE_CHECKING:
    from optran_xr.plugins.simulators.trace_env import TraceEnv as TraceEnv

# Without TraceEnv, so that importing * does not need Gymnasium.
__all__ = [
    "MobileEnvPolicy",
    "Ns3Controller",
    "SimulatorError",
    "hotspot",
    "simulate_mobile_env",
    "simulate_ns3",
    "small_cells",
    "srs_periodicity",
    "summarise",
    "summary_table",
]


def __getattr__(name: str) -> type:
    if name != "TraceEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require("gymnasium")
    from optran_xr.plugins.simulators.trace_env import TraceEnv

    return TraceEnv
