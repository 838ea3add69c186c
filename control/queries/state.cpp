#include "control/queries/state.h"

#include "control/queries/options.h"
#include "parsers/config/field.h"

namespace sos::queries {
namespace {

using json::Value;
using Kind = Parameter::Kind;

Value find_pools(const Request& request) {
  const Value status = accepted(request.ask_control("status"));
  Value pools = Value::array();
  std::vector<std::string> names;
  for (const Value& pool : status["pools"].items()) {
    names.push_back(pool["name"].text());
    if (!request.has("POOL") || request.get("POOL") == names.back()) pools.push(pool);
  }
  if (request.has("POOL") && pools.items().empty())
    return not_found("there is no pool \"" + request.get("POOL") + "\"" +
                     config::suggest(request.get("POOL"), names));
  return Value::object({{"pools", pools}});
}

Value find_registrations(const Request& request) {
  return request.ask_control("registrations",
                             Value::object({{"match", request.get("MATCH")},
                                            {"emergency", request.has("--emergency")},
                                            {"limit", number_option(request, "--limit", 1000, 0, 100000)}}));
}

}  // namespace

Query status() {
  return {{}, [](const Request& request) { return request.ask_control("status"); }};
}

Query pools() { return {{{"POOL", "only this pool"}}, find_pools}; }

Query registrations() {
  return {{{"MATCH", "only those with this text in an identity, contact or address"},
           {"--emergency", "only emergency registrations", Kind::flag},
           {"--limit", "list at most this many (default: 1000)", Kind::optional, "N"}},
          find_registrations};
}

}  // namespace sos::queries
