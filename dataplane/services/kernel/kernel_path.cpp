#include "dataplane/services/kernel/kernel_path.h"

#include <linux/filter.h>

#include <cerrno>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "dataplane/base/affinity.h"
#include "dataplane/packets/kernel_rate_limiter.h"
#include "dataplane/packets/packet.h"
#include "system/sockets.h"

namespace sos::kernel {
namespace {

// Opens a socket that only sends: UDP, or raw ESP if `local` has no port.
system::Descriptor sending_socket(const inet::Endpoint& local, const std::string& interface) {
  const bool esp = local.port == 0;
  system::Descriptor socket =
      system::bound_socket(esp ? SOCK_RAW : SOCK_DGRAM, local, interface, esp ? IPPROTO_ESP : 0);
  system::checked(socket.get(), esp ? "cannot open ESP on " + local.address.to_string()
                                    : "cannot listen on udp:" + local.to_string());
  // The buffer is large, because datagrams that wait for an unanswered ARP or ND request count against it.
  system::set_option(socket.get(), SOL_SOCKET, SO_SNDBUFFORCE, 32 << 20);
  system::set_option(socket.get(), IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT);
  sock_filter take_nothing{BPF_RET | BPF_K, 0, 0, 0};
  const sock_fprog program{1, &take_nothing};
  setsockopt(socket.get(), SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program);
  return socket;
}

}  // namespace

KernelPath::KernelPath(const config::Node& node, const routing::Listeners& listeners,
                       const std::vector<Mirror>& mirrors, services::KernelChannels& channels)
    : node_(node), listeners_(listeners), mirrors_(mirrors), channels_(channels) {
  for (const config::Listener& listener : node.listeners) {
    const inet::Endpoint local{listener.address.address, listener.port(inet::Transport::udp)};
    udp_sockets_.push_back(local.port != 0 ? sending_socket(local, node.ports[listener.mirror].name)
                                           : system::Descriptor());
    esp_sockets_.push_back(listener.ipsec ? sending_socket({local.address}, node.ports[listener.mirror].name)
                                          : system::Descriptor());
  }
  for (size_t port = 0; port < mirrors.size(); ++port) {
    loop_.when_readable(mirrors[port].descriptor(), [this, port] { from_kernel(port); });
  }
  loop_.when_readable(channels.descriptor(), [this] {
    channels_.drain([this](const auto& message, std::span<char> bytes) { this->to_kernel(message, bytes); });
  });
  loop_.start("sos-kernel");
}

void KernelPath::from_kernel(size_t port) {
  for (int count = 0; count < 64; ++count) {
    const ssize_t size = read(mirrors_[port].descriptor(), frame_.data(), frame_.size());
    if (size < static_cast<ssize_t>(packets::ethernet_header_size)) return;
    if (!pass_on(port, {frame_.data(), static_cast<size_t>(size)})) counters_.add(Counter::dropped_ring_full);
  }
}

// Passes a frame from the kernel to a worker, and returns false if its channel is full. A TCP segment from a
// protected port goes to the worker that has the phone's keys.
bool KernelPath::pass_on(size_t port, std::string_view frame) {
  const std::string_view ip = frame.substr(packets::ethernet_header_size);
  packets::IpPacket packet;
  const uint16_t type = packets::word_at(frame, 12);
  const bool is_ip =
      type != packets::ether_type::arp && packets::read_ip(ip, packet) == packets::PacketFault::none;
  const bool is_segment =
      is_ip && packet.protocol == packets::protocol::tcp && !packet.fragment && packet.payload.size() >= 4;
  // A socket's DSCP is all that tells us what its packet carries.
  const bool is_emergency =
      is_ip && packet.dscp == node_.dscp.emergency && packet.dscp != node_.dscp.ordinary;
  const bool urgent =
      is_emergency || packets::KernelRateLimiter::is_network_control(
                          packets::KernelRateLimiter::classify(type, is_ip ? &packet : nullptr));
  const auto listener =
      is_segment
          ? listeners_.ipsec_listener_at(inet::Endpoint{packet.source, packets::word_at(packet.payload, 0)})
          : std::nullopt;
  if (!listener)
    return channels_.to_worker(transmitting_worker)
        .push(services::Frame{static_cast<uint16_t>(port), urgent}, frame);
  return channels_.to_worker(owner_of(packet.destination, channels_.workers()))
      .push(services::ProtectedSegment{*listener, is_emergency}, ip);
}

void KernelPath::to_kernel(const services::Frame& message, std::span<char> frame) {
  if (!node_.ports[message.port].device.first().is_pci())
    packets::finish_checksum(frame.subspan(packets::ethernet_header_size));
  if (write(mirrors_[message.port].descriptor(), frame.data(), frame.size()) < 0)
    return counters_.add(Counter::dropped_kernel_send);
  // An ARP or ND reply releases the datagrams that waited for it. Fetch them now, as send_on() does.
  if (message.urgent) from_kernel(message.port);
}

void KernelPath::to_kernel(const services::SendUdp& message, std::span<char> datagram) {
  const Flow& flow = message.flow;
  const int error =
      send_on(udp_sockets_[flow.listener], flow.listener, flow.remote, datagram, message.urgent);
  if (error == ENETUNREACH || error == EHOSTUNREACH)
    to_kernel(services::Unreachable{flow, message.urgent}, {});
}

void KernelPath::to_kernel(const services::Unreachable& message, std::span<char> /*nothing*/) {
  for (size_t worker = 0; worker < channels_.workers(); ++worker) {
    if (!channels_.to_worker(worker).push(message)) counters_.add(Counter::dropped_ring_full);
  }
}

void KernelPath::to_kernel(const services::SendEsp& message, std::span<char> packet) {
  send_on(esp_sockets_[message.listener], message.listener, {message.destination}, packet, message.urgent);
}

// Returns 0, or the errno of a failure, which it counts.
int KernelPath::send_on(const system::Descriptor& socket, uint8_t listener, const inet::Endpoint& destination,
                        std::span<char> bytes, bool urgent) {
  const system::SocketAddress to(destination);
  system::set_dscp(socket.get(), node_.dscp.of(urgent));
  if (sendto(socket.get(), bytes.data(), bytes.size(), 0, to.get(), to.size()) < 0) {
    counters_.add(Counter::dropped_kernel_send);
    return errno;
  }
  // Fetch the resulting frames while the worker's message is still in its channel. Then a worker that finds
  // both directions empty knows that its datagram has come through (see Egress::kernel_is_busy).
  from_kernel(listeners_[listener].mirror);
  return 0;
}

}  // namespace sos::kernel
