#include "dataplane/services/kernel/kernel_path.h"

#include <linux/filter.h>

#include "dataplane/engine/dispatcher.h"
#include "system/sockets.h"

namespace sos::kernel {
namespace {

using channels::Label;

// For UDP, or without a port for ESP.
system::Descriptor sending_socket(const inet::Endpoint& local, const std::string& interface) {
  const bool esp = local.port == 0;
  system::Descriptor socket =
      system::bound_socket(esp ? SOCK_RAW : SOCK_DGRAM, local, interface, esp ? IPPROTO_ESP : 0);
  system::checked(socket.get(), esp ? "cannot open ESP on " + local.address.to_string()
                                    : "cannot listen on udp:" + local.to_string());
  // Datagrams that wait for an address that never answers count against this buffer.
  system::set_option(socket.get(), SOL_SOCKET, SO_SNDBUFFORCE, 32 << 20);
  system::set_option(socket.get(), IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT);
  sock_filter take_nothing{BPF_RET | BPF_K, 0, 0, 0};
  const sock_fprog program{1, &take_nothing};
  setsockopt(socket.get(), SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program);
  return socket;
}

}  // namespace

KernelPath::KernelPath(const config::Node& node, const std::vector<Mirror>& mirrors,
                       services::Mailroom& mailroom)
    : node_(node), listeners_(node.listeners), mirrors_(mirrors), mailroom_(mailroom) {
  for (const config::Listener& listener : node.listeners) {
    const inet::Endpoint local{listener.address.address, listener.port(inet::Transport::udp)};
    sockets_.push_back(local.port != 0 ? sending_socket(local, node.ports[listener.mirror].name)
                                       : system::Descriptor());
    esp_sockets_.push_back(listener.ipsec ? sending_socket({local.address}, node.ports[listener.mirror].name)
                                          : system::Descriptor());
  }
  for (size_t port = 0; port < mirrors.size(); ++port) {
    loop_.when_readable(mirrors[port].descriptor(), [this, port] { from_kernel(port); });
  }
  loop_.when_readable(mailroom.bell(), [this] {
    mailroom_.collect([this](const Label& label, std::span<char> bytes) { to_kernel(label, bytes); });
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

// A segment from a protected port goes to the worker that has the phone's keys.
bool KernelPath::pass_on(size_t port, std::string_view frame) {
  const std::string_view ip = frame.substr(packets::ethernet_header_size);
  packets::IpPacket packet;
  const bool is_segment = packets::word_at(frame, 12) != packets::ether_type::arp &&
                          packets::read_ip(ip, packet) == packets::PacketFault::none &&
                          packet.protocol == packets::protocol::tcp && !packet.fragment &&
                          packet.payload.size() >= 4;
  const auto listener =
      is_segment ? listeners_.protector_of(inet::Endpoint{packet.source, packets::word_at(packet.payload, 0)})
                 : std::nullopt;
  if (!listener)
    return mailroom_.to(transmitting_worker)
        .push({.kind = Label::Kind::frame, .number = static_cast<uint16_t>(port)}, frame);
  return mailroom_.to(engine::owner_of(packet.destination, mailroom_.workers()))
      .push({.kind = Label::Kind::segment, .flow = {.listener = *listener}}, ip);
}

void KernelPath::to_kernel(const Label& label, std::span<char> bytes) {
  ssize_t taken = 0;
  if (label.kind == Label::Kind::frame) {
    if (node_.ports[label.number].device.driver != config::Device::Driver::pci) {
      packets::finish_checksum(bytes.subspan(packets::ethernet_header_size));
    }
    taken = write(mirrors_[label.number].descriptor(), bytes.data(), bytes.size());
  } else {
    const system::SocketAddress to(label.flow.remote);
    const auto& sockets = label.kind == Label::Kind::esp ? esp_sockets_ : sockets_;
    taken = sendto(sockets[label.flow.listener].get(), bytes.data(), bytes.size(), 0, to.get(), to.size());
  }
  // Before this record leaves its channel, so that a worker can tell when its datagrams have come through.
  if (taken >= 0 && label.kind != Label::Kind::frame)
    from_kernel(node_.listeners[label.flow.listener].mirror);
  if (taken >= 0 && label.kind == Label::Kind::frame && label.urgent) from_kernel(label.number);
  if (taken >= 0) return;
  counters_.add(Counter::dropped_kernel_send);
  if (label.kind != Label::Kind::sip || (errno != ENETUNREACH && errno != EHOSTUNREACH)) return;
  for (size_t worker = 0; worker < mailroom_.workers(); ++worker) {
    mailroom_.to(worker).push({Label::Kind::unreachable, label.urgent, 0, label.flow});
  }
}

}  // namespace sos::kernel
