"""The utilisation that `metrics(traffic=)` predicts, beside the resource blocks that ns-3 used.

Run as `python -m benchmarks.utilisation [SEED]`, for the table in docs/planning.md. It needs ns-3,
and takes about two minutes. Four cells share one band and serve 32 terminals that stand still,
whose traffic rises in steps.
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

import optran_xr as ox
from optran_xr.options import Options
from optran_xr.plugins import simulators
from optran_xr.plugins.simulators.ns3_cells import BLOCK, load_ns3
from optran_xr.plugins.simulators.ns3_controller import MAX_EFFICIENCY
from optran_xr.plugins.simulators.ns3_network import LteSettings, measure
from optran_xr.plugins.simulators.ns3_replay import make_replay
from optran_xr.plugins.simulators.policies import resolve_policies

MEAN_TRAFFIC = np.array([100e3, 200e3, 250e3])  # bit/s
STEPS, PERIOD, START = 5, 0.5, 0.8  # for each traffic; the first step only lets the queues settle
BLOCKS, USABLE_BLOCKS = 25, 24  # the scheduler hands out pairs
# What ns-3 delivers of Shannon's rate with full buffers on one band: see docs/simulators.md.
EFFICIENCY = 0.45

# A data frame has power only in the resource blocks that it uses. `room` counts the bits that
# those blocks could have carried.
COUNTER = """
namespace utilisation {
std::map<std::pair<int, int>, long> blocks, room;  // by step and cell
double start, period;

int Step() { return (ns3::Simulator::Now().GetSeconds() - start) / period; }
void Sent(ns3::Ptr<ns3::SpectrumSignalParameters> signal) {
    auto frame = ns3::DynamicCast<ns3::LteSpectrumSignalParametersDataFrame>(signal);
    if (!frame || !ns3::DynamicCast<ns3::LteEnbNetDevice>(frame->txPhy->GetDevice())) return;
    for (int block = 0; block < frame->psd->GetValuesN(); block++)
        blocks[{Step(), frame->cellId}] += (*frame->psd)[block] > 0;
}
void Scheduled(std::string path, ns3::DlSchedulingCallbackInfo grant) {
    auto node = ns3::NodeList::GetNode(std::stoi(path.substr(std::strlen("/NodeList/"))));
    int cell = ns3::DynamicCast<ns3::LteEnbNetDevice>(node->GetDevice(0))->GetCellId();
    room[{Step(), cell}] += 8 * (grant.sizeTb1 + grant.sizeTb2);
}
void Listen() {
    ns3::Config::ConnectWithoutContext("/ChannelList/*/$ns3::SpectrumChannel/TxSigParams",
                                       ns3::MakeCallback(&Sent));
    ns3::Config::Connect("/NodeList/*/DeviceList/*/ComponentCarrierMap/*/LteEnbMac/DlScheduling",
                         ns3::MakeCallback(&Scheduled));
}
void CountFrom(double first, double length) {
    start = first, period = length;
    ns3::Simulator::Schedule(ns3::Seconds(start), &Listen);
}
long Blocks(int step, int cell) { return blocks[{step, cell}]; }
long Room(int step, int cell) { return room[{step, cell}]; }
}
"""


def simulated(trace: xr.Dataset, stations: xr.Dataset, traffic: xr.DataArray) -> xr.Dataset:
    """Over (level, ...): the share of blocks used, their bit/s, those delivered, and the cells."""
    levels, cells = traffic.sizes["time"], stations.sizes["station"]
    held = np.minimum(np.arange(levels * STEPS + 1) // STEPS, levels - 1)
    played = trace.assign(demand=traffic).isel(time=held)
    played["time"] = PERIOD * np.arange(len(held))
    replay = make_replay(played, stations, np.inf, None, PERIOD, Options(split=False))
    ns = load_ns3()
    ns.cppyy.cppdef(COUNTER)
    counter = ns.cppyy.gbl.utilisation
    counter.CountFrom(START, PERIOD)
    policy = resolve_policies(["a3"], None, {})["a3"]
    run = measure(replay, LteSettings(float(traffic.mean()), 1, BLOCKS), policy, 0)

    def settled(values: ArrayLike) -> np.ndarray:
        return np.reshape(values, (levels, STEPS, -1))[:, 1:].mean(axis=1)

    def per_second(count: Callable[[int, int], int]) -> np.ndarray:
        steps_and_cells = np.ndindex(len(replay), cells)
        return settled([count(step, 1 + cell) for step, cell in steps_and_cells]) / PERIOD

    return xr.Dataset(
        {
            "used": (("time", "station"), per_second(counter.Blocks) / (1000 * USABLE_BLOCKS)),
            "room": (("time", "station"), per_second(counter.Room)),
            "delivered": (("time", "terminal"), settled(run["throughput"].values)),
            "serving": (("time", "terminal"), settled(run["serving"].values)),
        }
    )


def main(seed: int = 0) -> None:
    trace, stations = simulators.hotspot(seed=seed)
    trace = trace.sel(time=[5.0] * len(MEAN_TRAFFIC)).assign_coords(time=range(len(MEAN_TRAFFIC)))
    stations["height"] = "station", np.full(stations.sizes["station"], 30.0)
    # Equal streams would all send their packets in the same millisecond.
    shares = np.random.default_rng(seed).permutation(np.linspace(0.5, 1.5, trace.sizes["terminal"]))
    traffic = xr.DataArray(np.outer(MEAN_TRAFFIC, shares), dims=("time", "terminal"))
    radio = ox.Radio("macro", bandwidth=BLOCKS * BLOCK, max_efficiency=MAX_EFFICIENCY)
    result = ox.assign(trace, stations, radio=radio, solvers="strongest").isel(solver=0)
    found = simulated(trace, stations, traffic)
    cell = xr.DataArray(np.arange(stations.sizes["station"]), dims="station")
    carried = found["delivered"].where(found["serving"] == cell).sum("terminal")
    columns = {
        "terminals": result["load"],
        "predicted": ox.metrics(result, traffic=traffic)["utilisation"],
        "scaled": ox.metrics(result, traffic=traffic / EFFICIENCY)["utilisation"],
        "ns-3, full blocks": found["used"] * carried / found["room"],
        "ns-3, used": found["used"],
    }
    rows = pd.MultiIndex.from_product([MEAN_TRAFFIC / 1e3, stations["station"].values])
    table = pd.DataFrame({name: each.values.ravel() for name, each in columns.items()}, rows)
    print(table.rename_axis(["kbit/s", "cell"]).round(3).to_string())
    delivered = found["delivered"].sum("terminal") / traffic.sum("terminal")
    print("Share of the traffic that ns-3 delivered:", delivered.values.round(3))
    print(
        "Share on the same cell:", (found["serving"].values == result["assignment"].values).mean()
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
