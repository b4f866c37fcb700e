// Vehicles in a convoy broadcast sensor data to one another over 802.11b.
//
// Each offers the same number of bits a second, so small packets contend more often, and large
// ones hold the channel longer. Nothing is acknowledged: a collision or a fade loses the packet.
// UDP packets that exceed a frame are sent as IP fragments, and need them all.
//
// It prints the mean delay of the packets received, in milliseconds, and the share of the possible
// receptions that took place. If nothing is received, the delay is the length of the run.
#include <cstdio>
#include <map>

#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/mobility-module.h"
#include "ns3/network-module.h"
#include "ns3/seq-ts-header.h"
#include "ns3/wifi-module.h"

using namespace ns3;

namespace {

constexpr int vehicles = 5;
constexpr double spacing = 40;        // metres
constexpr double offered = 200e3;     // bits a second, from each vehicle
constexpr double sendingTime = 1;     // seconds
constexpr double runTime = 2;         // the rest lets the queues drain
constexpr uint16_t port = 4000;

struct Design {
    uint32_t size = 800;
    double power = 10, txGain = 0, rxGain = 0, rate = 2;
};

struct Tally {
    long sent = 0, received = 0;
    Time delay;
} tally;

void Send(Ptr<Socket> socket, uint32_t size, Ptr<RandomVariableStream> pause) {
    if (Now() >= Seconds(sendingTime)) return;
    SeqTsHeader stamp;  // holds the time at which it was made
    auto packet = Create<Packet>(size - stamp.GetSerializedSize());
    packet->AddHeader(stamp);
    socket->SendTo(packet, 0, InetSocketAddress(Ipv4Address::GetBroadcast(), port));
    tally.sent++;
    Simulator::Schedule(Seconds(pause->GetValue()), &Send, socket, size, pause);
}

void Receive(Ptr<Socket> socket) {
    while (auto packet = socket->Recv()) {
        SeqTsHeader stamp;
        packet->PeekHeader(stamp);
        tally.received++;
        tally.delay += Now() - stamp.GetTs();
    }
}

NetDeviceContainer FitRadios(const NodeContainer& convoy, const Design& design) {
    const std::map<double, std::string> modes = {
        {1, "DsssRate1Mbps"},
        {2, "DsssRate2Mbps"},
        {5.5, "DsssRate5_5Mbps"},
        {11, "DsssRate11Mbps"},
    };
    NS_ABORT_MSG_UNLESS(modes.count(design.rate), "the rate must be 1, 2, 5.5 or 11");

    YansWifiChannelHelper air;
    air.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
    air.AddPropagationLoss("ns3::LogDistancePropagationLossModel", "Exponent", DoubleValue(3),
                           "ReferenceLoss", DoubleValue(40));
    air.AddPropagationLoss("ns3::NakagamiPropagationLossModel", "m0", DoubleValue(1), "m1",
                           DoubleValue(1), "m2", DoubleValue(1));  // Rayleigh fading

    YansWifiPhyHelper radio;
    radio.SetChannel(air.Create());
    for (auto end : {"TxPowerStart", "TxPowerEnd"}) radio.Set(end, DoubleValue(design.power));
    radio.Set("TxGain", DoubleValue(design.txGain));
    radio.Set("RxGain", DoubleValue(design.rxGain));
    // Its threshold of -82 dBm would give every rate the same range.
    radio.DisablePreambleDetectionModel();

    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211b);
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "NonUnicastMode",
                                 StringValue(modes.at(design.rate)));
    WifiMacHelper access;
    access.SetType("ns3::AdhocWifiMac");
    return wifi.Install(radio, access, convoy);
}

}  // namespace

int main(int argc, char** argv) {
    Design design;
    CommandLine options;  // it also reads --RngRun
    options.AddValue("size", "UDP payload, in bytes", design.size);
    options.AddValue("power", "Transmit power, in dBm", design.power);
    options.AddValue("txGain", "Transmit gain, in dB", design.txGain);
    options.AddValue("rxGain", "Receive gain, in dB", design.rxGain);
    options.AddValue("rate", "DSSS rate, in Mbit/s", design.rate);
    options.Parse(argc, argv);
    NS_ABORT_MSG_IF(design.size < 12 || design.size > 65507, "the size must be from 12 to 65507");

    NodeContainer convoy(vehicles);
    for (int i = 0; i < vehicles; i++) {
        auto place = CreateObject<ConstantPositionMobilityModel>();
        place->SetPosition({i * spacing, 0, 0});
        convoy.Get(i)->AggregateObject(place);
    }
    auto radios = FitRadios(convoy, design);
    InternetStackHelper internet;
    internet.SetIpv6StackInstall(false);
    internet.Install(convoy);
    Ipv4AddressHelper("10.0.0.0", "255.255.255.0").Assign(radios);

    auto pause = CreateObject<ExponentialRandomVariable>();
    pause->SetAttribute("Mean", DoubleValue(8 * design.size / offered));
    for (int i = 0; i < vehicles; i++) {
        auto socket = Socket::CreateSocket(convoy.Get(i), UdpSocketFactory::GetTypeId());
        socket->SetAllowBroadcast(true);
        socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), port));
        socket->SetRecvCallback(MakeCallback(&Receive));
        Simulator::ScheduleWithContext(i, Seconds(pause->GetValue()), &Send, socket, design.size,
                                       pause);
    }

    Simulator::Stop(Seconds(runTime));
    Simulator::Run();
    double delay = tally.received ? tally.delay.GetSeconds() / tally.received : runTime;
    double pdr = tally.received ? double(tally.received) / (tally.sent * (vehicles - 1)) : 0;
    Simulator::Destroy();
    std::printf("{\"delay\": %.17g, \"pdr\": %.17g}\n", 1000 * delay, pdr);
}
