"""The controller inside an ns-3 LTE scenario. ns-3 is GPL-2.0, and is imported only on use."""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.controller import Controller, Step
from optran_xr.errors import InputError
from optran_xr.plugins.simulators.extras import require
from optran_xr.solvers.problem import UNSERVED, Floats, Indices

_SRS_PERIODICITIES = (2, 5, 10, 20, 40, 80, 160, 320)
# A cell also holds a place for each random access that is under way or has collided.
_SPARE_PLACES = 20
MOST_UES = _SRS_PERIODICITIES[-1] - _SPARE_PLACES


def srs_periodicity(ues: int) -> int:
    """A value of `ns3::LteEnbRrc::SrsPeriodicity` with which one cell can hold this many UEs.

    >>> srs_periodicity(30)
    80
    """
    if ues > MOST_UES:
        raise InputError(f"One ns-3 cell takes at most {MOST_UES} UEs, not {ues:,}.")
    return next(value for value in _SRS_PERIODICITIES if value >= ues + _SPARE_PLACES)


def load_ns3() -> Any:
    """The `ns` namespace of the bindings."""
    require("ns3")
    from ns import ns

    return ns


class Cells:
    """The eNBs and UEs of a scenario, and what ns-3 says of them."""

    def __init__(self, enb_devices: Any, ue_devices: Any) -> None:
        self.ns = ns = load_ns3()
        self.enbs = _devices(ns, enb_devices, ns.LteEnbNetDevice, "enb_devices")
        self.ues = _devices(ns, ue_devices, ns.LteUeNetDevice, "ue_devices")
        self._station_of = {enb.GetCellId(): index for index, enb in enumerate(self.enbs)}

    def positions(self, devices: list[Any]) -> Floats:
        model = self.ns.MobilityModel
        places = [device.GetNode().GetObject[model]().GetPosition() for device in devices]
        return np.array([(place.x, place.y) for place in places]).reshape(-1, 2)

    def serving(self) -> Indices:
        states = self.ns.LteUeRrc
        connected = (states.CONNECTED_NORMALLY, states.CONNECTED_PHY_PROBLEM)
        rrcs = [ue.GetRrc() for ue in self.ues]
        cells = [rrc.GetCellId() if rrc.GetState() in connected else None for rrc in rrcs]
        return np.array([self._station_of.get(cell, UNSERVED) for cell in cells], np.int32)

    def hand_over(self, terminal: int, source: int, target: int) -> bool:
        """Start a handover, unless the UE is busy with something else: ns-3 would abort."""
        ue, enb = self.ues[terminal].GetRrc(), self.enbs[source].GetRrc()
        rnti = ue.GetRnti()
        ready = (
            ue.GetState() == self.ns.LteUeRrc.CONNECTED_NORMALLY
            and enb.HasUeManager(rnti)
            and enb.GetUeManager(rnti).GetImsi() == ue.GetImsi()
            and enb.GetUeManager(rnti).GetState() == self.ns.UeManager.CONNECTED_NORMALLY
        )
        if ready:
            # What LteHelper.HandoverRequest schedules; called now, no event can come between.
            enb.SendHandoverRequest(rnti, self.enbs[target].GetCellId())
        return bool(ready)


class Ns3Controller:
    """Decide the serving cells of your own ns-3 LTE scenario.

    The scenario needs an EPC, X2 interfaces between all its eNBs, `NoOpHandoverAlgorithm`, and
    room for the UEs (see `srs_periodicity`). Every step reads the positions and the serving cells
    from ns-3, so a handover that failed is asked for again. ns-3 cannot detach a UE: one that is
    inactive or unserved stays with its cell.

    Parameters
    ----------
    enb_devices, ue_devices : ns.NetDeviceContainer
        Stations are indices into the first; terminals are the second's IMSIs, in its order.
    capacity : number, (k,) array or "equal"
    **options
        Those of `Controller`. A UE has one cell, so `split` defaults to False.

    Attributes
    ----------
    controller : Controller
    requested : int
        How many handovers were started.
    """

    def __init__(
        self, enb_devices: Any, ue_devices: Any, capacity: ArrayLike | str = "equal", **options: Any
    ) -> None:
        self._cells = cells = Cells(enb_devices, ue_devices)
        stations = cells.positions(cells.enbs)
        options.setdefault("split", False)
        self.controller = Controller(stations, capacity, **options)
        _check_handover_algorithm(cells)
        _check_x2(cells)
        self._imsis = [ue.GetImsi() for ue in cells.ues]
        self.requested = 0

    def serving(self) -> Indices:
        """Each UE's station as the UE reports it; -2 while it is idle or between two cells."""
        return self._cells.serving()

    def step(self, *, active: ArrayLike | None = None, demand: ArrayLike | None = None) -> Step:
        """Assign the UEs where they are now and start the handovers. No simulated time passes.

        Parameters
        ----------
        active : (n,) bool array, optional
            The UEs that need service; the others take no capacity.
        demand : (n,) array, optional
        """
        cells = self._cells
        positions = cells.positions(cells.ues)
        if active is not None:
            active = np.asarray(active)
            if active.dtype != bool or active.shape != (len(positions),):
                raise InputError(f"active must be {len(positions)} booleans, one for each UE.")
            positions[~active] = np.nan
        self.controller.update(position=cells.positions(cells.enbs))
        now = cells.ns.Simulator.Now().GetSeconds()
        step = self.controller.step(
            self._imsis, positions, demand=demand, previous=cells.serving(), time=now
        )
        self._check_room(step)
        for imsi, source, target in step.handovers:
            self.requested += cells.hand_over(self._imsis.index(imsi), source, target)
        return step

    def run(self, duration: float, *, period: float = 0.5) -> None:
        """Advance ns-3 by `duration` seconds, with a step at the start of each `period`."""
        if not (0 <= duration < np.inf and 0.001 <= period < np.inf):
            raise InputError(
                f"duration must be at least 0 s and period 0.001 s, not {duration} and {period}."
            )
        for start in np.arange(0, duration - 1e-9, period).tolist():
            self.step()
            advance(self._cells.ns, min(period, duration - start))

    def _check_room(self, step: Step) -> None:
        counts = np.bincount(step.assignment[step.assignment >= 0], minlength=len(step.load))
        for station, enb in enumerate(self._cells.enbs):
            if counts[station] >= (places := enb.GetRrc().GetSrsPeriodicity()):
                raise InputError(
                    f"Station {station} is to serve {counts[station]} UEs, but an SrsPeriodicity "
                    f"of {places} admits {places - 1}. Before installing the eNBs, set "
                    "ns3::LteEnbRrc::SrsPeriodicity to srs_periodicity(number of UEs)."
                )


def advance(ns: Any, seconds: float) -> None:
    ns.Simulator.Stop(ns.Seconds(float(seconds)))
    ns.Simulator.Run()


def _devices(ns: Any, container: Any, kind: Any, argument: str) -> list[Any]:
    devices = []
    if isinstance(container, ns.NetDeviceContainer):
        devices = [container.Get(index).GetObject[kind]() for index in range(container.GetN())]
    if not devices or not all(devices):
        raise InputError(
            f"{argument} must be a NetDeviceContainer of {kind.__name__}s, as LteHelper installs."
        )
    return devices


def _check_handover_algorithm(cells: Cells) -> None:
    for enb in cells.enbs:
        pointer = cells.ns.PointerValue()
        enb.GetAttribute("LteHandoverAlgorithm", pointer)
        name = str(pointer.GetObject().GetInstanceTypeId().GetName())
        if name != "ns3::NoOpHandoverAlgorithm":
            raise InputError(
                f"The eNBs run {name}, which would undo the controller's handovers. Before "
                "installing them, call lte.SetHandoverAlgorithmType('ns3::NoOpHandoverAlgorithm')."
            )


def _check_x2(cells: Cells) -> None:
    """ns-3 crashes on a handover without X2, which is a link between the two eNBs' nodes."""
    nodes = [enb.GetNode() for enb in cells.enbs]
    wired = set()
    for node in nodes:
        for index in range(node.GetNDevices()):
            if link := node.GetDevice(index).GetObject[cells.ns.PointToPointNetDevice]():
                ends = (link.GetChannel().GetDevice(end).GetNode().GetId() for end in (0, 1))
                wired.add(frozenset(ends))
    for first, second in combinations(range(len(nodes)), 2):
        pair = frozenset((nodes[first].GetId(), nodes[second].GetId()))
        if len(pair) == 2 and pair not in wired:
            raise InputError(
                f"The eNBs {first} and {second} have no X2 interface. Give the LteHelper an EPC "
                "with SetEpcHelper, and call AddX2Interface(enb_nodes)."
            )
