// sosctl check, diff, apply, confirm, schema and config.
#include "control/changes/coverage.h"
#include "control/changes/diff.h"
#include "control/changes/guards.h"
#include "control/cli/arguments.h"
#include "control/cli/editor.h"
#include "control/cli/output.h"
#include "dataplane/engine/routing/snapshot.h"
#include "parsers/text/unicode.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

bool is_node_file(const Value& document) {
  return !document["ports"].is_null() || !document["listen"].is_null();
}

Value check_routing(const std::string& file, const std::string& path) {
  const config::Routing routing = valid(routing::check_routing(file), path);
  // Some patterns fail only when Hyperscan compiles them.
  valid(routing::Lists::build(routing.lists, 0, nullptr, "").map_error([](const std::string& why) {
    return config::Errors{{1, "lists", why}};
  }),
        path);
  size_t entries = 0;
  size_t members = 0;
  for (const config::List& list : routing.lists) entries += list.entries.size();
  for (const config::Pool& pool : routing.pools) members += pool.members.size();
  const Value warnings = Value::array_of(control::warnings(routing));
  return Value::object({{"valid", true},
                        {"kind", "routing"},
                        {"lists", routing.lists.size()},
                        {"entries", entries},
                        {"pools", routing.pools.size()},
                        {"members", members},
                        {"routes", routing.routes.size()},
                        {"warnings", warnings}});
}

Value check(const Invocation& call) {
  const std::string file = contents_of(call.get("FILE"));
  if (!is_node_file(json::parse(file).value_or(Value()))) return check_routing(file, call.get("FILE"));
  const config::Node node = valid(config::parse_node(file), call.get("FILE"));
  return Value::object({{"valid", true},
                        {"kind", "node"},
                        {"workers", node.workers},
                        {"ports", node.ports.size()},
                        {"listeners", node.listeners.size()},
                        {"warnings", Value::array_of(config::warnings(node))}});
}

void show_check(const Value& result) {
  std::string counts;
  for (const Value& item : result.items()) {
    if (item.type() == Value::Type::number)
      counts += fmt::format("{}{} {}", counts.empty() ? "" : ", ", item.key(), item.text());
  }
  show_warnings(result);
  print_line(fmt::format("valid {} config: {}", result["kind"].text(), counts));
}

Value compare(const control::Parsed& before, const control::Parsed& after) {
  return Value::object(
      {{"changes", control::diff(before, after)},
       {"coverage", control::CoverageChange::between(before.routing, after.routing).to_json()}});
}

Value diff(const Invocation& call) {
  const control::Parsed after =
      valid(control::parse_valid(contents_of(call.get("FILE")), {routing::Matcher::check}), call.get("FILE"));
  const std::string old = call.has("--routing") ? contents_of(call.get("--routing"))
                                                : accepted(call.ask_control("config"))["routing"].text();
  return compare(valid(control::parse_valid(old), call.get("--routing")), after);
}

Value diff_versions(const Invocation& call) {
  const auto version = [&](const std::string& name) {
    const Value asked = Value::object({{"version", number_option(call, name, 0, 1, UINT32_MAX)}});
    return valid(control::parse_valid(accepted(call.ask_control("config", asked))["routing"].text()),
                 "version " + call.get(name));
  };
  return compare(version("N"), version("M"));
}

void show_comparison(const Value& result) {
  result["changes"].items().empty() ? print_line("no change") : show_diff(result["changes"], SIZE_MAX);
  show_coverage(result);
}

// `if_version` is 0 for none. --if-version takes its place.
Value apply_file(const Invocation& call, const std::string& path, const std::string& what,
                 int64_t if_version) {
  const std::string file = contents_of(path);
  // Check the syntax here: the request to control would replace invalid UTF-8, and so hide it.
  const auto as_errors = [](const json::SyntaxError& error) {
    return config::Errors{{error.line, "", error.message}};
  };
  if (is_node_file(valid(json::parse(file).map_error(as_errors), path)))
    return system::refusal(path +
                           " is a node.json, which the daemons read at start; apply takes a routing.json");
  Value reply = ask_for_change(
      call, "apply", what,
      Value::object({{"routing", text::to_utf8(file).value_or("")}, {"if_version", if_version}}));
  if (!reply["errors"].is_null()) reply.set("file", path);
  return reply;
}

Value apply(const Invocation& call) {
  return apply_file(call, call.get("FILE"), "apply " + call.get("FILE"), 0);
}

// The file stays unless it has been applied, so that nobody's work is lost.
Value edit_config(const Invocation& call) {
  const Value running = accepted(call.ask_control("config"));
  const auto path = edit_in_editor(running["routing"].text());
  if (!path) return system::refusal(path.error());
  Value reply;
  try {
    reply = apply_file(call, *path, "config edit", running["version"].integer());
  } catch (const Refusal& refusal) {
    reply = refusal.reply;
  }
  if (system::is_refusal(reply)) {
    reply.set("error", reply["error"].text() + "; your edit is kept in " + *path);
  } else if (call.has("--dry-run")) {
    reply.find("warnings")->push("your edit is kept in " + *path);
  } else {
    (void)std::remove(path->c_str());
  }
  return reply;
}

int64_t version_argument(const Invocation& call) { return number_option(call, "N", 0, 1, UINT32_MAX); }

Value show_config(const Invocation& call) {
  return json::parse(accepted(call.ask_control(
                         "config", Value::object({{"version", version_argument(call)}})))["routing"]
                         .text())
      .value_or(Value::object());
}

void show_history(const Value& result) {
  Table table{{"VERSION", "WHEN", "WHO", "WHAT"}};
  for (const Value& version : result["versions"].items())
    table.push_back({version["version"].text(), version["at"].text(), version["who"].text(),
                     version["what"].text() +
                         (version["stopped"].is_null() ? "" : "; stopped: " + version["stopped"].text())});
  print_table(table);
}

void print_json(const Value& document) { fmt::print("{}", document.pretty()); }

}  // namespace

std::vector<Command> config_commands() {
  return {
      {"check",
       "Validate a routing.json or a node.json; needs no daemon",
       "sosctl check routing.json",
       {{"FILE", "the file to check", Kind::required}},
       check,
       show_check},
      {"diff",
       "Show which numbers, routes and members a routing.json would change",
       "sosctl diff routing.json",
       {{"FILE", "the new routing.json", Kind::required}, routing_parameter()},
       diff,
       show_comparison},
      {"apply", "Push a whole routing.json; returns when the workers use it",
       "sosctl apply routing.json --confirm-within 5m",
       with_change_options({{"FILE", "the new routing.json", Kind::required}}), apply, show_change},
      {"confirm",
       "Keep a change that was made with --confirm-within",
       "sosctl confirm",
       {},
       [](const Invocation& call) { return call.ask_control("confirm"); },
       [](const Value& result) {
         print_line((result["confirmed"].is_true() ? "version " : "nothing to confirm; version ") +
                    result["version"].text() + " stays");
       }},
      {"schema",
       "Print the JSON Schema of a config file, for an editor",
       "sosctl schema routing > routing.schema.json",
       {{"KIND", "which file", Kind::required, "", {"routing", "node"}}},
       [](const Invocation& call) {
         return call.get("KIND") == "node" ? config::node_schema() : config::routing_schema();
       },
       print_json},
      {"config show",
       "Print the running routing.json, as apply takes it",
       "sosctl config show > routing.json",
       {{"N", "print this version, not the running one"}},
       show_config,
       print_json},
      {"config edit",
       "Change the running routing.json in $EDITOR; refused if someone else changes it meanwhile",
       "sosctl config edit --comment \"new PSAP for the coast\"", with_change_options({}), edit_config,
       show_change},
      {"config diff",
       "Show what differs between two versions",
       "sosctl config diff 4 7",
       {{"N", "the earlier version", Kind::required}, {"M", "the later version (default: the running one)"}},
       diff_versions,
       show_comparison},
      {"config history",
       "List who changed what, and when",
       "sosctl config history",
       {{"--limit", "list at most this many (default: 50)", Kind::optional, "N"}},
       [](const Invocation& call) {
         return call.ask_control("history",
                                 Value::object({{"limit", number_option(call, "--limit", 50, 1, 1000000)}}));
       },
       show_history},
      {"config rollback", "Go back to an earlier version, which then gets a new number",
       "sosctl config rollback",
       with_change_options({{"N", "the version to run (default: the one before the running one)"}}),
       [](const Invocation& call) {
         return ask_for_change(call, "rollback", "", Value::object({{"to", version_argument(call)}}));
       },
       show_change},
      {"config abort",
       "Stop the fleet's rollout, and return the nodes to the previous version",
       "sosctl config abort",
       {},
       [](const Invocation& call) { return call.ask_control("abort"); },
       [](const Value& result) {
         print_line(result["aborted"].is_null()
                        ? "no rollout is under way"
                        : "the rollout of version " + result["aborted"].text() + " is stopped");
       }},
  };
}

}  // namespace sos::cli
