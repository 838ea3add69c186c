// Options that several queries and commands take. Each function throws a Refusal if its option is wrong.
#pragma once

#include <chrono>
#include <optional>

#include "control/queries/request.h"

namespace sos::queries {

int64_t number_option(const Request& request, const std::string& name, int64_t fallback, uint32_t least,
                      uint32_t most);
// A duration such as "5m"; 0 if the option is not given.
std::chrono::seconds span_option(const Request& request, const std::string& name);
// A date and time, in microseconds since 1970.
std::optional<int64_t> time_option(const Request& request, const std::string& name);
// The value of P-Access-Network-Info for --cell; empty if it is not given.
std::string access_info_option(const Request& request);
// "LATITUDE LONGITUDE" for --position; empty if it is not given.
std::string position_option(const Request& request);

Parameter cell_parameter();
Parameter position_parameter();

}  // namespace sos::queries
