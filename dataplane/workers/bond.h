// An LACP bond of cards (IEEE 802.1AX), by DPDK's net_bonding in mode 4. DPDK sees it as one more port.
#pragma once

#include <cstdint>
#include <list>
#include <string>

#include "dataplane/workers/card.h"

namespace sos::workers {

// The driver sends its LACP frames only from within a transmit call, and wants one at least every 100 ms.
bool is_bond(uint16_t port);
// Whether the switch has agreed to use that member of the bond. A link alone carries nothing.
bool is_distributing(uint16_t bond, uint16_t member);
// False only for a bond in mode 4 that has no such member.
bool may_carry_traffic(uint16_t port);

class Bond {
 public:
  // Throws.
  explicit Bond(const std::list<Card>& members);
  Bond(const Bond&) = delete;
  Bond& operator=(const Bond&) = delete;
  ~Bond();

  uint16_t id() const { return id_; }

 private:
  std::string name_;
  uint16_t id_ = 0;
};

}  // namespace sos::workers
