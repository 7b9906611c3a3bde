"""The built-in LTE scenario: a replay, UDP traffic and one policy. A process can run it once."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.methods import SOLVERS, Method
from optran_xr.plugins.simulators.measurements import label_run
from optran_xr.plugins.simulators.ns3_cells import BLOCK, Cells, advance, load_ns3, srs_periodicity
from optran_xr.plugins.simulators.ns3_controller import MAX_EFFICIENCY, Ns3Controller
from optran_xr.plugins.simulators.ns3_plan import Player, plan_replay
from optran_xr.plugins.simulators.ns3_replay import Replay
from optran_xr.plugins.simulators.policies import Policy
from optran_xr.radio import Radio
from optran_xr.solvers.problem import ABSENT

# Seconds before the measurements, with nothing moving: to attach, and for the first handovers.
_ATTACH, _SETTLE = 0.3, 0.5
_PACKET_BYTES, _PORT = 1000, 9000
_MAST_HEIGHT, _UE_HEIGHT = 30.0, 1.5
_SILENT_DBM = -100.0
_GROUP_SIZES = {6: 1, 15: 2, 25: 2, 50: 3, 75: 4, 100: 4}  # resource blocks in a scheduled group
_FEWEST_BLOCKS_TO_DIVIDE = 15  # below it, ns-3's frequency reuse fails an assertion
# For each setting of a3 that ns-3's own algorithm has: its attribute, and how its value is written.
_A3_ATTRIBUTES = {
    "hysteresis": ("ns3::A3RsrpHandoverAlgorithm::Hysteresis", "{}"),
    "time_to_trigger": ("ns3::A3RsrpHandoverAlgorithm::TimeToTrigger", "{}s"),
    "filter_coefficient": ("ns3::LteEnbRrc::RsrpFilterCoefficient", "{:.0f}"),
}
NS3_A3, OUR_A3 = "ns-3's own A3", "optran_xr's a3"
# The sector of TR 36.814, as in `Radio`.
_SECTOR = {"Beamwidth": 70.0, "MaxAttenuation": 25.0}
_POWER = "ns3::LteEnbPhy::TxPower"
# A macro cell: 128.1 + 37.6 log10(km) dB of path loss.
_MACRO_CELL = {
    _POWER: 46,
    "ns3::LteUePhy::TxPower": 23,
    "ns3::LogDistancePropagationLossModel::Exponent": 3.76,
    "ns3::LogDistancePropagationLossModel::ReferenceLoss": 15.3,
}
# ns-3 sends the control channel over the whole band, so sub-bands would interfere there. They stand
# for separate carriers, so that interference is switched off.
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
        if self.bands > 1 and self.resource_blocks < _FEWEST_BLOCKS_TO_DIVIDE:
            raise InputError(
                f"resource_blocks must be at least {_FEWEST_BLOCKS_TO_DIVIDE} for {self.bands} "
                f"bands: ns-3 cannot divide {self.resource_blocks}. Raise it, or use one band."
            )

    def for_stations(self, replay: Replay) -> "LteSettings":
        """With a sub-band for each band that the stations name, if they name several."""
        named = int(replay.masts["band"].max()) + 1
        if named > 1 and self.bands not in (1, named):
            raise InputError(
                f"bands is {self.bands}, but the stations name {named} bands. Leave it out."
            )
        return replace(self, bands=max(named, self.bands))

    @property
    def band_width(self) -> int:
        """The resource blocks of one sub-band: whole groups, as the scheduler hands them out."""
        size = _GROUP_SIZES[self.resource_blocks]
        return self.resource_blocks // size // self.bands * size


def native_attributes(method: Method) -> dict[str, Any] | None:
    """The attributes that make ns-3's own A3 behave as this method, or None if none can."""
    if method.solver is not SOLVERS["a3"] or not method.settings.keys() <= _A3_ATTRIBUTES.keys():
        return None
    if method.settings.get("filter_coefficient", 0) % 1:  # ns-3 takes whole numbers
        return None
    return {
        name: form.format(method.settings[setting])
        for setting, (name, form) in _A3_ATTRIBUTES.items()
        if setting in method.settings
    }


def implementation(method: Method) -> str:
    """Whose code decides the handovers of this method."""
    if method.solver is not SOLVERS["a3"]:
        return "optran_xr"
    return OUR_A3 if native_attributes(method) is None else NS3_A3


def measure(replay: Replay, settings: LteSettings, policy: Policy, seed: int) -> xr.Dataset:
    """Build the network, run it to the end of the replay, and return what ns-3 measured."""
    native = native_attributes(policy.method)
    network = _LteNetwork(replay, settings, native, seed)
    cells, counter, control = network.cells, network.counter, None
    player = None
    if native is None:
        options = policy.with_fixed_capacity()
        if policy.method.solver.sees == "trace":
            player = Player(plan_of(replay, settings, policy))
            options = {"solver": {"solver": player.stations, "cost": "distance"}}
        control = Ns3Controller(network.enb_devices, network.ue_devices, np.inf, **options)
    limits = replay.limits(policy)

    def decide(index: int) -> dict[str, Any]:
        if control is None:
            return {}
        if player:
            player.step = index
        control.controller.update(capacity=limits[index])
        demand = None if replay.demand is None else replay.demand[index]
        step = control.step(active=replay.present[index], demand=demand)
        return {} if policy.is_baseline else {"assignment": step.assignment}

    def totals() -> dict[str, Any]:
        refused = counter.refused_handovers if control is None else control.refused
        received_bits = 8 * np.array([sink.GetTotalRx() for sink in network.sinks])
        return {
            "throughput": received_bits / replay.period,
            "handovers": counter.handovers,
            "failed_handovers": counter.failed_handovers + refused,
            "refused_handovers": refused,
            "deferred_handovers": 0 if control is None else control.deferred,
            "link_failures": counter.link_failures,
        }

    advance(_ATTACH)
    decide(0)
    advance(_SETTLE)
    rows, settling = [], counter.handovers
    for index, present in enumerate(replay.present):
        network.start_step(index)
        before, row = totals(), decide(index)
        advance(replay.period)
        row |= {name: total - before[name] for name, total in totals().items()}
        serving = np.where(present, cells.serving(), ABSENT)
        amounts = None if replay.demand is None else replay.demand[index, serving >= 0]
        row |= {
            "throughput": np.where(present, row["throughput"], np.nan),
            "serving": serving,
            "load": np.bincount(serving[serving >= 0], amounts, len(cells.enbs)),
            "capacity": (replay.capacity if policy.is_baseline else limits)[index],
            "settling_handovers": 0 if index else settling,
        }
        rows.append(row)
    time = replay.period * np.arange(len(replay))
    return label_run(rows, time, replay.terminal_labels, replay.station_labels, "s")


def plan_of(replay: Replay, settings: LteSettings, policy: Policy) -> Integers:
    """What a policy that sees the whole trace plans, on the `Radio` that describes this network."""
    blocks = settings.band_width if settings.bands > 1 else settings.resource_blocks
    power = float(settings.attributes.get(_POWER, _MACRO_CELL[_POWER]))
    # A sub-band gets only its part of the power.
    part = 10 * np.log10(blocks / settings.resource_blocks)
    masts = {
        "power": np.nan_to_num(replay.masts["power"], nan=power) + part,
        "gain": np.nan_to_num(replay.masts["gain"]),
        "height": np.nan_to_num(replay.masts["height"], nan=_MAST_HEIGHT),
        "azimuth": replay.masts["azimuth"],
        "band": _bands(replay, settings),
    }
    radio = Radio("macro", bandwidth=blocks * BLOCK, max_efficiency=MAX_EFFICIENCY)
    described = xr.Dataset({name: ("station", values) for name, values in masts.items()})
    return plan_replay(replay, described, radio, policy)


def _bands(replay: Replay, settings: LteSettings) -> list[int]:
    named = replay.masts["band"].tolist()
    return named if any(named) else choose_bands(replay.stations[0], settings.bands)


def choose_bands(positions: Floats, bands: int) -> list[int]:
    """Give each station in turn the sub-band whose nearest station so far is farthest away."""
    distance = np.full((bands, len(positions)), np.inf)
    chosen = []
    for station, position in enumerate(positions):
        chosen.append(band := int(distance[:, station].argmax()))
        distance[band] = np.minimum(distance[band], np.hypot(*(positions - position).T))
    return chosen


class _LteNetwork:
    """The ns-3 objects. Each lives only while Python holds it, so all are kept as attributes."""

    def __init__(
        self, replay: Replay, radio: LteSettings, a3: Mapping[str, Any] | None, seed: int
    ) -> None:
        self.ns = ns = load_ns3()
        self.replay, self.radio = replay, radio
        self._configure(seed, a3 or {})
        self.lte = lte = ns.CreateObject[ns.LteHelper]()
        self.epc = ns.CreateObject[ns.PointToPointEpcHelper]()
        lte.SetEpcHelper(self.epc)
        lte.SetHandoverAlgorithmType(f"ns3::{'NoOp' if a3 is None else 'A3Rsrp'}HandoverAlgorithm")
        lte.SetPathlossModelType(ns.TypeId.LookupByName("ns3::LogDistancePropagationLossModel"))
        heights = np.nan_to_num(replay.masts["height"], nan=_MAST_HEIGHT)
        self.enb_nodes, self.masts = self._nodes(replay.stations[0], heights)
        self.ue_nodes, self.ue_mobility = self._nodes(replay.terminals[0], _UE_HEIGHT)
        self.enb_devices = self._install_enbs()
        self.ue_devices = lte.InstallUeDevice(self.ue_nodes)
        self.cells = Cells(self.enb_devices, self.ue_devices)
        usual = self.cells.enbs[0].GetPhy().GetTxPower()
        self.power = np.nan_to_num(replay.masts["power"], nan=usual)
        self.power += np.nan_to_num(replay.masts["gain"])
        self._switch(0)
        self.sinks = self._install_traffic()
        lte.AddX2Interface(self.enb_nodes)
        for ue, ue_model in enumerate(self.ue_mobility):
            lte.Attach(self.ue_devices.Get(ue), self.enb_devices.Get(self._strongest(ue_model)))
        self.counter = ns.cppyy.gbl.optran_xr.Counter()
        self.counter.Connect()

    def start_step(self, index: int) -> None:
        """Set each node's velocity to reach its next position, and switch cells on or off."""
        replay = self.replay
        for models, paths in ((self.ue_mobility, replay.terminals), (self.masts, replay.stations)):
            velocities = (paths[index + 1] - paths[index]) / replay.period
            for model, (east, north) in zip(models, velocities.tolist(), strict=True):
                model.SetVelocity(self.ns.Vector(east, north, 0))
        self._switch(index)

    def _switch(self, index: int) -> None:
        powers = np.where(self.replay.on[index], self.power, _SILENT_DBM)
        for enb, power in zip(self.cells.enbs, powers.tolist(), strict=True):
            enb.GetPhy().SetTxPower(power)

    def _strongest(self, ue_model: Any) -> int:
        """The cell that a UE would select, by ns-3's own loss model and antennas."""
        ns, loss = self.ns, self.lte.GetDownlinkSpectrumChannel().GetPropagationLossModel()
        powers = []
        for enb, mast in zip(self.cells.enbs, self.masts, strict=True):
            antenna = enb.GetPhy().GetDlSpectrumPhy().GetAntenna().GetObject[ns.AntennaModel]()
            gain = antenna.GetGainDb(ns.Angles(ue_model.GetPosition(), mast.GetPosition()))
            ends = (model.GetObject[ns.MobilityModel]() for model in (mast, ue_model))
            powers.append(loss.CalcRxPower(enb.GetPhy().GetTxPower() + gain, *ends))
        return int(np.argmax(powers))

    def _configure(self, seed: int, a3: Mapping[str, Any]) -> None:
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
            **a3,
        }
        for name, value in attributes.items():
            text = str(value).lower() if isinstance(value, bool) else str(value)
            if not ns.Config.SetDefaultFailSafe(name, ns.StringValue(text)):
                raise InputError(f"ns-3 has no attribute {name!r} that takes {text!r}.")

    def _nodes(self, positions: Floats, height: Floats | float) -> tuple[Any, list[Any]]:
        ns = self.ns
        nodes = ns.NodeContainer()
        nodes.Create(len(positions))
        mobility = ns.MobilityHelper()
        mobility.SetMobilityModel("ns3::ConstantVelocityMobilityModel")
        mobility.Install(nodes)
        kind = ns.ConstantVelocityMobilityModel
        models = [nodes.Get(index).GetObject[kind]() for index in range(len(positions))]
        places = np.column_stack([positions, np.broadcast_to(height, len(positions))])
        for model, place in zip(models, places.tolist(), strict=True):
            model.SetPosition(ns.Vector(*place))
        return nodes, models

    def _install_enbs(self) -> Any:
        ns, lte, width = self.ns, self.lte, self.radio.band_width
        devices = ns.NetDeviceContainer()
        bands, azimuths = _bands(self.replay, self.radio), self.replay.masts["azimuth"].tolist()
        for station, (band, azimuth) in enumerate(zip(bands, azimuths, strict=True)):
            kind = "Isotropic" if np.isnan(azimuth) else "Parabolic"
            lte.SetEnbAntennaModelType(f"ns3::{kind}AntennaModel")
            if not np.isnan(azimuth):
                # ns-3 counts anticlockwise from east.
                for name, value in (_SECTOR | {"Orientation": (90 - azimuth) % 360}).items():
                    lte.SetEnbAntennaModelAttribute(name, ns.DoubleValue(value))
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
