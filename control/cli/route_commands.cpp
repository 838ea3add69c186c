// sosctl route.
#include <array>

#include "control/cli/arguments.h"
#include "control/cli/output.h"

#include "parsers/table/csv.h"
#include "parsers/table/list_file.h"
#include "parsers/text/folding.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

constexpr std::array route_keys{"service", "area", "pool", "lost", "fallback_pool", "via", "request_uri"};

Value route_show(const Invocation& call) {
  const config::Routing routing = routing_option(call, "--routing");
  Value routes = Value::array();
  for (const config::Route& route : routing.routes) {
    const std::string area = route.area ? routing.areas[*route.area].name : "";
    if (call.has("--area") && text::folded(area) != text::folded(call.get("--area"))) continue;
    const auto pool = [&](std::optional<size_t> number) { return number ? routing.pools[*number].name : ""; };
    const bool looks_up = route.lrf || route.lost;
    const std::array<std::string, route_keys.size()> values{
        route.service,
        area,
        pool(looks_up ? route.lrf : route.pool),
        route.lost ? routing.lost.servers[*route.lost].name : "",
        pool(looks_up ? route.pool : route.fallback_pool),
        pool(route.via),
        route.request_uri};
    Value& item = routes.push(Value::object());
    for (size_t i = 0; i < values.size(); ++i) {
      if (!values[i].empty()) item.set(route_keys[i], values[i]);
    }
  }
  return Value::object({{"routes", routes}});
}

Table route_rows(const Value& result, std::vector<std::string> heading) {
  Table table{std::move(heading)};
  for (const Value& route : result["routes"].items()) {
    std::vector<std::string>& row = table.emplace_back();
    for (const char* key : route_keys) row.push_back(route[key].text());
  }
  return table;
}

Value change_route(const Invocation& call, const std::string& verb) {
  const auto service = table::service_urn_for(call.get("SERVICE"));
  if (!service) return system::refusal(service.error());
  Value route = Value::object({{"service", *service}});
  for (const auto& [option, key] : {std::pair{"--area", "area"},
                                    {"POOL", "pool"},
                                    {"--lost", "lost"},
                                    {"--fallback-pool", "fallback_pool"},
                                    {"--via", "via"},
                                    {"--request-uri", "request_uri"}}) {
    if (call.has(option)) route.set(key, call.get(option));
  }
  return ask_for_change(
      call, "route-" + verb,
      "route " + verb + " " + *service + (call.has("--area") ? " --area " + call.get("--area") : ""),
      Value::object({{"route", route}}));
}

}  // namespace

std::vector<Command> route_commands() {
  const Parameter service{"SERVICE", "a service URN, or its short name such as police", Kind::required};
  const Parameter area{"--area", "the area that the route is for", Kind::optional, "NAME"};
  return {
      {"route show",
       "List the routes",
       "sosctl route show --area north",
       {area, routing_parameter()},
       route_show,
       [](const Value& result) {
         print_table(
             route_rows(result, {"SERVICE", "AREA", "POOL", "LOST", "FALLBACK", "VIA", "REQUEST-URI"}));
       }},
      {"route export",
       "Print the routes as CSV, or with --json as routing.json has them",
       "sosctl route export > routes.csv",
       {area, routing_parameter()},
       route_show,
       [](const Value& result) {
         for (const auto& row : route_rows(result, {route_keys.begin(), route_keys.end()}))
           fmt::print("{}", table::csv_line(row));
       }},
      {"route add", "Add a route, or replace the one for that service and area",
       "sosctl route add urn:service:sos psap-north --area north --fallback-pool psap-default",
       with_change_options(
           {service,
            {"POOL", "the pool that takes its calls"},
            area,
            {"--lost", "ask this LoST server, in place of POOL", Kind::optional, "NAME"},
            {"--fallback-pool", "the pool that is tried if no member of POOL takes the call", Kind::optional,
             "POOL"},
            {"--via", "a pool of IBCFs that its calls go through", Kind::optional, "POOL"},
            {"--request-uri", "the PSAP's number, for a pool of BGCFs", Kind::optional, "URI"}}),
       [](const Invocation& call) { return change_route(call, "add"); }, show_change},
      {"route remove", "Remove a route", "sosctl route remove urn:service:sos --area north",
       with_change_options({service, area}),
       [](const Invocation& call) { return change_route(call, "remove"); }, show_change},
  };
}

}  // namespace sos::cli
