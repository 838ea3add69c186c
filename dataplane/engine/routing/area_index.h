// From a place to the service areas that hold it. It never changes once it is built, and a search allocates
// nothing.
#pragma once

#include <memory>

#include "dataplane/engine/routing/key_index.h"
#include "parsers/body/pidf.h"
#include "parsers/config/routing.h"

namespace sos::routing {

class PolygonIndex;

class AreaIndex {
 public:
  explicit AreaIndex(const std::vector<config::Area>& areas);
  ~AreaIndex();

  // Each gives the most specific first: the smallest surface, the longest prefix, the most fields.
  Areas at(geo::Position position) const;
  Areas at(const sip::Cell& cell) const;
  Areas at(std::span<const body::Location::CivicField> address) const;

  // Pairs of areas whose surfaces overlap. An overlap of less than about a hundredth of the box that the two
  // share may be missed, as slivers along a border are meant to be.
  std::vector<std::pair<AreaNumber, AreaNumber>> overlaps() const;

 private:
  std::unique_ptr<const PolygonIndex> polygons_;
  std::array<KeyIndex, 3> cells_;  // by level, so that the small ones stay in the cache
  KeyIndex civic_;
  std::vector<uint32_t> field_sets_;  // which fields the civic entries have, the fullest first
};

}  // namespace sos::routing
