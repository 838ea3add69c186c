// sosctl doctor and node.
#include <fmt/core.h>

#include "control/cli/arguments.h"
#include "control/cli/output.h"
#include "control/cli/status_view.h"
#include "control/host/doctor.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

Value doctor(const Invocation& call) {
  const std::string path = call.get("--node", "/etc/sosrouter/node.json");
  const config::Node node = valid(config::parse_node(contents_of(path)), path);
  const host::HostFiles files(call.get("--root"));
  if (!files.has("/sys/devices/system/cpu/online"))
    return system::refusal("there is no sysfs in " + call.get("--root") + "/sys");
  Value findings = Value::array();
  size_t faults = 0;
  for (const host::Finding& finding : host::examine(node, files)) {
    const bool is_fault = finding.level == host::Level::fault;
    findings.push(Value::object({{"level", is_fault ? "fault" : "advice"},
                                 {"check", finding.check},
                                 {"text", finding.text},
                                 {"mend", Value::array_of(finding.fix)}}));
    faults += is_fault ? 1 : 0;
  }
  Value result = Value::object({{"findings", findings}});
  if (faults > 0) result.set("error", fmt::format("the host has {} fault{}", faults, faults == 1 ? "" : "s"));
  return result;
}

void show_diagnosis(const Value& result) {
  show_findings(result);
  print_line("the host has no faults", Colour::green);
}

void show_drained(const Value& result) {
  print_line(result["node"].text() +
             (result["drained"].is_true()     ? " is drained; what still reaches it is routed"
              : result["can_route"].is_true() ? " is in service"
                                              : " is enabled, but cannot route; see `sosctl status`"));
}

void show_keys(const Value& result) {
  const int64_t old = result["token_keys"].integer() - 1;
  print_line(
      fmt::format("the nodes sign with the newest key, and accept {} older one{}", old, old == 1 ? "" : "s"));
}

}  // namespace

std::vector<Command> node_commands() {
  return {
      {"doctor",
       "Check this host against node.json, and print how to fix each finding; changes nothing",
       "sosctl doctor --node /etc/sosrouter/node.json",
       {{"--node", "the node.json to check against (default: /etc/sosrouter/node.json)", Kind::optional,
         "FILE"},
        {"--root", "read a copy of a host's /sys and /proc in this folder", Kind::optional, "DIR"}},
       doctor,
       show_diagnosis},
      {"node show",
       "List every node of the fleet, with its state and config version",
       "sosctl node show",
       {},
       [](const Invocation& call) { return call.ask_control("node-show"); },
       show_fleet},
      {"node drain",
       "Take this node out of service: withdraw its anycast addresses, and answer OPTIONS with 503",
       "sosctl node drain",
       {{"--force", "drain even if no other node of the fleet can route", Kind::flag}},
       [](const Invocation& call) {
         return call.ask_control("node-drain",
                                 Value::object({{"drained", true}, {"force", call.has("--force")}}));
       },
       show_drained},
      {"node enable",
       "Put a drained node back into service",
       "sosctl node enable",
       {},
       [](const Invocation& call) {
         return call.ask_control("node-drain", Value::object({{"drained", false}}));
       },
       show_drained},
      {"node forget",
       "Take a node that is gone for good off the fleet's list",
       "sosctl node forget edge-3",
       {{"NAME", "the node", Kind::required}},
       [](const Invocation& call) {
         return call.ask_control("node-forget", Value::object({{"node", call.get("NAME")}}));
       },
       [](const Value& result) {
         print_line(result["node"].text() +
                    (result["forgotten"].is_true() ? " is forgotten" : " is not on the list"));
       }},
      {"node rotate-key",
       "Give the fleet a new token key; the three before it are still accepted",
       "sosctl node rotate-key",
       {{"--force", "do not wait for nodes that do not answer", Kind::flag}},
       [](const Invocation& call) {
         return call.ask_control("rotate-key", Value::object({{"force", call.has("--force")}}));
       },
       show_keys},
      {"node retire-keys",
       "Accept only the newest token key; this breaks calls and registrations that use an older one",
       "sosctl node retire-keys",
       {},
       [](const Invocation& call) { return call.ask_control("retire-keys"); },
       show_keys},
  };
}

}  // namespace sos::cli
