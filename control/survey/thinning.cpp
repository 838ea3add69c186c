#include "control/survey/thinning.h"

#include <geos_c.h>

#include <memory>

namespace sos::survey {
namespace {

geo::Ring thinned_ring(GEOSContextHandle_t context, const geo::Ring& ring, double tolerance) {
  if (ring.size() <= 5) return ring;
  const auto destroy = [context](GEOSGeometry* geometry) { GEOSGeom_destroy_r(context, geometry); };
  using Line = std::unique_ptr<GEOSGeometry, decltype(destroy)>;
  GEOSCoordSequence* all = GEOSCoordSeq_create_r(context, static_cast<unsigned>(ring.size()), 2);
  for (unsigned i = 0; i < ring.size(); ++i)
    GEOSCoordSeq_setXY_r(context, all, i, ring[i].longitude, ring[i].latitude);
  const Line line(GEOSGeom_createLineString_r(context, all), destroy);
  const Line simpler(line ? GEOSSimplify_r(context, line.get(), tolerance) : nullptr, destroy);
  if (!simpler) return ring;

  const GEOSCoordSequence* kept = GEOSGeom_getCoordSeq_r(context, simpler.get());
  unsigned count = 0;
  GEOSCoordSeq_getSize_r(context, kept, &count);
  if (count < 4) return {ring.front(), ring[ring.size() / 3], ring[2 * ring.size() / 3], ring.front()};
  geo::Ring result(count);
  for (unsigned i = 0; i < count; ++i)
    GEOSCoordSeq_getXY_r(context, kept, i, &result[i].longitude, &result[i].latitude);
  return result;
}

}  // namespace

std::vector<geo::Polygon> thinned(const std::vector<geo::Polygon>& polygons, double tolerance) {
  const std::unique_ptr<GEOSContextHandle_HS, void (*)(GEOSContextHandle_t)> context(GEOS_init_r(),
                                                                                     GEOS_finish_r);
  std::vector<geo::Polygon> result;
  for (const geo::Polygon& polygon : polygons) {
    geo::Polygon& rings = result.emplace_back();
    for (const geo::Ring& ring : polygon) rings.push_back(thinned_ring(context.get(), ring, tolerance));
  }
  return result;
}

}  // namespace sos::survey
