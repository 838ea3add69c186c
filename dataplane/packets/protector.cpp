#include "dataplane/packets/protector.h"

#include "dataplane/packets/frame_writer.h"

namespace sos::ipsec {
namespace {

using tables::Counter;

struct Ports {
  uint16_t theirs, ours;
  bool operator==(const Ports&) const = default;
};

Ports ports_of(const Association& association, Association::Pair pair, const config::Ipsec& settings) {
  const sip::SecurityEnd ours = association.ours(settings).end;
  return pair == Association::server ? Ports{association.theirs.client_port, ours.server_port}
                                     : Ports{association.theirs.server_port, ours.client_port};
}

}  // namespace

Association* Protector::receiver_of(const net::IpPacket& packet, uint8_t listener) const {
  const uint32_t spi = net::long_at(packet.payload, 0) & ~1U;
  return associations_.find(packet.source, listener,
                            [&](const Association& each) { return each.spi == spi; });
}

std::string_view Protector::peek(const net::IpPacket& packet, uint8_t listener) const {
  const std::string_view esp = packet.payload;
  const Association* association = esp.size() >= 64 ? receiver_of(packet, listener) : nullptr;
  if (association == nullptr || association->sos) return "";
  const Layout layout = layout_of(association->keying.suite);
  if (layout.encrypts || net::byte_at(esp, esp.size() - layout.tag - 1) != net::protocol::udp) return "";
  const std::string_view datagram = esp.substr(esp_header_size + layout.iv);
  return text::from(datagram.substr(0, net::word_at(datagram, 4)), net::udp_header_size);
}

// RFC 4303 3.4, and RFC 4301 5.2 for the ports.
const Association* Protector::open(net::IpPacket& packet, uint8_t listener, TimePoint now) {
  if (packet.payload.size() < esp_header_size) return drop(Counter::dropped_esp_malformed);
  Association* association = receiver_of(packet, listener);
  if (association == nullptr) return drop(Counter::dropped_esp_unknown_spi);
  const auto pair = static_cast<Association::Pair>(net::long_at(packet.payload, 0) & 1);
  const uint32_t sequence = net::long_at(packet.payload, 4);
  ReplayWindow& window = association->received[pair];
  if (!window.is_new(sequence)) return drop(Counter::dropped_esp_replayed);
  if (const Esp::Fault fault = esp_.open(association->keying, packet); fault != Esp::Fault::none)
    return drop(fault == Esp::Fault::forged ? Counter::dropped_esp_forged : Counter::dropped_esp_malformed);
  window.note(sequence);
  associations_.on_heard(*association, now);

  if (!packet.source.is_v4() && net::skip_extension_headers(packet) != net::PacketFault::none)
    return drop(Counter::dropped_esp_malformed);
  const bool tcp = packet.protocol == net::protocol::tcp;
  if ((!tcp && packet.protocol != net::protocol::udp) || packet.payload.size() < net::udp_header_size ||
      Ports{net::word_at(packet.payload, 0), net::word_at(packet.payload, 2)} !=
          ports_of(*association, pair, listeners_.ipsec(association->flow())))
    return drop(Counter::dropped_esp_wrong_ports);
  association->has_carried_tcp = association->has_carried_tcp || (tcp && pair == Association::server);
  counters_.add(Counter::esp_received);
  return association;
}

bool Protector::seal(Association& association, Association::Pair pair, net::IpPacket& packet,
                     std::string_view start, TimePoint now) {
  uint32_t& sent = association.sent[pair];
  const uint32_t spi =
      pair == Association::server ? association.theirs.client_spi : association.theirs.server_spi;
  const bool sealed =
      sent < association.allowance(now) && esp_.seal(association.keying, {spi, ++sent}, packet, start);
  counters_.add(sealed ? Counter::esp_sent : Counter::dropped_esp_unsendable);
  return sealed;
}

// From our client port to the phone's server port, responses too (TS 33.203 7.1).
std::optional<net::IpPacket> Protector::seal_datagram(const Flow& flow, std::string_view message,
                                                      bool emergency, TimePoint now) {
  Association* association = associations_.find(flow);
  if (association == nullptr) association = associations_.toward(flow, emergency, now);
  if (association == nullptr) {
    counters_.add(Counter::dropped_esp_unsendable);
    return std::nullopt;
  }
  const Flow way = association->flow();
  const net::UdpHeader header = net::udp_header({listeners_.protected_client(way), way.remote, message});
  net::IpPacket packet{listeners_.local(way).address, way.remote.address, net::protocol::udp, message};
  if (!seal(*association, Association::client, packet, {header.data(), header.size()}, now))
    return std::nullopt;
  return packet;
}

const Association* Protector::seal_segment(net::IpPacket& packet, uint8_t listener, TimePoint now) {
  const config::Ipsec& settings = listeners_.ipsec({.listener = listener});
  const Ports ports{net::word_at(packet.payload, 2), net::word_at(packet.payload, 0)};
  const Association::Pair pair =
      ports.ours == settings.server_port ? Association::server : Association::client;
  Association* association = associations_.find(packet.destination, listener, [&](const Association& each) {
    return ports_of(each, pair, settings) == ports && (pair == Association::client || each.has_carried_tcp);
  });
  if (association == nullptr) return drop(Counter::dropped_esp_unsendable);
  return seal(*association, pair, packet, "", now) ? association : nullptr;
}

}  // namespace sos::ipsec
