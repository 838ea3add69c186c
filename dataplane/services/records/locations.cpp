#include "dataplane/services/records/locations.h"

#include <string_view>

#include "parsers/body/pidf.h"
#include "parsers/text/clock.h"

namespace sos::records {
namespace {

using json::Value;

void add_place(std::string_view document, Value& entry) {
  static thread_local body::PidfReader reader;
  const body::Location location = reader.read(document);
  if (location.fault != body::Location::Fault::none) entry.set("fault", name(location.fault));
  if (location.position) {
    entry.set("shape", location.shape);
    entry.set("latitude", Value::decimal(location.position->latitude));
    entry.set("longitude", Value::decimal(location.position->longitude));
    if (location.radius_m > 0) entry.set("radius_m", Value::decimal(location.radius_m));
  }
  if (location.civic.empty()) return;
  Value& civic = entry.set("civic", Value::object());
  for (const auto& [field, value] : location.civic)
    civic.set(geo::civic_fields.at(field), value.substr(0, 200));
}

}  // namespace

Value locations_of(const output::Outcome& outcome, const sip::Message& request, int64_t at_us) {
  using Source = output::Located::Source;
  Value list = Value::array();
  const auto add = [&](const char* source, bool has_the_area) -> Value& {
    return list.push(
        Value::object({{"at", text::utc_time(at_us)},
                       {"source", source},
                       {"area", has_the_area && !outcome.area.empty() ? Value(outcome.area) : Value()}}));
  };

  if (outcome.result == output::Outcome::Result::location) {
    Value& entry = add("publish", true);
    entry.set("requested", outcome.requested);
    if (const std::string_view document = body::published_location(request); !document.empty())
      add_place(document, entry);
  }
  if (outcome.located.source == Source::not_sought) return list;

  const body::Conveyed conveyed = body::conveyed_locations(request);
  for (size_t i = 0; i < conveyed.documents.size(); ++i) {
    Value& entry = add("pidf-lo", outcome.located.source == Source::pidf_lo && outcome.located.document == i);
    entry.set("may_route", conveyed.may_route);
    add_place(conveyed.documents[i], entry);
  }
  if (const auto cell = sip::serving_cell(request, true))
    add("cell", outcome.located.source == Source::cell).set("cell", cell->to_string());
  return list;
}

}  // namespace sos::records
