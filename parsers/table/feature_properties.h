// What the properties of a GIS feature hold.
#pragma once

#include <string>
#include <string_view>

#include "parsers/json/value.h"

namespace sos::table {

// Null if the feature has no such property, or an empty one. Letter case does not count.
const json::Value* property_of(const json::Value& feature, std::string_view key);

bool is_numeric(const json::Value& value);
// Such as 12.5, "1.2e+09" or "512 km²". Digits in quotes, such as "01001", are a district's code.
bool is_size(const json::Value& value);
// Such as 17, "districts.17" from a WFS server, or "kml_17" and "Placemark 17" from a converter.
bool is_row_number(const json::Value& value);

// The date under `key` as YYYY-MM-DD; empty if there is none.
std::string date_under(const json::Value& feature, std::string_view key);

}  // namespace sos::table
