"""What a column's name says about a cell: its id, its level or its carrier, and whose it is.

Tools agree on the words and on little else: "NRxLev1", "rsrp_nb0", "RSRP (LTE detected) - 1" and
"Neighbor Cell RSRP (dBm): N1" all mean the level of the first neighbour. So a name is split into
words, in any order.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# A name's quantity is the first of these with which it shares a word.
_QUANTITIES = {
    "rsrp": _words("rsrp rsrps"),
    "other": _words(
        "rsrq rssi rscp sinr rssinr rssnr snr cinr cqi qual asu ta tac lac mcc mnc plmn operator "
        "operatorname bandwidth bw pathloss"
    ),
    "level": _words("level lev lvl signal strength"),
    "pci": _words("pci pcis pcid psc physical phys phy"),
    "channel": _words("arfcn arfcns earfcn earfcns xarfcn channel ch"),
    "frequency": _words("frequency freq carrier"),
    "band": _words("band"),
    "technology": _words("tech technology rat radio type mode"),
    "flag": _words("is flag status role"),
    "name": _words("name"),
    "identity": _words("eci nci cgi ecgi ncgi ci cid"),
    "cell": _words("cell pcell station sector bs"),
    "node": _words("node enb enodeb gnb gnodeb site tower"),
}
LEVELS = ("rsrp", "level")
IDS = ("pci", "identity", "name", "cell", "node")
CARRIERS = ("channel", "frequency", "band")
_SERVING = _words("serving server serv srv pcell pcc sc primary current connected registered")
_LISTS = _words("detected listed monitored intra inter")
_NEIGHBOUR = _LISTS | _words(
    "neighbour neighbor neighbours neighbors neighbouring neighboring neigh nbr ngh nb nc n "
    "adjacent candidate"
)
_ID_WORDS = _words("id ids identity identifier identification")
_TECHNOLOGIES = {"lte": "lte", "eutra": "lte", "eutran": "lte", "nr": "nr"}
_FILLERS = _words(
    "dbm db mhz rx ss ssb dl downlink m measured meas layer number num no global raw network "
    "component connection value list"
)
_VOCABULARY = frozenset().union(
    *_QUANTITIES.values(), _SERVING, _NEIGHBOUR, _ID_WORDS, _TECHNOLOGIES, _FILLERS
)
# Digits that do not number a neighbour.
_RESPELLINGS = {
    r"\b(l[13]|3gpp)\b": " ",
    r"(?<!\d)4 ?g\b": " lte ",
    r"(?<!\d)5 ?g\b": " nr ",
    r"\be ?nod?e? b\b|\be nb\b": "enb",
    r"\bg ?nod?e? b\b|\bg nb\b": "gnb",
    r"\be utran?\b": "lte",
    "主?服务小区": " serving ",
    "邻小?区": " neighbour ",
    r"\b(intra|inter) ?freq(uency)?": r"\1",
}
_WORD = re.compile(r"(?:ms|ue|rx|port|ant|antenna|beam|scell) ?\d+|\d+|[a-z]+|[^\W\d_]+")


class CellName(NamedTuple):
    """The name of a column that describes a cell, taken apart."""

    quantity: str  # a key of _QUANTITIES
    side: str = ""  # "serving", "neighbour" or ""
    place: tuple[str, ...] = ()  # of a neighbour: its number, and the list that it is on
    technology: str = ""
    unknown: frozenset[str] = frozenset()  # the words that mean nothing here


@lru_cache(maxsize=4096)
def _split_glued(word: str) -> tuple[str, ...] | None:
    """ "nrxlev" as ("n", "rx", "lev"). None if it is not made of known words."""
    if word in _VOCABULARY:
        return (word,)
    for cut in range(min(len(word) - 1, 14), 0, -1):
        if word[:cut] in _VOCABULARY and (rest := _split_glued(word[cut:])):
            return (word[:cut], *rest)
    return None


@lru_cache(maxsize=4096)
def cell_name(name: str) -> CellName | None:
    """What a column's name says about a cell, or None if it has no word for one."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:200]))
    text = re.sub(r"[\W_]+", " ", text).lower()
    for pattern, replacement in _RESPELLINGS.items():
        text = re.sub(pattern, replacement, text)
    words = {part for word in _WORD.findall(text) for part in _split_glued(word) or [word]}
    numbers = {word for word in words if word.isdecimal()}
    side = "neighbour" if words & _NEIGHBOUR else "serving" if words & _SERVING else ""
    quantity = next((each for each, known in _QUANTITIES.items() if words & known), None)
    if quantity is None and "dbm" in words:
        quantity = "level"
    elif quantity is None and words & {"number", "num", "no"}:
        return None  # the number of neighbours
    elif quantity in (None, "cell") and (side or quantity):
        quantity = "identity" if words & _ID_WORDS else "cell"
    elif quantity == "name" and not (side or words & _QUANTITIES["cell"]):
        quantity = None
    if quantity is None:
        return None
    unknown = words - _VOCABULARY - numbers
    if side == "serving":  # of several serving cells, the first is the primary one
        unknown, numbers = unknown | (numbers - {"0", "1"}), set()
    place = (*sorted(words & _LISTS), *sorted(str(int(number)) for number in numbers))
    technology = max((_TECHNOLOGIES.get(word, "") for word in words), default="")
    return CellName(quantity, side, place, technology, frozenset(unknown))


def is_level(name: str) -> bool:
    """Whether this is a name for RSRP. A "battery level" is not."""
    said = cell_name(name)
    return bool(
        said and (said.quantity == "rsrp" or (said.quantity == "level" and not said.unknown))
    )


def is_cell_id(name: str) -> bool:
    """Whether this is a name for a cell's id. A "node" may just as well be a terminal."""
    said = cell_name(name)
    return bool(said and said.quantity in IDS and said.quantity != "node")


def is_log(names: list[str]) -> bool:
    """Whether a table with these columns reports cells and their levels."""
    return any(map(is_level, names)) and any(map(is_cell_id, names))
