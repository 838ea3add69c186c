// Watches those gateways of one port that have an alternative, and keeps the kernel's routes from node.json
// on the live ones. The kernel's routes matter for TCP; the workers go by states().
#pragma once

#include <chrono>
#include <map>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/packets/next_hops.h"
#include "dataplane/services/kernel/gateway_probe.h"
#include "dataplane/services/kernel/interfaces.h"

namespace sos::kernel {

class Gateways {
 public:
  // A gateway is left when three probes in a row have had no answer, and so within 0.8 s.
  static constexpr std::chrono::milliseconds probe_interval{200};
  static constexpr size_t most_watched = 32;

  // Throws if its sockets cannot be opened.
  Gateways(const config::Port& port, const Mirror& mirror, Netlink& netlink, Counters& counters)
      : port_(port),
        mirror_(mirror),
        netlink_(netlink),
        counters_(counters),
        probe_(port, mirror.index(), mirror.mac()) {}

  // Chooses whom to watch, from the kernel's table and from node.json.
  void follow(const packets::NextHopTable& table);
  // Call it once in each probe_interval, with the latest table. Returns true if states() has changed.
  bool probe(const packets::NextHopTable& table);
  std::vector<packets::NextHopTable::Gateway> states() const;

 private:
  struct Watched {
    bool is_up = true;
    bool was_asked = false;
    int misses = 0, answers = 0;  // in a row
  };

  bool judge(const inet::Address& address, Watched& gateway, bool has_answered);
  void set_routes();

  const config::Port& port_;
  const Mirror& mirror_;
  Netlink& netlink_;
  Counters& counters_;
  GatewayProbe probe_;
  std::map<inet::Address, Watched> watched_;
};

}  // namespace sos::kernel
