#include "parsers/table/feature_properties.h"

#include <algorithm>
#include <set>

#include "parsers/text/ascii.h"
#include "parsers/text/clock.h"
#include "parsers/text/unicode.h"

namespace sos::table {

const json::Value* property_of(const json::Value& feature, std::string_view key) {
  for (const json::Value& property : feature["properties"].items()) {
    if (text::equals_any_case(property.key(), key) && !text::trim(property.text()).empty()) return &property;
  }
  return nullptr;
}

bool is_numeric(const json::Value& value) {
  return text::all_of(text::trim(value.text()),
                      [](char c) { return text::is_digit(c) || c == '.' || c == ','; }) ||
         value.type() == json::Value::Type::number;
}

bool is_size(const json::Value& value) {
  static const std::set<std::string> units{"m²",  "m2",  "sqm",      "qm",  "km²",  "km2",  "sqkm",
                                           "qkm", "ha",  "hectares", "mi²", "mi2",  "sqmi", "sqmiles",
                                           "ft²", "ft2", "sqft",     "ac",  "acres"};
  if (value.type() == json::Value::Type::number) return true;
  const std::string written = text::lower_case(text::trim(value.text()));
  const std::string number = written.substr(0, written.find_first_not_of("0123456789.,' "));
  if (number.find_first_of("0123456789") == std::string::npos) return false;
  const bool has_point = number.find_first_of(".,") != std::string::npos;
  std::string rest = written.substr(number.size());
  std::erase_if(rest, [](char c) { return c == ' ' || c == '.' || c == '^'; });
  const bool has_sign = rest.starts_with("e+") || rest.starts_with("e-");
  const size_t exponent = has_sign ? 2 : has_point && rest.starts_with('e') ? 1 : 0;
  rest.erase(0, exponent > 0 ? rest.find_first_not_of("0123456789", exponent) : 0);
  return rest.empty() ? has_point || has_sign : units.contains(rest);
}

bool is_row_number(const json::Value& value) {
  static const std::set<std::string> stems{"kml", "id",      "fid",       "oid",    "objectid",
                                           "row", "feature", "placemark", "polygon"};
  if (is_numeric(value)) return true;
  const std::string written = text::lower_case(text::trim(value.text()));
  const std::string stem = written.substr(0, written.find_last_not_of("0123456789") + 1);
  return stem.size() < written.size() &&
         (stem.ends_with('.') || stems.contains(stem.substr(0, stem.find_last_not_of("_-# ") + 1)));
}

std::string date_under(const json::Value& feature, std::string_view key) {
  const json::Value* property = property_of(feature, key);
  if (property != nullptr && property->type() == json::Value::Type::number) {
    // ArcGIS writes milliseconds since 1970. A smaller number is a year, or a date without its dashes.
    constexpr int64_t year_1973 = 100'000'000'000, year_9999 = 253'370'764'800'000;
    const int64_t milliseconds = std::min(property->integer(), year_9999);
    return milliseconds >= year_1973 ? text::utc_time(milliseconds * 1000).substr(0, 10) : "";
  }
  std::string date = property != nullptr ? property->text().substr(0, 10) : "";
  std::replace(date.begin(), date.end(), '/', '-');
  return date.size() == 10 && date[4] == '-' ? date : "";
}

}  // namespace sos::table
