// sosctl: turns the table of commands into a command line. Exit status: 0 done, 1 refused or failed, 2 wrong
// usage.
#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <list>

#include "control/cli/arguments.h"
#include "control/cli/command.h"
#include "control/cli/output.h"
#include "parsers/config/node.h"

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

// Adds --json and --run-dir. Every subcommand gets them, so that they work before or after the command's name
// and show in its help.
void add_globals(CLI::App& parser, Globals& globals) {
  parser.add_flag_callback(
      "--json", [&] { globals.json = true; }, global_parameters()[0].help);
  parser
      .add_option_function<std::string>(
          "--run-dir", [&](const std::string& path) { globals.run_dir = path; }, global_parameters()[1].help)
      ->type_name("DIR");
}

CLI::Option* add_parameter(CLI::App& parser, const Parameter& parameter) {
  if (parameter.kind == Kind::flag) return parser.add_flag(parameter.name, parameter.help);
  CLI::Option* option =
      parser.add_option(parameter.name, parameter.help)->required(parameter.kind == Kind::required);
  option->type_name(parameter.name.starts_with("--") ? parameter.placeholder : "");
  if (parameter.kind == Kind::repeated) option->multi_option_policy(CLI::MultiOptionPolicy::TakeAll);
  if (!parameter.choices.empty()) option->check(CLI::IsMember(parameter.choices));
  return option;
}

BoundCommand bind(CLI::App& top, std::map<std::string, CLI::App*>& groups, Command command,
                  Globals& globals) {
  const std::map<std::string, std::string> summaries{
      {"config", "The routing config and its versions"},
      {"list", "Show and edit the emergency lists"},
      {"pool", "Show and edit the pools"},
      {"route", "Show and edit the routes"},
      {"area", "Show, import and check the E-CSCF's service areas"},
      {"node", "This node, and the others of its fleet"},
      {"call", "Look at or act on one call"}};
  const size_t space = command.name.find(' ');
  CLI::App* parent = &top;
  if (space != std::string::npos) {
    const std::string group = command.name.substr(0, space);
    if (!groups.contains(group)) {
      groups[group] = top.add_subcommand(group, summaries.at(group))
                          ->require_subcommand(1)
                          ->footer("Example:\n  " + command.example);
      add_globals(*groups[group], globals);
    }
    parent = groups[group];
  }
  CLI::App* parser = parent->add_subcommand(command.name.substr(space + 1), command.summary)
                         ->footer("Example:\n  " + command.example);
  BoundCommand bound{std::move(command), parser, {}};
  for (const Parameter& parameter : bound.command.parameters)
    bound.options[parameter.name] = add_parameter(*parser, parameter);
  add_globals(*parser, globals);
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
  Invocation invocation{globals.run_dir, globals.json, {}};
  for (const auto& [name, option] : bound.options) invocation.given[name] = option->results();
  json::Value result;
  try {
    result = bound.command.run(invocation);
  } catch (const Refusal& refusal) {
    result = refusal.reply;
  } catch (const std::exception& error) {
    result = system::refusal(error.what());
  }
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

// The error message for a misspelt command; empty if the usage error is of another kind.
std::string unknown_command(CLI::App& top) {
  CLI::App* level = top.get_subcommands().empty() ? &top : top.get_subcommands().front();
  const std::vector<std::string> rest = level->remaining();
  std::vector<std::string> names;
  for (const CLI::App* known : level->get_subcommands({})) names.push_back(known->get_name());
  if (names.empty() || !level->get_subcommands().empty() || rest.empty() || rest.front().starts_with('-'))
    return "";
  return fmt::format(R"(there is no command "{}{}"{})", level == &top ? "" : level->get_name() + " ",
                     rest.front(), config::suggest(rest.front(), names));
}

int run(int argc, char** argv) {
  Globals globals;
  if (const char* from_environment = std::getenv("SOSROUTER_RUN_DIR")) globals.run_dir = from_environment;
  CLI::App top("Manages a sosrouter node.", "sosctl");
  top.set_version_flag("--version", "sosctl " SOSROUTER_VERSION);
  top.require_subcommand(0, 1)->footer("Example:\n  sosctl explain --routing routing.json 112");
  add_globals(top, globals);
  std::map<std::string, CLI::App*> groups;
  std::list<BoundCommand> commands;
  for (const Command& command : all_commands()) commands.push_back(bind(top, groups, command, globals));
  try {
    top.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    if (error.get_exit_code() == 0) return top.exit(error);
    const std::string unknown = unknown_command(top);
    print_error("sosctl: " +
                (unknown.empty() ? fmt::format("{}; --help shows the usage", error.what()) : unknown));
    return 2;
  }
  for (const BoundCommand& bound : commands) {
    if (bound.parser->parsed()) return execute(bound, globals);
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
