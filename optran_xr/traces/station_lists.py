"""Reads the rows of station lists: positions as written, ids and capacities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.traces.fixes import Reading
from optran_xr.traces.tables.names import LOOSE, parse_name
from optran_xr.traces.tables.positions import Positions
from optran_xr.traces.tables.roles import Roles
from optran_xr.traces.tables.rows import Rows
from optran_xr.traces.tables.sources import Table, read_table

_CELL_ID = ("radio", "mcc", "net", "area", "cell")
_OPENCELLID = [
    *_CELL_ID,
    *["unit", "lon", "lat", "range", "samples", "changeable", "created", "updated", "signal"],
]


class Listed(NamedTuple):
    """The stations of a list that have a position. A label is "" where the list gives none."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    capacity: NDArray[np.float64] | None
    labels: pa.Array


def read_list(tables: Sequence[Table], reading: Reading) -> Listed:
    """Every row of these tables, as one list."""
    batches: list[Listed] = []
    for table in tables:
        reader = None
        for rows in read_table(table, reading.options):
            reading.counts["dropped_notes"] += rows.notes
            if len(rows):
                reader = reader or _ListReader(rows, reading)
                batches.append(reader.read(rows))
        reading.counts["skipped_files"] += reader is None
    if not batches:
        raise InputError(
            f"{reading.name} lists no stations: it has no rows of data from line 1 on."
        )
    x, y, capacities, labels = zip(*batches, strict=True)
    given = [capacity for capacity in capacities if capacity is not None]
    if 0 < len(given) < len(batches):
        raise InputError(
            f"{reading.name}: only some files have capacities. Add them to the others, or pass "
            "columns={'capacity': None}."
        )
    capacity = np.concatenate(given) if given else None
    return Listed(np.concatenate(x), np.concatenate(y), capacity, pa.concat_arrays(labels))


class _ListReader:
    def __init__(self, rows: Rows, reading: Reading) -> None:
        self.reading = reading
        heading = rows.heading
        radio = rows.text(0)[0].as_py() in ("GSM", "UMTS", "LTE", "NR", "CDMA")
        if radio and not heading.has_header and len(heading.names) == len(_OPENCELLID):
            heading.names = _OPENCELLID  # its exports by country have no header
        roles = Roles(rows, reading.options.columns)
        self.positions = Positions(roles, reading)
        self.capacity = roles.pick("capacity", roles.filled("capacity"))
        self.ids = self._pick_ids(roles)
        reading.columns = reading.columns or roles.describe()

    def _pick_ids(self, roles: Roles) -> list[int]:
        """The columns that name a station: the surest that tells all of them apart."""
        if "id" in roles.chosen:
            return [roles.found["id"]] if "id" in roles.found else []
        keys = [parse_name(name).key for name in roles.names]
        if set(_CELL_ID) <= set(keys):
            return [keys.index(key) for key in _CELL_ID]
        by_name = sorted(roles.candidates("station"), key=lambda pair: (pair[0], keys[pair[1]]))
        candidates = [index for _, index in by_name if not roles.is_empty(index)]
        if not candidates:
            return []
        best = next(filter(roles.is_unique, candidates), candidates[0])
        timed = any(sureness < LOOSE for sureness, _ in roles.candidates("time"))
        if timed and 2 * len(roles.rows.text(best).unique()) <= len(roles.rows):
            raise roles.error(
                "it gives each id at several times, like a trace. For stations that move, use "
                "open_trace(path).rename(terminal='station'); to make a station of each row, "
                "pass columns={'id': None}."
            )
        roles.found["id"] = best
        return [best]

    def read(self, rows: Rows) -> Listed:
        x, y = self.positions.read(rows, [] if self.capacity is None else [self.capacity])
        placed = ~(np.isnan(x) | np.isnan(y))
        self.reading.counts["dropped_empty"] += len(rows) - int(placed.sum())
        rows, capacity = rows.filter(placed), None
        if self.capacity is not None:
            capacity = self.positions.numbers.read(rows, self.capacity)
            if (wrong := ~(capacity >= 0)).any():
                raise rows.error(
                    wrong.argmax(),
                    "the capacity is missing or negative. Give a number (0 for a station that is "
                    "off, inf for no limit), or pass columns={'capacity': None}.",
                )
        parts = [rows.labels(index) for index in self.ids] or [pa.repeat("", len(rows))]
        return Listed(x[placed], y[placed], capacity, pc.binary_join_element_wise(*parts, "-"))
