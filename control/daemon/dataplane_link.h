#pragma once

#include "system/rpc.h"

namespace sos::control {

// A request to this node's dataplane.
inline json::Value ask_dataplane(const std::string& run_dir, std::string_view command,
                                 json::Value arguments = json::Value::object(),
                                 system::Patience patience = {}) {
  json::Value reply =
      system::call(system::dataplane_socket(run_dir), command, std::move(arguments), patience);
  if (!reply["unreachable"].is_true()) return reply;
  return system::refusal("the dataplane does not answer (" + reply["error"].text() +
                         "); is sosrouter-dataplane running?");
}

}  // namespace sos::control
