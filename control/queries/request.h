// What a query is asked with, whether that comes from sosctl's command line or from a URL of the console's
// API.
#pragma once

#include <functional>
#include <map>

#include "parsers/json/value.h"
#include "system/rpc.h"

namespace sos::queries {

struct Parameter {
  enum class Kind : uint8_t { required, optional, flag, repeated };
  std::string name;  // "--option", or "POSITIONAL"
  std::string help;
  Kind kind = Kind::optional;
  std::string placeholder = "TEXT";
  std::vector<std::string> choices;

  bool is_option() const { return name.starts_with("--"); }
  // As in "--since SPAN".
  std::string synopsis() const;
};

// Sends one command of the control protocol, and returns its reply or a refusal.
using Control = std::function<json::Value(std::string_view command, json::Value arguments)>;

struct Request {
  Control control;
  std::map<std::string, std::vector<std::string>> given;  // by Parameter::name
  int64_t most_listed = INT64_MAX;                        // a query for more calls than this is refused

  bool has(const std::string& name) const { return !all(name).empty(); }
  std::string get(const std::string& name, const std::string& fallback = "") const {
    return has(name) ? all(name).back() : fallback;
  }
  const std::vector<std::string>& all(const std::string& name) const;

  json::Value ask_control(std::string_view command, json::Value arguments = json::Value::object()) const {
    return control(command, std::move(arguments));
  }
};

// `run` returns the result or a refusal, or throws a Refusal.
struct Query {
  std::vector<Parameter> parameters;
  std::function<json::Value(const Request&)> run;
};

struct Refusal {
  json::Value reply;
};
// Returns the reply, or throws it if it is a refusal.
json::Value accepted(json::Value reply);
// Returns what `run` returns, or whatever it throws as a refusal.
json::Value result_or_refusal(const std::function<json::Value()>& run);

// A refusal for which sosctl exits with status 2, and the API answers 400.
json::Value wrong_usage(const std::string& why);
// A refusal for which the API answers 404.
json::Value not_found(const std::string& why);

}  // namespace sos::queries
