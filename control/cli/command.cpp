#include "control/cli/command.h"

#include "control/cli/help.h"
#include "control/cli/manual.h"

namespace sos::cli {

using json::Value;

std::string Command::usage() const {
  std::string text = "sosctl " + name;
  for (const Parameter& parameter : parameters) {
    if (!parameter.is_option())
      text += parameter.kind == Parameter::Kind::required ? " " + parameter.synopsis()
                                                          : " [" + parameter.synopsis() + "]";
  }
  return text;
}

queries::Control control_in(const std::string& run_dir) {
  using namespace std::chrono_literals;
  return [run_dir](std::string_view command, Value arguments) {
    if (const char* sudo_user = std::getenv("SUDO_USER")) arguments.set("sudo_user", sudo_user);
    // A script may have started control a moment ago.
    Value reply = system::call(system::control_socket(run_dir), command, std::move(arguments), {2s, 11min});
    if (!reply["unreachable"].is_true()) return reply;
    return system::refusal("cannot reach sosrouter-control (" + reply["error"].text() +
                           "). Check that it runs, that you are root or in its control_group, and that "
                           "--run-dir or $SOSROUTER_RUN_DIR names its run_dir");
  };
}

Value failure_already_shown() { return system::refusal(""); }

std::vector<Parameter> global_parameters() {
  return {{"--json", "print the result as JSON", Parameter::Kind::flag},
          {"--run-dir", "the node's run_dir (default: $SOSROUTER_RUN_DIR, or else /run/sosrouter)",
           Parameter::Kind::optional, "DIR"}};
}

std::vector<Command> all_commands() {
  std::vector<Command> commands;
  for (const auto& table : {status_commands(), call_commands(), config_commands(), list_commands(),
                            pool_commands(), route_commands(), area_commands(), area_import_commands(),
                            node_commands(), explain_commands(), capture_commands(), test_call_commands()})
    commands.insert(commands.end(), table.begin(), table.end());
  const auto generated = [&](const char* name, const char* summary, const char* example,
                             std::vector<Parameter> parameters, std::string (*write)(const Invocation&)) {
    commands.push_back({name, summary, example, std::move(parameters),
                        [write](const Invocation& call) {
                          return Value::object({{"text", write(call)}});
                        },
                        [](const Value& result) { fmt::print("{}", result["text"].text()); }});
  };
  generated(
      "help", "Say what a command does, and which options it takes", "sosctl help pool drain",
      {{"COMMAND", "a command, such as calls or pool"}, {"SUBCOMMAND", "its second word, if it has one"}},
      [](const Invocation& call) {
        return help_for(call.get("COMMAND") + (call.has("SUBCOMMAND") ? " " + call.get("SUBCOMMAND") : ""));
      });
  generated("man", "Print the man page", "sosctl man | man -l -", {},
            [](const Invocation&) { return man_page(all_commands()); });
  generated("completion", "Print the completion for bash",
            "sosctl completion > /etc/bash_completion.d/sosctl", {},
            [](const Invocation&) { return bash_completion(all_commands()); });
  return commands;
}

}  // namespace sos::cli
