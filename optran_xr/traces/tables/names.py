"""What the name of a column says: its role, how sure that is, and its unit."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import NamedTuple

from optran_xr.radio_settings import LIST_ROLES, Setting
from optran_xr.traces.units import DEGREES, METRES, QUANTITIES, SECONDS, is_unit

_SCALED = {"e5": 1e-5, "e6": 1e-6, "e7": 1e-7, "semicircles": 180 / 2**31}
# The units that may end a name. A "time_of_day" is not in days.
UNITS = {*METRES, *SECONDS, *DEGREES, "utc", "gmt", "px", "pixels", *_SCALED} - {"d", "day", "week"}

_MOVERS = """vehicle veh vessel ship boat bus taxi cab car truck train tram bike scooter aircraft
flight drone uav person pedestrian ped pers agent node device tracker unit object obj ue mobile
driver animal individual track traj trajectory subscriber participant entity asset"""
_SITES = "station bs enb enodeb gnb ap cell sector antenna hotspot site tower mast node"


def _numbered(nouns: str) -> str:
    return " ".join(f"{n}id {n}no {n}nr {n}number id{n}" for n in nouns.split())


# For each role, names from the surest to the least sure, in lower case and without separators.
_NAMES = {
    "id": [
        f"id terminal mmsi icao24 user uid imsi imei {_numbered(_MOVERS + ' user terminal')}",
        f"{_MOVERS} icao hex individuallocalidentifier identifier",
        "tripid trip name label callsign imo vesselname shipname registration plate",
    ],
    "station": [
        f"station {_numbered(_SITES)}",
        f"id {_SITES} cid objectid fid identifier",
        "name label stationname sitename cellname code",
        "cellidentity nrcellidentity eci nci cgi ecgi localcellid transmitter sectorname gnodebid",
    ],
    "time": [
        "time timestamp datetime basedatetime unixtime unixtimestamp epochtime "
        "timesteptime simtime zeit zeitstempel uhrzeit heure hora timeofday",
        "t ts epoch seconds",
        "recordedat recordedattime observedat trackedat gpstime fixtime positiontime postime "
        "utc timestep",
    ],
    "date": ["date datum fecha", "day"],
    "frame": ["frame frameid frameno framenr framenumber fr step tick"],
    "lon": ["lon lng long longitude longitud longitudine lngt laengengrad längengrad"],
    "lat": ["lat latitude latitud latitudine breitengrad"],
    "x": [
        "x easting",
        "posx xpos positionx xposition coordx xcoord xcoordinate xcenter centerx utmx xutm "
        "utmeasting east eastings locationx pointx vehiclex",
    ],
    "y": [
        "y northing",
        "posy ypos positiony yposition coordy ycoord ycoordinate ycenter centery utmy yutm "
        "utmnorthing north northings locationy pointy vehicley",
    ],
    "point": [
        "geometry geom thegeom wkt point wktgeom",
        "",
        "position pos location coordinates coordinate coords gps polyline track trajectory path",
    ],
    "demand": ["demand"],
    "height": ["height"],
    "capacity": [
        "capacity kapazität capacité capacidad maxusers maxterminals maxclients",
        "cap slots",
    ],
}
_RANKS = {
    role: {name: rank for rank, names in reversed(list(enumerate(ranks))) for name in names.split()}
    for role, ranks in _NAMES.items()
}
# A longer name such as "position.latitude" still tells its role by one of these words.
_WORDS = {
    "lon": {"lon", "lng", "long", "longitude"},
    "lat": {"lat", "latitude"},
    "time": {"time", "timestamp", "datetime"},
    "date": {"date"},
    "capacity": {"capacity"},
}
_SIXTIETHS = {"minutes": {"m", "mn", "min", "mins", "minute", "minutes"}}
_SIXTIETHS["seconds"] = {"s", "sc", "sec", "secs", "second", "seconds"}
_MEASURES = {"zone", "error", "err", "accuracy", "acc", "std", "delta", "diff", "speed", "vel"}
_MEASURES |= {"velocity", "acceleration", "accel", "offset"}
_FILLERS = {
    "d",
    "dec",
    "gps",
    "wgs84",
    "wgs",
    "84",
    "geo",
    "position",
    "pos",
    "location",
    "decimal",
}
_LETTER = re.compile(r"[^\W\d_]")
LOOSE = 9

# What a list may say of a station's radio, and the quantity that it is. None is a label.
SETTINGS = {name: setting.quantity for name, setting in LIST_ROLES.items()}
_OWNERS = (
    "(?:tx|transmit|transmitter|transmission|dl|downlink|antenna|ant|cell|sector|station|bs|enb"
    "|gnb)*"
)
# Units that are recognised even with no separator before them, as in "PowerdBm".
_GLUED_UNIT = r"(mW|kW|(?i:db[mwid]|(?:milli)?watts?|[kmg]?hz|feet|met(?:er|re)s|degrees|radians))$"


class Name(NamedTuple):
    """A column's name, taken apart."""

    words: tuple[str, ...]
    unit: str

    @property
    def key(self) -> str:
        """The name in lower case, without separators or unit."""
        return "".join(self.words)


@lru_cache(maxsize=4096)
def parse_name(name: str) -> Name:
    """Split "posX [cm]" into the words ("pos", "x") and the unit "cm"."""
    name = unicodedata.normalize("NFKC", name[:200]).strip()
    unit = ""
    if bracket := re.fullmatch(r"(.+?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]", name):
        name, unit = bracket[1], bracket[2].lower()
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    name = re.sub(r"^(lat|long?|latitude|longitude)(deg|min|sec|dir|[dms]|e[567])$", r"\1 \2", name)
    words = re.findall(r"[^\W_]+", name)
    if not unit and len(words) > 1 and words[-1] in UNITS:
        unit = words.pop()
        if len(words) > 1 and words[-1] == "in":
            words.pop()
    return Name(tuple(words), unit)


def pair_order(name: str) -> str | None:
    """ "lat" or "lon", whichever comes first in a column such as "Location (Lat, Long)"."""
    if re.search(r"[;|\t]|,.*,", name[:200]):  # a whole header, split at the wrong mark
        return None
    letters = re.sub(r"[\W_]", "", name[:200].lower())
    if re.search(r"lat(itude)?l(ng|on|ong|ongitude)$|^geopoint(2d)?$", letters):
        return "lat"
    return "lon" if re.search(r"l(ng|on|ong|ongitude)lat(itude)?$", letters) else None


@lru_cache(maxsize=4096)
def rank(name: str, role: str) -> int | None:
    """How sure it is that a column has this role: 0 is surest, None is not at all."""
    parsed = parse_name(name)
    if pair_order(name):
        return 1 if role == "point" else None
    if role in ("lon", "lat") and any(part_of(name, role, part) for part in ("minutes", "seconds")):
        return LOOSE + 1  # or a minimum
    if parsed.key in _RANKS[role]:
        return _RANKS[role][parsed.key]
    words = parsed.words
    if role == "id" and len(words) > 2 and (tail := "".join(words[-2:])) in _RANKS[role]:
        return _RANKS[role][tail] + 1
    if (core := "".join(word for word in words if word not in _FILLERS)) in _RANKS[
        role
    ] and role in ("lon", "lat"):
        return _RANKS[role][core] + 1
    if role == "point" and words and words[-1] in ("coordinates", "geometry", "geom", "position"):
        return 3
    if words and {words[0], words[-1]} & _WORDS.get(role, set()) and not _MEASURES & set(words):
        return LOOSE
    glued = role in ("lon", "lat") and parsed.key.endswith(tuple(_WORDS[role]))
    return LOOSE if glued and not _MEASURES & set(words) else None


def part_of(name: str, axis: str, part: str) -> bool:
    """Whether a name is that of the minutes, seconds or sign of "lon" or "lat"."""
    parsed, letters = parse_name(name), {"lon": "ew", "lat": "ns"}[axis]
    words = {*parsed.words, parsed.unit}
    if part == "sign":
        sides = re.search(
            rf"^({letters[0]}(or)?{letters[1]}|{letters[::-1]})(ind.*)?$|hemisph|eastwest|northsouth",
            re.sub("[^a-z]", "", name.lower()),  # the key would take the S of N/S for a unit
        )
        said = words & {"sign", "dir", "direction", "hem", "hemi", "ref", "h", letters}
        return bool(sides or (words & _WORDS[axis] and said))
    return bool(words & _WORDS[axis] and words & _SIXTIETHS[part])


def angle_scale(name: str) -> float:
    """Degrees for each count in a column of angles. It is negative if they count west or south."""
    unit = parse_name(name).unit
    if re.search(r"(?i)(\b|_)(west|south|w)(\b|_)|[°(\[] ?(deg\w* )?s\b", name):
        return -1.0
    return (DEGREES | _SCALED).get(unit, 1.0)


def stated_unit(name: str, quantity: str) -> str:
    """The unit in brackets, or else one of this quantity in the name: "Pwr_dBm", "PowerWatts"."""
    unit = re.sub(r"\b(agl|above ground( level)?|true)\b|^in ", "", parse_name(name).unit)
    name = name[:200].strip()
    *_, last = words = re.split(r"[\W_]|(?<=[a-z])(?=[A-Z])", name)
    glued = re.findall(_GLUED_UNIT, name)
    # "PowermW" ends in mW and not in W, but "Power_kilometres" not in metres.
    found = [last, *glued] if len(last) > 2 else [*glued, last]
    found += re.split(r"[\W_]", name)[1:] + words[1:]
    return unit.strip(" ,") or next((each for each in found if is_unit(each, quantity)), "")


def setting_of(name: str, role: str) -> tuple[float, str] | None:
    """How sure it is that a column holds this setting (0 is surest), and the unit that it names."""
    return _settings_of(name).get(role)


@lru_cache(maxsize=1 << 14)
def _settings_of(name: str) -> dict[str, tuple[float, str]]:
    parsed = parse_name(name)
    # Brackets may hold a part of the name, as in "Tilt (electrical)" or "Power (EIRP, dBm)".
    is_word = parsed.unit and not any(is_unit(parsed.unit, each) for each in QUANTITIES)
    whole = _matches(parsed.key + re.sub(r"[\W_]", "", parsed.unit), "") if is_word else {}
    return whole or _matches(parsed.key, name)


def _matches(key: str, name: str) -> dict[str, tuple[float, str]]:
    """The settings that this key proposes. One without a unit of its own takes that of `name`."""
    matches: dict[str, tuple[float, str]] = {}
    for setting, sureness, needs_unit, pattern in _setting_patterns():
        if setting.name not in matches and (found := pattern.fullmatch(key)):
            quantity = setting.quantity or "frequency"
            unit = found[2] or stated_unit(name, quantity)
            if not needs_unit or is_unit(unit, quantity):
                foreign = unit.lower() not in ("", QUANTITIES[quantity][0].lower())
                matches[setting.name] = sureness + bool(found[1]) / 2 + foreign / 4, unit
    return matches


@cache
def _setting_patterns() -> list[tuple[Setting, int, bool, re.Pattern[str]]]:
    """For each name of each setting: how sure it is, whether it needs a unit, and its pattern."""
    patterns = []
    for role, setting in LIST_ROLES.items():
        _, factors, sums = QUANTITIES[setting.quantity or "frequency"]
        units = "|".join([*factors, *sums])
        ending = f"(?:dl|downlink)?(?:agl|aboveground)?(?:in)?({units})?(?:agl)?"
        owners = "(?:station)?" if role == "model" else _OWNERS  # an antenna's model is its make
        names = filter(None, [role.replace("_", ""), *setting.columns, setting.with_unit])
        patterns += [
            (
                setting,
                sureness,
                name == setting.with_unit,
                re.compile(f"({owners})(?:{name}){ending}"),
            )
            for sureness, name in enumerate(names)
        ]
    return patterns


def roles_in(names: list[str]) -> set[str]:
    """Every role that any of these names may have."""
    worded = [name for name in names if _LETTER.search(name)]
    ranks = {(role, rank(name, role)) for role in _NAMES for name in worded}
    # A "Location" may be anything, until its values are seen.
    return {role for role, at in ranks if at is not None and (role != "point" or at < 2)}


def has_position(roles: set[str]) -> bool:
    """Whether these roles are enough for a position."""
    return (
        {"lon", "lat"} <= roles
        or {"x", "y"} <= roles
        or bool({"point", "latlon", "lonlat"} & roles)
    )
