// What the map draws, each as the text of a GeoJSON FeatureCollection. Its member "default_pool" names the
// pool that gets the calls from no area.
#pragma once

#include <optional>

#include "control/queries/request.h"
#include "parsers/config/routing.h"

namespace sos::console {

struct Box {
  double west = 180, south = 90, east = -180, north = -90;  // it holds nothing yet
};

// The part of the world that a map shows, and how many pixels its longer side has.
struct Viewport {
  std::optional<Box> box;  // none: all areas
  int64_t pixels = 0;
};

std::vector<queries::Parameter> viewport_parameters();
// Returns nothing if the request asks for the areas as they are. Throws a Refusal if an option is wrong.
std::optional<Viewport> viewport_of(const queries::Request& request);

// Each feature has the properties "name", "cells" (a count) and "routes". An area without borders has a null
// geometry.
std::string whole_areas(const config::Routing& routing);
// Only the areas that may be visible, and without the corners that are not.
std::string areas_for_drawing(const config::Routing& routing, const Viewport& viewport);
// Each feature has the properties that `sosctl area check` gives a gap. For a country this takes seconds.
std::string gaps_between_areas(const config::Routing& routing);

}  // namespace sos::console
