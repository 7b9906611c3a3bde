"""`Radio`: the settings of the radio model, checked."""

import json
from dataclasses import KW_ONLY, dataclass, fields
from math import inf
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from optran_xr.errors import InputError, suggest
from optran_xr.radio.laws import MODELS

if TYPE_CHECKING:
    import xarray as xr

# The least and the most of each number, and how to say it. They catch MHz or GHz given for Hz.
_RANGES = {
    "frequency": (1e6, 1e12, "in Hz, from 1e6 to 1e12 (2 GHz is 2e9)"),
    "bandwidth": (1e3, 1e11, "in Hz, from 1e3 to 1e11 (10 MHz is 10e6)"),
    "noise_figure": (-100, 200, "in dB, from -100 to 200"),
    "shadowing": (0, 50, "a standard deviation in dB, from 0 to 50"),
    "min_sinr": (-300, 300, "in dB, from -300 to 300, or None"),
    "max_efficiency": (1e-9, 1e3, "in bit/s/Hz, above 0 and up to 1000, or None"),
}
_NO_LIMIT = {"min_sinr": -inf, "max_efficiency": inf}


@dataclass(frozen=True, eq=False, repr=False)
class Radio:
    """A model of the downlink, in which every station that is on sends all the time.

    Received power is power + gain − path loss − the sector's loss − shadowing. Stations interfere
    within their band, and the peak rate of a link is bandwidth × log2(1 + SINR).

    The stations may have `power` (dBm, 46), `gain` (dBi, 0), `height` (m, 25), `azimuth` (degrees
    clockwise from north; NaN is omnidirectional), `tilt` (degrees down), `band` (a label),
    `bandwidth` (Hz) and `model` (a name, for mixed tiers). The trace may have `height` (m, 1.5).

    Parameters
    ----------
    path_loss : str or DataArray
        "macro" or "pico" (3GPP TR 36.814); "uma-los", "uma-nlos", "umi-los" or "umi-nlos"
        (TR 38.901); or "free-space". Or losses in dB, which replace every station's model: a map
        over (station, y, x), read at the nearest cell, or measurements over
        ([time,] terminal, station). inf, NaN and a position off the map are no link.
    frequency : float
        In Hz. "macro" and "pico" are made for 2 GHz, and ignore it.
    bandwidth : float
        In Hz, of the stations that have none of their own.
    noise_figure : float
        Of the terminals, in dB.
    shadowing : float
        Standard deviation in dB of a field in space that each site has to itself.
    seed : int
        Of that field.
    min_sinr : float or None
        `fair` is offered no link under this many dB, unless it is the terminal's best.
    max_efficiency : float, optional
        The most bit/s/Hz of any link.

    Examples
    --------
    >>> import optran_xr as ox, xarray as xr
    >>> dims = ("time", "terminal")
    >>> trace = xr.Dataset({"x": (dims, [[1000.0]]), "y": (dims, [[0.0]])})
    >>> round(Radio("macro").links(trace, [[0, 0]]).rx_power.item(), 1)
    -82.1
    """

    path_loss: "str | xr.DataArray" = "macro"
    _: KW_ONLY
    frequency: float = 2e9
    bandwidth: float = 10e6
    noise_figure: float = 9.0
    shadowing: float = 0.0
    seed: int = 0
    min_sinr: float | None = -6.0
    max_efficiency: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.path_loss, str):
            object.__setattr__(self, "path_loss", model_name(self.path_loss, "path_loss"))
        else:
            _check_array(self.path_loss)
        for name in _RANGES:
            object.__setattr__(self, name, _number(name, getattr(self, name)))
        if isinstance(self.seed, bool) or not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"seed must be a whole number of at least 0, not {self.seed!r}.")
        object.__setattr__(self, "seed", int(self.seed))

    def links(self, trace: "xr.Dataset", stations: Any) -> "xr.Dataset":
        """`rx_power` (dBm), `sinr` (dB) and `peak_rate` (bit/s) over (time, terminal, station).

        Lazy if the trace is. An absent terminal has NaN. Where there is no link, or the station is
        off, the power and the SINR are -inf and the rate is 0.
        """
        from optran_xr.radio.scene import links

        return links(self, trace, stations)

    def variables(self, trace: "xr.Dataset", stations: Any) -> "xr.Dataset":
        """What a result must hold, besides positions, to give the same links again."""
        from optran_xr.radio.inputs import Scene, radio_variables

        return radio_variables(self, Scene.of(trace, stations))

    @property
    def source(self) -> str:
        """The model's name, or "map", or "table"."""
        if isinstance(self.path_loss, str):
            return self.path_loss
        return "table" if "terminal" in self.path_loss.dims else "map"

    def to_json(self) -> str:
        """The settings, as a result holds them in `attrs["radio"]`."""
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        return json.dumps(settings | {"path_loss": self.source})

    def __repr__(self) -> str:
        source = repr(self.source) if self.source in MODELS else f"<{self.source}>"
        changed = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)[1:]
            if getattr(self, field.name) != field.default
        ]
        return f"Radio({', '.join([source, *changed])})"


def model_name(name: Any, where: str, hint: str = "") -> str:
    """The name of a known model, whatever its case and hyphens."""
    plain = str(name).strip().lower().replace("_", "-").replace(" ", "-")
    if plain not in MODELS:
        raise InputError(
            f"{where}: there is no model {name!r}.{suggest(plain, MODELS)} "
            f"The models are {', '.join(MODELS)}.{hint}"
        )
    return plain


def _check_array(loss: Any) -> None:
    if hasattr(loss, "data_vars") or not hasattr(loss, "coords"):
        hint = " Pass one of its variables." if hasattr(loss, "data_vars") else ""
        raise InputError(
            f"path_loss must be a model's name or a DataArray, not {type(loss).__name__}.{hint}"
        )
    dims = set(loss.dims)
    if dims != {"station", "y", "x"} and dims - {"time"} != {"terminal", "station"}:
        raise InputError(
            "path_loss must be a map over (station, y, x) or measurements over ([time,] terminal, "
            f"station), not over ({', '.join(map(str, loss.dims))}). Rename the dimensions."
        )
    if loss.dtype.kind not in "fiu":
        raise InputError(f"path_loss must hold numbers, not {loss.dtype}.")
    if str(units := loss.attrs.get("units") or "dB").lower() not in ("db", "decibel", "decibels"):
        raise InputError(f"path_loss is in {units!r}. Convert it to dB, or correct its units.")


def _number(name: str, value: Any) -> float | None:
    least, most, wanted = _RANGES[name]
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if name in _NO_LIMIT and (value is None or (is_number and value == _NO_LIMIT[name])):
        return None
    if not is_number or not least <= value <= most:
        raise InputError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)
