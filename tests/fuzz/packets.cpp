// Frames as they come from a device: Ethernet, IP, fragments, UDP, ICMP errors and STUN.
#include "dataplane/engine/proxy/stun.h"
#include "dataplane/packets/checksum.h"
#include "dataplane/packets/frame_writer.h"
#include "dataplane/packets/kernel_rate_limiter.h"
#include "dataplane/packets/reassembler.h"
#include "tests/fuzz/target.h"
#include "tests/harness/router.h"

namespace sos::fuzz {
namespace {

using packets::PacketFault;

Texts frames_of(const packets::UdpDatagram& datagram, size_t mtu, uint16_t vlan = 0) {
  const packets::Link link{.vlan = vlan, .mtu = mtu};
  const packets::FrameWriter writer(link, datagram, 7);
  Texts frames(writer.frame_count(), std::string(mtu + 18, '\0'));
  for (size_t i = 0; i < frames.size(); ++i) frames[i].resize(writer.write(i, frames[i].data()));
  return frames;
}

// Without this, nearly every change to an IPv4 header would end at its checksum.
std::string with_true_checksum(std::string_view ip) {
  std::string mended(ip);
  const size_t size =
      ip.empty() || packets::byte_at(ip, 0) >> 4 != 4 ? 0 : size_t{packets::byte_at(ip, 0) & 15U} * 4;
  if (size < 20 || size > ip.size()) return mended;
  mended[10] = mended[11] = 0;
  const auto sum = static_cast<uint16_t>(~packets::fold(packets::add_to_sum(0, mended.substr(0, size))));
  std::memcpy(&mended[10], &sum, sizeof sum);
  return mended;
}

void read_datagram(const packets::IpPacket& packet) {
  packets::UdpDatagram datagram;
  packets::read_udp(packet, packets::ChecksumPolicy::verify, datagram);
  packets::read_udp(packet, packets::ChecksumPolicy::may_be_unfinished, datagram);
  if (packets::read_udp(packet, packets::ChecksumPolicy::verified, datagram) != PacketFault::none) return;
  require(lies_in(datagram.payload, packet.payload), "a UDP payload lies in its packet");
  if (!proxy::is_stun_binding_request(datagram.payload)) return;
  static sip::MessageBuffer response;
  proxy::write_stun_response(datagram.payload, datagram.source, response.clear());
  require(response.view().substr(4, 16) == datagram.payload.substr(4, 16), "STUN repeats the transaction id");
}

void run_packets(std::string_view input) {
  static Counters counters;
  static packets::Reassembler reassembler(4, 2, 0, counters);
  TimePoint now;
  reassembler.expire(TimePoint(std::chrono::hours(1)));
  require(reassembler.pending() == 0, "unfinished datagrams expire");

  for (const Exact& frame : pieces_of(input, 32)) {
    reassembler.expire(now += std::chrono::milliseconds(400));
    const auto ethernet = packets::read_ethernet(frame.view());
    if (!ethernet) continue;
    packets::IpPacket unmended, packet;
    packets::read_ip(ethernet->payload, unmended);
    const Exact ip(with_true_checksum(ethernet->payload));
    if (packets::read_ip(ip.view(), packet) != PacketFault::none) continue;
    require(lies_in(packet.payload, ip.view()), "an IP payload lies in its frame");
    packets::KernelRateLimiter::classify(ethernet->type, &packet);
    std::vector<char> for_kernel(ip.view().begin(), ip.view().end());
    packets::finish_checksum(for_kernel);

    if (packet.fragment) {
      if (!reassembler.add(packet, 0, now, static_cast<Urgency>(ethernet->destination[5] % 3))) continue;
      require(packet.payload.size() <= 65535, "a datagram has at most 65,535 bytes");
      if (!packet.source.is_v4() && packets::skip_extension_headers(packet) != PacketFault::none) continue;
    }
    packet.protocol == packets::protocol::udp ? read_datagram(packet)
                                              : void(packets::read_icmp_error(packet));
  }
}

// An ICMP error of this type and code, which quotes the datagram in `frame`.
std::string icmp_error(const std::string& frame, bool v4, char type, char code) {
  const size_t head = packets::ethernet_header_size + (v4 ? 20 : 40);
  std::string icmp = std::string{type, code, 0, 0, 0, 0, 5, 0} + frame.substr(packets::ethernet_header_size);
  std::string error = frame.substr(0, head);
  error[v4 ? 23 : 20] = static_cast<char>(v4 ? packets::protocol::icmp : packets::protocol::icmp6);
  error[v4 ? 17 : 19] = static_cast<char>(icmp.size() + (v4 ? 20 : 0));
  packets::IpPacket quoted;
  packets::read_ip(std::string_view(frame).substr(packets::ethernet_header_size), quoted);
  const uint64_t start = v4 ? 0
                            : packets::pseudo_header_sum(quoted.source, quoted.destination,
                                                         packets::protocol::icmp6, icmp.size());
  const auto sum = static_cast<uint16_t>(~packets::fold(packets::add_to_sum(start, icmp)));
  std::memcpy(&icmp[2], &sum, sizeof sum);
  return error + icmp;
}

Texts packet_seeds() {
  const std::string invite = test::Request{}.text();
  const std::string stun = std::string("\0\1\0\0\x21\x12\xA4\x42", 8) + "transaction1";
  Texts seeds;
  for (const bool v4 : {true, false}) {
    const inet::Endpoint phone = test::flow(v4 ? "10.45.0.7" : "[fd45::7]").remote;
    const inet::Endpoint router = test::flow(v4 ? "10.45.0.1" : "[fd45::1]").remote;
    Texts fragments = frames_of({phone, router, invite}, 128);
    seeds.push_back(joined(fragments));
    fragments.insert(fragments.begin(), fragments.back());
    seeds.push_back(joined(fragments));
    seeds.push_back(frames_of({phone, router, invite}, 1500, 100)[0]);
    const std::string small = frames_of({phone, router, stun}, 1500)[0];
    seeds.push_back(small);
    seeds.push_back(icmp_error(small, v4, v4 ? 3 : 1, 3));
    seeds.push_back(icmp_error(small, v4, v4 ? 3 : 2, v4 ? 4 : 0));
  }
  return seeds;
}

}  // namespace

const Target packets{"packets", run_packets, packet_seeds};

}  // namespace sos::fuzz
