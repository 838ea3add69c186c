// One worker's way in. SIP datagrams, their fragments and the ICMP errors about them stay on the fast path;
// everything else is the kernel's.
#pragma once

#include "dataplane/engine/engine.h"
#include "dataplane/net/kernel_gate.h"
#include "dataplane/net/reassembler.h"
#include "dataplane/runtime/egress.h"

namespace sos::runtime {

class Ingress {
 public:
  Ingress(Fabric& fabric, size_t worker, engine::Engine& engine, Egress& egress, tables::Counters& counters);

  // Takes one burst from each of the worker's queues. Returns the number of frames.
  size_t poll(routing::TimePoint now);

 private:
  struct Arrival {
    size_t port;
    std::string_view frame;
    net::EthernetFrame ethernet;
    net::ChecksumPolicy checksums;
  };

  void on_frame(size_t device, const rte_mbuf& buffer);
  void on_ip(Arrival& arrival);
  void on_fragment(Arrival& arrival, net::IpPacket& packet);
  bool take_datagram(const Arrival& arrival, const net::IpPacket& packet);
  void on_icmp_error(size_t port, const net::IcmpError& error);
  void to_kernel(const Arrival& arrival, const net::IpPacket* packet);
  std::optional<uint8_t> listener_at(const inet::Endpoint& local) const;
  bool is_listener_address(const inet::Address& address) const;
  void count(net::PacketFault fault);

  Fabric& fabric_;
  size_t worker_;
  engine::Engine& engine_;
  Egress& egress_;
  tables::Counters& counters_;
  routing::TimePoint now_;
  net::Reassembler reassembler_;
  std::vector<net::KernelGate> gates_;  // by port
  std::vector<rte_mbuf*> burst_;
  std::vector<char> whole_frame_ = std::vector<char>(65536 + 128);
};

}  // namespace sos::runtime
