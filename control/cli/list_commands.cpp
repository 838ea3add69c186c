// sosctl list.
#include "control/cli/arguments.h"
#include "control/cli/output.h"
#include "parsers/table/eccdata.h"
#include "parsers/table/list_file.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

constexpr const char* providers_path = "/usr/share/mobile-broadband-provider-info/serviceproviders.xml";

Value list_show(const Invocation& call) {
  const Value running = accepted(call.ask_control("config"));
  Value lists = Value::object();
  std::vector<std::string> names;
  for (const config::List& list :
       valid(config::parse_routing(running["routing"].text()), "the running config").lists) {
    names.push_back(list.name);
    if (!call.has("NAME") || call.get("NAME") == list.name) lists.set(list.name, table::to_json(list));
  }
  if (lists.items().empty())
    throw Refusal{system::refusal("there is no list \"" + call.get("NAME") + "\"" +
                                  config::suggest(call.get("NAME"), names))};
  return Value::object({{"version", running["version"]}, {"lists", lists}});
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

Value with_networks(Value list, const Invocation& call) {
  for (const std::string& network : call.all("--network"))
    list.find_or_set("networks", Value::array()).push(network);
  return list;
}

Value list_add(const Invocation& call) {
  const std::string value = call.get("NUMBER");
  Value entry = Value::object({{call.has("--pattern")                  ? "pattern"
                                : value.find(':') != std::string::npos ? "uri"
                                                                       : "number",
                                value}});
  if (!entry["number"].is_null() && !config::normalise_number(value))
    return system::refusal("expected digits or a URI, found \"" + value +
                           "\"; a regular expression needs --pattern");
  if (call.has("--service")) {
    const auto urn = table::service_urn_for(call.get("--service"));
    if (!urn) return system::refusal(urn.error());
    entry.set("service", *urn);
  }
  if (call.has("--action")) entry.set("action", call.get("--action"));
  Value list = Value::object();
  list.set("entries", Value::array()).push(entry);
  return ask_for_change(
      call, "list-merge", "list add " + call.get("NAME") + " " + value,
      Value::object({{"lists", Value::object({{call.get("NAME"), with_networks(list, call)}})}}));
}

Value list_remove(const Invocation& call) {
  return ask_for_change(call, "list-remove", "list remove " + call.get("NAME") + " " + call.get("NUMBER"),
                        Value::object({{"list", call.get("NAME")}, {"value", call.get("NUMBER")}}));
}

std::map<std::string, Value> networks_by_country() {
  auto networks = system::read_file(providers_path).and_then(table::networks_by_country);
  if (!networks)
    throw Refusal{system::refusal(
        networks.error() + "; install mobile-broadband-provider-info, or give --country with --network")};
  return std::move(*networks);
}

Value lists_from_eccdata(const Invocation& call, const std::string& file, Value& warnings) {
  const std::string name = call.get("NAME");
  const std::string wanted = text::lower_case(call.get("--country"));
  const auto countries = valid(table::read_eccdata(file), call.get("FILE"));
  if (wanted.empty())
    throw Refusal{wrong_usage(
        "this file has many countries; give --country with an ISO code such as FR, or --country all")};
  if (wanted != "all" && !countries.contains(wanted))
    throw Refusal{system::refusal("the file has no country " + call.get("--country") +
                                  "; expected an ISO code such as FR")};
  if (wanted != "all" && (name == config::local_list || call.has("--network")))
    return Value::object({{name, with_networks(Value::object({{"entries", countries.at(wanted)}}), call)}});
  if (call.has("--network")) throw Refusal{wrong_usage("--network does not go with --country all")};
  const auto networks = networks_by_country();
  Value lists = Value::object();
  std::string unknown;
  for (const auto& [country, entries] : countries) {
    if (wanted != "all" && country != wanted) continue;
    const auto found = networks.find(country);
    if (found == networks.end() || found->second.items().empty()) {
      unknown += " " + country;
    } else {
      lists.set(wanted == "all" ? name + "-" + country : name,
                Value::object({{"networks", found->second}, {"entries", entries}}));
    }
  }
  const std::string advice =
      "no mobile network is known for" + unknown + "; import such a country alone, with --network";
  if (lists.items().empty()) throw Refusal{system::refusal(advice)};
  if (!unknown.empty()) warnings.push("left out, as " + advice);
  return lists;
}

Value list_import(const Invocation& call) {
  const importing::Source source = source_of(call, call.get("FILE"));
  if (source.is_layer)
    return system::refusal(call.get("FILE") + " is a GIS layer, and no list; see `sosctl area import`");
  const std::string& file = source.content;
  const bool is_eccdata = table::is_eccdata(file);
  if (call.has("--country") && !is_eccdata)
    return wrong_usage("--country is for Android's eccdata.txt, and this file is not that");
  Value warnings = Value::array();
  const Value lists =
      is_eccdata
          ? lists_from_eccdata(call, file, warnings)
          : Value::object({{call.get("NAME"),
                            with_networks(valid(table::read_list_file(file), call.get("FILE")), call)}});
  Value reply =
      accepted(ask_for_change(call, "list-merge",
                              "list import " + call.get("NAME") + " " + call.get("FILE") +
                                  (call.has("--replace") ? " --replace" : ""),
                              Value::object({{"lists", lists}, {"replace", call.has("--replace")}})));
  for (const Value& warning : warnings.items()) reply.find("warnings")->push(warning);
  return reply;
}

Value list_export(const Invocation& call) {
  Value list = Value::object({{"version", 1}});
  const Value shown = list_show(call);
  for (const Value& part : shown["lists"].items().front().items()) list.set(part.key(), part);
  return list;
}

}  // namespace

std::vector<Command> list_commands() {
  const Parameter name{"NAME", "the list", Kind::required};
  const Parameter network{"--network", "a network that the list is for; makes the list if it is new",
                          Kind::repeated, "MCC[-MNC]"};
  return {
      {"list show",
       "Print the emergency lists",
       "sosctl list show local",
       {{"NAME", "only this list"}},
       list_show,
       show_lists},
      {"list add", "Add a number to a list, or change its service or action",
       "sosctl list add local 110 --service urn:service:sos.police",
       with_change_options(
           {name,
            {"NUMBER", "a number, or a URI", Kind::required},
            {"--service", "its service, such as police; a new entry gets urn:service:sos", Kind::optional,
             "URN"},
            {"--action",
             "whether a call to it is routed, or is answered with 380",
             Kind::optional,
             "",
             {"route", "redirect"}},
            {"--pattern", "NUMBER is a regular expression over the whole dialled number", Kind::flag},
            network}),
       list_add, show_change},
      {"list remove", "Take a number off a list", "sosctl list remove local 110",
       with_change_options({name, {"NUMBER", "a number, a URI or a pattern", Kind::required}}), list_remove,
       show_change},
      {"list import", "Add a file's numbers to a list; any error refuses the whole file",
       "sosctl list import france eccdata.txt --country FR",
       with_change_options(
           {name,
            {"FILE", "CSV or a workbook with the columns number and service, JSON, or Android's eccdata.txt",
             Kind::required},
            {"--replace", "take all other entries off the list", Kind::flag},
            layer_parameter(),
            {"--country", "for eccdata.txt: an ISO country code, or all for one list NAME-CODE per country",
             Kind::optional, "CODE"},
            network}),
       list_import, show_change},
      {"list export",
       "Print a list as CSV, or with --json as JSON; import takes both",
       "sosctl list export local > local.csv",
       {name},
       list_export,
       [](const Value& list) { fmt::print("{}", table::to_csv(list)); }},
  };
}

}  // namespace sos::cli
