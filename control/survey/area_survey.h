// Where the areas leave gaps or overlap, worked out exactly by GEOS. It is too slow to run on every change.
#pragma once

#include <string>
#include <vector>

#include "parsers/config/routing.h"

namespace sos::survey {

struct AreaSurvey {
  struct Patch {
    std::vector<std::string> areas;  // the two that overlap, or those around a gap
    double km2 = 0;
    geo::Position inside;
    geo::Polygon outline;  // only of a gap

    // {"areas", "km2", "position"}
    json::Value to_json() const;
  };
  // A gap is a place that areas for urn:service:sos enclose, and that none of them holds. Both lists have the
  // largest first.
  std::vector<Patch> gaps, overlaps;
  // Those that are nowhere 100 m wide are only counted. Borders that were drawn twice have many.
  size_t slivers = 0;

  enum class Scope : uint8_t { all, only_gaps };
  // Throws if GEOS fails. Only one thread at a time may call it.
  static AreaSurvey of(const config::Routing& routing, Scope scope = Scope::all);
};

}  // namespace sos::survey
