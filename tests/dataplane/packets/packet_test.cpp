#include "dataplane/packets/checksum.h"
#include "dataplane/packets/frame_writer.h"
#include "dataplane/packets/kernel_rate_limiter.h"
#include "dataplane/packets/next_hops.h"
#include "dataplane/packets/reassembler.h"
#include "tests/harness/sip_text.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

using namespace std::chrono_literals;
using packets::ChecksumPolicy;
using packets::PacketFault;

constexpr TimePoint now{100h};

inet::Address address(const std::string& text) {
  return inet::Address::parse(text).value_or(inet::Address{});
}
size_t between(size_t least, size_t most) { return *rc::gen::resize(100, rc::gen::inRange(least, most + 1)); }

// The IP packets of one datagram.
Texts packets_of(const std::string& payload, const std::string& source, size_t mtu, bool offloaded = false) {
  const packets::Link link{.mtu = mtu, .offloads_checksums = offloaded};
  const packets::UdpDatagram datagram{
      {address(source), 5070}, {address(address(source).is_v4() ? "10.45.0.1" : "fd45::1"), 5060}, payload};
  const packets::FrameWriter writer(link, datagram, 7);
  Texts packets;
  for (size_t i = 0; i < writer.frame_count(); ++i) {
    std::string frame(mtu + packets::ethernet_header_size, '\0');
    frame.resize(writer.write(i, frame.data()));
    packets.push_back(frame.substr(packets::ethernet_header_size));
  }
  return packets;
}

struct Receiver {
  Counters counters;
  packets::Reassembler reassembler{8, 4, 1, counters};

  // The payload, once there is a whole datagram.
  std::string take(const std::string& bytes, TimePoint at = now) {
    packets::IpPacket packet;
    packets::UdpDatagram datagram;
    if (packets::read_ip(bytes, packet) != PacketFault::none ||
        (packet.fragment && !reassembler.add(packet, 0, at)))
      return "";
    return packets::read_udp(packet, ChecksumPolicy::verify, datagram) == PacketFault::none
               ? std::string(datagram.payload)
               : "bad";
  }
  std::string piece(const std::string& source, uint32_t id, uint16_t offset, const std::string& bytes,
                    bool more) {
    packets::IpPacket packet{address(source), address(source), packets::protocol::udp, bytes,
                             packets::Fragment{id, offset, more}};
    return reassembler.add(packet, 0, now) ? std::string(packet.payload) : "";
  }
};

TEST(Checksum, AgreesWithAPlainSumOfWords) {
  EXPECT_PROPERTY([](const std::string& bytes) {
    uint32_t sum = 0;
    for (size_t i = 0; i < bytes.size(); ++i)
      sum += uint32_t{static_cast<uint8_t>(bytes[i])} << (i % 2 == 0 ? 0 : 8);
    RC_ASSERT(packets::fold(packets::add_to_sum(0, bytes)) == packets::fold(sum));
  });
}

TEST(Reassembler, GivesTheDatagramBackInAnyOrderWithDuplicatesAndOnlyWhenAllIsThere) {
  EXPECT_PROPERTY([](bool v6) {
    std::string payload(between(1, between(0, 3) == 0 ? 65507 : 5000), '\0');
    for (size_t i = 0; i < payload.size(); ++i) payload[i] = static_cast<char>(inet::mix(i));
    const size_t mtu = between(v6 ? 1280 : 576, 1500);
    Texts packets = packets_of(payload, v6 ? "fd45::7" : "10.45.0.7", mtu);
    for (size_t i = packets.size(); i > 1; --i) std::swap(packets[i - 1], packets[between(0, i - 1)]);
    Receiver receiver;
    for (size_t i = 0; i + 1 < packets.size(); ++i) {
      RC_ASSERT(packets[i].size() <= mtu);
      RC_ASSERT(receiver.take(packets[i]).empty() && receiver.take(packets[between(0, i)]).empty());
    }
    RC_ASSERT(receiver.take(packets.back()) == payload);
    RC_ASSERT(receiver.reassembler.pending() == 0U);
  });
}

TEST(Reassembler, AnOverlapThatAgreesPassesOnlyForIpv4AndOneThatDiffersNever) {
  const std::string a(8, 'a');
  const std::string b(8, 'b');
  Receiver receiver;
  for (const auto& [source, expected] :
       {std::pair<std::string, std::string>{"10.45.0.7", a + b + "c"}, {"fd45::7", ""}}) {
    receiver.piece(source, 1, 0, a + b, true);
    EXPECT_EQ(receiver.piece(source, 1, 8, b + "c", false), expected);
    receiver.piece(source, 2, 0, a + b, true);
    EXPECT_EQ(receiver.piece(source, 2, 8, a + "c", false), "");
  }
  EXPECT_EQ(receiver.counters[Counter::dropped_bad_fragment], 3);
}

TEST(Reassembler, RefusesFragmentsThatCannotBe) {
  Receiver receiver;
  receiver.piece("10.45.0.7", 1, 65528, std::string(100, 'x'), false);
  receiver.piece("10.45.0.7", 2, 0, "odd", true);
  receiver.piece("10.45.0.7", 3, 8, "end", false);
  receiver.piece("10.45.0.7", 3, 16, "another end", false);
  EXPECT_EQ(receiver.counters[Counter::dropped_bad_fragment], 3);
  EXPECT_EQ(receiver.reassembler.pending(), 0);
}

TEST(Reassembler, NoSourceCrowdsOutAnothersCallAndWhatNeverEndsExpires) {
  const std::string payload(3000, 'x');
  const Texts call = packets_of(payload, "10.45.0.7", 1500);
  Receiver receiver;
  receiver.take(call[0]);
  for (uint32_t id = 0; id < 1000; ++id)
    receiver.piece("10.45.6." + std::to_string(id % 3), id, 0, "12345678", true);
  receiver.take(call[1]);
  EXPECT_EQ(receiver.take(call[2]), payload);
  receiver.reassembler.expire(now + packets::Reassembler::lifetime);
  EXPECT_EQ(receiver.counters[Counter::dropped_reassembly_timeout], 7);
  for (uint32_t id = 0; id < 1000; ++id) receiver.piece("10.45.6.6", id, 0, "12345678", true);
  EXPECT_EQ(receiver.reassembler.pending(), 4);
}

TEST(Reassembler, AmongEqualSourcesTheLeastUrgentDatagramMakesRoom) {
  Receiver receiver;
  const auto start = [&](uint32_t number, Urgency urgency) {
    const inet::Address source = address("10.45.6." + std::to_string(number));
    packets::IpPacket packet{source, source, packets::protocol::udp, "12345678",
                             packets::Fragment{1, 0, true}};
    receiver.reassembler.add(packet, 0, now, urgency);
  };
  start(1, Urgency::emergency);
  receiver.piece("10.45.6.2", 1, 8, "end", false);  // which nothing has classified yet
  for (uint32_t number = 3; number < 40; ++number) start(number, Urgency::fresh);
  EXPECT_EQ(receiver.piece("10.45.6.1", 1, 8, "end", false), "12345678end");
  EXPECT_EQ(receiver.piece("10.45.6.2", 1, 0, "12345678", true), "12345678end");
}

TEST(Packet, DamageAndTruncationAreNoticed) {
  for (const std::string source : {"10.45.0.7", "fd45::7"}) {
    const std::string packet = packets_of("payload", source, 1500).at(0);
    Receiver receiver;
    EXPECT_EQ(receiver.take(packet + "padding"), "payload");
    EXPECT_EQ(receiver.take(replaced(packet, "load", "loaf")), "bad");
    for (size_t size = 0; size < packet.size(); ++size) {
      const std::vector<char> exact(packet.data(), packet.data() + size);
      packets::IpPacket parsed;
      EXPECT_EQ(packets::read_ip({exact.data(), size}, parsed), PacketFault::truncated);
    }
  }
}

TEST(Packet, AChecksumLeftToTheDeviceIsTheOneThatADeviceWouldFinish) {
  std::string offloaded = packets_of("payload", "fd45::7", 1500, true).at(0);
  packets::IpPacket packet;
  packets::UdpDatagram datagram;
  ASSERT_EQ(packets::read_ip(offloaded, packet), PacketFault::none);
  EXPECT_EQ(packets::read_udp(packet, ChecksumPolicy::verify, datagram), PacketFault::bad_checksum);
  EXPECT_EQ(packets::read_udp(packet, ChecksumPolicy::may_be_unfinished, datagram), PacketFault::none);
  packets::finish_checksum(offloaded);
  EXPECT_EQ(offloaded, packets_of("payload", "fd45::7", 1500).at(0));
  EXPECT_EQ(packets_of(std::string(2000, 'x'), "fd45::7", 1500, true),
            packets_of(std::string(2000, 'x'), "fd45::7", 1500));
}

TEST(SlowPathCache, ADestinationLeavesTheSlowPathOnceThatIsIdleOrAfterASecond) {
  packets::SlowPathCache cache;
  const inet::Address host = address("10.0.0.1");
  const TimePoint start{1h};
  const auto busy = [] { return true; };
  cache.note(host, start);
  EXPECT_TRUE(cache.keeps_to_it(host, start + 1ms, busy));
  EXPECT_FALSE(cache.keeps_to_it(address("10.0.0.2"), start + 1ms, busy));
  EXPECT_FALSE(cache.keeps_to_it(host, start + 2ms, [] { return false; }));
  EXPECT_FALSE(cache.keeps_to_it(host, start + 3ms, busy));
  cache.note(host, start + 1s);
  EXPECT_FALSE(cache.keeps_to_it(host, start + 2s, busy));
}

TEST(KernelRateLimiter, AFloodOfOneKindOrFromOneSourceLeavesRoomForTheRest) {
  using Kind = packets::KernelRateLimiter::Kind;
  packets::KernelRateLimiter gate(1);
  const auto admitted = [&](Kind kind, const char* source) {
    uint32_t count = 0;
    while (gate.admit(kind, address(source), now)) ++count;
    return count;
  };
  EXPECT_EQ(admitted(Kind::other, "10.45.6.6"), packets::KernelRateLimiter::other_rate);
  EXPECT_EQ(admitted(Kind::syn, "10.45.6.6"), packets::KernelRateLimiter::syn_rate_per_source);
  EXPECT_EQ(admitted(Kind::syn, "10.45.0.7"), packets::KernelRateLimiter::syn_rate_per_source);
  EXPECT_EQ(admitted(Kind::neighbour, "10.45.6.6"), packets::KernelRateLimiter::neighbour_rate);
}

TEST(KernelRateLimiter, JunkLeavesRoomForBfdAndBgpEvenIfItGoesToTheirPorts) {
  using Admitted = packets::KernelRateLimiter::Admitted;
  packets::KernelRateLimiter gate(1);
  const auto offer = [&](const std::string& source, uint8_t protocol, uint16_t port, uint8_t hop_limit) {
    std::string header(20, '\0');
    header[2] = static_cast<char>(port >> 8);
    header[3] = static_cast<char>(port);
    const packets::IpPacket packet{
        .source = address(source), .protocol = protocol, .payload = header, .hop_limit = hop_limit};
    return gate.admit(packets::ether_type::ipv4, &packet, now);
  };
  for (int count = 0; count < 30000; ++count) {
    offer("10.45.6." + std::to_string(count % 250), packets::protocol::udp, count % 2 == 0 ? 9 : 3784, 254);
    offer("10.45.7.7", packets::protocol::udp, 3784, 255);
    offer("10.45.7.7", packets::protocol::tcp, 179, 255);
  }
  EXPECT_EQ(offer("10.45.0.254", packets::protocol::udp, 9, 255), Admitted::no);
  EXPECT_EQ(offer("10.45.0.254", packets::protocol::udp, 3784, 255), Admitted::urgently);
  EXPECT_EQ(offer("10.45.0.254", packets::protocol::tcp, 179, 1), Admitted::urgently);
  EXPECT_EQ(offer("10.45.0.254", packets::protocol::ospf, 0, 1), Admitted::urgently);
  EXPECT_EQ(offer("10.45.7.7", packets::protocol::tcp, 179, 255), Admitted::yes);
}

}  // namespace
}  // namespace sos::test
