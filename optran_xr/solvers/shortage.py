"""Errors that say why the stations cannot serve everyone."""

import numpy as np

from optran_xr.arrays import Integers
from optran_xr.errors import InfeasibleError
from optran_xr.solvers.snapshots import Snapshots

_OR_DROP = "or pass overflow='drop' to serve as much as can be served."


class TooLargeError(InfeasibleError):
    """Terminals of a Problem that fit whole at no station. The chain puts names to them."""

    def __init__(self, terminals: Integers) -> None:
        super().__init__(terminals)
        self.terminals = terminals


def at_snapshot(snapshots: Snapshots, snapshot: int, message: str) -> InfeasibleError:
    """An error whose sentence opens with the time, if there is one."""
    text = snapshots.labels.at(snapshot) + message
    return InfeasibleError(text[0].upper() + text[1:])


def check_total_capacity(snapshots: Snapshots) -> None:
    """Refuse the first snapshot with more demand than capacity."""
    if snapshots.options.overflow == "drop":
        return
    held = snapshots.capacity.sum(axis=1)
    short = snapshots.total_demand > held * (1 + 1e-13)
    if short.any():
        snapshot = int(short.argmax())
        raise at_snapshot(
            snapshots,
            snapshot,
            f"{_need(snapshots, snapshots.total_demand[snapshot])} but the stations hold "
            f"{held[snapshot]:.12g}. Raise the capacity, {_OR_DROP}",
        )


def out_of_reach(snapshots: Snapshots, snapshot: int, terminals: Integers) -> InfeasibleError:
    """Some terminals reach no station that is on."""
    reach = snapshots.options.max_range
    remedy = "Give a station capacity" if reach is None else "Raise max_range, add a station"
    if snapshots.cost is not None:
        remedy = "Add a link to one"
    return at_snapshot(
        snapshots,
        snapshot,
        f"{snapshots.labels.names('terminal', terminals)} can reach no station that is on"
        f"{'' if reach is None else f' within max_range={reach:g}'}. {remedy}, {_OR_DROP}",
    )


def too_large(snapshots: Snapshots, snapshot: int, terminals: Integers) -> InfeasibleError:
    """With `split=False`, some terminals need more than any station that they reach holds."""
    assert snapshots.demand is not None
    stations = np.arange(snapshots.capacity.shape[1])
    costs = snapshots.link_costs(0 * stations + snapshot, 0 * stations + terminals[0], stations)
    names, several = snapshots.labels.names, len(terminals) > 1
    return at_snapshot(
        snapshots,
        snapshot,
        f"{names('terminal', terminals)} fit{'' if several else 's'} no station: "
        f"{'the first' if several else 'it'} has a demand of "
        f"{snapshots.demand[snapshot, terminals[0]]:.12g}, and no station that it reaches holds "
        f"more than {snapshots.capacity[snapshot, costs < np.inf].max(initial=0):.12g}. "
        f"Raise a capacity, pass split=True, {_OR_DROP}",
    )


def group_is_short(
    snapshots: Snapshots, snapshot: int, stations: Integers, shortage: float
) -> InfeasibleError:
    """The terminals that reach only these stations need more than they hold."""
    held = snapshots.capacity[snapshot, stations].sum()
    remedy = " or max_range" if snapshots.cost is None else ", add links"
    return at_snapshot(
        snapshots,
        snapshot,
        f"{_need(snapshots, held + shortage)} from {snapshots.labels.names('station', stations)}, "
        f"with no other in range, but the capacity there is {held:.12g}: short by "
        f"{shortage:.12g}. Raise that capacity{remedy}, {_OR_DROP}",
    )


def _need(snapshots: Snapshots, amount: float) -> str:
    if snapshots.demand is None:
        return f"{amount:.0f} terminal{' needs' if amount == 1 else 's need'} service"
    return f"a demand of {amount:.12g} needs service"
