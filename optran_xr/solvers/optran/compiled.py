"""Calling the compiled chain: its kinds, its working memory, and stopping it."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from threading import Lock, Thread
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optran_xr.arrays import Floats, Integers
from optran_xr.compiling.power_tables import power_table
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.methods import Method
from optran_xr.options import Options
from optran_xr.solvers.chain_arrays import Chain, State
from optran_xr.solvers.links import DenseTable, Distances
from optran_xr.solvers.optran.kernels import outcomes
from optran_xr.solvers.problem import Problem

# A call with more pairs of terminal and station than this may take too long to wait for.
# Demands and load costs can make a pair much slower.
_BRIEF = 20_000_000

_chains: dict[tuple[bool, bool], Any] = {}
_compiling = Lock()


def kind_of(options: Options, table: bool, demand_or_load_cost: bool) -> tuple[bool, bool]:
    """Whether the chain reads a table, and whether it needs the code for the options."""
    plain = options.alpha == 2 and options.max_range is None and options.overflow == "raise"
    return table, table or demand_or_load_cost or not plain


def compile_in_background(methods: Iterable[Method]) -> None:
    """Start to load or compile the chain that the first of ours needs, if there are no demands.
    A solve waits for what is left."""

    def prepare(method: Method) -> None:
        with suppress(Exception):  # the solve will meet it again, and report it
            table = method.cost != "distance"
            chain_for(kind_of(method.options, table, method.load_cost is not None))

    if ours := [method for method in methods if method.solver.compiled]:
        Thread(target=prepare, args=ours[:1], name="optran_xr compiling").start()


def chain_for(kind: tuple[bool, bool]) -> Any:
    if kind not in _chains:
        with _compiling:
            from optran_xr.solvers.optran.kernels.sequence import compiled_chain  # loads numba

            if kind not in _chains:
                _chains[kind] = compiled_chain(*kind)
    return _chains[kind]


def run(problem: Problem, state: State, task: int) -> tuple[Chain, Floats, int]:
    """The chain, the raw measures, and how many snapshots were done. The outcome of the next says
    why it was not."""
    more = problem.demand is not None or problem.slot_costs is not None
    run_chain = chain_for(kind_of(problem.options, not isinstance(problem.links, Distances), more))
    chain, count = Chain.blank(problem, state), len(problem)
    arrays = chain.arrays
    measures = np.zeros((count, outcomes.OUTCOME + 1))
    nothing = np.empty((count, 0))
    kept_alive: list[NDArray[Any]] = []
    settings = _settings(problem, task, kept_alive)
    given = (
        problem.x,
        problem.y,
        nothing if problem.demand is None else problem.demand,
        problem.station_x,
        problem.station_y,
        problem.capacity,
        _table_addresses(problem, kept_alive),
    )
    written = (
        arrays["assignment"],
        arrays["weight"],
        arrays["load"],
        measures,
        arrays.get("share_terminal", nothing.astype(np.int32)),
        arrays.get("share_station", nothing.astype(np.int32)),
        arrays.get("share_fraction", nothing),
    )
    terminals, stations = problem.x.shape[1], problem.capacity.shape[1]
    is_brief = count * terminals * stations <= (_BRIEF // 10 if more else _BRIEF)
    # A guess. A call that has too little working memory only says how much it needs.
    done, space, memory = 0, 1, np.empty(192 * terminals + 8192 * (stations + 2), np.uint8)
    while done < count:
        address = memory.__array_interface__["data"][0]
        arena = np.array([(address | 63) + 1, address + len(memory)])  # starts on a cache line
        settings["start_price"] = state.drop_price
        arguments = (
            *(array[done:] for array in given),
            settings,
            np.array(() if state.weights is None else state.weights, np.float64),
            np.ascontiguousarray(() if state.assignment is None else state.assignment, np.int32),
            np.empty(terminals, np.int32),
            arena,
            space,
            *(array[done:] for array in written),
        )
        if is_brief:
            done += run_chain(*arguments)
        else:
            done += _watched(run_chain, arguments, settings, [memory, kept_alive])
        if arena[0] > arena[1]:
            memory = np.empty(arena[0] - address + 64, np.uint8)
            continue
        if done:
            arrays["drop_price"][done - 1] = measures[done - 1, outcomes.DROP_PRICE]
            state = chain.state = chain.state_after(done - 1)
        if done < count and measures[done, outcomes.OUTCOME] != outcomes.OUT_OF_SPACE:
            break
        space *= 4
    for column, name in enumerate(outcomes.COLUMNS):
        arrays[name][:] = measures[:, column]
    return chain, measures, done


def _watched(
    run_chain: Callable[..., int], arguments: tuple[Any, ...], settings: NDArray[Any], owned: Any
) -> int:
    """Run on another thread, since Python acts on Ctrl-C only between its own instructions.

    That thread holds on to what is `owned`, in case a second Ctrl-C ends the wait for it.
    """
    with ThreadPoolExecutor(1) as pool:
        try:
            call = pool.submit(lambda _: run_chain(*arguments), owned)
            while not wait([call], 0.1).done:
                stop_if_interrupted()
        except BaseException:
            settings["stop"] = True
            raise
    return call.result()


def _address(array: NDArray[Any], dtype: type, kept_alive: list[NDArray[Any]]) -> int:
    kept_alive.append(np.require(array, dtype, ("C", "A")))
    return kept_alive[-1].__array_interface__["data"][0]


def _settings(problem: Problem, task: int, kept_alive: list[NDArray[Any]]) -> NDArray[Any]:
    options, slot_costs = problem.options, problem.slot_costs
    values = {
        "half_alpha": options.alpha / 2,
        "squared_range": options.squared_range,
        "handover_cost": options.handover_cost,
        "tolerance": options.tolerance,
        "columns": problem.capacity.shape[1],
        "rows": problem.x.shape[1],
        "task": task,
        "may_drop": options.overflow == "drop",
    }
    if options.alpha % 1:
        values["power_table"] = _address(power_table(options.alpha / 2), np.float64, kept_alive)
    if task == outcomes.NEAREST:
        values["tolerance"] = np.inf
    elif slot_costs is not None:
        values["slot_costs"] = _address(slot_costs, np.float64, kept_alive)
        values["slots"] = slot_costs.shape[1]
        values["slot_row"] = slot_costs.shape[1] if len(slot_costs) > 1 else 0
    settings = np.zeros(1, outcomes.SETTINGS)
    for name, value in values.items():
        settings[name] = value
    return settings


def _table_addresses(problem: Problem, kept_alive: list[NDArray[Any]]) -> Integers:
    """For each snapshot: the number of links, and where their costs, columns and rows are."""
    links, (count, terminals) = problem.links, problem.x.shape
    addresses = np.zeros((count, 4), np.int64)
    if isinstance(links, DenseTable) and count:
        first = _address(links.cost[0], np.float64, kept_alive)
        addresses[:, 0] = links.cost[0].size
        addresses[:, 1] = first + links.cost.strides[0] * np.arange(count)
    elif not isinstance(links, Distances | DenseTable):
        table, snapshot = links.table(), np.arange(count)
        starts = table.indptr[snapshot[:, None] * terminals + np.arange(terminals + 1)]
        first = starts[:, 0].astype(np.int64)
        starts = starts - first[:, None]
        addresses[:, 0] = starts[:, -1]
        addresses[:, 1] = _address(table.data, np.float64, kept_alive) + 8 * first
        addresses[:, 2] = _address(table.indices, np.int32, kept_alive) + 4 * first
        addresses[:, 3] = _address(starts, np.int64, kept_alive) + starts.strides[0] * snapshot
    return addresses
