// Arguments that several commands take.
#pragma once

#include "control/cli/command.h"
#include "control/importing/source.h"
#include "control/queries/options.h"
#include "parsers/config/node.h"
#include "parsers/config/routing.h"

namespace sos::cli {

using queries::access_info_option;
using queries::cell_parameter;
using queries::number_option;
using queries::position_option;
using queries::position_parameter;
using queries::span_option;

// The functions below throw a Refusal if an argument is wrong; main() prints it.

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
// Parses the routing.json that the option `name` points to, or the running config if it is not given.
config::Routing routing_option(const Invocation& call, const std::string& name);
// The running node's listeners, so that a printed message has the real addresses. With --routing, example
// listeners.
std::vector<config::Listener> listeners_of(const Invocation& call);

Parameter routing_parameter();
Parameter layer_parameter();

// Returns `own`, followed by the options that every change takes, such as --dry-run.
std::vector<Parameter> with_change_options(std::vector<Parameter> own);
// Sends a config change to control, with those options. `what` describes it in the history.
json::Value ask_for_change(const Invocation& call, std::string_view command, const std::string& what,
                           json::Value arguments);

}  // namespace sos::cli
