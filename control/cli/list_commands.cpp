// sosctl list show, add and remove.
#include "control/cli/command.h"
#include "control/cli/output.h"
#include "parsers/config/routing.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

Value describe(const config::List& list) {
  Value networks = Value::array();
  Value domains = Value::array();
  Value entries = Value::array();
  for (const sip::NetworkCode& network : list.networks) networks.push(network.to_string());
  for (const std::string& domain : list.domains) domains.push(domain);
  for (const config::Entry& entry : list.entries) {
    constexpr std::array kinds{"number", "uri", "pattern"};
    entries.push(Value::object({{kinds.at(static_cast<size_t>(entry.kind)), entry.value},
                                {"service", entry.service},
                                {"action", entry.redirect ? "redirect" : "route"}}));
  }
  return Value::object({{"networks", networks}, {"domains", domains}, {"entries", entries}});
}

Value list_show(const Invocation& call) {
  Value reply = call.ask_control("config");
  if (system::is_refusal(reply)) return reply;
  const auto routing = config::parse_routing(reply["routing"].text());
  if (!routing) return config::to_refusal(routing.error());
  Value lists = Value::object();
  std::vector<std::string> names;
  for (const config::List& list : routing->lists) {
    names.push_back(list.name);
    if (!call.has("NAME") || call.get("NAME") == list.name) lists.set(list.name, describe(list));
  }
  if (lists.items().empty())
    return system::refusal("there is no list \"" + call.get("NAME") + "\"" +
                           config::suggest(call.get("NAME"), names));
  return Value::object({{"version", reply["version"]}, {"lists", lists}});
}

void show_lists(const Value& result) {
  Table table{{"LIST", "NETWORKS", "KIND", "ENTRY", "SERVICE", "ACTION"}};
  for (const Value& list : result["lists"].items()) {
    const std::string networks = join(list["networks"], ",");
    if (list["entries"].items().empty()) table.push_back({list.key(), networks, "(empty)"});
    for (const Value& entry : list["entries"].items()) {
      const Value& first = entry.items().front();
      table.push_back(
          {list.key(), networks, first.key(), first.text(), entry["service"].text(), entry["action"].text()});
    }
  }
  print_table(table);
}

Value list_add(const Invocation& call) {
  Value networks = Value::array();
  for (const std::string& network : call.all("--network")) networks.push(network);
  return call.ask_control("list-add", Value::object({{"list", call.get("NAME")},
                                                     {"value", call.get("NUMBER")},
                                                     {"pattern", call.has("--pattern")},
                                                     {"service", call.get("--service")},
                                                     {"action", call.get("--action")},
                                                     {"networks", networks}}));
}

Value list_remove(const Invocation& call) {
  return call.ask_control("list-remove",
                          Value::object({{"list", call.get("NAME")}, {"value", call.get("NUMBER")}}));
}

}  // namespace

std::vector<Command> list_commands() {
  const Parameter name{"NAME", "the list", Kind::required};
  return {
      {"list show",
       "Print the emergency lists",
       "sosctl list show local",
       {{"NAME", "only this list"}},
       list_show,
       show_lists},
      {"list add",
       "Add a number to a list, or change its service or action",
       "sosctl list add local 110 --service urn:service:sos.police",
       {name,
        {"NUMBER", "a number, or a URI", Kind::required},
        {"--service", "its service; a new entry gets urn:service:sos", Kind::optional, "URN"},
        {"--action", "route it, or answer 380", Kind::optional, "", {"route", "redirect"}},
        {"--pattern", "NUMBER is a regular expression over the whole dialled number", Kind::flag},
        {"--network", "a network that the list is for; makes the list if it is new", Kind::repeated,
         "MCC[-MNC]"}},
       list_add,
       show_change},
      {"list remove",
       "Take a number off a list",
       "sosctl list remove local 110",
       {name, {"NUMBER", "a number, a URI or a pattern", Kind::required}},
       list_remove,
       show_change},
  };
}

}  // namespace sos::cli
