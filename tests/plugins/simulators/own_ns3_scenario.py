"""A user's own ns-3 script. It prints, as JSON, what ns-3 did under the controller."""

import doctest
import json

from ns import ns

import optran_xr as ox
from optran_xr.plugins.simulators import Ns3Controller


def nodes_at(places):
    nodes = ns.NodeContainer()
    nodes.Create(len(places))
    mobility = ns.MobilityHelper()
    mobility.SetMobilityModel("ns3::ConstantPositionMobilityModel")
    mobility.Install(nodes)
    for index, (x, y) in enumerate(places):
        nodes.Get(index).GetObject[ns.MobilityModel]().SetPosition(ns.Vector(x, y, 0))
    return nodes


def refusal(call, *arguments):
    try:
        call(*arguments)
    except ox.InputError as error:
        return str(error)
    return ""


ns.Config.SetDefault("ns3::LteEnbRrc::SrsPeriodicity", ns.UintegerValue(10))
lte, epc = ns.CreateObject[ns.LteHelper](), ns.CreateObject[ns.PointToPointEpcHelper]()
lte.SetEpcHelper(epc)
enb_nodes = nodes_at([(0, 0), (200, 0)])
ue_nodes = nodes_at([(x, 0) for x in (10, 20, 30, 40, 93, 95, 97, 160, 170, 180)])
enbs, ues = lte.InstallEnbDevice(enb_nodes), lte.InstallUeDevice(ue_nodes)
ns.InternetStackHelper().Install(ue_nodes)
epc.AssignUeIpv4Address(ues)
lte.AttachToClosestEnb(ues, enbs)
seen = {"no_x2": refusal(Ns3Controller, enbs, ues), "swapped": refusal(Ns3Controller, ues, enbs)}
lte.AddX2Interface(enb_nodes)
lte.SetHandoverAlgorithmType("ns3::A3RsrpHandoverAlgorithm")
seen["a3"] = refusal(Ns3Controller, lte.InstallEnbDevice(nodes_at([(1e5, 0)])), ues)


def now():
    return ns.Simulator.Now().GetSeconds()


def cell_ids():
    rrcs = (ues.Get(ue).GetObject[ns.LteUeNetDevice]().GetRrc() for ue in range(ues.GetN()))
    return [rrc.GetCellId() for rrc in rrcs]


control = Ns3Controller(enbs, ues, 5, handover_cost=100, record=True)
target = enbs.Get(1).GetObject[ns.LteEnbNetDevice]().GetRrc()
control.run(0.5)
target.SetAttribute("AdmitHandoverRequest", ns.BooleanValue(False))
control.run(0.4, period=0.2)
seen["refused"] = {"cells": cell_ids(), "serving": control.serving().tolist()}
target.SetAttribute("AdmitHandoverRequest", ns.BooleanValue(True))
control.run(0.4, period=0.2)
seen["admitted"] = {"cells": cell_ids(), "requested": control.requested, "refused": control.refused}
seen["proof"] = str(ox.verify(control.controller.history()))
seen["srs"] = refusal(Ns3Controller(enbs, ues, [10, 0]).step)

# The docstring's example needs a scenario, so doctest skips it.
names, began = {"Ns3Controller": Ns3Controller, "enb_devices": enbs, "ue_devices": ues}, now()
for example in doctest.DocTestParser().get_examples(Ns3Controller.__doc__):
    exec(example.source, names)
seen["example"] = now() - began
print(json.dumps(seen))
ns.Simulator.Destroy()
