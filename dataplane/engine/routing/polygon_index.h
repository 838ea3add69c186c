// Finds the polygons that contain a point. An R-tree holds their bounding boxes. Each outline is also cut
// into stretches, so that the point-in-polygon test reads only the few corners near the point's latitude.
#pragma once

#define BOOST_ALLOW_DEPRECATED_HEADERS  // Boost.Geometry includes one itself
#include <boost/geometry/geometries/box.hpp>
#include <boost/geometry/geometries/point.hpp>
#include <boost/geometry/index/rtree.hpp>
#include <boost/geometry/strategies/strategies.hpp>

#include "dataplane/engine/routing/area_index.h"
#include "parsers/config/routing.h"

namespace sos::routing {

class PolygonIndex {
 public:
  explicit PolygonIndex(const config::AreaList& areas);

  // See the functions of the same names in AreaIndex.
  Areas at(geo::Position position) const;
  std::vector<Overlap> overlaps() const;

 private:
  // Longitude and latitude. Bounds are floats, rounded outward, so that more fit into the cache.
  using Point = boost::geometry::model::point<float, 2, boost::geometry::cs::cartesian>;
  using Box = boost::geometry::model::box<Point>;

  struct Stretch {
    float south, north;
    const geo::Position* corners;
    uint32_t edges;
  };
  struct Shape {
    AreaNumber area;
    uint32_t first_stretch, end_stretch;
  };
  using Entry = std::pair<Box, Shape>;

  Box add_stretches(const geo::Ring& ring);
  bool contains(const Shape& shape, geo::Position position) const;
  std::optional<geo::Position> overlap(const Entry& a, const Entry& b) const;

  std::vector<double> sizes_;                   // by area
  tables::LargeVector<geo::Position> corners_;  // a copy, for the sake of huge pages
  tables::LargeVector<Stretch> stretches_;
  boost::geometry::index::rtree<Entry, boost::geometry::index::linear<8>> boxes_;
};

}  // namespace sos::routing
