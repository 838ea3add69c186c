// One worker's receive path. SIP datagrams, ESP, their fragments and the ICMP errors about them stay on the
// fast path. Everything else goes to the kernel.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/engine/engine.h"
#include "dataplane/packets/esp_processor.h"
#include "dataplane/packets/kernel_rate_limiter.h"
#include "dataplane/packets/reassembler.h"
#include "dataplane/workers/egress.h"
#include "dataplane/workers/overload/admission.h"
#include "dataplane/workers/shared_resources.h"

namespace sos::workers {

class Ingress {
 public:
  Ingress(SharedResources& shared, size_t worker, engine::Engine& engine, overload::Admission& admission,
          Egress& egress, packets::EspProcessor* esp, Counters& counters);

  // Takes one burst from each of the worker's queues, or all that they hold if the worker is behind. Returns
  // the number of frames.
  size_t poll(TimePoint now);
  // Handles an ESP packet from a phone that this worker owns.
  void take_esp(const Flow& from, std::string_view esp, bool behind);

  // Offers a received message to the traces. Call it once for each message, whatever its transport.
  void trace(std::string_view bytes, const Flow& flow) {
    if (egress_.is_tracing())
      egress_.trace(services::TracedSip::Direction::received, flow, bytes,
                    engine_.triage(bytes, flow) == Urgency::emergency);
  }

 private:
  struct Arrival {
    size_t port;
    std::string_view frame;
    packets::EthernetFrame& ethernet;
    packets::ChecksumPolicy checksums;
  };

  size_t take_burst(size_t device, size_t queue);
  Urgency urgency_of_fragment(const packets::IpPacket& packet) const;
  void on_frame(size_t device, const rte_mbuf& buffer);
  void on_ip(Arrival& arrival);
  void on_fragment(Arrival& arrival, packets::IpPacket& packet);
  bool take(const Arrival& arrival, const packets::IpPacket& packet);
  bool take_protected(const Arrival& arrival, const packets::IpPacket& packet);
  void segment_to_kernel(size_t port, const packets::IpPacket& packet, bool urgent);
  void take_cut_short(const packets::IpPacket& first, size_t port);
  bool take_datagram(const Arrival& arrival, const packets::IpPacket& packet);
  void on_icmp_error(size_t port, const packets::IcmpError& error);
  void to_kernel(const Arrival& arrival, const packets::IpPacket* packet);
  std::optional<uint8_t> listener_at(const inet::Endpoint& local) const;
  bool is_listener_address(const inet::Address& address) const;
  void count(packets::PacketFault fault);

  SharedResources& shared_;
  size_t worker_;
  engine::Engine& engine_;
  overload::Admission& admission_;
  Egress& egress_;
  packets::EspProcessor* esp_;  // null if no listener has IPsec
  Counters& counters_;
  TimePoint now_;
  size_t full_turns_ = 0;  // consecutive turns in which a queue held more than one burst
  bool behind_ = false;
  packets::Reassembler reassembler_;
  std::vector<packets::KernelRateLimiter> kernel_limiters_;  // by port
  std::vector<rte_mbuf*> burst_;
  std::vector<char> whole_frame_ = std::vector<char>(65536 + 128);
};

}  // namespace sos::workers
