// sosctl pool.
#include "control/cli/arguments.h"
#include "control/cli/output.h"
#include "control/cli/status_view.h"
#include "control/queries/state.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

Value change(const Invocation& call, const std::string& verb, std::string_view command, Value arguments) {
  arguments.set("pool", call.get("POOL"));
  arguments.set("uri", call.get("URI"));
  return ask_for_change(call, command, "pool " + verb + " " + call.get("POOL") + " " + call.get("URI"),
                        std::move(arguments));
}

Value pool_add(const Invocation& call) {
  Value member = Value::object({{"uri", call.get("URI")}});
  for (const auto& [option, key] : {std::pair{"--priority", "priority"},
                                    {"--weight", "weight"},
                                    {"--max-calls-per-s", "max_calls_per_s"}}) {
    if (call.has(option)) member.set(key, number_option(call, option, 0, 0, 1000000));
  }
  if (call.has("--drained")) member.set("drained", true);
  return change(call, "add", "pool-add", Value::object({{"member", member}}));
}

Value pool_create(const Invocation& call) {
  Value settings = Value::object();
  if (call.has("--kind")) settings.set("kind", call.get("--kind"));
  settings.set("members", Value::array()).push(Value::object({{"uri", call.get("URI")}}));
  if (call.has("--test-calls")) settings.set("test_calls", true);
  return change(call, "create", "pool-create", Value::object({{"settings", settings}}));
}

Value pool_export(const Invocation& call) {
  const Value routing = json::parse(accepted(call.ask_control("config"))["routing"].text()).value_or(Value());
  const Value& pools = routing["pools"];
  if (!call.has("POOL")) return Value::object({{"pools", pools}});
  if (pools[call.get("POOL")].is_null())
    return system::refusal("there is no pool \"" + call.get("POOL") + "\"");
  return Value::object({{"pools", Value::object({{call.get("POOL"), pools[call.get("POOL")]}})}});
}

}  // namespace

std::vector<Command> pool_commands() {
  const Parameter pool{"POOL", "the pool", Kind::required};
  const Parameter uri{"URI", "the member, as routing.json has it", Kind::required};
  return {
      {"pool show", "List the members, their health, and the calls that each took and missed",
       "sosctl pool show ecscf", queries::pools().parameters, queries::pools().run, show_pools},
      {"pool export",
       "Print the pools as routing.json has them",
       "sosctl pool export > pools.json",
       {{"POOL", "only this pool"}},
       pool_export,
       [](const Value& result) { fmt::print("{}", result.pretty()); }},
      {"pool create", "Make a pool, with its first member",
       "sosctl pool create psap-north sip:north@10.60.0.11",
       with_change_options(
           {pool,
            uri,
            {"--kind",
             "what its members are (default: ecscf, or psap on an E-CSCF)",
             Kind::optional,
             "",
             {"ecscf", "core", "ibcf", "psap", "bgcf", "lrf"}},
            {"--test-calls", "let test calls follow the emergency routes to it", Kind::flag}}),
       pool_create, show_change},
      {"pool delete", "Remove a pool that no route names", "sosctl pool delete psap-north",
       with_change_options({pool}),
       [](const Invocation& call) {
         return ask_for_change(call, "pool-delete", "pool delete " + call.get("POOL"),
                               Value::object({{"pool", call.get("POOL")}}));
       },
       show_change},
      {"pool add", "Add a member, or change its settings",
       "sosctl pool add ecscf sip:10.60.0.14 --priority 2",
       with_change_options(
           {pool,
            uri,
            {"--priority", "members with a lower number are tried first (default: 1)", Kind::optional, "N"},
            {"--weight", "its share of calls among members of equal priority (default: 1)", Kind::optional,
             "N"},
            {"--max-calls-per-s", "calls beyond this rate go to the next member", Kind::optional, "N"},
            {"--drained", "probe it, but give it no calls until `pool enable`", Kind::flag}}),
       pool_add, show_change},
      {"pool remove", "Remove a member from a pool", "sosctl pool remove ecscf sip:10.60.0.14",
       with_change_options({pool, uri}),
       [](const Invocation& call) { return change(call, "remove", "pool-remove", Value::object()); },
       show_change},
      {"pool drain", "Send a member new calls only as a last resort; its current calls continue",
       "sosctl pool drain ecscf sip:10.60.0.11", with_change_options({pool, uri}),
       [](const Invocation& call) {
         return change(call, "drain", "pool-drain", Value::object({{"drained", true}}));
       },
       show_change},
      {"pool enable", "Put a drained member back into service", "sosctl pool enable ecscf sip:10.60.0.11",
       with_change_options({pool, uri}),
       [](const Invocation& call) {
         return change(call, "enable", "pool-drain", Value::object({{"drained", false}}));
       },
       show_change},
  };
}

}  // namespace sos::cli
