"""Tables of link costs and of load costs: checked, and in the forms that the solvers take."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError
from optran_xr.solvers.checking import Labels, as_floats
from optran_xr.solvers.problem import CostTable

# Far above any cost, and low enough that sums of them stay finite.
LARGEST_COST = 1e200


def is_sparse(table: Any) -> bool:
    return hasattr(table, "tocsr")


def checked_tables(
    tables: Sequence[Any], terminals: int, present: Flags | None, placed: Flags, labels: Labels
) -> tuple[list[CostTable], Flags | None]:
    """The tables, and who is present now that a row of NaN marks a terminal as absent too."""
    shape, checked = (terminals, placed.shape[1]), []
    located = np.ones((len(placed), terminals), bool) if present is None else present.copy()
    for snapshot in range(len(placed)):
        table = tables[snapshot]
        if np.shape(table) != shape:
            raise InputError(
                f"cost has shape {np.shape(table)}, but needs a row for each of {shape[0]} "
                f"terminals and a column for each of {shape[1]} stations."
            )
        if is_sparse(table):
            checked.append(_checked_links(table, snapshot, labels))
        else:
            checked.append(_checked_dense(table, located[snapshot], placed, snapshot, labels))
    return checked, None if located.all() else located


def _checked_dense(given: Any, located: Flags, placed: Flags, at: int, labels: Labels) -> Floats:
    """Clears `located` for the rows of NaN."""
    table = np.ascontiguousarray(as_floats(given, "cost"))
    if table.min(initial=0.0) >= -LARGEST_COST:  # the common case in one pass: NaN fails it too
        return table
    unknown = np.isnan(table)
    located &= ~unknown.all(axis=1)
    faulty = (unknown | (table < -LARGEST_COST)) & located[:, None] & placed[at]
    if faulty.any():
        terminal, station = np.unravel_index(faulty.argmax(), faulty.shape)
        raise _fault(table[terminal, station], at, terminal, station, labels)
    # Whatever stands there, nobody reaches a station that has no place.
    return table if placed[at].all() else np.where(placed[at], table, np.inf)


def _checked_links(given: Any, at: int, labels: Labels) -> CostTable:
    from scipy.sparse import csr_array

    if given.dtype.kind not in "fiub":
        raise InputError(f"cost must be an array of real numbers: found {given.dtype}.")
    links = csr_array(given, dtype=np.float64)
    if not links.has_canonical_format:
        links = links.copy()
        links.sum_duplicates()
    if links.nnz < given.nnz:
        raise InputError("cost lists a link twice, and scipy would add up its costs. Keep one.")
    if links.data.min(initial=0.0) >= -LARGEST_COST and links.data.max(initial=0.0) < np.inf:
        return links
    terminal = np.repeat(np.arange(links.shape[0]), np.diff(links.indptr))
    if (faulty := ~(links.data >= -LARGEST_COST)).any():
        link = faulty.argmax()
        raise _fault(links.data[link], at, terminal[link], links.indices[link], labels)
    kept = links.data < np.inf
    return csr_array((links.data[kept], (terminal[kept], links.indices[kept])), links.shape)


def _fault(value: Any, snapshot: int, terminal: Any, station: Any, labels: Labels) -> InputError:
    at = labels.at(snapshot)
    remedy = (
        "Use inf for no link; only a whole row of NaN in a dense table marks an absent terminal"
        if np.isnan(value)
        else f"A cost must be above {-LARGEST_COST:g}; +inf is no link"
    )
    return InputError(
        f"cost: {at[:1].lower()}{at[1:]}{labels.names('terminal', terminal)} has {value} at "
        f"{labels.names('station', station)}. {remedy}."
    )


def checked_load_cost(load_cost: Any, stations: int, labels: Labels) -> Floats:
    """What each further terminal costs, as an array over (1 or station, slot)."""
    slots = as_floats(load_cost, "load_cost")
    if not (slots.ndim in (1, 2) and slots.size and slots.shape[:-1] in ((), (1,), (stations,))):
        raise InputError(
            f"load_cost has shape {slots.shape}, but needs (m,) or ({stations}, m): what each "
            "further terminal costs, at any station or at each."
        )
    slots = np.atleast_2d(slots)
    unusable = ~(slots >= -LARGEST_COST)
    falls = np.column_stack([np.zeros(len(slots), bool), slots[:, 1:] < slots[:, :-1]])
    if (unusable | falls).any():
        row, slot = np.argwhere(unusable | falls)[0]
        where = f" of {labels.names('station', row)}" if len(slots) > 1 else ""
        fault = "is" if unusable[row, slot] else f"falls from {slots[row, slot - 1]:g} to"
        raise InputError(
            f"load_cost {fault} {slots[row, slot]:g} at entry {slot}{where}. Each further terminal "
            "must cost at least as much as the one before; inf ends a station's capacity."
        )
    return slots


def slot_costs_of(
    load_cost: Any, terminals: int, stations: int, labels: Labels
) -> tuple[Floats, Floats | float]:
    """Finite slot costs, and the capacities that their infinite entries stood for."""
    if isinstance(load_cost, str):
        return _fair_slots(1 << terminals.bit_length())[:, : terminals + 1].copy(), np.inf
    slots = checked_load_cost(load_cost, stations, labels)
    finite = slots < np.inf
    highest = np.where(finite[:, 0], np.where(finite, slots, -np.inf).max(axis=1), 0.0)
    limits = np.where(finite[:, -1], np.inf, finite.sum(axis=1))
    return np.ascontiguousarray(np.minimum(slots, highest[:, None])), limits


@lru_cache(maxsize=2)
def _fair_slots(count: int) -> Floats:
    """m log m − (m − 1) log(m − 1), in a form that does not cancel."""
    before = np.arange(count, dtype=np.float64)
    return (np.log1p(before) + before * np.log1p(1 / np.maximum(before, 1)))[None]


def cost_of_load(slot_costs: Floats, load: Floats) -> Floats:
    """The load costs of whole terminals, summed over the last axis, which is the stations'."""
    count = np.rint(load).astype(np.intp)
    listed = slot_costs[:, : count.max(initial=0)]
    totals = np.column_stack([np.zeros(len(listed)), listed.cumsum(axis=1)])
    within = np.minimum(count, listed.shape[1])
    rows = np.arange(len(totals))
    return (totals[rows, within] + (count - within) * slot_costs[:, -1]).sum(axis=-1)
