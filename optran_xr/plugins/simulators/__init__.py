"""Network simulators in closed loop. Each is imported only when it is used."""

from optran_xr.plugins.simulators.comparisons import simulate_mobile_env, simulate_ns3
from optran_xr.plugins.simulators.measurements import summarise, summary_table
from optran_xr.plugins.simulators.mobile_env_policy import MobileEnvPolicy
from optran_xr.plugins.simulators.ns3_cells import srs_periodicity
from optran_xr.plugins.simulators.ns3_controller import Ns3Controller
from optran_xr.plugins.simulators.ns3_scenes import hotspot, small_cells
from optran_xr.plugins.simulators.study import SimulatorError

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
