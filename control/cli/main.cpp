// sosctl: turns the table of commands into a command line. Exit status: 0 done, 1 refused or failed, 2 wrong
// usage.
#include <fmt/format.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <list>

#include "control/cli/arguments.h"
#include "control/cli/command.h"
#include "control/cli/help.h"
#include "control/cli/output.h"
#include "parsers/config/node.h"
#include "parsers/text/ascii.h"

namespace sos::cli {
namespace {

using Kind = Parameter::Kind;

struct BoundCommand {
  Command command;
  CLI::App* parser;
  std::map<std::string, CLI::Option*> options;
};

struct Globals {
  std::string run_dir{config::default_run_dir};
  bool json = false;
};

// Gives a command or a group its help, and --json and --run-dir, so that those work before or after its name.
CLI::App* prepared(CLI::App* parser, const std::string& name, Globals& globals) {
  parser->formatter_fn(
      [name](const CLI::App*, const std::string&, CLI::AppFormatMode) { return help_for(name); });
  parser->add_flag_callback("--json", [&] { globals.json = true; });
  parser->add_option_function<std::string>("--run-dir",
                                           [&](const std::string& path) { globals.run_dir = path; });
  return parser;
}

CLI::Option* add_parameter(CLI::App& parser, const Parameter& parameter) {
  if (parameter.kind == Kind::flag) return parser.add_flag_callback(parameter.name, [] {});
  CLI::Option* option = parser.add_option(parameter.name)->required(parameter.kind == Kind::required);
  option->type_name(parameter.placeholder);
  if (parameter.kind == Kind::repeated) option->multi_option_policy(CLI::MultiOptionPolicy::TakeAll);
  if (!parameter.choices.empty())
    option->check([choices = parameter.choices](const std::string& value) {
      return std::ranges::count(choices, value) > 0
                 ? ""
                 : fmt::format("expected one of {}", fmt::join(choices, ", "));
    });
  return option;
}

BoundCommand bind(CLI::App& top, std::map<std::string, CLI::App*>& groups, Command command,
                  Globals& globals) {
  const size_t space = command.name.find(' ');
  CLI::App* parent = &top;
  if (space != std::string::npos) {
    const std::string group = command.name.substr(0, space);
    if (!groups.contains(group))
      groups[group] = prepared(top.add_subcommand(group)->require_subcommand(1), group, globals);
    parent = groups[group];
  }
  CLI::App* parser = prepared(parent->add_subcommand(command.name.substr(space + 1)), command.name, globals);
  BoundCommand bound{std::move(command), parser, {}};
  for (const Parameter& parameter : bound.command.parameters)
    bound.options[parameter.name] = add_parameter(*parser, parameter);
  return bound;
}

void show_refusal(const json::Value& refusal) {
  for (const json::Value& error : refusal["errors"].items()) {
    print_error(config::describe(
        {static_cast<int>(error["line"].integer()), error["key"].text(), error["message"].text()},
        refusal["file"].text()));
  }
  show_findings(refusal);
  show_diff(refusal["changes"], 30);
  show_coverage(refusal);
  show_warnings(refusal);
  print_error("sosctl: " + refusal["error"].text());
}

int execute(const BoundCommand& bound, const Globals& globals) {
  Invocation invocation{{control_in(globals.run_dir)}, globals.run_dir, globals.json};
  for (const Parameter& parameter : bound.command.parameters) {
    const CLI::Option& option = *bound.options.at(parameter.name);
    const bool is_off = parameter.kind == Kind::flag && !option.as<bool>();  // as in --force=false
    invocation.given[parameter.name] = is_off ? std::vector<std::string>() : option.results();
  }
  const json::Value result = queries::result_or_refusal([&] { return bound.command.run(invocation); });
  if (result.is_null()) return 0;
  if (system::is_refusal(result) && result["error"].text().empty()) return 1;
  if (globals.json) {
    fmt::print("{}", result.pretty());
  } else {
    system::is_refusal(result) ? show_refusal(result) : bound.command.show(result);
  }
  if (!system::is_refusal(result)) return 0;
  return result["usage"].is_true() ? 2 : 1;
}

std::string describe_usage_error(const CLI::App& top, const CLI::ParseError& error) {
  const CLI::App* level = &top;
  std::string name;
  while (!level->get_subcommands().empty()) {
    level = level->get_subcommands().front();
    name += (name.empty() ? "" : " ") + level->get_name();
  }
  const std::vector<std::string> rest = level->remaining();
  const bool is_group = !level->get_subcommands({}).empty();
  if (is_group && !rest.empty() && !rest.front().starts_with('-'))
    return describe_unknown_command(name, rest.front());
  if (!is_group && !rest.empty() && rest.front().starts_with("--")) {
    std::vector<std::string> options;
    for (const CLI::Option* option : level->get_options()) {
      if (option->nonpositional()) options.push_back(option->get_name());
    }
    const std::string written = rest.front().substr(0, rest.front().find('='));
    return name + " has no option " + written + config::suggest(written, options);
  }
  if (name == "calls" && !rest.empty() &&
      level->get_option("MATCH")->results() == std::vector<std::string>{"show"})
    return R"(did you mean "call show"?)";
  const bool lacks_value = dynamic_cast<const CLI::ArgumentMismatch*>(&error) != nullptr &&
                           std::string_view(error.what()).ends_with("missing");
  const std::string why =
      lacks_value ? std::string(text::before<':'>(error.what())) + " needs a value" : error.what();
  return fmt::format("{}; `sosctl help{}{}` shows the usage", why, name.empty() ? "" : " ", name);
}

// CLI11 would take "--force=$UNSET" for "--force".
bool has_flag_with_empty_value(const Command& command, std::span<char*> words) {
  for (const Parameter& parameter : command.parameters) {
    if (parameter.kind != Kind::flag || std::ranges::count(words, parameter.name + "=") == 0) continue;
    print_error(fmt::format("sosctl: {0}= has no value; give {0} alone, or {0}=false", parameter.name));
    return true;
  }
  return false;
}

int run(int argc, char** argv) {
  Globals globals;
  if (const char* from_environment = std::getenv("SOSROUTER_RUN_DIR")) globals.run_dir = from_environment;
  CLI::App top("", "sosctl");
  top.set_version_flag("--version", "sosctl " SOSROUTER_VERSION);
  prepared(top.require_subcommand(0, 1), "", globals);
  std::map<std::string, CLI::App*> groups;
  std::list<BoundCommand> commands;
  for (const Command& command : all_commands()) commands.push_back(bind(top, groups, command, globals));
  try {
    top.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    if (error.get_exit_code() == 0) return top.exit(error);
    print_error("sosctl: " + describe_usage_error(top, error));
    return 2;
  }
  for (const BoundCommand& bound : commands) {
    if (!bound.parser->parsed()) continue;
    return has_flag_with_empty_value(bound.command, {argv, static_cast<size_t>(argc)})
               ? 2
               : execute(bound, globals);
  }
  fmt::print(stderr, "{}", top.help());
  return 2;
}

}  // namespace
}  // namespace sos::cli

int main(int argc, char** argv) {
  try {
    return sos::cli::run(argc, argv);
  } catch (const std::exception& error) {
    sos::cli::print_error(std::string("sosctl: ") + error.what());
    return 1;
  }
}
