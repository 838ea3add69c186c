// A call's media as the network wants it described, worked out from the offer and the answer.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "dataplane/engine/output/policy.h"

namespace sos::policy {

// One m= line.
struct Component {
  // These two have the numbers of Rx.
  enum class Type : uint32_t { audio, video, data, application, control, text, message, other = UINT32_MAX };
  enum class Status : uint32_t { uplink, downlink, enabled, disabled, removed };

  struct Stream {
    bool is_rtcp = false;
    std::vector<std::string> filters;  // such as "permit out 17 from 10.0.0.9 to 10.45.0.7 4000"
  };

  uint32_t number = 0;  // counted from 1
  Type type = Type::other;
  Status status = Status::enabled;
  std::optional<uint32_t> uplink, downlink, receiver_reports, sender_reports;  // in bit/s
  std::vector<std::string>
      codecs;                   // for each SDP: its direction, its kind, and its lines that describe codecs
  std::vector<Stream> streams;  // counted from 1
};

// Empty if the offer cannot be read.
std::vector<Component> components_of(const output::PolicyRequest& request);

}  // namespace sos::policy
