#include "dataplane/services/records/locations.h"

#include <string_view>

#include "parsers/body/pidf.h"
#include "parsers/text/clock.h"

namespace sos::records {
namespace {

using Source = output::Located::Source;

void write_place(std::string_view document, json::Writer& out) {
  static thread_local body::PidfReader reader;
  const body::Location location = reader.read(document);
  if (location.fault != body::Location::Fault::none) out.text("fault", name(location.fault));
  if (location.position) {
    out.text("shape", location.shape);
    out.decimal("latitude", location.position->latitude);
    out.decimal("longitude", location.position->longitude);
    if (location.radius_m > 0) out.decimal("radius_m", location.radius_m);
  }
  if (location.civic.empty()) return;
  out.open_object("civic");
  for (const auto& [field, value] : location.civic)
    out.text(geo::civic_fields.at(field), value.substr(0, 200));
  out.close_object();
}

}  // namespace

void write_locations(const output::Outcome& outcome, const sip::Message& request, int64_t at_us,
                     json::Writer& out) {
  const auto open_entry = [&](const char* source, bool has_the_area) {
    out.open_object();
    out.text("at", text::utc_time(at_us));
    out.text("source", source);
    out.text_or_null("area", has_the_area ? outcome.area : "");
  };

  out.open_array("locations");
  if (outcome.result == output::Outcome::Result::location) {
    open_entry("publish", true);
    out.flag("requested", outcome.requested);
    if (const std::string_view document = body::published_location(request); !document.empty())
      write_place(document, out);
    out.close_object();
  }
  if (outcome.located.source == Source::not_sought) return out.close_array();

  const body::Conveyed conveyed = body::conveyed_locations(request);
  for (size_t i = 0; i < conveyed.documents.size(); ++i) {
    open_entry("pidf-lo", outcome.located.source == Source::pidf_lo && outcome.located.document == i);
    out.flag("may_route", conveyed.may_route);
    write_place(conveyed.documents[i], out);
    out.close_object();
  }
  if (const auto cell = sip::serving_cell(request, true)) {
    open_entry("cell", outcome.located.source == Source::cell);
    out.text("cell", cell->to_string());
    out.close_object();
  }
  out.close_array();
}

}  // namespace sos::records
