// Asks the gateways on one mirror interface whether they are there, by ARP or neighbour discovery. The
// kernel's own checks take half a minute, and their timers would apply to every phone on the link too.
#pragma once

#include <vector>

#include "dataplane/packets/packet.h"
#include "parsers/config/node.h"
#include "system/descriptor.h"

namespace sos::kernel {

class GatewayProbe {
 public:
  // Throws if its sockets cannot be opened.
  GatewayProbe(const config::Port& port, int interface, const packets::Mac& mac);

  // The question goes to `known_mac`, or if that is null to all whom it may concern.
  void send(const inet::Address& gateway, const packets::Mac* known_mac);
  // Those that have answered since the last call.
  std::vector<inet::Address> take_answers();

 private:
  void send_arp(const inet::Address& gateway, const packets::Mac* known_mac);
  void send_solicitation(const inet::Address& gateway, const inet::Address& destination);

  const config::Port& port_;
  int interface_;
  packets::Mac mac_;
  system::Descriptor arp_, icmp6_;
};

}  // namespace sos::kernel
