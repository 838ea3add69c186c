#include "control/cli/command.h"

namespace sos::cli {

json::Value Invocation::ask_control(std::string_view command, json::Value arguments) const {
  using namespace std::chrono_literals;
  // A script may have started control a moment ago.
  json::Value reply =
      system::call(system::control_socket(run_dir), command, std::move(arguments), {2s, 11min});
  if (!reply["unreachable"].is_true()) return reply;
  return system::refusal("cannot reach sosrouter-control (" + reply["error"].text() +
                         "); is it running, are you root, and is --run-dir or $SOSROUTER_RUN_DIR right?");
}

json::Value wrong_usage(const std::string& why) {
  return json::Value::object({{"error", why}, {"usage", true}});
}

}  // namespace sos::cli
