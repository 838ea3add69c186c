// One DPDK port of the load generator, with just enough ARP to talk to one router.
#pragma once

#include <functional>
#include <vector>

#include "dataplane/packets/frame_writer.h"

struct rte_mbuf;
struct rte_mempool;

namespace sos::bench {

class Wire {
 public:
  // `device` is a PCI address, or a virtual device as DPDK names it. Throws.
  Wire(const std::string& device, const inet::Address& own, const inet::Address& router);
  Wire(const Wire&) = delete;
  Wire& operator=(const Wire&) = delete;
  ~Wire();

  void ask_for_router();
  bool knows_router() const { return link_.destination != packets::Mac{}; }
  // For a peer that forwards frames as they are, and answers no ARP.
  void address_to(const Wire& far_end) { link_.destination = far_end.link_.source; }

  // To the router's port 5060. It leaves with the next flush().
  void send(const inet::Endpoint& from, std::string_view bytes);
  void send(const packets::IpPacket& packet);
  void flush();
  // Takes one burst, and returns its size.
  size_t poll(const std::function<void(const packets::UdpDatagram&)>& handle);
  const inet::Address& router() const { return router_; }
  // Turns an ESP packet into what it carries, or says that it is damaged.
  std::function<bool(packets::IpPacket&)> open_esp;
  uint64_t damaged() const { return damaged_; }
  uint64_t unsent() const { return unsent_; }

 private:
  char* new_frame();
  void end_frame(size_t size);
  void send(const packets::FrameWriter& writer);
  void send_arp(uint8_t operation, const inet::Address& sender, const packets::Mac& to);
  void on_arp(std::string_view arp);

  inet::Address own_, router_;
  uint16_t port_ = 0;
  rte_mempool* pool_ = nullptr;
  packets::Link link_{.source = {0x02, 0x50, 0x05, 0, 0, 1}};
  std::vector<rte_mbuf*> queue_;
  uint64_t damaged_ = 0, unsent_ = 0;
};

}  // namespace sos::bench
