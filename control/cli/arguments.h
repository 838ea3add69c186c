// Arguments that several commands take.
#pragma once

#include "control/cli/command.h"
#include "control/importing/source.h"
#include "parsers/config/node.h"
#include "parsers/config/routing.h"

namespace sos::cli {

// The functions below throw a Refusal if an argument is wrong; main() prints it.
struct Refusal {
  json::Value reply;
};
// Returns the reply, or throws it if it is a refusal.
json::Value accepted(json::Value reply);
// Returns the parsed file, or throws its errors with `path` as the file name.
template <class T>
T valid(tl::expected<T, config::Errors> parsed, const std::string& path) {
  if (parsed) return std::move(*parsed);
  json::Value reply = config::to_refusal(parsed.error());
  reply.set("file", path);
  throw Refusal{reply};
}
std::string contents_of(const std::string& path);
// Like contents_of(), but it unpacks or converts the file if need be. It goes by --layer, --crs, --encoding
// and --force, where the command has them.
importing::Source source_of(const Invocation& call, const std::string& path);
int64_t number_option(const Invocation& call, const std::string& name, int64_t fallback, uint32_t least,
                      uint32_t most);
// A duration such as "5m"; 0 if the option is not given.
std::chrono::seconds span_option(const Invocation& call, const std::string& name);
// The value of P-Access-Network-Info for --cell; empty if it is not given.
std::string access_info_option(const Invocation& call);
// "LATITUDE LONGITUDE" for --position; empty if it is not given.
std::string position_option(const Invocation& call);
// Parses the routing.json that the option `name` points to, or the running config if it is not given.
config::Routing routing_option(const Invocation& call, const std::string& name);
// The running node's listeners, so that a printed message has the real addresses. With --routing, example
// listeners.
std::vector<config::Listener> listeners_of(const Invocation& call);

Parameter routing_parameter();
Parameter layer_parameter();
Parameter cell_parameter();
Parameter position_parameter();

// Returns `own`, followed by the options that every change takes, such as --dry-run.
std::vector<Parameter> with_change_options(std::vector<Parameter> own);
// Sends a config change to control, with those options. `what` describes it in the history.
json::Value ask_for_change(const Invocation& call, std::string_view command, const std::string& what,
                           json::Value arguments);

}  // namespace sos::cli
