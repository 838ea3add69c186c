#include "control/cli/location_text.h"

#include <fmt/format.h>

#include "parsers/body/pidf.h"

namespace sos::cli {
namespace {

using json::Value;

// Stored records keep the parser's short name for the fault; the one that is unclear alone is spelled out.
std::string describe_fault(const std::string& fault) {
  return fault == name(body::Location::Fault::bad_position) ? "coordinates that are not valid numbers"
                                                            : fault;
}

}  // namespace

std::string describe_location(const Value& location) {
  std::string place = location["cell"].text();
  if (!location["latitude"].is_null())
    place = location["latitude"].text() + "," + location["longitude"].text();
  if (!location["radius_m"].is_null()) place += " within " + location["radius_m"].text() + " m";
  for (const Value& field : location["civic"].items())
    place += (place.empty() ? "" : ", ") + field.key() + " " + field.text();
  if (place.empty()) place = location["fault"].is_null() ? "none" : describe_fault(location["fault"].text());
  const bool unasked = location["source"].text() == "publish" && !location["requested"].is_true();
  std::string line =
      fmt::format("{} from {}{}", place, unasked ? "an unrequested " : "", location["source"].text());
  if (!location["at"].is_null()) line += " at " + location["at"].text();
  if (!location["area"].is_null()) return line + ", in the area " + location["area"].text();
  if (!location["why"].is_null())
    line += (location["used"].is_true() ? ": " : ", not used: ") + location["why"].text();
  return line;
}

}  // namespace sos::cli
