// One call as an unregistered phone makes it (TS 24.229 5.1.6.8, 5.1.6.12).
#pragma once

#include <chrono>

#include "control/phone/sip_socket.h"
#include "parsers/json/value.h"

namespace sos::phone {

struct CallPlan {
  Connection connection;
  std::string uri;
  std::string access_info;  // the value of P-Access-Network-Info, if any
  std::string position;     // "LATITUDE LONGITUDE", if any
  std::chrono::milliseconds timeout{15000};
  std::chrono::milliseconds hold{0};
};

// {"outcome", "status", "next", "call_id", "setup_us", "location_requests"}. The outcome is "answered",
// "redirected", "failed", "no answer" or "unreachable"; "next" is what a phone would do then.
json::Value place_call(const CallPlan& plan);

// A PIDF-LO for "LATITUDE LONGITUDE", or with no location if that is empty.
std::string presence_document(const std::string& position);

}  // namespace sos::phone
