// Arguments that several commands take.
#pragma once

#include "control/cli/command.h"
#include "parsers/config/node.h"
#include "parsers/config/routing.h"

namespace sos::cli {

// Each of these throws a Refusal if the argument is wrong.
struct Refusal {
  json::Value reply;
};
// The reply, unless it is a refusal.
json::Value accepted(json::Value reply);
// Of the file at `path`, with its name on each error.
template <class T>
T valid(tl::expected<T, config::Errors> parsed, const std::string& path) {
  if (parsed) return std::move(*parsed);
  json::Value reply = config::to_refusal(parsed.error());
  reply.set("file", path);
  throw Refusal{reply};
}
std::string contents_of(const std::string& path);
int64_t number_option(const Invocation& call, const std::string& name, int64_t fallback, uint32_t least,
                      uint32_t most);
// Such as "5m"; 0 if it is not given.
std::chrono::seconds span_option(const Invocation& call, const std::string& name);
// The value of P-Access-Network-Info for --cell; empty if it is not given.
std::string access_info_option(const Invocation& call);
// "LATITUDE LONGITUDE" for --position; empty if it is not given.
std::string position_option(const Invocation& call);
// That of the file which the option names, or without one the running config.
config::Routing routing_option(const Invocation& call, const std::string& name);
// The running node's own, so that a message has the real addresses; with --routing, made-up ones.
std::vector<config::Listener> listeners_of(const Invocation& call);

Parameter routing_parameter();
Parameter cell_parameter();
Parameter position_parameter();

// `own`, then those that every change to the config takes.
std::vector<Parameter> with_change_options(std::vector<Parameter> own);
// Sends a change with those. `what` is for the history.
json::Value ask_for_change(const Invocation& call, std::string_view command, const std::string& what,
                           json::Value arguments);

}  // namespace sos::cli
