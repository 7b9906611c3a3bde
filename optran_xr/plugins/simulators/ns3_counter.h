// Counts what ns-3 reports of handovers, whoever started them. Trace sinks must be C++.
#include <set>

namespace optran_xr {

struct Counter {
    int handovers = 0, failed_handovers = 0, link_failures = 0;
    // Source and target may both report one failure, so it counts only while under way.
    std::set<uint64_t> under_way;

    void Started(uint64_t imsi, uint16_t, uint16_t, uint16_t) { under_way.insert(imsi); }
    void Made(uint64_t imsi, uint16_t, uint16_t) { handovers += under_way.erase(imsi); }
    void Broke(uint64_t imsi, uint16_t, uint16_t) { failed_handovers += under_way.erase(imsi); }
    void Refused(uint64_t, uint16_t, uint16_t) { failed_handovers++; }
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

}  // namespace optran_xr
