#include "dataplane/engine/ecscf/location_report.h"

#include <string_view>

#include "parsers/body/pidf.h"
#include "parsers/sip/network.h"

namespace sos::ecscf {
namespace {

using Source = output::Located::Source;

// Returns false if the document holds no location that can be read.
bool write_place(std::string_view document, json::Writer& out) {
  static thread_local body::PidfReader reader;
  const body::Location location = reader.read(document);
  if (location.fault != body::Location::Fault::none) out.text("fault", name(location.fault));
  if (location.position) {
    out.text("shape", location.shape);
    out.decimal("latitude", location.position->latitude);
    out.decimal("longitude", location.position->longitude);
    if (location.radius_m > 0) out.decimal("radius_m", location.radius_m);
  }
  if (location.civic.empty()) return !location.is_empty();
  out.open_object("civic");
  for (const auto& [field, value] : location.civic)
    out.text(geo::civic_fields.at(field), value.substr(0, 200));
  out.close_object();
  return true;
}

// The place of a source in the order in which the Locator tries them.
size_t rank_of(output::Located source, bool may_route) {
  if (source.source == Source::cell) return may_route ? 100 : 0;
  return source.source == Source::pidf_lo ? 1U + source.document : SIZE_MAX;
}

void write_use(output::Located source, bool is_readable, output::Located chosen, bool may_route,
               json::Writer& out) {
  const bool is_asked =
      chosen.source == Source::lost && source.source == Source::pidf_lo && chosen.document == source.document;
  const size_t rank = rank_of(source, may_route);
  const size_t best = rank_of(chosen, may_route);
  const char* why = "it lies in no area with a route for the service";
  if (rank > best)
    why = chosen.source == Source::cell ? "without Geolocation-Routing: yes, the cell goes first"
                                        : "a PIDF-LO that goes before it chose the area";
  if (!is_readable) why = "it holds no location that can be read";
  if (rank == best) why = "it chose the area";
  if (is_asked) why = "the LoST server was asked about it";
  out.flag("used", rank == best || is_asked);
  out.text("why", why);
}

}  // namespace

void write_locations(const output::Outcome& outcome, const sip::Message& request, std::string_view time,
                     json::Writer& out) {
  const auto open_entry = [&](const char* source, bool has_the_area) {
    out.open_object();
    if (!time.empty()) out.text("at", time);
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
    out.flag("named", conveyed.is_named);
    const bool is_readable = write_place(conveyed.documents[i], out);
    write_use({Source::pidf_lo, static_cast<uint8_t>(i)}, is_readable, outcome.located, conveyed.may_route,
              out);
    out.close_object();
  }
  const bool took_phones =
      outcome.located.source == Source::cell && outcome.located.document == output::Located::phones_cell;
  for (const bool of_network : {true, false}) {
    const auto cell = of_network || took_phones ? sip::serving_cell(request, of_network) : std::nullopt;
    if (!cell) continue;
    const output::Located chosen =
        of_network && took_phones ? output::Located{Source::nothing} : outcome.located;
    open_entry("cell", chosen.source == Source::cell);
    out.text("cell", cell->to_string());
    write_use({Source::cell}, true, chosen, conveyed.may_route, out);
    out.close_object();
  }
  out.close_array();
}

}  // namespace sos::ecscf
