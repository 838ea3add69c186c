// sosctl check, apply and config show.
#include "control/cli/command.h"
#include "control/cli/output.h"
#include "dataplane/routing/snapshot.h"
#include "parsers/text/unicode.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

Value naming(const std::string& path, Value reply) {
  if (!reply["errors"].is_null()) reply.set("file", path);
  return reply;
}

Value check_node(const std::string& file) {
  const auto node = config::parse_node(file);
  if (!node) return config::to_refusal(node.error());
  return Value::object({{"valid", true},
                        {"kind", "node"},
                        {"workers", node->workers},
                        {"ports", node->ports.size()},
                        {"listeners", node->listeners.size()}});
}

Value check_routing(const std::string& file) {
  const auto routing = routing::check_routing(file);
  if (!routing) return config::to_refusal(routing.error());
  // Some patterns fail only when Hyperscan compiles them.
  if (const auto lists = routing::Lists::build(routing->lists, 0, nullptr, ""); !lists)
    return config::to_refusal({{1, "lists", lists.error()}});
  size_t entries = 0;
  size_t members = 0;
  for (const config::List& list : routing->lists) entries += list.entries.size();
  for (const config::Pool& pool : routing->pools) members += pool.members.size();
  return Value::object({{"valid", true},
                        {"kind", "routing"},
                        {"lists", routing->lists.size()},
                        {"entries", entries},
                        {"pools", routing->pools.size()},
                        {"members", members},
                        {"routes", routing->routes.size()}});
}

Value check(const Invocation& call) {
  const auto file = system::read_file(call.get("FILE"));
  if (!file) return system::refusal(file.error());
  const Value document = json::parse(*file).value_or(Value());
  const bool is_node = !document["ports"].is_null() || !document["listen"].is_null();
  return naming(call.get("FILE"), is_node ? check_node(*file) : check_routing(*file));
}

void show_check(const Value& result) {
  std::string counts;
  for (const Value& item : result.items()) {
    if (item.type() == Value::Type::number)
      counts += fmt::format("{}{} {}", counts.empty() ? "" : ", ", item.key(), item.text());
  }
  print_line(fmt::format("valid {} config: {}", result["kind"].text(), counts));
}

Value apply(const Invocation& call) {
  const std::string path = call.get("FILE");
  const auto file = system::read_file(path);
  if (!file) return system::refusal(file.error());
  // Here, since the trip to control would hide bytes that are not UTF-8.
  if (const auto syntax = json::parse(*file); !syntax)
    return naming(path, config::to_refusal({{syntax.error().line, "", syntax.error().message}}));
  return naming(path, call.ask_control("apply", Value::object({{"routing", text::to_utf8(*file).value_or("")},
                                                               {"name", path}})));
}

Value show_config(const Invocation& call) {
  Value reply = call.ask_control("config");
  return system::is_refusal(reply) ? reply : json::parse(reply["routing"].text()).value_or(Value());
}

}  // namespace

std::vector<Command> config_commands() {
  return {
      {"check",
       "Validate a routing.json or a node.json; needs no daemon",
       "sosctl check routing.json",
       {{"FILE", "the file to check", Kind::required}},
       check,
       show_check},
      {"apply",
       "Push a whole routing.json; returns when the workers use it",
       "sosctl apply routing.json",
       {{"FILE", "the new routing.json", Kind::required}},
       apply,
       show_change},
      {"config show",
       "Print the running routing.json, as apply takes it",
       "sosctl config show > routing.json",
       {},
       show_config,
       [](const Value& routing) { fmt::print("{}", routing.pretty()); }},
  };
}

}  // namespace sos::cli
