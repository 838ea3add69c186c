// The JSON of N5 (TS 29.514, Npcf_PolicyAuthorization).
#pragma once

#include "dataplane/services/policy/exchange.h"
#include "parsers/config/node_policy_control.h"

namespace sos::policy::n5 {

constexpr std::string_view sessions_path = "/npcf-policyauthorization/v1/app-sessions";
constexpr size_t longest_url = 512;  // of a session

// For `open` and `update`.
std::string request_body(const config::N5& settings, const output::PolicyRequest& request);

struct Answer {
  long status = 0;
  std::string location;  // an absolute URL, or empty
  std::string body;
};
// Nothing if it accepts an `open` without saying where the session is. A body that is no JSON counts as
// empty.
std::optional<Event> read_answer(const output::PolicyRequest& request, const Answer& answer);

// The session that a callback's path names, if it is one of ours.
std::optional<output::SessionId> session_in(std::string_view path);
// Nothing if the body is not what the path calls for.
std::optional<Event> read_callback(std::string_view path, std::string_view body);

}  // namespace sos::policy::n5
