#include "control/cli/command.h"

#include "control/cli/manual.h"

namespace sos::cli {

using json::Value;

Value Invocation::ask_control(std::string_view command, Value arguments) const {
  using namespace std::chrono_literals;
  if (const char* sudo_user = std::getenv("SUDO_USER")) arguments.set("sudo_user", sudo_user);
  // A script may have started control a moment ago.
  Value reply = system::call(system::control_socket(run_dir), command, std::move(arguments), {2s, 11min});
  if (!reply["unreachable"].is_true()) return reply;
  return system::refusal("cannot reach sosrouter-control (" + reply["error"].text() +
                         "); is it running, are you root or in its control_group, and is --run-dir or "
                         "$SOSROUTER_RUN_DIR right?");
}

Value wrong_usage(const std::string& why) { return Value::object({{"error", why}, {"usage", true}}); }
Value failure_already_shown() { return system::refusal(""); }

std::vector<Parameter> global_parameters() {
  return {{"--json", "print the result as JSON", Parameter::Kind::flag},
          {"--run-dir", "the folder with control's socket ($SOSROUTER_RUN_DIR, or /run/sosrouter)",
           Parameter::Kind::optional, "DIR"}};
}

std::vector<Command> all_commands() {
  std::vector<Command> commands;
  for (const auto& table : {status_commands(), call_commands(), config_commands(), list_commands(),
                            pool_commands(), route_commands(), area_commands(), area_import_commands(),
                            node_commands(), explain_commands(), capture_commands(), test_call_commands()})
    commands.insert(commands.end(), table.begin(), table.end());
  const auto generated = [&](const char* name, const char* summary, const char* example,
                             std::string (*write)(const std::vector<Command>&)) {
    commands.push_back({name,
                        summary,
                        example,
                        {},
                        [write](const Invocation&) {
                          return Value::object({{"text", write(all_commands())}});
                        },
                        [](const Value& result) { fmt::print("{}", result["text"].text()); }});
  };
  generated("man", "Print the man page", "sosctl man | man -l -", man_page);
  generated("completion", "Print the completion for bash",
            "sosctl completion > /etc/bash_completion.d/sosctl", bash_completion);
  return commands;
}

}  // namespace sos::cli
