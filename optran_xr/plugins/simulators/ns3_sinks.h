// Sinks for ns-3's trace sources. They cannot be written in Python.
#include <map>
#include <memory>
#include <set>

namespace optran_xr {

// Counts handovers and link failures, whether we or ns-3 caused them.
struct Counter {
    int handovers = 0, failed_handovers = 0, refused_handovers = 0, link_failures = 0;
    // Source and target may both report one failure, so it counts only while under way.
    std::set<uint64_t> under_way;

    void Started(uint64_t imsi, uint16_t, uint16_t, uint16_t) { under_way.insert(imsi); }
    void Made(uint64_t imsi, uint16_t, uint16_t) { handovers += under_way.erase(imsi); }
    void Broke(uint64_t imsi, uint16_t, uint16_t) { failed_handovers += under_way.erase(imsi); }
    void Refused(uint64_t, uint16_t, uint16_t) { refused_handovers++; }
    void Lost(uint64_t, uint16_t, uint16_t) { link_failures++; }

    template <typename Sink> void On(std::string source, Sink sink) {
        ns3::Config::ConnectWithoutContext("/NodeList/*/DeviceList/*/" + source,
                                           ns3::MakeCallback(sink, this));
    }

    void Connect() {
        On("LteEnbRrc/HandoverStart", &Counter::Started);
        On("LteEnbRrc/HandoverEndOk", &Counter::Made);
        On("LteEnbRrc/HandoverFailureNoPreamble", &Counter::Refused);
        On("LteEnbRrc/HandoverFailureMaxRach", &Counter::Broke);
        On("LteEnbRrc/HandoverFailureLeaving", &Counter::Broke);
        On("LteEnbRrc/HandoverFailureJoining", &Counter::Broke);
        On("LteUeRrc/RadioLinkFailure", &Counter::Lost);
    }
};

// One UE's latest report of RSRP, in dBm by cell id.
struct Report {
    struct Heard {
        int64_t moment = -1;
        std::map<uint16_t, double> rsrp;
    };
    // Shared with the sink, which ns-3 goes on calling after Python has dropped this object.
    std::shared_ptr<Heard> heard = std::make_shared<Heard>();

    explicit Report(ns3::Ptr<ns3::LteUePhy> phy) {
        auto sink = [heard = heard](uint16_t, uint16_t cell, double rsrp, double, bool, uint8_t) {
            int64_t now = ns3::Simulator::Now().GetTimeStep();
            if (now != heard->moment) *heard = {now, {}};
            heard->rsrp[cell] = rsrp;
        };
        using Sink = ns3::Callback<void, uint16_t, uint16_t, double, double, bool, uint8_t>;
        phy->TraceConnectWithoutContext("ReportUeMeasurements", Sink(sink));
    }

    double Rsrp(uint16_t cell) const { return heard->rsrp.count(cell) ? heard->rsrp[cell] : NAN; }
};

}  // namespace optran_xr
