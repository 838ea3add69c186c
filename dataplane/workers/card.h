// One card, Linux interface or virtual device that DPDK has opened: a whole Device, or a member of its bond.
#pragma once

#include <atomic>
#include <cstdint>
#include <string>
#include <vector>

#include "dataplane/packets/packet.h"
#include "parsers/config/node.h"

namespace sos::workers {

class Card {
 public:
  // Opens it, but does not configure it. The sizes matter only under AF_XDP and AF_PACKET.
  // `xdp_program` is a path, or empty for the driver's own. Throws.
  Card(const config::Card& settings, uint16_t queues, size_t buffer_size, uint16_t descriptors,
       const std::string& xdp_program);
  Card(const Card&) = delete;
  Card& operator=(const Card&) = delete;
  ~Card();

  // Whether it is there for DPDK to open. A virtual device is made as it is opened, and so always counts.
  static bool exists(const config::Card& settings);

  const config::Card& settings() const { return settings_; }
  uint16_t id() const { return id_; }
  bool is_virtual_function() const;
  bool has_link() const;
  // Why it is of no more use until it is opened again, as in "was reset"; null while all is well.
  const char* fault() const;
  // Asks for each of these multicast groups by name. The PF of an untrusted VF grants those, but only
  // pretends to grant all multicast.
  void join(const std::vector<packets::Mac>& groups) const;

 private:
  void find_port();
  void watch(bool begins);

  const config::Card& settings_;
  uint16_t id_ = 0;
  std::atomic<const char*> fault_{nullptr};  // DPDK's interrupt thread writes it
};

}  // namespace sos::workers
