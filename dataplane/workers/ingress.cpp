#include "dataplane/workers/ingress.h"

#include <rte_ethdev.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <optional>
#include <random>
#include <string_view>

#include "dataplane/base/affinity.h"
#include "dataplane/packets/frame_writer.h"
#include "dataplane/services/messages.h"

namespace sos::workers {

using packets::ChecksumPolicy;
using packets::PacketFault;
using Admitted = packets::KernelRateLimiter::Admitted;

Ingress::Ingress(SharedResources& shared, size_t worker, engine::Engine& engine,
                 overload::Admission& admission, Egress& egress, packets::EspProcessor* esp,
                 Counters& counters)
    : shared_(shared),
      worker_(worker),
      engine_(engine),
      admission_(admission),
      egress_(egress),
      esp_(esp),
      counters_(counters),
      reassembler_(shared.node.tables.reassemblies, shared.node.tables.reassemblies_per_source,
                   std::random_device()(), counters),
      kernel_limiters_(shared.ports.size(), packets::KernelRateLimiter(std::random_device()())),
      burst_(shared.node.burst) {}

size_t Ingress::poll(TimePoint now) {
  // One whole receive queue. After that, the messages already queued must be served.
  constexpr size_t most_frames = 2048;
  // Some drivers give no more than 32 at a time.
  const size_t full = std::min<size_t>(burst_.size(), 32);
  now_ = now;
  reassembler_.salvage(now,
                       [this](const packets::IpPacket& first, size_t port) { take_cut_short(first, port); });
  reassembler_.expire(now);
  behind_ = full_turns_ * burst_.size() >= overload::Admission::short_backlog;
  size_t total = 0;
  bool more = false;
  do {
    more = false;
    for (size_t device = 0; device < shared_.devices.size(); ++device) {
      for (size_t queue = worker_; queue < shared_.devices[device].queues(); queue += shared_.node.workers) {
        const size_t count = take_burst(device, queue);
        more = more || count >= full;
        total += count;
      }
    }
  } while (more && (behind_ || admission_.waiting() > 0) && total < most_frames);
  full_turns_ = more ? full_turns_ + 1 : 0;
  if (total > 0) counters_.add(Counter::packets_received, total);
  return total;
}

size_t Ingress::take_burst(size_t device, size_t queue) {
  constexpr uint16_t ahead = 3;
  const uint16_t count = rte_eth_rx_burst(shared_.devices[device].id(), static_cast<uint16_t>(queue),
                                          burst_.data(), static_cast<uint16_t>(burst_.size()));
  if (const auto& xdp = shared_.devices[device].plan().xdp) xdp->note_poll(queue, count, now_);
  if (count == 0) return 0;
  for (uint16_t i = 0; i < count + ahead; ++i) {
    for (size_t at = 0; i < count && at < burst_[i]->data_len; at += RTE_CACHE_LINE_SIZE)
      rte_prefetch0(rte_pktmbuf_mtod_offset(burst_[i], void*, at));
    if (i >= ahead) on_frame(device, *burst_[i - ahead]);
  }
  rte_pktmbuf_free_bulk(burst_.data(), count);
  return count;
}

void Ingress::on_frame(size_t device_number, const rte_mbuf& buffer) {
  const Device& device = shared_.devices[device_number];
  const std::string_view frame(rte_pktmbuf_mtod(&buffer, const char*), buffer.data_len);
  auto ethernet = packets::read_ethernet(frame);
  if (!ethernet) return count(PacketFault::truncated);
  if (ethernet->destination != device.mac() && (ethernet->destination[0] & 1) == 0)
    return counters_.add(Counter::packets_for_others);

  const uint16_t vlan =
      (buffer.ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED) != 0 ? buffer.vlan_tci & 0xFFF : ethernet->vlan;
  const auto port = std::find_if(shared_.ports.begin(), shared_.ports.end(),
                                 [&](const Port& p) { return p.device == device_number && p.vlan == vlan; });
  if (port == shared_.ports.end()) return counters_.add(Counter::dropped_unknown_vlan);

  Arrival arrival{static_cast<size_t>(port - shared_.ports.begin()), frame, *ethernet,
                  device.is_virtual() ? ChecksumPolicy::may_be_unfinished : ChecksumPolicy::verify};
  if ((buffer.ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_GOOD)
    arrival.checksums = ChecksumPolicy::verified;
  if (ethernet->type == packets::ether_type::ipv4 || ethernet->type == packets::ether_type::ipv6)
    return on_ip(arrival);
  to_kernel(arrival, nullptr);
}

void Ingress::on_ip(Arrival& arrival) {
  packets::IpPacket packet;
  if (const PacketFault fault = packets::read_ip(arrival.ethernet.payload, packet);
      fault != PacketFault::none)
    return count(fault);
  // Fragments of every protocol are reassembled here. Otherwise a fragmented cleartext TCP segment could
  // reach an IPsec-protected port through the kernel.
  if (packet.fragment && is_listener_address(packet.destination)) return on_fragment(arrival, packet);
  if (packet.fragment || !take(arrival, packet)) to_kernel(arrival, &packet);
}

// Returns false if the packet should go to the kernel.
bool Ingress::take(const Arrival& arrival, const packets::IpPacket& packet) {
  if (packet.protocol == packets::protocol::udp && take_datagram(arrival, packet)) return true;
  if (take_protected(arrival, packet)) return true;
  if (const auto error = packets::read_icmp_error(packet)) on_icmp_error(arrival.port, *error);
  return false;
}

// Any header may make a request urgent. So a first fragment ranks below Urgency::ongoing only if it holds all
// the headers.
Urgency Ingress::urgency_of_fragment(const packets::IpPacket& packet) const {
  if (packet.protocol == packets::protocol::esp && packet.fragment && packet.fragment->offset == 0)
    return packets::EspProcessor::claims_emergency(packet.payload) ? Urgency::emergency : Urgency::ongoing;
  const bool first = packet.fragment && packet.fragment->offset == 0 &&
                     packet.protocol == packets::protocol::udp &&
                     packet.payload.size() > packets::udp_header_size;
  const auto listener =
      first ? listener_at({packet.destination, packets::word_at(packet.payload, 2)}) : std::nullopt;
  if (!listener) return Urgency::ongoing;
  const std::string_view start = packet.payload.substr(packets::udp_header_size);
  const Urgency urgency = engine_.triage(start, {.listener = *listener});
  return urgency == Urgency::fresh && start.find("\r\n\r\n") == std::string_view::npos ? Urgency::ongoing
                                                                                       : urgency;
}

void Ingress::on_fragment(Arrival& arrival, packets::IpPacket& packet) {
  if (!reassembler_.add(packet, arrival.port, now_, urgency_of_fragment(packet))) return;
  if (!packet.source.is_v4() && packets::skip_extension_headers(packet) != PacketFault::none)
    return count(PacketFault::truncated);
  arrival.checksums = ChecksumPolicy::verify;
  if (take(arrival, packet)) return;

  // The datagram is not SIP; it may be a large DNS answer or a ping. The kernel gets it as one frame.
  packets::Link link{.destination = arrival.ethernet.destination, .mtu = whole_frame_.size()};
  std::memcpy(link.source.data(), &arrival.frame[6], link.source.size());
  const std::string_view frame(whole_frame_.data(),
                               packets::FrameWriter(link, packet, 0).write(0, whole_frame_.data()));
  arrival.ethernet.payload = frame.substr(packets::ethernet_header_size);
  to_kernel(arrival, &packet);
}

// Passes on the first fragment of a new emergency request, so that the engine routes it or answers it. If a
// retransmission has come whole meanwhile, its transaction absorbs this.
void Ingress::take_cut_short(const packets::IpPacket& first, size_t port) {
  if (first.protocol != packets::protocol::udp || !first.source.is_unicast()) return;
  const auto listener = listener_at({first.destination, packets::word_at(first.payload, 2)});
  const inet::Endpoint source{first.source, packets::word_at(first.payload, 0)};
  const std::string_view bytes = first.payload.substr(packets::udp_header_size);
  if (!listener || shared_.listeners[*listener].mirror != port || source.port == 0 ||
      !engine_.is_new_emergency_request(bytes))
    return;
  trace(bytes, {source, *listener});
  admission_.offer(bytes, {source, *listener}, now_, behind_);
}

// Returns false if the datagram is not addressed to a listener.
bool Ingress::take_datagram(const Arrival& arrival, const packets::IpPacket& packet) {
  if (packet.payload.size() < packets::udp_header_size) return false;
  const auto listener = listener_at({packet.destination, packets::word_at(packet.payload, 2)});
  if (!listener) return false;
  packets::UdpDatagram datagram;
  // A listener accepts traffic only from its own port. Otherwise a phone could pose as the core.
  if (shared_.listeners[*listener].mirror != arrival.port) {
    counters_.add(Counter::dropped_wrong_port);
  } else if (const PacketFault fault = packets::read_udp(packet, arrival.checksums, datagram);
             fault != PacketFault::none) {
    count(fault);
  } else if (!packet.source.is_unicast() || datagram.source.port == 0) {
    count(PacketFault::bad_header);
  } else {
    const Flow flow{datagram.source, *listener};
    trace(datagram.payload, flow);
    if (!engine_.hand_over_unparsed(datagram.payload, flow))
      admission_.offer(datagram.payload, flow, now_, behind_);
  }
  return true;
}

// For a listener with IPsec, this takes ESP packets, and drops cleartext that is addressed to a protected
// port. Returns false for any other packet.
bool Ingress::take_protected(const Arrival& arrival, const packets::IpPacket& packet) {
  const auto listener = shared_.listeners.ipsec_listener_at(packet.destination);
  if (!listener) return false;
  if (packet.protocol != packets::protocol::esp) {
    const bool has_ports =
        (packet.protocol == packets::protocol::udp || packet.protocol == packets::protocol::tcp) &&
        packet.payload.size() >= 4;
    // These two IPv6 extension headers could hide a protected port from us, which the kernel would then find.
    const bool hides_ports =
        packet.protocol == packets::protocol::routing || packet.protocol == packets::protocol::fragment;
    const bool refused =
        hides_ports ||
        (has_ports &&
         shared_.listeners.ipsec({.listener = *listener}).has_port(packets::word_at(packet.payload, 2)));
    if (refused) counters_.add(Counter::dropped_cleartext);
    return refused;
  }

  const size_t owner = owner_of(packet.source, shared_.node.workers);
  if (shared_.listeners[*listener].mirror != arrival.port) {
    counters_.add(Counter::dropped_wrong_port);
  } else if (owner != worker_) {
    egress_.hand_over_esp(owner, packet.source, *listener, packet.payload);
  } else {
    take_esp({{packet.source}, *listener}, packet.payload, behind_);
  }
  return true;
}

void Ingress::take_esp(const Flow& from, std::string_view esp, bool behind) {
  const config::Listener& listener = shared_.listeners[from.listener];
  packets::IpPacket packet{from.remote.address, listener.address.address, packets::protocol::esp, esp};
  // Verifying a packet costs more than classifying it, so a request that would be shed anyway is dropped
  // unverified.
  if (admission_.is_swamped(now_)) {
    const std::string_view unchecked = esp_->peek(packet, from.listener);
    if (!unchecked.empty() && engine_.triage(unchecked, from) == Urgency::fresh)
      return counters_.add(Counter::dropped_overload_new);
  }
  const ipsec::Association* association = esp_->open(packet, from.listener, now_);
  if (association == nullptr) return;
  if (packet.protocol == packets::protocol::tcp)
    return segment_to_kernel(listener.mirror, packet, association->sos);

  packets::UdpDatagram datagram;
  if (const PacketFault fault = packets::read_udp(packet, ChecksumPolicy::verified, datagram);
      fault != PacketFault::none)
    return count(fault);
  const Flow flow = association->flow();
  trace(datagram.payload, flow);
  admission_.offer(datagram.payload, flow, now_, behind);
}

void Ingress::segment_to_kernel(size_t port, const packets::IpPacket& packet, bool urgent) {
  if (kernel_limiters_[port].admit(0, &packet, now_) == Admitted::no)
    return counters_.add(Counter::dropped_kernel_limit);
  const packets::Link link{.source = {2},
                           .destination = shared_.devices[shared_.ports[port].device].mac(),
                           .mtu = whole_frame_.size()};
  const size_t size = packets::FrameWriter(link, packet, 0).write(0, whole_frame_.data());
  egress_.to_kernel(port, {whole_frame_.data(), size}, "", urgent);
}

// The quoted packet may be too short to include the Via branch, so the error applies to every attempt on that
// flow.
void Ingress::on_icmp_error(size_t port, const packets::IcmpError& error) {
  const bool esp = error.source.port == 0;
  const auto listener =
      esp ? shared_.listeners.ipsec_listener_at(error.source.address) : listener_at(error.source);
  if (!listener || shared_.listeners[*listener].mirror != port) return;
  counters_.add(Counter::icmp_errors);
  const Flow flow{error.destination, *listener};
  if (error.path_mtu != 0) {
    egress_.learn_path_mtu(flow.remote.address, error.path_mtu);
    egress_.tell_other_workers(services::PathMtu{flow.remote.address, error.path_mtu});
  } else if (shared_.listeners.side(flow) == Side::core) {  // anyone on the access side could forge one
    engine_.on_unreachable(flow, now_);
    egress_.tell_other_workers(services::Unreachable{.flow = flow, .urgent = true});
  }
}

void Ingress::to_kernel(const Arrival& arrival, const packets::IpPacket* packet) {
  const Admitted admitted = kernel_limiters_[arrival.port].admit(arrival.ethernet.type, packet, now_);
  if (admitted == Admitted::no) return counters_.add(Counter::dropped_kernel_limit);
  std::array<char, packets::ethernet_header_size> untagged;
  packets::Mac source;
  std::memcpy(source.data(), &arrival.frame[6], source.size());
  packets::write_ethernet(arrival.ethernet.destination, source, 0, arrival.ethernet.type, untagged.data());
  egress_.to_kernel(arrival.port, {untagged.data(), untagged.size()}, arrival.ethernet.payload,
                    admitted == Admitted::urgently);
}

std::optional<uint8_t> Ingress::listener_at(const inet::Endpoint& local) const {
  for (size_t i = 0; i < shared_.listeners.size() && local.port != 0; ++i) {
    const config::Listener& listener = shared_.listeners[i];
    if (listener.port(inet::Transport::udp) == local.port && listener.address.address == local.address)
      return static_cast<uint8_t>(i);
  }
  return std::nullopt;
}

bool Ingress::is_listener_address(const inet::Address& address) const {
  const auto& listeners = shared_.node.listeners;
  return std::any_of(listeners.begin(), listeners.end(),
                     [&](const config::Listener& l) { return l.address.address == address; });
}

void Ingress::count(PacketFault fault) {
  if (fault == PacketFault::truncated) return counters_.add(Counter::dropped_truncated);
  counters_.add(fault == PacketFault::bad_checksum ? Counter::dropped_bad_checksum
                                                   : Counter::dropped_bad_packet);
}

}  // namespace sos::workers
