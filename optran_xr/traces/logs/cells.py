"""The cells of a log as stations: their labels, their carriers, and their rows in a list."""

import re
from collections import Counter, defaultdict

import numpy as np
import xarray as xr

from optran_xr.arrays import Integers
from optran_xr.errors import InputError
from optran_xr.traces.fixes import Reading
from optran_xr.traces.logs.records import NO_CELL, CellKey, Census
from optran_xr.traces.resampling import natural

# O-RAN's simulators end a cell's name with its band, as in "c5/B13" and "c5/N77".
_BAND_IN_ID = re.compile(r".+/([BbNn]\d{1,3})")


def distinct_cells(census: Census) -> tuple[list[CellKey], Integers]:
    """The cells in order, and the place among them of each code. The last entry is NO_CELL.

    An id without a carrier belongs to the same cell as that id with one, if there is only one.
    """
    carriers: dict[str, set[str]] = defaultdict(set)
    for key in census.codes:
        carriers[key.id] |= {key.carrier} - {""}
    whole = [
        key._replace(carrier=min(known)) if len(known := carriers[key.id]) == 1 else key
        for key in census.codes
    ]
    heard = {whole[code] for code in census.heard if code != NO_CELL}
    # Tools fill a neighbour that they do not have with zeros.
    cells = {key for key in whole if key in heard or key.id != "0"}
    ordered = sorted(cells, key=lambda key: (natural(key.id), natural(key.carrier)))
    place = {key: index for index, key in enumerate(ordered)}
    return ordered, np.array([*(place.get(key, NO_CELL) for key in whole), NO_CELL], np.int32)


def as_stations(cells: list[CellKey]) -> xr.Dataset:
    """The cells, labelled by their id, or as "id/carrier" where an id is on several carriers."""
    uses = Counter(key.id for key in cells)
    labels = [f"{id_}/{carrier}" if uses[id_] > 1 and carrier else id_ for id_, carrier in cells]
    carriers = [key.carrier for key in cells]
    if not any(carriers) and all(bands := [_BAND_IN_ID.fullmatch(key.id) for key in cells]):
        carriers = [band[1] for band in bands if band]
    stations = xr.Dataset(coords={"station": np.array(labels, object)})
    if any(carriers):
        stations["carrier"] = ("station", np.array(carriers, object))
    return stations


def with_list(
    cells: list[CellKey], listed: xr.Dataset, reading: Reading
) -> tuple[xr.Dataset, Integers]:
    """The listed stations and after them the cells that the list lacks, and each cell's place."""
    own = as_stations(cells)
    labels, known = own["station"].values.tolist(), list(map(str, listed["station"].values))
    rows = defaultdict(list)
    for row, label in enumerate(known):
        rows[re.sub(r" \(\d+\)$", "", label)].append(row)  # as a list numbers a repeated id
    carriers = listed["carrier"].values.astype(str) if "carrier" in listed else None
    place, uses = [], Counter(key.id for key in cells)
    for key, label in zip(cells, labels, strict=True):
        matches = rows.get(label) if label != key.id else None
        if matches is None:
            matches = rows.get(key.id, [])
            if carriers is not None and key.carrier and (len(matches) > 1 or uses[key.id] > 1):
                matches = [row for row in matches if carriers[row] == key.carrier]
            elif matches and uses[key.id] > 1:
                raise InputError(
                    f"{reading.name} has the cell {key.id!r} on several carriers, and the stations "
                    f"do not say which is theirs. Add a column of carriers to them, or ids such as "
                    f"{label!r}; or pass columns={{'carrier': None}} to take it for one cell."
                )
        if len(matches) > 1:
            raise InputError(
                f"{reading.name}: {len(matches)} stations have the id {key.id!r}. Keep one of "
                "them, as open_stations(near=) does for a PCI that is used again far away."
            )
        place.append(matches[0] if matches else NO_CELL)
    places = np.array(place)
    lacking = np.flatnonzero(places == NO_CELL)
    if len(lacking) == len(cells):
        raise InputError(
            f"{reading.name}: none of its cells ({_some(labels)}) is among the stations "
            f"({_some(known)}). Open them with open_stations(columns={{'id': ...}}), naming the "
            "column that has the log's kind of id."
        )
    added = [labels[cell] for cell in lacking]
    if added:
        reading.doubts.append(
            f"{reading.name}: {len(added):,} of its {len(cells):,} cells are not among the "
            f"stations ({_some(added)}). They are kept, without a position."
        )
    if "x" in listed:
        off = listed["x"].isnull().all([dim for dim in listed["x"].dims if dim != "station"]).values
        if heard := [known[row] for row in place if row != NO_CELL and off[row]]:
            reading.doubts.append(
                f"{reading.name} has levels of cells that the stations list as off "
                f"({_some(heard)}). They are taken to be on, without a position."
            )
    places[lacking] = len(known) + np.arange(len(added))
    stations = _extended(listed.assign_coords(station=np.array(known, object)), added)
    if "carrier" in own and "carrier" not in stations:
        stations["carrier"] = ("station", np.full(stations.sizes["station"], "", object))
    if "carrier" in own:
        carrier = stations["carrier"].values.astype(object)
        unstated = carrier[places] == ""
        carrier[places[unstated]] = own["carrier"].values[unstated]
        stations["carrier"] = ("station", carrier)
    return stations, places


def _extended(listed: xr.Dataset, added: list[str]) -> xr.Dataset:
    """The list with more stations, which have no settings and no limit."""
    fill = {name: "" for name, values in listed.variables.items() if values.dtype.kind in "OU"}
    labels = np.array([*listed["station"].values, *added], object)
    return listed.reindex(station=labels, fill_value=fill | {"capacity": np.inf})


def _some(labels: list[str]) -> str:
    return ", ".join(map(repr, labels[:4])) + ", ..." * (len(labels) > 4)
