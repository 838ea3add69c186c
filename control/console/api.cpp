#include "control/console/api.h"

#include <fmt/format.h>

#include <algorithm>

#include "control/console/map_layers.h"
#include "control/queries/calls.h"
#include "control/queries/explain.h"
#include "control/queries/state.h"
#include "parsers/text/unicode.h"

namespace sos::console {
namespace {

using namespace std::chrono_literals;
using json::Value;
using queries::Parameter;
using queries::Refusal;
using queries::wrong_usage;

constexpr int64_t most_calls_as_json = 10000, most_calls_as_csv = 100000;
constexpr const char* geojson = "application/geo+json";
constexpr int64_t search_time_ms = 10000;
constexpr auto longest_wait_for_slot = 10s;

HttpResponse json_response(unsigned status, const Value& value) {
  return {status, "application/json", std::make_shared<const std::string>(value.dump() + "\n")};
}

HttpResponse response_of(const Value& result) {
  if (!system::is_refusal(result)) return json_response(200, result);
  return json_response(result["usage"].is_true() ? 400 : result["not_found"].is_true() ? 404 : 503, result);
}

// A query's messages name its options as the command line has them.
Value without_dashes(Value refusal, const std::vector<Parameter>& parameters) {
  std::string why = refusal["error"].text();
  for (const Parameter& parameter : parameters) {
    for (size_t at = 0; parameter.is_option() && (at = why.find(parameter.name, at)) != std::string::npos;)
      why.erase(at, 2);
  }
  refusal.set("error", why);
  return refusal;
}

HttpResponse respond_with_calls(queries::Request& request) {
  const bool as_csv = request.has("--csv");
  request.most_listed = as_csv ? most_calls_as_csv : most_calls_as_json;
  if (!as_csv) return response_of(queries::calls().run(request));
  auto csv = std::make_shared<std::string>();
  queries::write_calls_csv(request, [&](const std::string& line) { *csv += line; });
  return {200, "text/csv; charset=utf-8", csv, {{"Content-Disposition", "attachment; filename=calls.csv"}}};
}

// "--service-route" is service-route in a URL, and "MATCH" is match.
std::string key_of(const Parameter& parameter) {
  return text::lower_case(std::string_view(parameter.name).substr(parameter.name.find_first_not_of('-')));
}

void add_option(const Parameter& parameter, const std::string& value, queries::Request& request) {
  const bool is_flag = parameter.kind == Parameter::Kind::flag;
  if (is_flag && (value == "false" || value == "0")) return;
  if (is_flag && value != "true" && value != "1" && !value.empty())
    throw Refusal{wrong_usage(key_of(parameter) + " takes true or false")};
  if (!parameter.choices.empty() && std::ranges::count(parameter.choices, value) == 0)
    throw Refusal{wrong_usage(
        fmt::format("{} takes one of: {}", key_of(parameter), fmt::join(parameter.choices, ", ")))};
  if (request.has(parameter.name) && parameter.kind != Parameter::Kind::repeated)
    throw Refusal{wrong_usage(key_of(parameter) + " is given twice")};
  request.given[parameter.name].push_back(value);
}

void read_options(const HttpRequest& http, const std::vector<Parameter>& parameters,
                  queries::Request& request) {
  std::vector<std::string> keys(parameters.size());
  std::ranges::transform(parameters, keys.begin(), key_of);
  for (const auto& [key, value] : http.query) {
    if (key.empty() && value.empty()) continue;  // as in "a=1&&b=2"
    const auto parameter = std::ranges::find(parameters, key, key_of);
    if (parameter == parameters.end())
      throw Refusal{wrong_usage("there is no parameter \"" + key + "\"" +
                                (keys.empty() ? "; this query takes none" : config::suggest(key, keys)))};
    add_option(*parameter, value, request);
  }
  for (const Parameter& parameter : parameters) {
    if (parameter.kind == Parameter::Kind::required && !request.has(parameter.name))
      throw Refusal{wrong_usage(key_of(parameter) + " is required: " + parameter.help)};
  }
}

queries::Control with_time_limit(queries::Control control) {
  return [control = std::move(control)](std::string_view command, Value arguments) {
    if (command == "calls") arguments.set("time_limit_ms", search_time_ms);
    return control(command, std::move(arguments));
  };
}

}  // namespace

HttpResponse error_response(unsigned status, const std::string& why) {
  return json_response(status, system::refusal(why));
}

Api::Api(queries::Control control, RunningConfig::Source config)
    : control_(with_time_limit(std::move(control))), config_(std::move(config)) {
  const auto as_json = [](const queries::Query& query) {
    return Route{query.parameters,
                 [query](const queries::Request& request) { return response_of(query.run(request)); }};
  };
  routes_.emplace("status", as_json(queries::status()));
  routes_.emplace("pools", as_json(queries::pools()));
  routes_.emplace("registrations", as_json(queries::registrations()));
  routes_.emplace("calls", Route{queries::calls().parameters, respond_with_calls});
  routes_.emplace("calls/", as_json(queries::call()));
  routes_.emplace("call-counts", as_json(queries::call_counts()));
  routes_.emplace("explain", as_json({queries::explain_parameters(), [this](const queries::Request& request) {
                                        return config_.explain(request);
                                      }}));
  // These are quick, and the overview must not wait for others' searches.
  for (const char* name : {"status", "call-counts"}) routes_.at(name).needs_slot = false;
  routes_.emplace("areas", Route{viewport_parameters(), [this](const queries::Request& request) {
                                   return HttpResponse{200, geojson, config_.areas(request)};
                                 }});
  // The gaps are worked out only once. Those who wait for them meanwhile must not use up the slots.
  routes_.emplace("gaps", Route{{},
                                [this](const queries::Request&) {
                                  return HttpResponse{200, geojson, config_.gaps()};
                                },
                                false});
}

HttpResponse Api::answer(const HttpRequest& http) {
  const std::string_view path = std::string_view(http.path).substr(prefix.size());
  const std::string_view name = path.starts_with("calls/") ? "calls/" : path;
  const auto route = routes_.find(name);
  if (route == routes_.end()) return error_response(404, "there is no such query");
  queries::Request request{control_};
  if (path != name) request.given["ID"] = {std::string(path.substr(name.size()))};
  if (route->second.needs_slot && !free_slots_.try_acquire_for(longest_wait_for_slot))
    return error_response(503, "too many queries are running; try again");
  HttpResponse response;
  const Value refusal = queries::result_or_refusal([&] {
    read_options(http, route->second.parameters, request);
    response = route->second.respond(request);
    return Value();
  });
  if (route->second.needs_slot) free_slots_.release();
  return refusal.is_null() ? response : response_of(without_dashes(refusal, route->second.parameters));
}

}  // namespace sos::console
