// What a sosctl command is. Each is declared once, and that also gives its help.
#pragma once

#include <functional>
#include <map>

#include <fmt/core.h>
#include "parsers/json/value.h"
#include "system/rpc.h"

namespace sos::cli {

struct Parameter {
  enum class Kind : uint8_t { required, optional, flag, repeated };
  std::string name;  // "--option", or "POSITIONAL"
  std::string help;
  Kind kind = Kind::optional;
  std::string placeholder = "TEXT";
  std::vector<std::string> choices;
};

struct Invocation {
  std::string run_dir;
  bool json = false;
  std::map<std::string, std::vector<std::string>> given;  // by Parameter::name

  bool has(const std::string& name) const { return !all(name).empty(); }
  std::string get(const std::string& name, const std::string& fallback = "") const {
    return has(name) ? all(name).back() : fallback;
  }
  const std::vector<std::string>& all(const std::string& name) const { return given.at(name); }

  json::Value ask_control(std::string_view command, json::Value arguments = json::Value::object()) const;
};

// `run` returns what --json prints: the result, or a refusal. `show` puts a result into words.
// A command that prints as it goes returns null.
struct Command {
  std::string name;  // one word, or a group and a word
  std::string summary;
  std::string example;
  std::vector<Parameter> parameters;
  std::function<json::Value(const Invocation&)> run;
  std::function<void(const json::Value&)> show;
};

// A refusal that makes sosctl exit with status 2.
json::Value wrong_usage(const std::string& why);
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
