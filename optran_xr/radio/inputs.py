"""A radio's inputs, checked and brought onto the axes of a trace and its stations."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.radio.axes import RadioScene
from optran_xr.radio.derived import carriers, mast_keys, true_north, warn_of_overlap
from optran_xr.radio.given_links import map_variables, table_of_links
from optran_xr.radio.given_settings import label_codes, warn_of_defaults
from optran_xr.radio.laws import MODELS
from optran_xr.radio.settings import DEFAULT_FREQUENCY, DEFAULT_MODEL, RadioLike, model_name
from optran_xr.radio.stored import VARIABLES
from optran_xr.traces.column_use import unused_columns
from optran_xr.traces.gate import frame_of

_OTHER_MODEL = " If their `model` is not that of the path loss, rename or remove it."


def radio_variables(radio: RadioLike, scene: RadioScene) -> xr.Dataset:
    """Those of `VARIABLES` that this radio and this scene have, without coordinates."""
    settings = scene.settings()
    warn_of_defaults(radio.source, radio.frequency, settings, unused_columns(scene.stations.attrs))
    if {"station_carrier", "station_frequency"} & settings.keys():
        if "station_carrier" not in settings:
            warn_of_overlap(settings, radio.bandwidth)
        settings["station_carrier"] = carriers(settings, radio.frequency)
    x, y = (axis.to_numpy().astype(float) for axis in _station_positions(scene))
    # Stored even without shadowing, so that the cases of a sweep have the same variables.
    arrays: dict[str, Any] = {"station_site": mast_keys(np.atleast_2d(x), np.atleast_2d(y))}
    crs = frame_of(scene.stations).crs or frame_of(scene.trace).crs
    if "station_azimuth" in settings and crs is not None:
        x, y = np.broadcast_arrays(scene.of_stations("x"), scene.of_stations("y"))
        arrays["station_north"] = true_north(x, y, crs)
    if radio.rsrp is not None:
        arrays["rsrp"] = table_of_links(radio.rsrp, "rsrp", scene).astype(np.float64, copy=False)
        if "terminal_penetration" in settings:
            warnings.warn("Not used: the penetration. Measured levels hold it.", stacklevel=2)
    elif isinstance(radio.path_loss, str):
        arrays |= _models(radio, scene)
    else:
        _warn_of_pattern(settings)
        if radio.source == "map":
            arrays |= map_variables(radio.path_loss, scene)
        else:
            arrays["path_loss"] = table_of_links(radio.path_loss, "path_loss", scene)
    variables = {
        name: xr.Variable(VARIABLES[name].dims[-array.ndim :], array, VARIABLES[name].attrs)
        for name, array in arrays.items()
    }
    return xr.Dataset(settings | variables, attrs={"radio": radio.to_json()})


def _station_positions(scene: RadioScene) -> list[xr.DataArray]:
    """At the stations' own times, so that any span of the trace finds the same masts."""
    both = xr.broadcast(scene.stations["x"], scene.stations["y"])
    return [axis.transpose(..., "station") for axis in both]


def _models(radio: RadioLike, scene: RadioScene) -> dict[str, Any]:
    """`station_model`, if the stations have their own. Says so if the radio's is never used."""
    used, arrays = [radio.source], {}
    if "model" in scene.stations.variables:
        codes, names = label_codes(scene.of_stations("model"))
        used = [model_name(name or radio.source, "stations", _OTHER_MODEL) for name in names]
        arrays["station_model"] = np.array([*map(list(MODELS).index, used)], np.int32)[codes]
    if radio.source not in (*used, DEFAULT_MODEL):
        warnings.warn(
            f"Not used: the radio's model {radio.source!r}, because every station has a `model` of "
            "its own. To use it, pass stations.drop_vars('model').",
            stacklevel=2,
        )
    if radio.frequency != DEFAULT_FREQUENCY and all(MODELS[name].made_for > 0 for name in used):
        warnings.warn(
            f"Not used: the frequency. The model {used[0]!r} is made for 2 GHz, and follows only a "
            "station's own `frequency`. The models 'uma' and 'umi' follow the radio's.",
            stacklevel=2,
        )
    return arrays


def _warn_of_pattern(settings: dict[str, xr.Variable]) -> None:
    azimuth, antenna = (settings.get(f"station_{name}") for name in ("azimuth", "antenna"))
    if (azimuth is not None and azimuth.notnull().any()) or (antenna is not None and antenna.any()):
        warnings.warn(
            "The stations' antenna pattern and gain are applied on top of the given path_loss. If "
            "it was measured or ray-traced with those antennas, they count twice: drop `azimuth`, "
            "`antenna` and `gain` from the stations, or give measured levels as Radio(rsrp=).",
            stacklevel=2,
        )
