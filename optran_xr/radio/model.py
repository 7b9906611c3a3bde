"""`Radio`: the settings of the radio model, checked."""

import json
from dataclasses import KW_ONLY, dataclass, fields
from math import inf, nan
from numbers import Integral, Real
from typing import TYPE_CHECKING

from optran_xr.errors import InputError
from optran_xr.radio.laws import MODELS
from optran_xr.radio.settings import (
    DEFAULT_FREQUENCY,
    DEFAULT_MODEL,
    MODEL_VERSION,
    RadioSettings,
    model_name,
)

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

# The least and the most of each number, and how to say it. They catch MHz or GHz given for Hz.
_RANGES = {
    "frequency": (1e6, 1e12, "in Hz, from 1e6 to 1e12 (2 GHz is 2e9)"),
    "bandwidth": (1e3, 1e11, "in Hz, from 1e3 to 1e11 (10 MHz is 10e6)"),
    "noise_figure": (-100, 200, "in dB, from -100 to 200"),
    "shadowing": (0, 50, "a standard deviation in dB, from 0 to 50"),
    "min_sinr": (-300, 300, "in dB, from -300 to 300, or None"),
    "outage_sinr": (-300, 300, "in dB, from -300 to 300, or None"),
    "max_efficiency": (1e-9, 1e3, "in bit/s/Hz, above 0 and up to 1000, or None"),
}
_NO_LIMIT = {"min_sinr": -inf, "outage_sinr": -inf, "max_efficiency": inf}


@dataclass(frozen=True, eq=False, repr=False)
class Radio:
    """A model of the downlink, in which every station that is on sends all the time.

    Received power is power + gain − path loss − the antenna's pattern − shadowing − penetration.
    Stations interfere if they share a carrier, and the peak rate of a link is
    bandwidth × log2(1 + SINR).

    The stations may have `power` (dBm, 46), `gain` (dBi, 0), `height` (m, 25), `azimuth` (degrees
    clockwise from true north; NaN is omnidirectional), `tilt` (degrees down), `beamwidth`
    (degrees), `antenna` ("36.814" or "38.901"), `frequency` and `bandwidth` (Hz), the labels
    `carrier` and `band`, and `model` (a name, for mixed tiers). The trace may have `height`
    (m, 1.5) and `penetration` (dB, 0).

    Parameters
    ----------
    path_loss : str or DataArray
        "macro" or "pico" [1]_; "uma" or "umi", whose line of sight is drawn, or "uma-los",
        "uma-nlos", "umi-los" or "umi-nlos" [2]_; or "free-space". Or losses in dB, which replace
        every station's model: a map over (station, y, x), read at the nearest cell, or a table over
        ([time,] terminal, station). inf, NaN and a position off the map are no link.
    frequency : float
        In Hz, of the stations that have none of their own. "macro" and "pico" are made for 2 GHz,
        and follow only a station's own.
    bandwidth : float
        In Hz, of the stations that have none of their own.
    noise_figure : float
        Of the terminals, in dB.
    shadowing : float
        Standard deviation in dB of a field in space that each mast has to itself.
    seed : int
        Of the fields of shadowing and of line of sight.
    min_sinr : float or None
        `fair` is offered no link under this many dB, unless it is the terminal's fastest.
    max_efficiency : float, optional
        The most bit/s/Hz of any link.
    outage_sinr : float, optional
        A link under this many dB does not exist, for any method, so a hole in coverage shows as
        unserved. TR 36.839 takes -8.
    rsrp : DataArray, optional
        Measured levels in dBm over ([time,] terminal, station), NaN where a cell was not heard.
        They replace the model: no power, gain, pattern or shadowing is applied, and no position is
        read. Cells that were not reported do not interfere, which flatters SINR.

    References
    ----------
    .. [1] 3GPP TR 36.814, annex A.2.1.1.
    .. [2] 3GPP TR 38.901, sections 7.3 and 7.4.

    Examples
    --------
    >>> import optran_xr as ox, xarray as xr
    >>> dims = ("time", "terminal")
    >>> trace = xr.Dataset({"x": (dims, [[1000.0]]), "y": (dims, [[0.0]])})
    >>> round(Radio("macro").links(trace, [[0, 0]]).rx_power.item(), 1)
    -82.1
    """

    path_loss: "str | xr.DataArray" = DEFAULT_MODEL
    _: KW_ONLY
    frequency: float = DEFAULT_FREQUENCY
    bandwidth: float = 10e6
    noise_figure: float = 9.0
    shadowing: float = 0.0
    seed: int = 0
    min_sinr: float | None = -6.0
    max_efficiency: float | None = None
    outage_sinr: float | None = None
    rsrp: "xr.DataArray | None" = None

    def __post_init__(self) -> None:
        if isinstance(self.path_loss, str):
            object.__setattr__(self, "path_loss", model_name(self.path_loss, "path_loss"))
        else:
            _check_loss(self.path_loss)
        for name in _RANGES:
            object.__setattr__(self, name, _number(name, getattr(self, name)))
        if isinstance(self.seed, bool) or not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"seed must be a whole number of at least 0, not {self.seed!r}.")
        object.__setattr__(self, "seed", int(self.seed))
        if self.rsrp is not None:
            _check_rsrp(self.rsrp)
            if (
                self.shadowing
                or not isinstance(self.path_loss, str)
                or self.path_loss != DEFAULT_MODEL
            ):
                raise InputError(
                    "rsrp holds levels as they were measured, so it takes no "
                    f"{'shadowing' if self.shadowing else 'path_loss'}. Give one or the other."
                )

    def links(self, trace: "xr.Dataset", stations: "xr.Dataset | ArrayLike") -> "xr.Dataset":
        """Every link between the terminals and the stations.

        Parameters
        ----------
        trace : Dataset
            Positions over (time, terminal). A lazy trace gives lazy links.
        stations : Dataset or (k, 2) array

        Returns
        -------
        Dataset
            `rx_power` and `rsrp` (dBm), `sinr` (dB) and `peak_rate` (bit/s) over
            (time, terminal, station). An absent terminal has NaN. Where there is no link, or the
            station is off, the powers and the SINR are -inf and the rate is 0.

        Examples
        --------
        >>> import xarray as xr
        >>> dims = ("time", "terminal")
        >>> trace = xr.Dataset({"x": (dims, [[1000.0]]), "y": (dims, [[0.0]])})
        >>> round(Radio().links(trace, [[0, 0]]).rsrp.item(), 1)
        -109.9
        """
        from optran_xr.radio.scene import links

        return links(self, trace, stations)

    def variables(self, trace: "xr.Dataset", stations: "xr.Dataset | ArrayLike") -> "xr.Dataset":
        """What a result must hold, besides positions, to give the same links again.

        Parameters
        ----------
        trace, stations
            As for `links`.

        Returns
        -------
        Dataset
            The settings of stations and terminals under their stored names, any given losses or
            levels, and the radio's own settings as `attrs["radio"]`.

        Examples
        --------
        >>> import optran_xr as ox
        >>> Radio().variables(*ox.scenarios.hetnet(snapshots=1)).station_power.max().item()
        46.0
        """
        from optran_xr.radio.axes import RadioScene
        from optran_xr.radio.inputs import radio_variables

        return radio_variables(self, RadioScene.of(trace, stations, self))

    @property
    def source(self) -> str:
        """The model's name, or "map", "table" or "rsrp"."""
        if self.rsrp is not None:
            return "rsrp"
        if isinstance(self.path_loss, str):
            return self.path_loss
        return "table" if "terminal" in self.path_loss.dims else "map"

    def to_json(self) -> str:
        """The settings, as a result holds them in `attrs["radio"]`."""
        numbers = {name: getattr(self, name) for name in RadioSettings._fields[1:-1]}
        return json.dumps({"path_loss": self.source, **numbers, "version": MODEL_VERSION})

    def __repr__(self) -> str:
        source = repr(self.source) if self.source in MODELS else f"<{self.source}>"
        changed = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)[1:-1]
            if getattr(self, field.name) != field.default
        ]
        return f"Radio({', '.join([source, *changed])})"


def _check_loss(loss: "xr.DataArray") -> None:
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
        remedy = "Convert it to dB, or correct its units"
        if str(units).lower() == "dbm":
            remedy = "Pass measured levels as Radio(rsrp=), or correct its units to dB"
        raise InputError(f"path_loss is in {units!r}. {remedy}.")


def _check_rsrp(rsrp: "xr.DataArray") -> None:
    if hasattr(rsrp, "data_vars") or not hasattr(rsrp, "coords"):
        raise InputError(
            f"rsrp must be a DataArray, such as trace.rsrp, not {type(rsrp).__name__}."
        )
    if set(rsrp.dims) - {"time"} != {"terminal", "station"}:
        raise InputError(
            "rsrp must be over ([time,] terminal, station), not over "
            f"({', '.join(map(str, rsrp.dims))}). Rename the dimensions."
        )
    if rsrp.dtype.kind not in "fiu":
        raise InputError(f"rsrp must hold numbers, not {rsrp.dtype}.")
    if str(units := rsrp.attrs.get("units") or "dBm").lower() != "dbm":
        raise InputError(f"rsrp is in {units!r}. Convert it to dBm, or correct its units.")


def _number(name: str, value: object) -> float | None:
    least, most, wanted = _RANGES[name]
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else nan
    if name in _NO_LIMIT and (value is None or number == _NO_LIMIT[name]):
        return None
    if not least <= number <= most:
        raise InputError(f"{name} must be {wanted}, not {value!r}.")
    return number
