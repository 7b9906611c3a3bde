"""The stations of one snapshot, as the records that the kernels read."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optran_xr.radio.laws import MODELS

# What a station has where its variable is missing or NaN. The bandwidth is the radio's.
DEFAULTS = {"power": 46.0, "gain": 0.0, "height": 25.0, "azimuth": np.nan, "tilt": np.nan}
TERMINAL_HEIGHT, HIGHEST = 1.5, 1e8
_THERMAL_NOISE = -174.0  # dBm/Hz

_PLACE = ("x", "y", "height")
_LAW = ("near", "slope", "bend", "hidden", "hidden_slope", "relief")
SITE = np.dtype(
    [
        *((name, "f8") for name in (*_PLACE, *_LAW, "azimuth", "tilt", "bandwidth")),
        ("level", "f8"),  # power and gain in dBm; -inf while off
        ("noise", "f8"),  # mW
        ("band", "i8"),  # from 0, without gaps
        ("key", "u4"),  # of the field of shadowing
        ("as_before", "?"),  # distances and directions are those of the station before
    ],
    align=True,
)


def site_records(
    settings: Mapping[str, Any], row: Mapping[str, Any], on: NDArray[np.bool_]
) -> NDArray[np.void]:
    """One record for each station, with the defaults filled in."""

    def column(name: str, default: float) -> NDArray[np.float64]:
        values = np.broadcast_to(np.asarray(row.get(f"station_{name}", default), float), on.shape)
        return np.where(np.isnan(values), default, values)

    sites = np.zeros(len(on), SITE)
    given = {name: column(name, default) for name, default in DEFAULTS.items()}
    sites["x"], sites["y"], sites["height"] = column("x", 0), column("y", 0), given["height"]
    sites["azimuth"], sites["tilt"] = given["azimuth"] % 360, given["tilt"]
    sites["level"] = np.where(on, given["power"] + given["gain"], -np.inf)
    sites["bandwidth"] = column("bandwidth", settings["bandwidth"])
    sites["noise"] = sites["bandwidth"] * 10 ** ((_THERMAL_NOISE + settings["noise_figure"]) / 10)
    if "station_band" in row:
        sites["band"] = np.unique(column("band", 0), return_inverse=True)[1]
    sites["key"] = row.get("station_site", np.arange(len(on)) * 0x9E3779B1 % 2**31)

    models = np.zeros(len(on), int)
    if settings["path_loss"] in MODELS:
        models = column("model", list(MODELS).index(settings["path_loss"])).astype(int)
        for name, values in zip(_LAW, _laws(settings["frequency"])[models].T, strict=True):
            sites[name] = values

    traits = [sites[name] for name in (*_PLACE, "key")]
    alike = np.stack([*traits, models, on, np.isnan(sites["azimuth"]), np.isnan(sites["tilt"])])
    sites["as_before"][1:] = (alike[:, 1:] == alike[:, :-1]).all(axis=0)
    return sites


@lru_cache(maxsize=16)
def _laws(frequency: float) -> NDArray[np.float64]:
    laws = [law.at(frequency) for law in MODELS.values()]
    return np.array([[getattr(law, name) for name in _LAW] for law in laws])
