"""The ready LTE scenario: a replay, UDP traffic and one policy. A process can run it once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from itertools import groupby
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.plugins.simulators.measurements import label_run
from optran_xr.plugins.simulators.ns3_controller import (
    Cells,
    Ns3Controller,
    advance,
    load_ns3,
    srs_periodicity,
)
from optran_xr.plugins.simulators.ns3_replay import Replay
from optran_xr.solvers.problem import ABSENT, Floats

# Before the measurements, with everything at rest: attach, then take the policy's first cells.
_ATTACH, _SETTLE = 0.3, 0.5
_PACKET_BYTES, _PORT = 1000, 9000
_MAST_HEIGHT, _UE_HEIGHT = 30.0, 1.5
_SILENT_DBM = -100.0
_GROUP_SIZES = {6: 1, 15: 2, 25: 2, 50: 3, 75: 4, 100: 4}
_COUNTS = ("handovers", "failed_handovers", "link_failures")
# A macro cell: 128.1 + 37.6 log10(km) dB of path loss.
_MACRO_CELL = {
    "ns3::LteEnbPhy::TxPower": 46,
    "ns3::LteUePhy::TxPower": 23,
    "ns3::LogDistancePropagationLossModel::Exponent": 3.76,
    "ns3::LogDistancePropagationLossModel::ReferenceLoss": 15.3,
}
# ns-3 sends control over the whole band. Sub-bands stand for carriers, which share nothing.
_OWN_CONTROL_CHANNELS = {
    "ns3::LteSpectrumPhy::CtrlErrorModelEnabled": False,
    "ns3::LteUePhy::EnableRlfDetection": False,
}


@dataclass(frozen=True)
class LteSettings:
    """The settings of the network, checked on construction. See `simulate_ns3`."""

    rate: float
    bands: int
    resource_blocks: int
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.rate, Real) or not 1e3 <= self.rate <= 1e8:
            raise InputError(f"rate must be from 1e3 to 1e8 bit/s, not {self.rate!r}.")
        if self.resource_blocks not in _GROUP_SIZES:
            raise InputError(
                f"resource_blocks must be one of {', '.join(map(str, _GROUP_SIZES))}, "
                f"not {self.resource_blocks!r}."
            )
        groups = self.resource_blocks // _GROUP_SIZES[self.resource_blocks]
        if not isinstance(self.bands, Integral) or not 1 <= self.bands <= groups:
            raise InputError(
                f"bands must be a whole number from 1 to {groups} with {self.resource_blocks} "
                f"resource blocks, not {self.bands!r}."
            )

    @property
    def band_width(self) -> int:
        """The resource blocks of one sub-band: whole groups, as the scheduler hands them out."""
        size = _GROUP_SIZES[self.resource_blocks]
        return self.resource_blocks // size // self.bands * size


def load_bindings() -> None:
    """Import ns-3 and compile the counter: the slow part, which forked runs inherit."""
    load_ns3().cppyy.cppdef(files(__package__).joinpath("ns3_counter.h").read_text("utf-8"))


def measure(
    replay: Replay, radio: LteSettings, policy: str, seed: int, options: Mapping[str, Any]
) -> xr.Dataset:
    """Build the network, run it to the end of the replay, and return what ns-3 measured."""
    network = _Network(replay, radio, policy == "a3", seed)
    ns, cells, counter = network.ns, network.cells, network.counter
    control = None
    if policy != "a3":
        # All cells are alike and the loss grows with distance, so the nearest is the strongest.
        chosen = {"solver": "nearest"} if policy == "strongest" else {"solver": policy, **options}
        control = Ns3Controller(network.enb_devices, network.ue_devices, **chosen)

    def decide(index: int) -> dict[str, Any]:
        if control is None:
            return {}
        capacity = np.inf if policy == "strongest" else replay.capacity[index]
        control.controller.update(capacity=capacity, on=replay.on[index])
        demand = None if replay.demand is None else replay.demand[index]
        step = control.step(active=replay.present[index], demand=demand)
        return {} if policy == "strongest" else {"assignment": step.assignment}

    def totals() -> tuple[Floats, Floats]:
        counts = [getattr(counter, name) for name in _COUNTS]
        return np.array([sink.GetTotalRx() for sink in network.sinks]), np.array(counts)

    advance(ns, _ATTACH)
    decide(0)
    advance(ns, _SETTLE)
    rows = []
    for index, present in enumerate(replay.present):
        network.set_off(index)
        row, before = decide(index), totals()
        advance(ns, replay.period)
        received, counts = (now - then for now, then in zip(totals(), before, strict=True))
        serving = np.where(present, cells.serving(), ABSENT)
        amounts = None if replay.demand is None else replay.demand[index, serving >= 0]
        row |= {
            "throughput": np.where(present, 8 * received / replay.period, np.nan),
            "serving": serving,
            "load": np.bincount(serving[serving >= 0], amounts, len(cells.enbs)),
            "capacity": replay.capacity[index],
        }
        rows.append(row | dict(zip(_COUNTS, counts, strict=True)))
    time = replay.period * np.arange(len(replay))
    return label_run(rows, time, replay.terminal_labels, replay.station_labels, "s")


def choose_bands(positions: Floats, bands: int) -> list[int]:
    """A sub-band for each station in turn: the one whose nearest user is farthest away."""
    distance = np.full((bands, len(positions)), np.inf)
    chosen = []
    for station, position in enumerate(positions):
        chosen.append(band := int(distance[:, station].argmax()))
        distance[band] = np.minimum(distance[band], np.hypot(*(positions - position).T))
    return chosen


class _Network:
    """The ns-3 objects. They live as long as Python holds them, so all are attributes."""

    def __init__(self, replay: Replay, radio: LteSettings, a3: bool, seed: int) -> None:
        self.ns = ns = load_ns3()
        self.replay, self.radio = replay, radio
        self._configure(seed)
        self.lte = lte = ns.CreateObject[ns.LteHelper]()
        self.epc = ns.CreateObject[ns.PointToPointEpcHelper]()
        lte.SetEpcHelper(self.epc)
        lte.SetHandoverAlgorithmType(f"ns3::{'A3Rsrp' if a3 else 'NoOp'}HandoverAlgorithm")
        lte.SetPathlossModelType(ns.TypeId.LookupByName("ns3::LogDistancePropagationLossModel"))
        self.enb_nodes, self.masts = self._nodes(replay.stations[0], _MAST_HEIGHT)
        self.ue_nodes, self.movers = self._nodes(replay.terminals[0], _UE_HEIGHT)
        self.enb_devices = self._install_enbs()
        self.ue_devices = lte.InstallUeDevice(self.ue_nodes)
        self.cells = Cells(self.enb_devices, self.ue_devices)
        self.power = self.cells.enbs[0].GetPhy().GetTxPower()
        self._switch(0)
        self.sinks = self._install_traffic()
        lte.AddX2Interface(self.enb_nodes)
        distance = np.linalg.norm(replay.terminals[0, :, None] - replay.stations[0], axis=-1)
        for ue, enb in enumerate(np.where(replay.on[0], distance, np.inf).argmin(axis=1).tolist()):
            lte.Attach(self.ue_devices.Get(ue), self.enb_devices.Get(enb))
        self.counter = ns.cppyy.gbl.optran_xr.Counter()
        self.counter.Connect()

    def set_off(self, index: int) -> None:
        """Give everything the velocity that takes it to the next step's place."""
        replay = self.replay
        for models, paths in ((self.movers, replay.terminals), (self.masts, replay.stations)):
            velocities = (paths[index + 1] - paths[index]) / replay.period
            for model, (east, north) in zip(models, velocities.tolist(), strict=True):
                model.SetVelocity(self.ns.Vector(east, north, 0))
        self._switch(index)

    def _switch(self, index: int) -> None:
        for enb, on in zip(self.cells.enbs, self.replay.on[index], strict=True):
            enb.GetPhy().SetTxPower(self.power if on else _SILENT_DBM)

    def _configure(self, seed: int) -> None:
        ns, radio = self.ns, self.radio
        ns.RngSeedManager.SetRun(seed + 1)
        attributes: dict[str, Any] = {
            **_MACRO_CELL,
            **(_OWN_CONTROL_CHANNELS if radio.bands > 1 else {}),
            "ns3::LteEnbNetDevice::DlBandwidth": radio.resource_blocks,
            "ns3::LteEnbNetDevice::UlBandwidth": radio.resource_blocks,
            "ns3::LteFrHardAlgorithm::UlSubBandwidth": radio.resource_blocks,
            # A baseline may put every UE in one cell.
            "ns3::LteEnbRrc::SrsPeriodicity": srs_periodicity(self.replay.present.shape[1]),
            **radio.attributes,
        }
        for name, value in attributes.items():
            text = str(value).lower() if isinstance(value, bool) else str(value)
            if not ns.Config.SetDefaultFailSafe(name, ns.StringValue(text)):
                raise InputError(f"ns-3 has no attribute {name!r} that takes {text!r}.")

    def _nodes(self, positions: Floats, height: float) -> tuple[Any, list[Any]]:
        ns = self.ns
        nodes = ns.NodeContainer()
        nodes.Create(len(positions))
        mobility = ns.MobilityHelper()
        mobility.SetMobilityModel("ns3::ConstantVelocityMobilityModel")
        mobility.Install(nodes)
        kind = ns.ConstantVelocityMobilityModel
        models = [nodes.Get(index).GetObject[kind]() for index in range(len(positions))]
        for model, (x, y) in zip(models, positions.tolist(), strict=True):
            model.SetPosition(ns.Vector(x, y, height))
        return nodes, models

    def _install_enbs(self) -> Any:
        ns, lte, width = self.ns, self.lte, self.radio.band_width
        devices = ns.NetDeviceContainer()
        for station, band in enumerate(choose_bands(self.replay.stations[0], self.radio.bands)):
            if self.radio.bands > 1:
                lte.SetFfrAlgorithmType("ns3::LteFrHardAlgorithm")
                lte.SetFfrAlgorithmAttribute("DlSubBandOffset", ns.UintegerValue(band * width))
                lte.SetFfrAlgorithmAttribute("DlSubBandwidth", ns.UintegerValue(width))
            devices.Add(lte.InstallEnbDevice(ns.NodeContainer(self.enb_nodes.Get(station))))
        return devices

    def _install_traffic(self) -> list[Any]:
        """A steady UDP stream from the gateway to each UE while present, scaled by its demand."""
        ns, replay = self.ns, self.replay
        ns.InternetStackHelper().Install(self.ue_nodes)
        addresses = self.epc.AssignUeIpv4Address(self.ue_devices)
        demand = replay.present.astype(float) if replay.demand is None else replay.demand
        rates = self.radio.rate * demand / (demand[replay.present].mean() or 1.0)
        anywhere = ns.InetSocketAddress(ns.Ipv4Address.GetAny(), _PORT).ConvertTo()
        receiver = ns.PacketSinkHelper("ns3::UdpSocketFactory", anywhere)
        sinks = []
        for ue in range(rates.shape[1]):
            sinks.append(receiver.Install(self.ue_nodes.Get(ue)).Get(0).GetObject[ns.PacketSink]())
            start, stop = _ATTACH, _ATTACH + _SETTLE
            for rate, steps in groupby(rates[:, ue].tolist()):
                stop += replay.period * len(list(steps))
                if rate > 0:
                    self._stream(addresses.GetAddress(ue).ConvertTo(), rate, start, stop)
                start = stop
        return sinks

    def _stream(self, address: Any, rate: float, start: float, stop: float) -> None:
        ns = self.ns
        sender = ns.UdpClientHelper(address, _PORT)
        interval = min(8 * _PACKET_BYTES / rate, stop)
        sender.SetAttribute("Interval", ns.TimeValue(ns.Seconds(interval)))
        sender.SetAttribute("PacketSize", ns.UintegerValue(_PACKET_BYTES))
        sender.SetAttribute("MaxPackets", ns.UintegerValue(0))
        application = sender.Install(self.epc.GetPgwNode())
        application.Start(ns.Seconds(start))
        application.Stop(ns.Seconds(stop))
