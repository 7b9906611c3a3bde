"""Tables of link costs and of load costs: checked, and in the forms that the solvers take."""

from functools import lru_cache
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError
from optran_xr.solvers.checking import Labels, as_floats
from optran_xr.solvers.links import DenseTable, SparseTable

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray

# Far above any cost, and low enough that sums of them stay finite.
LARGEST_COST = 1e200


def is_sparse(table: object) -> TypeGuard["sparray"]:
    return hasattr(table, "tocsr")


def as_dense(table: "sparray") -> Floats:
    """A sparse table with inf where it has no link."""
    listed, dense = table.tocoo(), np.full(table.shape, np.inf)
    dense[listed.coords] = listed.data
    return dense


def checked_table(
    given: "ArrayLike | sparray",
    terminals: int,
    present: Flags | None,
    placed: Flags,
    labels: Labels,
) -> tuple[DenseTable | SparseTable, Flags | None]:
    """The links of a table, and who is present now that a row of NaN marks a terminal as absent.

    A dense table is over ([time,] terminal, station), and a sparse one is of a lone snapshot.
    """
    table = given if is_sparse(given) else np.ascontiguousarray(as_floats(given, "cost"))
    shape = (len(placed), terminals, placed.shape[1])
    if table.shape not in (shape, shape[1:]):
        raise InputError(
            f"cost has shape {table.shape}, but needs a row for each of {shape[1]} terminals and "
            f"a column for each of {shape[2]} stations."
        )
    if is_sparse(table):
        return SparseTable(checked_sparse(table, labels), 1), present
    if not _within_limits(table):
        absent = np.asarray(np.isnan(table).all(axis=-1))
        present = np.broadcast_to(~absent if present is None else present & ~absent, shape[:2])
        unusable = ~((np.abs(table) <= LARGEST_COST) | (table == np.inf) | absent[..., None])
        if unusable.any():
            if (faulty := unusable & present[..., None] & placed[:, None]).any():
                snapshot, terminal, station = np.argwhere(faulty)[0]
                cost = np.broadcast_to(table, shape)[snapshot, terminal, station]
                raise _fault(cost, snapshot, terminal, station, labels)
            table = np.where(unusable, np.inf, table)  # nobody could use such a link
    return DenseTable(np.broadcast_to(table, shape)), present


def _within_limits(costs: Floats) -> bool:
    """Whether every cost is inf, or within ±`LARGEST_COST`."""
    flat = costs.reshape(-1)
    if np.einsum("i,i->", flat, flat) < np.inf:  # the common case, in one pass
        return True
    too_high = np.count_nonzero(flat > LARGEST_COST) > np.count_nonzero(flat == np.inf)
    return bool(flat.min() >= -LARGEST_COST) and not too_high


def checked_sparse(given: "sparray", labels: Labels) -> "csr_array":
    """A table whose stored entries are its links, with finite costs and in the order of rows."""
    from scipy.sparse import csr_array

    if given.dtype.kind not in "fiub":
        raise InputError(f"cost must be an array of real numbers: found {given.dtype}.")
    links = csr_array(given, dtype=np.float64)
    if not links.has_canonical_format:
        links = links.copy()
        links.sum_duplicates()
    if links.nnz < given.nnz:
        raise InputError("cost lists a link twice, and scipy would add up its costs. Keep one.")
    if -LARGEST_COST <= links.data.min(initial=0.0) <= links.data.max(initial=0.0) <= LARGEST_COST:
        return links
    terminal = np.repeat(np.arange(links.shape[0]), np.diff(links.indptr))
    kept = links.data != np.inf
    if (faulty := kept & ~(np.abs(links.data) <= LARGEST_COST)).any():
        link = faulty.argmax()
        raise _fault(links.data[link], 0, terminal[link], links.indices[link], labels)
    return csr_array((links.data[kept], (terminal[kept], links.indices[kept])), links.shape)


def _fault(value: float, snapshot: int, terminal: int, station: int, labels: Labels) -> InputError:
    remedy = (
        "Use inf for no link; only a whole row of NaN in a dense table marks an absent terminal"
        if np.isnan(value)
        else f"A cost must be within ±{LARGEST_COST:g}; +inf is no link"
    )
    return InputError(
        f"cost: {labels.when(snapshot)}{labels.names('terminal', terminal)} has {value} at "
        f"{labels.names('station', station)}. {remedy}."
    )


def checked_load_cost(load_cost: ArrayLike, stations: int, labels: Labels) -> Floats:
    """What each further terminal costs, as an array over (1 or station, slot)."""
    slots = as_floats(load_cost, "load_cost")
    if not (slots.ndim in (1, 2) and slots.size and slots.shape[:-1] in ((), (1,), (stations,))):
        raise InputError(
            f"load_cost has shape {slots.shape}, but needs (m,) or ({stations}, m): what each "
            "further terminal costs, at any station or at each."
        )
    slots = np.atleast_2d(slots)
    unusable = ~((np.abs(slots) <= LARGEST_COST) | (slots == np.inf))
    falls = np.column_stack([np.zeros(len(slots), bool), slots[:, 1:] < slots[:, :-1]])
    if (unusable | falls).any():
        row, slot = np.argwhere(unusable | falls)[0]
        where = f" of {labels.names('station', row)}" if len(slots) > 1 else ""
        fault = "is" if unusable[row, slot] else f"falls from {slots[row, slot - 1]:g} to"
        raise InputError(
            f"load_cost {fault} {slots[row, slot]:g} at entry {slot}{where}. Each further terminal "
            f"must cost at least as much as the one before, and within ±{LARGEST_COST:g}; inf ends "
            "a station's capacity."
        )
    return slots


def slot_costs_of(
    load_cost: ArrayLike | str, terminals: int, stations: int, labels: Labels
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
