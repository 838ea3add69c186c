// The way in for all that is addressed to a listener with IPsec.
#include "dataplane/engine/ties.h"
#include "dataplane/workers/ingress.h"

namespace sos::workers {

// False unless it is ESP, or cleartext that must not pass.
bool Ingress::take_protected(const Arrival& arrival, const packets::IpPacket& packet) {
  const auto listener = shared_.listeners.protector_of(packet.destination);
  if (!listener) return false;
  if (packet.protocol != packets::protocol::esp) {
    const bool has_ports =
        (packet.protocol == packets::protocol::udp || packet.protocol == packets::protocol::tcp) &&
        packet.payload.size() >= 4;
    // Behind these two the kernel might find a port that we have not seen.
    const bool hides_ports =
        packet.protocol == packets::protocol::routing || packet.protocol == packets::protocol::fragment;
    const bool refused =
        hides_ports ||
        (has_ports &&
         shared_.listeners.ipsec({.listener = *listener}).has_port(packets::word_at(packet.payload, 2)));
    if (refused) counters_.add(Counter::dropped_cleartext);
    return refused;
  }
  const Flow from{{packet.source}, *listener};
  const size_t owner = engine::owner_of(packet.source, shared_.node.workers);
  if (shared_.listeners[*listener].mirror != arrival.port) {
    counters_.add(Counter::dropped_wrong_port);
  } else if (owner != worker_) {
    egress_.hand_over_esp(owner, from, packet.payload);
  } else {
    take_esp(from, packet.payload, behind_);
  }
  return true;
}

void Ingress::take_esp(const Flow& from, std::string_view esp, bool behind) {
  const config::Listener& listener = shared_.listeners[from.listener];
  packets::IpPacket packet{from.remote.address, listener.address.address, packets::protocol::esp, esp};
  // The check costs more than a triage, so what would be shed is spared it.
  if (behind && admission_.is_shedding(now_)) {
    const std::string_view unchecked = esp_->peek(packet, from.listener);
    if (!unchecked.empty() && engine_.triage(unchecked, from) == Urgency::fresh)
      return counters_.add(Counter::dropped_overload_new);
  }
  const ipsec::Association* association = esp_->open(packet, from.listener, now_);
  if (association == nullptr) return;
  if (packet.protocol == packets::protocol::tcp)
    return segment_to_kernel(listener.mirror, packet, association->sos);

  packets::UdpDatagram datagram;
  if (const packets::PacketFault fault =
          packets::read_udp(packet, packets::ChecksumPolicy::verified, datagram);
      fault != packets::PacketFault::none)
    return count(fault);
  const Flow flow = association->flow();
  trace(datagram.payload, flow);
  admission_.offer(datagram.payload, flow, now_, behind);
}

void Ingress::segment_to_kernel(size_t port, const packets::IpPacket& packet, bool urgent) {
  if (!kernel_limiters_[port].admit(packets::KernelRateLimiter::classify(0, &packet), packet.source, now_))
    return counters_.add(Counter::dropped_kernel_limit);
  const packets::Link link{.source = {2},
                           .destination = shared_.devices[shared_.ports[port].device].mac(),
                           .mtu = whole_frame_.size()};
  const size_t size = packets::FrameWriter(link, packet, 0).write(0, whole_frame_.data());
  egress_.to_kernel(port, {whole_frame_.data(), size}, "", urgent);
}

}  // namespace sos::workers
