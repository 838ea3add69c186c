// The thread between the workers and the kernel. It moves frames to and from the mirror interfaces, and sends
// the datagrams whose next hop the workers do not know yet; the kernel then resolves it.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/engine/routing/listeners.h"
#include "dataplane/services/kernel/interfaces.h"
#include "dataplane/services/messages.h"
#include "system/event_loop.h"

namespace sos::kernel {

// The worker that transmits for the kernel, and for workers without a queue. It has a transmit queue on every
// device.
constexpr size_t transmitting_worker = 0;

class KernelPath {
 public:
  // `mirrors` are by port. Throws if a listener's address is taken.
  KernelPath(const config::Node& node, const routing::Listeners& listeners,
             const std::vector<Mirror>& mirrors, services::KernelChannels& channels);
  ~KernelPath() { loop_.stop(); }

  const Counters& counters() const { return counters_; }

 private:
  void from_kernel(size_t port);
  bool pass_on(size_t port, std::string_view frame);
  void to_kernel(const services::Frame& message, std::span<char> frame);
  void to_kernel(const services::SendUdp& message, std::span<char> datagram);
  void to_kernel(const services::Unreachable& message, std::span<char> nothing);
  void to_kernel(const services::SendEsp& message, std::span<char> packet);
  int send_on(const system::Descriptor& socket, uint8_t listener, const inet::Endpoint& destination,
              std::span<char> bytes, bool urgent);

  Counters counters_;
  const config::Node& node_;
  const routing::Listeners& listeners_;
  const std::vector<Mirror>& mirrors_;
  services::KernelChannels& channels_;
  std::vector<system::Descriptor> udp_sockets_, esp_sockets_;  // by listener
  std::vector<char> frame_ = std::vector<char>(65536);
  system::EventLoop loop_;
};

}  // namespace sos::kernel
