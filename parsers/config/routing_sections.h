// The readers of routing.json's sections.
#pragma once

#include "parsers/config/routing.h"

namespace sos::config {

// The caller has already set `list.name`.
void read_list(const Field::Lookup& key, const RoutingChecks& checks, List& list);
std::vector<List> read_lists(const Field& field, const RoutingChecks& checks);
std::vector<Pool> read_pools(const Field& field, Role role, const RoutingChecks& checks);
std::vector<Area> read_areas(const Field& field);
Lost read_lost(const Field& field);
// Reads "routes" and "ordinary_pool". `routing` must already have its pools, areas and LoST servers.
void read_routes(const Field::Lookup& top, const RoutingChecks& checks, Routing& routing);

// A sos or test URN, in lower case.
std::optional<std::string> read_service(const Field& field);
std::optional<std::string> read_domain(const Field& field);
// Fails a list's or pool's name that would be awkward on a command line or in a metric.
void check_name(const Field& field);

}  // namespace sos::config
