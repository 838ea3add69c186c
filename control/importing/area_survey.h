// Where the areas leave gaps or overlap, worked out exactly by GEOS. It is too slow to run on every change.
#pragma once

#include <string>
#include <vector>

#include "parsers/config/routing.h"

namespace sos::importing {

struct AreaSurvey {
  struct Patch {
    std::vector<std::string> areas;  // the two that overlap, or those around a gap
    double km2 = 0;
    geo::Position inside;
  };
  // A gap is a place that areas for urn:service:sos enclose, and that none of them holds. Both lists have the
  // largest first.
  std::vector<Patch> gaps, overlaps;
  // Those that are nowhere 100 m wide are only counted. Borders that were drawn twice have many.
  size_t slivers = 0;

  // Throws if GEOS fails.
  static AreaSurvey of(const config::Routing& routing);
};

}  // namespace sos::importing
