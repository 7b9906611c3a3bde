"""The record of a controller's steps, and the result that is made of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from optran_xr.arrays import Floats, Integers
from optran_xr.controller.terminal_ids import Id
from optran_xr.errors import InputError
from optran_xr.labelled.dataset import label_arrays
from optran_xr.methods import Method
from optran_xr.options import Options
from optran_xr.schema import RESULT
from optran_xr.solvers.chain_arrays import NO_SHARE, count_handovers, stations_before
from optran_xr.solvers.cost_tables import as_dense, is_sparse
from optran_xr.solvers.links import DenseTable, SparseTable
from optran_xr.solvers.problem import ABSENT, Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# What a step may give for its links. All steps of one result must give the same.
_LINK_INPUTS = ("cost", "rx_power", "peak_rate")


class _Record(NamedTuple):
    time: Any
    method: Method
    columns: Integers
    terminals: dict[str, NDArray[Any]]
    stations: dict[str, NDArray[Any]]
    answers: dict[str, NDArray[Any]]


class History:
    """Recorded steps. Each holds only its own terminals, and `result` aligns them by id."""

    def __init__(self) -> None:
        self._column_of: dict[Id, int] = {}
        self._records: list[_Record] = []
        self._links: dict[str, xr.Variable] = {}
        self._radio: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self._records)

    def add(
        self,
        method: Method,
        problem: Problem,
        answers: Mapping[str, NDArray[Any]],
        links: Mapping[str, xr.Variable],
        radio: str | None,
        previous: Integers | None,
    ) -> None:
        """Record a step. It is copied, since the caller may later write to its arrays."""
        rows = {name: values[0:1].copy() for name, values in answers.items()}
        terminals = {
            "terminal_x": problem.x[0],
            "terminal_y": problem.y[0],
            "demand": None if problem.demand is None else problem.demand[0],
            "assignment": rows.pop("assignment")[0],
            "previous": previous,
            "cost": _table_of(problem),
        } | {name: each.data for name, each in links.items() if "terminal" in each.dims}
        kept = {name: row.copy() for name, row in terminals.items() if row is not None}
        self._check_alike(method, kept)
        known = self._column_of
        ids = problem.labels.terminal
        columns = np.array([known.setdefault(name, len(known)) for name in ids], np.intp)
        stations = {
            name: getattr(problem, name).copy() for name in ("station_x", "station_y", "capacity")
        }
        if "share_terminal" in rows:
            rows["share_terminal"] = np.append(columns, -1)[rows["share_terminal"]]
        self._records.append(_Record(problem.labels.time[0], method, columns, kept, stations, rows))
        self._links.update(links)
        self._radio = {} if radio is None else {"radio": radio}

    def result(
        self, options: Options, stations: NDArray[Any], attrs: Mapping[Any, Any]
    ) -> xr.Dataset:
        scene: dict[str, Any] = {
            name: self._spread(name, np.nan) for name in ("terminal_x", "terminal_y")
        }
        for name in self._records[0].stations:
            scene[name] = np.concatenate([record.stations[name] for record in self._records])
        if self._has("demand"):
            present = ~np.isnan(scene["terminal_x"] + scene["terminal_y"])
            scene["demand"] = np.where(present, self._spread("demand", 1.0), 0.0)
        if self._has("cost"):
            row = RESULT["cost"]
            scene["cost"] = xr.Variable(row.dims, self._spread("cost", np.nan), row.attrs)
        for name, each in self._links.items():
            if "terminal" in each.dims:
                each = xr.Variable(("time", *each.dims), self._spread(name, np.nan), each.attrs)
            scene[name] = each.copy()
        coords = {
            "time": np.array([record.time for record in self._records]),
            "terminal": _labels(list(self._column_of)),
            "station": stations,
        }
        method = self._records[0].method
        if any(record.method.capacity_rule != method.capacity_rule for record in self._records):
            method = replace(method, capacity_rule="given")
        answers = {method.label: self._answers()}
        return label_arrays(scene, answers, options, coords, {**attrs, **self._radio}, [method])

    def _check_alike(self, method: Method, terminals: Mapping[str, Any]) -> None:
        if not self._records:
            return
        first = self._records[0]
        differing = [
            name for name in _LINK_INPUTS if (name in terminals) != (name in first.terminals)
        ]
        if (method.load_cost is None) != (first.method.load_cost is None):
            differing.append("demand")
        if differing:
            raise InputError(
                f"A history cannot hold steps with and without {differing[0]}=. Give it in every "
                "step or in none, or call reset() between them."
            )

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
        answers["handovers"] = count_handovers(None, assignment)
        if self._has("previous"):
            previous = answers["previous"] = stations_before(None, assignment)
            for row, record in zip(previous, self._records, strict=True):
                if "previous" in record.terminals:
                    row[record.columns] = record.terminals["previous"]
        return answers

    def _has(self, name: str) -> bool:
        return any(name in record.terminals for record in self._records)

    def _spread(self, name: str, blank: Any) -> NDArray[Any]:
        example = next(each.terminals[name] for each in self._records if name in each.terminals)
        table = np.full((len(self._records), len(self._column_of), *example.shape[1:]), blank)
        for row, record in zip(table, self._records, strict=True):
            values: Any = record.terminals.get(name, blank)
            row[record.columns] = as_dense(values) if is_sparse(values) else values
        return table


def _table_of(problem: Problem) -> "Floats | csr_array | None":
    if isinstance(problem.links, DenseTable):
        return problem.links.cost[0]
    return problem.links.cost if isinstance(problem.links, SparseTable) else None


def _labels(ids: list[Id]) -> NDArray[Any]:
    if not any(isinstance(name, str) or abs(int(name)) >= 2**63 for name in ids):
        return np.array(ids, np.int64)
    texts = [str(name) for name in ids]
    # The ids 7 and "7" are different terminals, and must not get the same label.
    return np.array(texts if len(set(texts)) == len(ids) else list(map(repr, ids)), object)
