#include "control/queries/options.h"

#include <fmt/core.h>

#include "parsers/geo/places.h"
#include "parsers/text/ascii.h"
#include "parsers/text/clock.h"

namespace sos::queries {
namespace {

using Kind = Parameter::Kind;

// Returns the cell id as P-Access-Network-Info has it. `written` is in that form already, or is
// MCC-MNC[-TAC[-CELL]] with TAC and CELL in hex.
std::optional<std::string> cell_id_of(const std::string& written) {
  if (sip::parse_cell_id(written)) return written;
  const auto prefix = geo::CellPrefix::parse(written);
  if (!prefix) return std::nullopt;
  const sip::Cell& cell = prefix->cell;
  const bool nr = cell.area >> 16 != 0 || cell.id >> 28 != 0;
  return fmt::format("{}{:0{}X}{:0{}X}", cell.network.to_string().erase(3, 1), cell.area, nr ? 6 : 4, cell.id,
                     nr ? 9 : 7);
}

}  // namespace

int64_t number_option(const Request& request, const std::string& name, int64_t fallback, uint32_t least,
                      uint32_t most) {
  if (!request.has(name)) return fallback;
  const auto number = text::to_number(request.get(name), most);
  if (!number || *number < least)
    throw Refusal{wrong_usage(fmt::format("{} takes a whole number from {} to {}", name, least, most))};
  return *number;
}

std::chrono::seconds span_option(const Request& request, const std::string& name) {
  const std::chrono::seconds span = text::parse_span(request.get(name)).value_or(std::chrono::seconds(0));
  if (request.has(name) && (span.count() == 0 || span > std::chrono::days(36500)))
    throw Refusal{wrong_usage(name + " takes a span such as 30s, 5m, 1h or 2d")};
  return span;
}

std::optional<int64_t> time_option(const Request& request, const std::string& name) {
  const auto time = text::parse_time(request.get(name));
  if (request.has(name) && !time)
    throw Refusal{
        wrong_usage(name + " takes a time such as 2026-03-01T09:30, in UTC unless it ends as in +01:00")};
  return time;
}

std::string access_info_option(const Request& request) {
  if (!request.has("--cell")) return "";
  const auto id = cell_id_of(request.get("--cell"));
  if (!id)
    throw Refusal{wrong_usage("--cell takes MCC-MNC[-TAC[-CELL]], or a cell id as in P-Access-Network-Info")};
  if (id->size() <= 14) return "3GPP-GERAN; cgi-3gpp=" + *id;
  return (id->size() >= 20 ? "3GPP-NR-FDD; utran-cell-id-3gpp=" : "3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=") +
         *id;
}

std::string position_option(const Request& request) {
  if (!request.has("--position")) return "";
  const std::string written = request.get("--position");
  // A space may stand for the comma, as in a PIDF-LO.
  const size_t gap =
      written.find(',') != std::string::npos ? written.find(',') : text::find_any<' '>(written);
  const std::string_view latitude = text::trim(text::slice(written, 0, gap));
  const std::string_view longitude = text::trim(text::from(written, gap + 1));
  if (!geo::Position{geo::parse_decimal(latitude).value_or(1000),
                     geo::parse_decimal(longitude).value_or(1000)}
           .is_on_earth())
    throw Refusal{wrong_usage("--position takes LATITUDE,LONGITUDE in degrees, such as 53.55,9.99")};
  return fmt::format("{} {}", latitude, longitude);
}

Parameter cell_parameter() {
  return {"--cell", "the caller's cell: MCC-MNC[-TAC[-CELL]], or as in P-Access-Network-Info", Kind::optional,
          "CELL"};
}
Parameter position_parameter() {
  return {"--position", "the caller's position, which it sends as a PIDF-LO", Kind::optional, "LAT,LON"};
}

}  // namespace sos::queries
