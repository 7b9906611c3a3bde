"""The radio's variables for one step: those of the model, or the measurements in its place."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.arrays import Floats
from optran_xr.controller.inputs import Time
from optran_xr.controller.stations import Sites
from optran_xr.controller.terminal_ids import Id
from optran_xr.errors import InputError
from optran_xr.radio import MODELS, VARIABLES, Radio
from optran_xr.radio.given_settings import check_limits
from optran_xr.radio.losses import MOST_DBM, checked_levels
from optran_xr.radio_settings import TERMINAL_SETTINGS
from optran_xr.solvers.checking import Labels, as_floats

Variables = Mapping[str, xr.Variable]
MEASURED = {
    "rx_power": {"units": "dBm", "description": "power received, as measured"},
    "peak_rate": {"units": "bit/s", "description": "rate with the station to itself, as measured"},
}
MEASURED_SOURCES = ("table", "rsrp")  # the radios whose variables differ from step to step


def describe(radio: Radio, sites: Sites, ids: list[Id], points: Floats, time: Time) -> Variables:
    """The radio's variables for one step."""
    coords: dict[str, Any] = {"time": [time], "terminal": ids}
    if radio.source not in MEASURED_SOURCES:
        # A radio map must cover at least one point, and a step may have no terminals. So the
        # stations' own positions are added.
        points, coords = np.vstack([points, sites.positions]), {}
    axes = {axis: (("time", "terminal"), points[None, :, i]) for i, axis in enumerate("xy")}
    crs = {name: value for name, value in sites.described.attrs.items() if name == "crs"}
    described = radio.variables(xr.Dataset(axes, coords, crs), sites.described)
    now = described.drop_vars("on_map", errors="ignore").isel(time=0, missing_dims="ignore")
    return {str(name): each.variable.compute() for name, each in now.data_vars.items()}


def before_any_step(radio: Radio, sites: Sites) -> Variables | None:
    """The radio's variables if they are known without a step, as under a model; else None."""
    return describe(radio, sites, [], np.empty((0, 2)), 0.0) if radio.source in MODELS else None


def of_step(
    radio: Radio | None,
    known: Variables | None,
    sites: Sites,
    given: Mapping[str, Any],
    points: Floats,
    labels: Labels,
) -> tuple[Variables | None, Variables]:
    """The variables that later steps can be given as `known`, and all those of this step."""
    if radio is None:
        for name in given.keys() & TERMINAL_SETTINGS:
            raise InputError(f"{name} needs a radio. Create the controller with radio=Radio().")
        return known, {}
    described = known or describe(radio, sites, labels.terminal, points, labels.time[0])
    lasting = None if radio.source in MEASURED_SOURCES else described
    return lasting, {**described, **_of_terminals(given, labels)}


def _of_terminals(given: Mapping[str, Any], labels: Labels) -> Variables:
    """Check a step's measured links and terminal settings, and name them as a result does."""
    variables, shape = {}, (len(labels.terminal), len(labels.station))
    for name in MEASURED.keys() & given.keys():
        table = as_floats(given[name], name)
        table = table.reshape(shape) if table.size == shape[0] == 0 else table
        if table.shape != shape:
            raise InputError(
                f"{name} has shape {table.shape}, but needs a row for each of {shape[0]} "
                f"terminals and a column for each of {shape[1]} stations."
            )
        if name == "rx_power":
            axes = {"terminal": labels.terminal, "station": labels.station}
            table = checked_levels(table, axes, name, MOST_DBM)
        elif (faulty := (table < 0) | (table == np.inf)).any():
            terminal, station = np.argwhere(faulty)[0]
            raise InputError(
                f"{name}: {labels.names('terminal', terminal)} has {table[terminal, station]:g} at "
                f"{labels.names('station', station)}. Give bit/s, or NaN for no link."
            )
        variables[name] = xr.Variable(("terminal", "station"), table, MEASURED[name])
    for name in TERMINAL_SETTINGS.keys() & given.keys():
        if (values := as_floats(given[name], name)).shape not in ((), shape[:1]):
            raise InputError(f"{name} has shape {values.shape}, but needs one value for each id.")
        setting = TERMINAL_SETTINGS[name]
        values = check_limits(np.full(shape[0], values), setting, labels.terminal)
        variables[setting.stored] = xr.Variable("terminal", values, VARIABLES[setting.stored].attrs)
    return variables
