// How many cells and how much surface a change of the config gives to another PSAP.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "parsers/config/routing.h"

namespace sos::control {

struct CoverageChange {
  struct Tally {
    double routed = 0;  // before the change, by a route of its own area
    double moved = 0;   // goes elsewhere after it
    double lost = 0;    // had such a route, and has none after it
  };
  // Each place counts once, if it changes for any service.
  Tally cells;  // each entry of "cells" counts as one
  Tally km2;    // estimated, from points that are spread evenly over each polygon
  // The same for each service alone. A place is routed only by a route for exactly that service.
  std::map<std::string, Tally> cells_by_service, km2_by_service;

  static CoverageChange between(const config::Routing& before, const config::Routing& after);

  // Why the change needs --force, if it does.
  std::optional<std::string> objection() const;
  // {"cells_moved", "km2_moved", "cells_lost", "km2_lost"}
  json::Value to_json() const;
};

}  // namespace sos::control
