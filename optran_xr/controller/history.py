"""A controller's steps, gathered into the usual result."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optran_xr.controller.terminal_ids import Id
from optran_xr.solvers.chain_arrays import NO_SHARE
from optran_xr.solvers.problem import ABSENT, Indices, Options
from optran_xr.solvers.snapshots import Snapshots

if TYPE_CHECKING:
    import xarray as xr


class _Record(NamedTuple):
    time: Any
    columns: NDArray[np.intp]
    terminals: dict[str, NDArray[Any]]
    stations: dict[str, NDArray[Any]]
    answers: dict[str, NDArray[Any]]


class History:
    """Each step holds only its own terminals; `result` spreads them over all that were seen."""

    def __init__(self) -> None:
        self._column_of: dict[Id, int] = {}
        self._records: list[_Record] = []

    def __len__(self) -> int:
        return len(self._records)

    def add(
        self,
        time: Any,
        ids: list[Id],
        snapshot: Snapshots,
        answers: Mapping[str, NDArray[Any]],
        previous: Indices | None,
    ) -> None:
        """Keep copies: the caller may write to its positions, or to the step that it got."""
        known = self._column_of
        columns = np.array([known.setdefault(name, len(known)) for name in ids], np.intp)
        rows = {name: values[0:1].copy() for name, values in answers.items()}
        terminals = {
            "terminal_x": snapshot.x,
            "terminal_y": snapshot.y,
            "demand": snapshot.demand,
            "assignment": rows.pop("assignment"),
            "previous": previous,
        }
        kept = {name: row.flatten() for name, row in terminals.items() if row is not None}
        stations = {
            name: getattr(snapshot, name).copy() for name in ("station_x", "station_y", "capacity")
        }
        if "share_terminal" in rows:
            rows["share_terminal"] = np.append(columns, -1)[rows["share_terminal"]]
        self._records.append(_Record(time, columns, kept, stations, rows))

    def result(
        self, solver: str, options: Options, stations: NDArray[Any], attrs: Mapping[Any, Any]
    ) -> "xr.Dataset":
        from optran_xr.labelled.dataset import label_arrays

        scene = {name: self._spread(name, np.nan) for name in ("terminal_x", "terminal_y")}
        for name in self._records[0].stations:
            scene[name] = np.concatenate([record.stations[name] for record in self._records])
        if self._has("demand"):
            present = ~np.isnan(scene["terminal_x"] + scene["terminal_y"])
            scene["demand"] = np.where(present, self._spread("demand", 1.0), 0.0)
        coords = {
            "time": np.array([record.time for record in self._records]),
            "terminal": _labels(list(self._column_of)),
            "station": stations,
        }
        return label_arrays(scene, {solver: self._answers()}, options, coords, attrs)

    def _answers(self) -> dict[str, NDArray[Any]]:
        rows = [record.answers for record in self._records]
        fullest = max(rows, key=len)
        # Only the steps that were given a demand have shares.
        empty = {
            name: np.full_like(fullest[name], blank)
            for name, blank in NO_SHARE.items()
            if name in fullest
        }
        answers = {name: np.concatenate([(empty | row)[name] for row in rows]) for name in fullest}
        assignment = answers["assignment"] = self._spread("assignment", np.int32(ABSENT))
        before, after = assignment[:-1], assignment[1:]
        moved = (before != after) & (before >= 0) & (after >= 0)
        answers["handovers"] = np.append(0, moved.sum(axis=1))
        if self._has("previous"):
            previous = answers["previous"] = np.vstack([np.full_like(assignment[:1], -1), before])
            for row, record in zip(previous, self._records, strict=True):
                if "previous" in record.terminals:
                    row[record.columns] = record.terminals["previous"]
        return answers

    def _has(self, name: str) -> bool:
        return any(name in record.terminals for record in self._records)

    def _spread(self, name: str, blank: Any) -> NDArray[Any]:
        table = np.full((len(self._records), len(self._column_of)), blank)
        for row, record in zip(table, self._records, strict=True):
            row[record.columns] = record.terminals.get(name, blank)
        return table


def _labels(ids: list[Id]) -> NDArray[Any]:
    if not any(isinstance(name, str) or abs(int(name)) >= 2**63 for name in ids):
        return np.array(ids, np.int64)
    texts = [str(name) for name in ids]
    # 7 and "7" are two terminals.
    return np.array(texts if len(set(texts)) == len(ids) else list(map(repr, ids)), object)
