// A copy of a SIP message with its addresses and its time, for `sosctl trace` and for a HEP collector.
#pragma once

#include <cstdint>
#include <string>

#include "parsers/inet/address.h"

namespace sos::packets {

struct TracedMessage {
  int64_t at_us = 0;  // since 1970
  inet::Endpoint source, destination;
  inet::Transport transport = inet::Transport::udp;
  std::string bytes;
};

}  // namespace sos::packets
