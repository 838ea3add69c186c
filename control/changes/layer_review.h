// Holds an imported layer against the areas that are running: what it would take over, and what it lacks.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "parsers/json/value.h"
#include "parsers/table/area_file.h"

namespace sos::control {

// Areas are named as the running config spells them, and a route is {"area", "service"}.
struct LayerReview {
  // `known` is {NAME: {"has_geometry", "services"}}, as Controller::area_names() has it.
  static LayerReview of(const json::Value& known, const table::ImportedAreas& imported);

  // The first area of the layer that has its border for other services only.
  std::optional<std::string> foreign_area;
  // Areas of a layer for the police or the like, whose border also decides another service's calls.
  std::vector<std::string> shared_borders;
  // Areas with a border that the layer lacks, and that have a route for no other service than its own. If
  // nothing tells which those are, only areas without a route count.
  std::vector<std::string> lacking_areas;
  // The routes for the layer's services of the other areas that it lacks.
  json::Value lacking_routes = json::Value::array();
  // Routes of the areas that the file gives a PSAP, but none for that service. It has the services of
  // `dropped_routes` for other areas. It never has those of `other_routes`, which may be from another layer.
  json::Value dropped_routes = json::Value::array(), other_routes = json::Value::array();
};

}  // namespace sos::control
