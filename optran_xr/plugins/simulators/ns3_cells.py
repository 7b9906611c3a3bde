"""The eNBs and UEs of an ns-3 LTE scenario. ns-3 is GPL-2.0, and is imported only on use."""

from collections import deque
from functools import cache
from importlib.resources import files
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.plugins.simulators.extras import require
from optran_xr.solvers.problem import UNSERVED

_PREAMBLES = 64
_SUBCARRIER, BLOCK = 15e3, 180e3  # Hz
_SRS_PERIODICITIES = (2, 5, 10, 20, 40, 80, 160, 320)
# A cell also needs an SRS slot for each random access that is under way or has collided.
_SPARE_SRS_SLOTS = 20
MOST_UES = _SRS_PERIODICITIES[-1] - _SPARE_SRS_SLOTS


def srs_periodicity(ues: int) -> int:
    """A value of `ns3::LteEnbRrc::SrsPeriodicity` with which one cell can hold this many UEs.

    In ns-3 the period of the sounding reference signal (SRS) limits the number of UEs in a cell.

    Parameters
    ----------
    ues : int
        The most UEs that any cell may have to serve, up to 300.

    Returns
    -------
    int
        The shortest such period, in ms.

    Examples
    --------
    >>> srs_periodicity(30)
    80
    """
    if ues > MOST_UES:
        raise InputError(f"One ns-3 cell takes at most {MOST_UES} UEs, not {ues:,}. Use fewer.")
    return next(value for value in _SRS_PERIODICITIES if value >= ues + _SPARE_SRS_SLOTS)


@cache
def load_ns3() -> Any:
    """The `ns` namespace of the bindings, with our trace sinks compiled."""
    require("ns3")
    from ns import ns

    ns.cppyy.cppdef(files(__package__).joinpath("ns3_sinks.h").read_text("utf-8"))
    return ns


def advance(seconds: float) -> None:
    ns = load_ns3()
    ns.Simulator.Stop(ns.Seconds(float(seconds)))
    ns.Simulator.Run()


class Cells:
    """Reads the state of the eNBs and UEs from ns-3."""

    def __init__(self, enb_devices: Any, ue_devices: Any) -> None:
        self.ns = ns = load_ns3()
        self.enbs = _devices(ns, enb_devices, ns.LteEnbNetDevice, "enb_devices")
        self.ues = _devices(ns, ue_devices, ns.LteUeNetDevice, "ue_devices")
        self._station_of = {enb.GetCellId(): index for index, enb in enumerate(self.enbs)}
        self._reports = [ns.cppyy.gbl.optran_xr.Report(ue.GetPhy()) for ue in self.ues]
        self._bands, self._widths = zip(*map(self._band, self.enbs), strict=True)

    def positions(self, devices: list[Any]) -> Floats:
        """A row (x, y, height) for each device."""
        model = self.ns.MobilityModel
        places = [device.GetNode().GetObject[model]().GetPosition() for device in devices]
        return np.array([(place.x, place.y, place.z) for place in places])

    def stations(self) -> xr.Dataset:
        """The eNBs with the variables that a `Radio` reads."""
        x, y, height = self.positions(self.enbs).T
        phys = [enb.GetPhy() for enb in self.enbs]
        # A sub-band gets only its part of the power.
        parts = np.divide(self._widths, [enb.GetDlBandwidth() * BLOCK for enb in self.enbs])
        antennas = [phy.GetDlSpectrumPhy().GetAntenna() for phy in phys]
        facing = [self._attribute(antenna, "Orientation", "Double") for antenna in antennas]
        variables = {
            "x": x,
            "y": y,
            "height": height,
            "power": [phy.GetTxPower() for phy in phys] + 10 * np.log10(parts),
            "azimuth": 90 - np.array(facing, float),
            "band": list(self._bands),
            "bandwidth": list(self._widths),
        }
        return xr.Dataset({name: ("station", values) for name, values in variables.items()})

    def rx_power(self) -> Floats:
        """The UEs' latest RSRP reports as power over each cell's band, in dBm; NaN if not heard."""
        rsrp = [[report.Rsrp(cell) for cell in self._station_of] for report in self._reports]
        return np.array(rsrp) + 10 * np.log10(np.divide(self._widths, _SUBCARRIER))

    def serving(self) -> Integers:
        states = self.ns.LteUeRrc
        connected = (states.CONNECTED_NORMALLY, states.CONNECTED_PHY_PROBLEM)
        rrcs = [ue.GetRrc() for ue in self.ues]
        cells = [rrc.GetCellId() if rrc.GetState() in connected else None for rrc in rrcs]
        return np.array([self._station_of.get(cell, UNSERVED) for cell in cells], np.int32)

    def is_settled(self, terminal: int, station: int) -> bool:
        """Whether no RRC procedure is under way for a UE. A handover during one aborts ns-3."""
        ue, enb = self.ues[terminal].GetRrc(), self.enbs[station].GetRrc()
        rnti = ue.GetRnti()
        return bool(
            ue.GetState() == self.ns.LteUeRrc.CONNECTED_NORMALLY
            and enb.HasUeManager(rnti)
            and enb.GetUeManager(rnti).GetImsi() == ue.GetImsi()
            and enb.GetUeManager(rnti).GetState() == self.ns.UeManager.CONNECTED_NORMALLY
        )

    def preambles(self, station: int) -> tuple[int, float]:
        """The preambles that a cell keeps for handovers, and the seconds for which one is busy."""
        shared, attempts, window = (
            self._attribute(self.enbs[station].GetMac(), name)
            for name in ("NumberOfRaPreambles", "PreambleTransMax", "RaResponseWindowSize")
        )
        return _PREAMBLES - shared, attempts * (window + 5) / 1000

    def check_handovers(self) -> None:
        """Raise unless ns-3's own handover algorithm is off and all eNBs are joined by X2."""
        for enb in self.enbs:
            name = str(
                self._pointer_attribute(enb, "LteHandoverAlgorithm").GetInstanceTypeId().GetName()
            )
            if name != "ns3::NoOpHandoverAlgorithm":
                raise InputError(
                    f"The eNBs run {name}, which would undo the controller's handovers. Before "
                    "installing them, call "
                    "lte.SetHandoverAlgorithmType('ns3::NoOpHandoverAlgorithm')."
                )
        _check_x2(self)

    def _band(self, enb: Any) -> tuple[str, float]:
        """A label for an eNB's carrier and sub-band of hard frequency reuse, and its bandwidth."""
        reuse = self._pointer_attribute(enb, "LteFfrAlgorithm")
        blocks, part = enb.GetDlBandwidth(), 0
        if str(reuse.GetInstanceTypeId().GetName()) == "ns3::LteFrHardAlgorithm":
            # A cell type picks a third of the band, but only once the simulation has started.
            if third := self._attribute(reuse, "FrCellTypeId"):
                part, blocks = (third - 1) * (blocks // 3), blocks // 3
            else:
                part = self._attribute(reuse, "DlSubBandOffset")
                blocks = min(blocks, self._attribute(reuse, "DlSubBandwidth"))
        return f"{enb.GetDlEarfcn()}+{part}", blocks * BLOCK

    def _pointer_attribute(self, owner: Any, name: str) -> Any:
        pointer = self.ns.PointerValue()
        owner.GetAttribute(name, pointer)
        return pointer.GetObject()

    def _attribute(self, owner: Any, name: str, kind: str = "Uinteger") -> Any:
        value = getattr(self.ns, f"{kind}Value")()
        return value.Get() if owner.GetAttributeFailSafe(name, value) else None


class Handovers:
    """Starts handovers no faster than their target cells admit them, and counts the refusals."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self.requested = self.deferred = self._refused = 0
        self._preambles_busy_until: list[deque[float]] = [deque() for _ in cells.enbs]
        self._unanswered: dict[int, tuple[int, int]] = {}

    def start(self, terminal: int, source: int, target: int) -> None:
        cells, taken = self._cells, self._preambles_busy_until[target]
        now, (spare, seconds) = cells.ns.Simulator.Now().GetSeconds(), cells.preambles(target)
        while taken and taken[0] < now:
            taken.popleft()
        if len(taken) >= spare or not cells.is_settled(terminal, source):
            self.deferred += 1
            return
        self.refused()  # a new request must not hide the answer to this UE's last one
        rnti = cells.ues[terminal].GetRrc().GetRnti()
        # LteHelper.HandoverRequest would schedule this call. Made directly, no other event can
        # change the UE's state first.
        cells.enbs[source].GetRrc().SendHandoverRequest(rnti, cells.enbs[target].GetCellId())
        taken.append(now + seconds + 0.001)  # the request has to cross X2 first
        self._unanswered[terminal] = source, rnti
        self.requested += 1

    def refused(self) -> int:
        """The number of refusals so far.

        ns-3 traces only some refusals. But after any of them the UE is settled in its old cell.
        """
        for terminal, (source, rnti) in list(self._unanswered.items()):
            rrc = self._cells.ues[terminal].GetRrc()
            left = (rrc.GetCellId(), rrc.GetRnti()) != (self._cells.enbs[source].GetCellId(), rnti)
            if left or self._cells.is_settled(terminal, source):
                self._refused += not left
                del self._unanswered[terminal]
        return self._refused


def _devices(ns: Any, container: Any, kind: Any, argument: str) -> list[Any]:
    devices = []
    if isinstance(container, ns.NetDeviceContainer):
        devices = [container.Get(index).GetObject[kind]() for index in range(container.GetN())]
    if not devices or not all(devices):
        raise InputError(
            f"{argument} must be a NetDeviceContainer of {kind.__name__}s, as LteHelper installs."
        )
    return devices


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
