// One emergency list in a file of its own: CSV, or JSON in the form of a list in routing.json.
#pragma once

#include "parsers/config/routing.h"

namespace sos::table {

// In the form of a list in routing.json. An entry has a service or an action only if the file gives one.
tl::expected<json::Value, config::Errors> read_list_file(std::string_view file);

json::Value to_json(const config::List& list);
std::string to_csv(const json::Value& list);

// The URN for "police", "sos.police" or the URN itself; else what is wrong.
tl::expected<std::string, std::string> service_urn_for(std::string_view name);

}  // namespace sos::table
