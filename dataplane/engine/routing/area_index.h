// Finds the service areas that contain a position, a cell or a civic address. The index never changes once it
// is built, and a search allocates nothing.
#pragma once

#include <memory>

#include "dataplane/engine/routing/key_index.h"
#include "parsers/body/pidf.h"
#include "parsers/config/routing.h"

namespace sos::routing {

class PolygonIndex;

struct Overlap {
  AreaNumber first, second;
  geo::Position at;  // one that both hold
};

class AreaIndex {
 public:
  explicit AreaIndex(const config::AreaList& areas);
  ~AreaIndex();

  // Each returns the most specific area first: the smallest surface, the longest prefix, the most fields.
  Areas at(geo::Position position) const;
  Areas at(const sip::Cell& cell) const;
  Areas at(std::span<const body::Location::CivicField> address) const;

  // Pairs of areas that share more than about 0.5 % of the smaller one's surface. Real borders overlap in
  // slivers.
  std::vector<Overlap> overlaps() const;

 private:
  std::unique_ptr<const PolygonIndex> polygons_;
  std::array<KeyIndex, 3> cells_;  // by level, so that the small ones stay in the cache
  KeyIndex civic_;
  std::vector<uint32_t> field_sets_;  // each set of fields that some civic entry has, the largest first
};

}  // namespace sos::routing
