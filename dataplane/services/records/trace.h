// Copies of SIP messages, for `sosctl trace` and for a HEP collector.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "dataplane/packets/traced_message.h"

namespace sos::records {

// Selects the messages for one trace. The workers use a filter that is the union of all traces' filters.
struct TraceFilter {
  struct Caller {
    std::string text;  // a number, an identity, a Call-ID or an IP address
    std::optional<inet::Address> address;
  };
  bool emergency = false;
  std::vector<Caller> callers;

  static TraceFilter of(const std::string& caller);  // an empty `caller` selects all emergency traffic
  bool is_empty() const { return !emergency && callers.empty(); }
  bool wants(std::string_view bytes, const inet::Address& peer, bool is_emergency) const;
};

// Overwrites the `ck` and `ik` of a challenge, which are a phone's keys.
void mask_keys(std::string& message);
// Encodes one HEP version 3 datagram. A message that is too large for it is truncated.
std::string to_hep(const packets::TracedMessage& message, uint32_t agent_id);

}  // namespace sos::records
