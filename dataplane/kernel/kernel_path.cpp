#include "dataplane/kernel/kernel_path.h"

#include <linux/filter.h>

#include "system/sockets.h"

namespace sos::kernel {
namespace {

using channels::Label;
using tables::Counter;

system::Descriptor sending_socket(const inet::Endpoint& local, const std::string& interface) {
  system::Descriptor socket = system::bound_socket(SOCK_DGRAM, local, interface);
  system::checked(socket.get(), "cannot listen on udp:" + local.to_string());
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
                       channels::Mailroom& mailroom)
    : node_(node), mirrors_(mirrors), mailroom_(mailroom) {
  for (const config::Listener& listener : node.listeners) {
    const inet::Endpoint local{listener.address.address, listener.port(inet::Transport::udp)};
    sockets_.push_back(local.port != 0 ? sending_socket(local, node.ports[listener.mirror].name)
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
    if (size < static_cast<ssize_t>(net::ethernet_header_size)) return;
    const Label label{.kind = Label::Kind::frame, .number = static_cast<uint16_t>(port)};
    if (!mailroom_.to(transmitting_worker).push(label, {frame_.data(), static_cast<size_t>(size)})) {
      counters_.add(Counter::dropped_ring_full);
    }
  }
}

void KernelPath::to_kernel(const Label& label, std::span<char> bytes) {
  ssize_t taken = 0;
  if (label.kind == Label::Kind::frame) {
    if (node_.ports[label.number].device.driver != config::Device::Driver::pci) {
      net::finish_checksum(bytes.subspan(net::ethernet_header_size));
    }
    taken = write(mirrors_[label.number].descriptor(), bytes.data(), bytes.size());
  } else {
    const system::SocketAddress to(label.flow.remote);
    taken = sendto(sockets_[label.flow.listener].get(), bytes.data(), bytes.size(), 0, to.get(), to.size());
  }
  // Before this record leaves its channel, so that a worker can tell when its datagrams have come through.
  if (taken >= 0 && label.kind == Label::Kind::sip) from_kernel(node_.listeners[label.flow.listener].mirror);
  if (taken >= 0 && label.kind == Label::Kind::frame && label.urgent) from_kernel(label.number);
  if (taken >= 0) return;
  counters_.add(Counter::dropped_kernel_send);
  if (label.kind != Label::Kind::sip || (errno != ENETUNREACH && errno != EHOSTUNREACH)) return;
  for (size_t worker = 0; worker < mailroom_.workers(); ++worker) {
    mailroom_.to(worker).push({Label::Kind::unreachable, label.urgent, 0, label.flow});
  }
}

}  // namespace sos::kernel
