#pragma once

#include "system/rpc.h"

namespace sos::control {

// A request to this node's dataplane.
inline json::Value ask_dataplane(const std::string& run_dir, std::string_view command,
                                 json::Value arguments = json::Value::object(),
                                 system::Timeouts timeouts = {}) {
  json::Value reply =
      system::call(system::dataplane_socket(run_dir), command, std::move(arguments), timeouts);
  if (!reply["unreachable"].is_true()) return reply;
  return system::refusal("the dataplane does not answer (" + reply["error"].text() +
                         "); is sosrouter-dataplane running?");
}

// Whether the dataplane read the config and rejected it.
inline bool has_errors(const json::Value& reply) { return !reply["errors"].is_null(); }
// Whether the request failed without a verdict, as after a timeout. It may or may not have taken effect.
inline bool is_unanswered(const json::Value& reply) {
  return system::is_refusal(reply) && !has_errors(reply);
}

}  // namespace sos::control
