"""What a radio reads of stations and of terminals.

The readers, the units, placement, the stored format, exports and workflows all take their
variables from this table, so a new one needs a row here and its effect in `radio/`.
"""

from dataclasses import dataclass
from math import inf, nan

UNITS = {
    "length": "m",
    "angle": "degrees",
    "frequency": "Hz",
    "power": "dBm",
    "gain": "dBi",
    "loss": "dB",
}


@dataclass(frozen=True)
class Setting:
    """One variable of the stations or of the trace, which may change over time."""

    name: str
    dim: str  # "station" or "terminal"
    quantity: str | None  # a key of UNITS, or None for a label
    meaning: str
    default: float = nan  # where the variable is missing or NaN
    limits: tuple[float, float] = (-inf, inf)  # nothing outside them is accepted
    plausible: tuple[float, float] = (-inf, inf)  # in a list, anything else is in another unit
    hint: str = ""  # what to do about a value outside the limits
    # Patterns for the other names of its column in a list, from the surest to the least sure.
    # They match a name in lower case, without separators, its unit or a prefix such as "tx".
    columns: tuple[str, ...] = ()
    choices: tuple[str, ...] = ()  # all the labels that it may have, the default first

    @property
    def units(self) -> str:
        return UNITS[self.quantity] if self.quantity else ""

    @property
    def stored(self) -> str:
        """Its name in a result."""
        return f"{self.dim}_{self.name}"


_HIGHEST = 1e8  # m: beyond the geostationary orbit
_LOWEST = -500.0  # m: the lowest land, so that -999 and -9999 are refused

# fmt: off
_TABLE = (
    Setting("power", "station", "power", "power sent; NaN is 46",
            default=46.0, limits=(-200, 80), plausible=(-10, 60),
            hint="If it is in watts, convert it: 40 W is 46 dBm.",
            columns=("pwr|ptx|pt|outputpower|rfpower", "max(?:tx)?(?:power|pwr)")),
    Setting("gain", "station", "gain", "gain of the antenna; NaN is 0",
            default=0.0, limits=(-200, 80), plausible=(-20, 50),
            hint="If it is a plain factor, pass 10 log10 of it.",
            columns=("maxgain|peakgain",)),
    Setting("height", "station", "length", "height of the antenna; NaN is 25",
            default=25.0, limits=(_LOWEST, _HIGHEST), plausible=(-100, _HIGHEST),
            hint="Give metres above the ground, or NaN if it is not known.",
            columns=("ht|hgt|hbs|agl", "(?:mast|tower|site)height")),
    Setting("azimuth", "station", "angle",
            "bearing of the sector, clockwise from north; NaN is omnidirectional",
            limits=(-720, 720), plausible=(-360, 360),
            hint="Give degrees clockwise from north, or NaN.",
            columns=("azimut|azim|azi|az|boresight", "bearing|orientation|direction|heading")),
    Setting("tilt", "station", "angle",
            "how far the sector points below the horizon; NaN is no vertical pattern",
            limits=(-90, 90), plausible=(-90, 90),
            hint="Give degrees below the horizon, or NaN.",
            columns=("downtilt|total(?:down)?tilt",)),
    Setting("bandwidth", "station", "frequency", "width of the channel; NaN is the radio's",
            limits=(1e3, 1e11), plausible=(1e5, 2.2e9),
            hint="If it is in MHz, convert it: 10 MHz is 10e6.",
            columns=("(?:dl|channel|carrier|system)?(?:bandwidth|bw)",)),
    Setting("frequency", "station", "frequency", "centre of the carrier; NaN is the radio's",
            limits=(1e6, 1e12), plausible=(1e8, 9.9e10),
            hint="If it is in MHz, convert it: 700 MHz is 700e6."),
    Setting("beamwidth", "station", "angle",
            "horizontal, at half power; 360 is omnidirectional, and NaN is the antenna's",
            limits=(1, 360), plausible=(3, 360),
            hint="Give degrees, 360 for an omnidirectional antenna, or NaN."),
    Setting("band", "station", None,
            "stations with the same number interfere, unless they have a carrier or a frequency",
            columns=("(?:freq|frequency|lte|nr)band", "(?:dl)?(?:e|u|nr)?arfcn",
                     "(?:carrier)?freq(?:uency)?")),
    Setting("carrier", "station", None, "stations with the same number interfere"),
    Setting("model", "station", None, "the model of path loss",
            columns=("(?:pathloss|loss|propagation|channel)model",)),
    Setting("antenna", "station", None, "the 3GPP report that gives the antenna's pattern",
            choices=("36.814", "38.901")),
    Setting("height", "terminal", "length", "height of the terminal; NaN is 1.5",
            default=1.5, limits=(_LOWEST, _HIGHEST),
            hint="Give metres above the ground, or NaN if it is not known."),
    Setting("penetration", "terminal", "loss", "more loss on all of its links; NaN is 0",
            default=0.0, limits=(-50, 500),
            hint="Give the loss of the wall or the vehicle in dB, or NaN for none."),
)
# fmt: on

STATION_SETTINGS = {each.name: each for each in _TABLE if each.dim == "station"}
TERMINAL_SETTINGS = {each.name: each for each in _TABLE if each.dim == "terminal"}
