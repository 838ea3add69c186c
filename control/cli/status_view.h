// The node's status on one screen.
#pragma once

#include "parsers/json/value.h"

namespace sos::cli {

void show_status(const json::Value& status);
void show_pools(const json::Value& status);
// Prints the "fleet" object of a status.
void show_fleet(const json::Value& fleet);
// Prints the rates per second between two statuses that were taken `seconds` apart.
void show_rates(const json::Value& before, const json::Value& after, double seconds);

}  // namespace sos::cli
