#include "control/survey/area_survey.h"

#include <fmt/core.h>
#include <geos_c.h>

#include <algorithm>
#include <cmath>
#include <memory>
#include <stdexcept>

#include "dataplane/engine/routing/area_checks.h"
#include "parsers/sip/service_urn.h"

namespace sos::survey {
namespace {

using Geometry = std::unique_ptr<GEOSGeometry, void (*)(GEOSGeometry*)>;

constexpr double half_of_a_sliver = 50 / 111195.0;  // in degrees of latitude

Geometry owned(GEOSGeometry* geometry) {
  if (geometry == nullptr) throw std::runtime_error("GEOS cannot work with the areas' geometry");
  return {geometry, GEOSGeom_destroy};
}

GEOSGeometry* ring_of(const geo::Ring& ring) {
  GEOSCoordSequence* corners = GEOSCoordSeq_create(static_cast<unsigned>(ring.size()), 2);
  for (unsigned i = 0; i < ring.size(); ++i)
    GEOSCoordSeq_setXY(corners, i, ring[i].longitude, ring[i].latitude);
  return GEOSGeom_createLinearRing(corners);
}

geo::Polygon outline_of(const GEOSGeometry* polygon) {
  geo::Polygon rings;
  for (int hole = -1; hole < GEOSGetNumInteriorRings(polygon); ++hole) {
    const GEOSCoordSequence* corners =
        GEOSGeom_getCoordSeq(hole < 0 ? GEOSGetExteriorRing(polygon) : GEOSGetInteriorRingN(polygon, hole));
    unsigned count = 0;
    GEOSCoordSeq_getSize(corners, &count);
    geo::Ring& ring = rings.emplace_back(count);
    for (unsigned i = 0; i < count; ++i)
      GEOSCoordSeq_getXY(corners, i, &ring[i].longitude, &ring[i].latitude);
  }
  return rings;
}

Geometry union_of(std::vector<Geometry> parts) {
  if (parts.size() == 1) return std::move(parts.front());
  std::vector<GEOSGeometry*> released(parts.size());
  std::ranges::transform(parts, released.begin(), [](Geometry& part) { return part.release(); });
  const Geometry all = owned(GEOSGeom_createCollection(GEOS_GEOMETRYCOLLECTION, released.data(),
                                                       static_cast<unsigned>(released.size())));
  return owned(GEOSUnaryUnion(all.get()));
}

// The router takes rings that cross themselves. GEOS needs them mended, which may leave lines behind.
Geometry surface_of_area(const config::Area& area) {
  std::vector<Geometry> parts;
  for (const geo::Polygon& polygon : area.polygons) {
    std::vector<GEOSGeometry*> rings(polygon.size());
    std::ranges::transform(polygon, rings.begin(), ring_of);
    Geometry part =
        owned(GEOSGeom_createPolygon(rings[0], rings.data() + 1, static_cast<unsigned>(rings.size() - 1)));
    if (GEOSisValid(part.get()) != 1) part = owned(GEOSBuffer(owned(GEOSMakeValid(part.get())).get(), 0, 1));
    parts.push_back(std::move(part));
  }
  return union_of(std::move(parts));
}

template <class Visit>
void for_polygons(const Geometry& geometry, const Visit& visit) {
  for (int number = 0; number < GEOSGetNumGeometries(geometry.get()); ++number) {
    const GEOSGeometry* part = GEOSGetGeometryN(geometry.get(), number);
    if (GEOSGeomTypeId(part) == GEOS_POLYGON && GEOSisEmpty(part) == 0) visit(part);
  }
}

class Surveyor {
 public:
  explicit Surveyor(const config::Routing& routing)
      : areas_(routing.areas),
        services_(routing::services_by_area(routing)),
        tree_(GEOSSTRtree_create(10), GEOSSTRtree_destroy) {
    surfaces_.reserve(areas_.size());  // the tree points into it
    for (const config::Area& area : areas_) {
      Geometry& surface = surfaces_.emplace_back(surface_of_area(area));
      GEOSSTRtree_insert(tree_.get(), surface.get(), &surface);
    }
  }

  void find_overlaps() {
    for (size_t first = 0; first < surfaces_.size(); ++first) {
      for (const size_t second : near(surfaces_[first].get())) {
        if (second <= first || !routing::compete(services_[first], services_[second])) continue;
        AreaSurvey::Patch all{{areas_[first].name, areas_[second].name}};
        for_polygons(owned(GEOSIntersection(surfaces_[first].get(), surfaces_[second].get())),
                     [&](const GEOSGeometry* part) {
                       if (const auto patch = patch_of(part))
                         all = {all.areas, all.km2 + patch->km2, patch->inside};
                     });
        if (all.km2 > 0) survey.overlaps.push_back(all);
      }
    }
  }

  void find_gaps() {
    const auto counts = [&](size_t area) {
      return routing::compete(services_[area], {std::string(sip::sos_urn)});
    };
    std::vector<Geometry> parts, holes;
    for (size_t area = 0; area < surfaces_.size(); ++area) {
      if (counts(area)) parts.push_back(owned(GEOSGeom_clone(surfaces_[area].get())));
    }
    const Geometry covered = union_of(std::move(parts));
    for_polygons(covered, [&](const GEOSGeometry* part) {
      for (int number = 0; number < GEOSGetNumInteriorRings(part); ++number) {
        Geometry hole =
            owned(GEOSGeom_createPolygon(GEOSGeom_clone(GEOSGetInteriorRingN(part, number)), nullptr, 0));
        if (patch_of(hole.get())) holes.push_back(std::move(hole));
      }
    });
    // An area may lie in a hole, like an island.
    for_polygons(owned(GEOSDifference(union_of(std::move(holes)).get(), covered.get())),
                 [&](const GEOSGeometry* part) {
                   auto gap = patch_of(part);
                   if (!gap) return;
                   for (const size_t area : near(part)) {
                     if (counts(area) && GEOSDistanceWithin(part, surfaces_[area].get(), 1e-7) == 1)
                       gap->areas.push_back(areas_[area].name);
                   }
                   gap->outline = outline_of(part);
                   survey.gaps.push_back(*gap);
                 });
  }

  AreaSurvey survey;

 private:
  // The areas whose boxes meet that of `geometry`.
  std::vector<size_t> near(const GEOSGeometry* geometry) const {
    std::vector<const Geometry*> found;
    const auto note = [](void* item, void* list) {
      static_cast<std::vector<const Geometry*>*>(list)->push_back(static_cast<const Geometry*>(item));
    };
    GEOSSTRtree_query(tree_.get(), geometry, note, &found);
    std::vector<size_t> numbers(found.size());
    std::ranges::transform(found, numbers.begin(), [&](const Geometry* each) {
      return static_cast<size_t>(each - surfaces_.data());
    });
    std::sort(numbers.begin(), numbers.end());
    return numbers;
  }

  // Counts a sliver, and returns nothing for it.
  std::optional<AreaSurvey::Patch> patch_of(const GEOSGeometry* polygon) {
    double size = 0;
    GEOSArea(polygon, &size);
    const bool is_tiny = size < 3 * half_of_a_sliver * half_of_a_sliver;
    const Geometry core =
        owned(is_tiny ? GEOSGeom_createEmptyPolygon() : GEOSBuffer(polygon, -half_of_a_sliver, 2));
    if (GEOSisEmpty(core.get()) != 0) return ++survey.slivers, std::nullopt;
    const Geometry point = owned(GEOSPointOnSurface(core.get()));
    geo::Position inside;
    GEOSGeomGetX(point.get(), &inside.longitude);
    GEOSGeomGetY(point.get(), &inside.latitude);
    return AreaSurvey::Patch{{}, geo::in_km2(size, inside.latitude), inside};
  }

  const config::AreaList& areas_;
  const std::vector<routing::Services> services_;
  std::vector<Geometry> surfaces_;
  const std::unique_ptr<GEOSSTRtree, void (*)(GEOSSTRtree*)> tree_;
};

}  // namespace

json::Value AreaSurvey::Patch::to_json() const {
  return json::Value::object({{"areas", json::Value::array_of(areas)},
                              {"km2", json::Value::decimal(std::round(km2 * 100) / 100)},
                              {"position", fmt::format("{:.5f},{:.5f}", inside.latitude, inside.longitude)}});
}

AreaSurvey AreaSurvey::of(const config::Routing& routing, Scope scope) {
  initGEOS(nullptr, nullptr);
  Surveyor surveyor(routing);
  if (scope == Scope::all) surveyor.find_overlaps();
  surveyor.find_gaps();
  for (std::vector<Patch>* patches : {&surveyor.survey.gaps, &surveyor.survey.overlaps})
    std::stable_sort(patches->begin(), patches->end(),
                     [](const Patch& a, const Patch& b) { return a.km2 > b.km2; });
  return surveyor.survey;
}

}  // namespace sos::survey
