#include "control/capture/pcapng.h"

#include "dataplane/packets/frame_writer.h"

namespace sos::capture {
namespace {

// Writes 32-bit words in host byte order, which the section header announces to the reader.
std::string words(std::initializer_list<uint32_t> values) {
  return {reinterpret_cast<const char*>(values.begin()), values.size() * sizeof(uint32_t)};
}
std::string padded(std::string bytes) { return bytes.append(-bytes.size() % 4, '\0'); }

std::string block(uint32_t type, const std::string& body) {
  const auto size = static_cast<uint32_t>(body.size() + 12);
  return words({type, size}) + body + words({size});
}

}  // namespace

std::string pcapng_header() {
  constexpr uint32_t section = 0x0A0D0D0A, interface = 1, ethernet = 1;
  return block(section, words({0x1A2B3C4D, 1, UINT32_MAX, UINT32_MAX})) +
         block(interface, words({ethernet, 262144}));
}

std::string pcapng_packet(const packets::TracedMessage& message) {
  constexpr uint32_t enhanced_packet = 6, comment_option = 1;
  const packets::Link link{.mtu = 65600};
  const packets::UdpDatagram datagram{message.source, message.destination,
                                      std::string_view(message.bytes).substr(0, 65507)};
  std::string frame(datagram.payload.size() + 128, '\0');
  frame.resize(packets::FrameWriter(link, datagram, 0).write(0, frame.data()));
  const auto at = static_cast<uint64_t>(message.at_us);
  const auto size = static_cast<uint32_t>(frame.size());
  std::string body =
      words({0, static_cast<uint32_t>(at >> 32), static_cast<uint32_t>(at), size, size}) + padded(frame);
  if (message.transport != inet::Transport::udp) {
    const std::string comment = "carried over " + std::string(name(message.transport));
    body +=
        words({static_cast<uint32_t>(comment.size()) << 16 | comment_option}) + padded(comment) + words({0});
  }
  return block(enhanced_packet, body);
}

}  // namespace sos::capture
