// Gives cells that have a position to the areas that a call from there would go to.
#pragma once

#include "parsers/config/routing.h"
#include "parsers/table/area_file.h"

namespace sos::control {

struct CellPlacement {
  // Adds each of `imported`'s sites that has no area to its `areas`: to the smallest area that holds it, and
  // to any other that would win a call from there for some emergency service.
  static CellPlacement of(const config::Routing& routing, table::ImportedAreas& imported);

  std::vector<table::CellSite> unplaced;  // those that lie in no area
  // [[AREA, AREA], ...]: two that get the same cell, the smaller first.
  json::Value ahead = json::Value::array();
  // {AREA: [CELL, ...], ...}: the areas with a border that have one of these cells now, and do not get it.
  json::Value former = json::Value::object();
};

}  // namespace sos::control
