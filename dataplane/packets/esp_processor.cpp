#include "dataplane/packets/esp_processor.h"

#include <optional>
#include <string_view>

#include "dataplane/packets/frame_writer.h"

namespace sos::packets {
namespace {

struct Ports {
  uint16_t theirs, ours;
  bool operator==(const Ports&) const = default;
};

Ports ports_of(const ipsec::Association& association, ipsec::Association::Pair pair,
               const config::Ipsec& settings) {
  const sip::SecurityEnd ours = association.ours(settings).end;
  return pair == ipsec::Association::server ? Ports{association.theirs.client_port, ours.server_port}
                                            : Ports{association.theirs.server_port, ours.client_port};
}

}  // namespace

ipsec::Association* EspProcessor::receiver_of(const IpPacket& packet, uint8_t listener) const {
  const uint32_t spi = long_at(packet.payload, 0) & ~1U;
  return associations_.find(packet.source, listener,
                            [&](const ipsec::Association& each) { return each.spi == spi; });
}

std::string_view EspProcessor::peek(const IpPacket& packet, uint8_t listener) const {
  const std::string_view esp = packet.payload;
  const ipsec::Association* association = esp.size() >= 64 ? receiver_of(packet, listener) : nullptr;
  if (association == nullptr || association->sos) return "";
  const Layout layout = layout_of(association->keying.suite);
  if (layout.encrypts || byte_at(esp, esp.size() - layout.tag - 1) != protocol::udp) return "";
  const std::string_view datagram = esp.substr(esp_header_size + layout.iv);
  return text::from(datagram.substr(0, word_at(datagram, 4)), udp_header_size);
}

// RFC 4303 3.4, and RFC 4301 5.2 for the ports.
const ipsec::Association* EspProcessor::open(IpPacket& packet, uint8_t listener, TimePoint now) {
  if (packet.payload.size() < esp_header_size) return drop(Counter::dropped_esp_malformed);
  ipsec::Association* association = receiver_of(packet, listener);
  if (association == nullptr) return drop(Counter::dropped_esp_unknown_spi);
  const auto pair = static_cast<ipsec::Association::Pair>(long_at(packet.payload, 0) & 1);
  const uint32_t sequence = long_at(packet.payload, 4);
  ipsec::ReplayWindow& window = association->received[pair];
  if (!window.is_new(sequence)) return drop(Counter::dropped_esp_replayed);
  if (const Esp::Fault fault = esp_.open(association->keying, packet); fault != Esp::Fault::none)
    return drop(fault == Esp::Fault::forged ? Counter::dropped_esp_forged : Counter::dropped_esp_malformed);
  window.note(sequence);
  associations_.on_heard(*association, now);

  if (!packet.source.is_v4() && skip_extension_headers(packet) != PacketFault::none)
    return drop(Counter::dropped_esp_malformed);
  const bool tcp = packet.protocol == protocol::tcp;
  if ((!tcp && packet.protocol != protocol::udp) || packet.payload.size() < udp_header_size ||
      Ports{word_at(packet.payload, 0), word_at(packet.payload, 2)} !=
          ports_of(*association, pair, listeners_.ipsec(association->flow())))
    return drop(Counter::dropped_esp_wrong_ports);
  association->has_carried_tcp = association->has_carried_tcp || (tcp && pair == ipsec::Association::server);
  counters_.add(Counter::esp_received);
  return association;
}

bool EspProcessor::seal(ipsec::Association& association, ipsec::Association::Pair pair, IpPacket& packet,
                        std::string_view start, TimePoint now) {
  uint32_t& sent = association.sent[pair];
  const uint32_t spi =
      pair == ipsec::Association::server ? association.theirs.client_spi : association.theirs.server_spi;
  const bool sealed = sent < association.highest_sequence_by(now) &&
                      esp_.seal(association.keying, {spi, ++sent}, packet, start);
  counters_.add(sealed ? Counter::esp_sent : Counter::dropped_esp_unsendable);
  return sealed;
}

// Every datagram, even a response, goes from our client port to the phone's server port (TS 33.203 7.1).
std::optional<IpPacket> EspProcessor::seal_datagram(const Flow& flow, std::string_view message,
                                                    bool emergency, TimePoint now) {
  ipsec::Association* association = associations_.find(flow);
  if (association == nullptr) association = associations_.toward(flow, emergency, now);
  if (association == nullptr) {
    counters_.add(Counter::dropped_esp_unsendable);
    return std::nullopt;
  }
  const Flow protected_flow = association->flow();
  const UdpHeader header =
      udp_header({listeners_.protected_client(protected_flow), protected_flow.remote, message});
  IpPacket packet{listeners_.local(protected_flow).address, protected_flow.remote.address, protocol::udp,
                  message};
  if (!seal(*association, ipsec::Association::client, packet, {header.data(), header.size()}, now))
    return std::nullopt;
  return packet;
}

const ipsec::Association* EspProcessor::seal_segment(IpPacket& packet, uint8_t listener, TimePoint now) {
  const config::Ipsec& settings = listeners_.ipsec({.listener = listener});
  const Ports ports{word_at(packet.payload, 2), word_at(packet.payload, 0)};
  const ipsec::Association::Pair pair =
      ports.ours == settings.server_port ? ipsec::Association::server : ipsec::Association::client;
  ipsec::Association* association =
      associations_.find(packet.destination, listener, [&](const ipsec::Association& each) {
        return ports_of(each, pair, settings) == ports &&
               (pair == ipsec::Association::client || each.has_carried_tcp);
      });
  if (association == nullptr) return drop(Counter::dropped_esp_unsendable);
  return seal(*association, pair, packet, "", now) ? association : nullptr;
}

}  // namespace sos::packets
