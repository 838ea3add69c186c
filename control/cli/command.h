// What a sosctl command is. Each is declared once, and that also gives its help.
#pragma once

#include <functional>
#include <map>

#include <fmt/core.h>
#include "control/queries/request.h"

namespace sos::cli {

using queries::accepted;
using queries::Parameter;
using queries::Refusal;
using queries::wrong_usage;

struct Invocation : queries::Request {
  std::string run_dir;
  bool json = false;
};

// The control process that has its socket in `run_dir`.
queries::Control control_in(const std::string& run_dir);

// `run` returns what --json prints: the result, or a refusal. `show` puts a result into words.
// A command that prints as it goes returns null.
struct Command {
  std::string name;  // one word, or a group and a word
  std::string summary;
  std::string example;
  std::vector<Parameter> parameters;
  std::function<json::Value(const Invocation&)> run;
  std::function<void(const json::Value&)> show;

  // As in "sosctl list show [NAME]".
  std::string usage() const;
};

// A refusal that makes sosctl exit with status 1 and print nothing more.
json::Value failure_already_shown();

std::vector<Parameter> global_parameters();
std::vector<Command> all_commands();

std::vector<Command> config_commands();
std::vector<Command> list_commands();
std::vector<Command> area_commands();
std::vector<Command> area_import_commands();
std::vector<Command> route_commands();
std::vector<Command> status_commands();
std::vector<Command> explain_commands();
std::vector<Command> call_commands();
std::vector<Command> capture_commands();
std::vector<Command> node_commands();
std::vector<Command> pool_commands();
std::vector<Command> test_call_commands();

}  // namespace sos::cli
