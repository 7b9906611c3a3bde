"""The chain for a rule: a function that only says who goes where. All else is worked out here."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.methods import Method
from optran_xr.solvers.chain_arrays import BY_TERMINAL, Chain, State, count_handovers
from optran_xr.solvers.problem import ABSENT, UNSERVED
from optran_xr.solvers.snapshots import Snapshots
from optran_xr.solvers.solution import total_overload

if TYPE_CHECKING:
    from optran_xr.radio.channel import Channel


class Snapshot:
    """What a method of your own is shown: the n terminals that are present, and all k stations.

    Attributes
    ----------
    terminals, stations : (n, 2) and (k, 2) float
        Positions in metres.
    capacity : (k,) float
        0 for a station that is off, and inf for no limit.
    demand : (n,) float
    previous : (n,) int
        This method's own choice in the snapshot before; -1 if there was none, or it is now off.
    time, seconds
        The snapshot's label, and the same as a float.
    ids : (n,) int
        Each terminal's place in the trace.
    cost : (n, k) float
        With ``cost=``, its table; else None.
    rx_power, sinr, peak_rate : (n, k) float
        With a radio: in dBm, dB and bit/s.
    memory : dict
        Yours to write to, and handed on to the next snapshot. An array under ``"by_terminal"``
        with a row for each terminal follows them as they come and go; a newcomer's row is NaN.
    """

    def __init__(self, snapshots: Snapshots, index: int, state: State) -> None:
        self._snapshots, self._index = snapshots, index
        self.ids = ids = snapshots.present(index)
        self.terminals = np.column_stack([snapshots.x[index, ids], snapshots.y[index, ids]])
        self.stations = np.column_stack([snapshots.station_x[index], snapshots.station_y[index]])
        self.capacity = snapshots.capacity[index].copy()
        self.demand = (
            np.ones(len(ids)) if snapshots.demand is None else snapshots.demand[index, ids]
        )
        times, names = snapshots.labels.time, snapshots.labels.station
        self.time = None if times is None else np.asarray(times[index : index + 1])[0]
        self.station_labels = np.arange(len(self.capacity)) if names is None else np.array(names)
        before = np.full(len(ids), ABSENT) if state.assignment is None else state.assignment[ids]
        self.previous = np.where(np.append(self.capacity > 0, [False, False])[before], before, -1)
        self.memory = dict(state.memory or {})
        if BY_TERMINAL in self.memory:
            self.memory[BY_TERMINAL] = self.memory[BY_TERMINAL][ids]

    @property
    def seconds(self) -> float:
        if self.time is None or self.time.dtype.kind not in "Mm":
            return float(self.time or 0)
        since = self.time - np.datetime64(0, "s") if self.time.dtype.kind == "M" else self.time
        return float(since / np.timedelta64(1, "s"))

    @cached_property
    def cost(self) -> Floats | None:
        if self._snapshots.cost is None:
            return None
        table = self._snapshots.cost[self._index][self.ids]
        if isinstance(table, np.ndarray):
            return table
        links, dense = table.tocoo(), np.full(table.shape, np.inf)
        dense[links.coords] = links.data
        return dense

    @cached_property
    def channel(self) -> "Channel":
        if self._snapshots.radio is None:
            raise AttributeError("a snapshot has radio links only if radio= is given")
        return self._snapshots.channel(self._index, self.ids)

    @property
    def rx_power(self) -> Floats:
        return self.channel.rx_power

    @property
    def sinr(self) -> Floats:
        return self.channel.sinr

    @property
    def peak_rate(self) -> Floats:
        return self.channel.peak_rate


def apply_rule(snapshots: Snapshots, method: Method, state: State) -> Chain:
    """Ask the rule in each snapshot in which somebody can be served, and check what it answers."""
    # The state may be used again, by a task that is retried or a step that is refused.
    state = state._replace(memory=deepcopy(state.memory))
    chain, rule = Chain.blank(snapshots, state), method.solver.run
    arrays = chain.arrays
    arrays["assignment"][:], arrays["status"][:] = ABSENT, method.solver.statuses[0]
    arrays["gap"][:] = arrays["drop_price"][:] = np.nan
    for index in range(len(snapshots)):
        stop_if_interrupted()
        shown, present = Snapshot(snapshots, index, chain.state), snapshots.present(index)
        chosen: Any = np.full(len(present), UNSERVED)
        started = perf_counter()
        try:
            if len(present) and snapshots.capacity[index].any():
                chosen = rule(shown, **method.settings)
            arrays["seconds"][index] = perf_counter() - started
            arrays["assignment"][index, present] = _checked(chosen, snapshots, index, present)
            _add_up(snapshots, index, arrays)
            memory = _for_all(shown.memory, present, snapshots.x.shape[1])
        except Exception as error:
            fault = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            at = snapshots.labels.at(index)
            raise InputError(
                f"{at}{'the' if at else 'The'} method {method.label!r} failed: {fault}"
            ) from error
        assignment = arrays["assignment"][index]
        arrays["handovers"][index] = count_handovers(chain.state.assignment, assignment)
        chain.state = chain.state_after(index)._replace(memory=memory)
    arrays["overload"][:] = total_overload(arrays["load"], snapshots.capacity)
    return chain


def _checked(chosen: Any, snapshots: Snapshots, index: int, present: Integers) -> Integers:
    stations, answer = snapshots.capacity.shape[1], np.asarray(chosen)
    wanted = f"a station's index from 0 to {stations - 1}, or -2"
    if answer.shape != present.shape or answer.dtype.kind not in "iuf":
        found = "None" if chosen is None else f"{answer.dtype} of shape {answer.shape}"
        raise InputError(
            f"it returned {found}. Return, for each of the {len(present)} terminals that are "
            f"present, {wanted}."
        )
    known = (answer == UNSERVED) | ((answer >= 0) & (answer < stations) & (answer % 1 == 0))
    if not known.all():
        terminal = snapshots.labels.names("terminal", present[known.argmin()])
        raise InputError(f"it sent {terminal} to {answer[known.argmin()]}. Return {wanted}.")
    return answer.astype(np.int32)


def _add_up(snapshots: Snapshots, index: int, arrays: Mapping[str, Any]) -> None:
    assignment, stations = arrays["assignment"][index], snapshots.capacity.shape[1]
    demand = np.ones(len(assignment)) if snapshots.demand is None else snapshots.demand[index]
    terminal = np.flatnonzero(assignment >= 0)
    station = assignment[terminal]
    if snapshots.by_rate:  # a rule may keep a link that is too weak to be offered to `fair`
        with np.errstate(divide="ignore"):
            cost = -np.log(snapshots.channel(index).at(terminal, station)[1])
    else:
        cost = snapshots.link_costs(np.full(len(terminal), index), terminal, station)
    off = snapshots.capacity[index, station] == 0
    if (faulty := off | ~np.isfinite(cost)).any():
        first, names = faulty.argmax(), snapshots.labels.names
        fault = "is off (its snapshot.capacity is 0)" if off[first] else "it has no link to"
        raise InputError(
            f"it sent {names('terminal', terminal[first])} to {names('station', station[first])}, "
            f"which {fault}. Choose another, or -2."
        )
    arrays["load"][index] = np.bincount(station, demand[terminal], stations)
    arrays["energy"][index] = (demand[terminal] * cost).sum()
    arrays["unserved"][index] = demand[assignment == UNSERVED].sum()


def _for_all(memory: dict[str, Any], present: Integers, terminals: int) -> dict[str, Any]:
    """The memory with a row for every terminal of the trace, present or not."""
    if BY_TERMINAL not in memory:
        return memory
    rows = np.asarray(memory[BY_TERMINAL], np.float64)
    if rows.shape[:1] != present.shape:
        raise InputError(f"memory[{BY_TERMINAL!r}] needs a row for each terminal that is present.")
    full = np.full((terminals, *rows.shape[1:]), np.nan)
    full[present] = rows
    return memory | {BY_TERMINAL: full}
