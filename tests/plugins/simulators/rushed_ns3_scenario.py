"""16 UEs that all have to change cell at once. It prints, as JSON, how many each cell held."""

import json

import numpy as np
from ns import ns

import optran_xr as ox
from optran_xr.plugins.simulators import Ns3Controller


def nodes_at(places):
    nodes = ns.NodeContainer()
    nodes.Create(len(places))
    ns.MobilityHelper().Install(nodes)
    for index, place in enumerate(places):
        nodes.Get(index).GetObject[ns.MobilityModel]().SetPosition(ns.Vector(*place))
    return nodes


def loads_after(seconds):
    ns.Simulator.Stop(ns.Seconds(seconds))
    ns.Simulator.Run()
    return np.bincount(control.serving(), minlength=3).tolist()


ns.Config.SetDefault("ns3::LteSpectrumPhy::CtrlErrorModelEnabled", ns.BooleanValue(False))
ns.Config.SetDefault("ns3::LteUePhy::EnableRlfDetection", ns.BooleanValue(False))
lte, epc = ns.CreateObject[ns.LteHelper](), ns.CreateObject[ns.PointToPointEpcHelper]()
lte.SetEpcHelper(epc)
enb_nodes = nodes_at([(-100, 0, 10), (0, 150, 30), (100, 0, 10)])
ue_nodes = nodes_at([(x, 0, 1.5) for x in range(-8, 8)])
enbs, ues = lte.InstallEnbDevice(enb_nodes), lte.InstallUeDevice(ue_nodes)
# The farthest cell is by far the strongest, and the controller is not told.
enbs.Get(1).GetObject[ns.LteEnbNetDevice]().GetPhy().SetTxPower(46)
ns.InternetStackHelper().Install(ue_nodes)
epc.AssignUeIpv4Address(ues)
lte.AddX2Interface(enb_nodes)
lte.Attach(ues, enbs.Get(0))

control = Ns3Controller(enbs, ues, solver="fair", record=True)
seen = {"before_any_report": len(control.step().handovers)}
for ue in range(ues.GetN()):
    lte.HandoverRequest(ns.Seconds(0.3), ues.Get(ue), enbs.Get(0), enbs.Get(2))
seen["unpaced"], seen["paced"] = loads_after(0.5), []
for _ in range(3):
    control.step()
    seen["paced"].append(loads_after(0.25))
seen["counts"] = [control.requested, control.deferred, control.refused]
history = control.controller.history()
ox.verify(history)

radio = ox.Radio("free-space", frequency=2.12e9)  # ns-3's default channel
modelled = Ns3Controller(enbs, ues, solver="fair", radio=radio, record=True)
modelled.step()
sinr = [ox.metrics(each)["sinr"][0, -1] for each in (history, modelled.controller.history())]
seen["decibels_apart"] = float(abs(sinr[0] - sinr[1]).max())
print(json.dumps(seen))
ns.Simulator.Destroy()
