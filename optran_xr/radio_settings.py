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
    with_unit: str = ""  # a pattern for names that propose it only with a unit: "Band (MHz)"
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
_HORIZONTAL = "(?:h|hor|horiz|horizontal|az|azimuth)"

# fmt: off
_TABLE = (
    Setting("power", "station", "power", "power sent; NaN is 46",
            default=46.0, limits=(-200, 80), plausible=(-30, 70),
            hint="If it is in watts, convert it: 40 W is 46 dBm.",
            columns=("pwr|ptx|pt|(?:output|rf|total|conducted|pa)(?:tx)?(?:power|pwr)",
                     "(?:configured)?max(?:imum)?(?:tx|transmit|transmission)?(?:power|pwr)")),
    Setting("gain", "station", "gain", "gain of the antenna; NaN is 0",
            default=0.0, limits=(-200, 80), plausible=(-20, 50),
            hint="If it is a plain factor, pass 10 log10 of it.",
            columns=("maxgain|peakgain",)),
    Setting("height", "station", "length", "height of the antenna; NaN is 25",
            default=25.0, limits=(_LOWEST, _HIGHEST), plausible=(-100, 700),
            hint="Give metres above the ground, or NaN if it is not known.",
            columns=("ht|hgt|hbs|agl|rad(?:iation)?cent(?:er|re)", "(?:mast|tower|site)height")),
    Setting("azimuth", "station", "angle",
            "bearing of the sector, clockwise from north; NaN is omnidirectional",
            limits=(-720, 720), plausible=(-360, 360),
            hint="Give degrees clockwise from north, or NaN.",
            columns=("azimut|azim|azi|az|boresight",
                     "bearing|orientation|(?:beam)?direction|heading")),
    Setting("tilt", "station", "angle",
            "how far the sector points below the horizon; NaN is no vertical pattern",
            limits=(-90, 90), plausible=(-30, 35),
            hint="Give degrees below the horizon, or NaN.",
            columns=("downtilt|total(?:down)?tilt",)),
    Setting("bandwidth", "station", "frequency", "width of the channel; NaN is the radio's",
            limits=(1e3, 1e11), plausible=(1e5, 2.2e9),
            hint="If it is in MHz, convert it: 10 MHz is 10e6.",
            columns=("(?:ch|channel|carrier|system)?(?:bandwidth|bw)|channelwidth",)),
    Setting("frequency", "station", "frequency", "centre of the carrier; NaN is the radio's",
            limits=(1e6, 1e12), plausible=(1e8, 9.9e10),
            hint="If it is in MHz, convert it: 700 MHz is 700e6.",
            columns=("(?:carrier|cent(?:er|re|ral)|channel)?freq(?:uency)?|fc",),
            with_unit="(?:freq|frequency)?band|carrier|channel"),
    Setting("beamwidth", "station", "angle",
            "horizontal, at half power; 360 is omnidirectional, and NaN is the antenna's",
            limits=(1, 360), plausible=(3, 360),
            hint="Give degrees, 360 for an omnidirectional antenna, or NaN.",
            columns=(f"{_HORIZONTAL}?(?:beamwidth|hpbw){_HORIZONTAL}?|{_HORIZONTAL}(?:bw|beam)",)),
    Setting("band", "station", None,
            "stations with the same number interfere, unless they have a carrier or a frequency",
            columns=("(?:freq|frequency|lte|nr|operating)?band(?:name|no|number|ind|indicator)?",
                     "(?:carrier)?freq(?:uency)?")),
    Setting("carrier", "station", None, "stations with the same number interfere",
            columns=("carrier(?:id|no|number|name)",)),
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


def _tilts(kind: str) -> tuple[str]:
    return (f"(?:{kind})(?:antenna)?(?:(?:down|d)?tilt|dt)|(?:down)?tilt(?:{kind})",)


# What lists give in place of a setting. `traces/station_quantities.py` turns them into those above.
_LISTED = (
    Setting("z", "station", "length", "height above any level, which a radio does not read"),
    Setting("eirp", "station", "power", "power + gain", limits=(-200, 130), plausible=(-30, 95),
            columns=("(?:max|maximum|total|peak|power)?eirp(?:power|max|total)?",)),
    Setting("erp", "station", "power", "power + gain - 2.15 dB", limits=(-200, 130),
            plausible=(-30, 95),
            columns=("(?:max|maximum|total|peak|power)?erp(?:power|max|total)?",)),
    Setting("element_power", "station", "power", "power per resource element",
            limits=(-200, 50), plausible=(-60, 35),
            columns=("(?:rs|crs|ssb|sss)?epre|(?:power|pwr)perre|(?:re|c?rs|ssb|sspbchblock|"
                     "ref(?:erence)?sig(?:nal)?)(?:power|pwr)(?:perre)?",)),
    Setting("mechanical_tilt", "station", "angle", "a part of the tilt",
            limits=(-90, 90), plausible=(-30, 35), columns=_tilts("m|mec(?:h|ha|han|hanical)?")),
    Setting("electrical_tilt", "station", "angle", "the other part of the tilt",
            limits=(-90, 90), plausible=(-30, 35),
            columns=_tilts("e|el|ele|elec(?:t|tr|tric|trical)?|ret|(?:remote|additional)electrical")),
    Setting("elevation_angle", "station", "angle", "how far the sector points above the horizon",
            limits=(-90, 90), plausible=(-35, 30),
            columns=("elevangle|angleofelevation|uptilt",), with_unit="elev|elevation"),
    Setting("earfcn", "station", None, "downlink channel number of LTE, or of LTE and NR",
            columns=("(?:lte)?earfcn(?:nrarfcn|arfcn)?|nrarfcnearfcn",)),
    Setting("nr_arfcn", "station", None, "downlink channel number of NR",
            columns=("(?:ssb|nr)+arfcn|arfcn(?:nr|ssb)",)),
    Setting("channel", "station", None, "channel number of any system",
            columns=("u?arfcn|bcch(?:arfcn)?|channel(?:no|nr|number|id)",)),
    Setting("omni", "station", None, "whether the antenna is omnidirectional",
            columns=("(?:is)?omni(?:directional)?(?:indicator|ind|flag)?",
                     "type|pattern|directivity|antenna|omnisector")),
    Setting("active", "station", None, "whether the station is on",
            columns=("isactive|(?:is)?(?:enabled|onair|inservice)|on|onoff|activeflag",
                     "(?:op|operational)(?:status|state)",
                     "(?:site|admin(?:istrative)?)?status|(?:cell|admin(?:istrative)?|active)state")),
    Setting("inactive", "station", None, "whether the station is off",
            columns=("(?:is)?(?:switched)?off|offair|disabled|locked",)),
    Setting("site", "station", None, "the site that a cell belongs to"),
)
# fmt: on

STATION_SETTINGS = {each.name: each for each in _TABLE if each.dim == "station"}
TERMINAL_SETTINGS = {each.name: each for each in _TABLE if each.dim == "terminal"}
LIST_ROLES = STATION_SETTINGS | {each.name: each for each in _LISTED}
