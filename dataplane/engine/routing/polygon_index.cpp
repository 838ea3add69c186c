#include "dataplane/engine/routing/polygon_index.h"

#include <algorithm>
#include <boost/iterator/function_output_iterator.hpp>
#include <cmath>
#include <map>

namespace sos::routing {

namespace geometry = boost::geometry;

namespace {

constexpr double least_overlap = 0.005;
// One border gives slightly different surfaces if it starts at another corner, or has been projected.
constexpr double same_surface = 1e-6;

float at_most(double degrees) { return std::nextafter(static_cast<float>(degrees), -1000.F); }
float at_least(double degrees) { return std::nextafter(static_cast<float>(degrees), 1000.F); }

template <class Item>
void prefetch(std::span<const Item> items) {
  const auto bytes = std::as_bytes(items);
  for (size_t at = 0; at < bytes.size(); at += 64) __builtin_prefetch(&bytes[at]);
}

}  // namespace

PolygonIndex::PolygonIndex(const config::AreaList& areas) : sizes_(areas.size()) {
  size_t corners = 0;
  for (const config::Area& area : areas) {
    for (const geo::Polygon& polygon : area.polygons) {
      for (const geo::Ring& ring : polygon) corners += ring.size();
    }
  }
  corners_.reserve(corners);  // the stretches point into it

  std::vector<Entry> entries;
  for (AreaNumber number = 0; number < areas.size(); ++number) {
    for (const geo::Polygon& polygon : areas[number].polygons) {
      const auto first = static_cast<uint32_t>(stretches_.size());
      Box outline{};
      for (const geo::Ring& ring : polygon) {
        const Box box = add_stretches(ring);
        const bool is_outline = &ring == &polygon.front();
        if (is_outline) outline = box;
        sizes_[number] += geo::surface_of(ring).size * (is_outline ? 1 : -1);
      }
      entries.emplace_back(outline, Shape{number, first, static_cast<uint32_t>(stretches_.size())});
    }
  }
  boxes_ = decltype(boxes_)(entries);
}

// Stretches of about the root of the ring's length make both passes of contains() short.
PolygonIndex::Box PolygonIndex::add_stretches(const geo::Ring& ring) {
  const std::span copy(corners_.insert(corners_.end(), ring.begin(), ring.end()), ring.size());
  const size_t step = std::max<size_t>(8, static_cast<size_t>(std::sqrt(ring.size())));
  for (size_t first = 0; first + 1 < ring.size(); first += step) {
    const auto corners = copy.subspan(first, std::min(step + 1, ring.size() - first));
    const auto [south, north] = std::ranges::minmax(corners, {}, &geo::Position::latitude);
    stretches_.push_back({at_most(south.latitude), at_least(north.latitude), corners.data(),
                          static_cast<uint32_t>(corners.size() - 1)});
  }
  const auto [south, north] = std::ranges::minmax(ring, {}, &geo::Position::latitude);
  const auto [west, east] = std::ranges::minmax(ring, {}, &geo::Position::longitude);
  return {{at_most(west.longitude), at_most(south.latitude)},
          {at_least(east.longitude), at_least(north.latitude)}};
}

// The even-odd rule, which takes care of holes too.
bool PolygonIndex::contains(const Shape& shape, geo::Position position) const {
  const auto stretches =
      std::span(stretches_).subspan(shape.first_stretch, shape.end_stretch - shape.first_stretch);
  const auto matters = [&](const Stretch& stretch) {
    return position.latitude >= stretch.south && position.latitude <= stretch.north;
  };
  // So that the cache misses of each step overlap.
  prefetch(stretches);
  for (const Stretch& stretch : stretches) {
    if (matters(stretch)) prefetch(std::span(stretch.corners, stretch.edges + 1));
  }

  bool inside = false;
  for (const Stretch& stretch : stretches) {
    if (!matters(stretch)) continue;
    for (uint32_t edge = 0; edge < stretch.edges; ++edge)
      inside = inside != geo::passes_east_of(position, stretch.corners[edge], stretch.corners[edge + 1]);
  }
  return inside;
}

Areas PolygonIndex::at(geo::Position position) const {
  std::array<AreaNumber, 128> holders;
  size_t count = 0;
  const auto test = [&](const Entry& entry) {
    const Shape& shape = entry.second;
    if (count < holders.size() && contains(shape, position)) holders[count++] = shape.area;
  };
  boxes_.query(geometry::index::intersects(
                   Point(static_cast<float>(position.longitude), static_cast<float>(position.latitude))),
               boost::make_function_output_iterator(test));

  std::sort(holders.begin(), holders.begin() + count,
            [&](AreaNumber a, AreaNumber b) { return std::pair(sizes_[a], a) < std::pair(sizes_[b], b); });
  Areas found;
  for (size_t i = 0; i < count; ++i) {
    if (i > 0 && holders[i - 1] == holders[i]) continue;
    const double size = sizes_[holders[i]];
    found.push(holders[i], i > 0 && size - sizes_[holders[i - 1]] <= same_surface * size);
  }
  return found;
}

// Tries points that are spread evenly over the box that both share.
std::optional<geo::Position> PolygonIndex::overlap(const Entry& a, const Entry& b) const {
  const double west = std::max(a.first.min_corner().get<0>(), b.first.min_corner().get<0>());
  const double south = std::max(a.first.min_corner().get<1>(), b.first.min_corner().get<1>());
  const double width = std::min(a.first.max_corner().get<0>(), b.first.max_corner().get<0>()) - west;
  const double height = std::min(a.first.max_corner().get<1>(), b.first.max_corner().get<1>()) - south;
  const double least = least_overlap * std::min(sizes_[a.second.area], sizes_[b.second.area]);
  if (width <= 0 || height <= 0 || width * height < least) return std::nullopt;
  constexpr int first_look = 200, samples = 4000;
  int hits = 0;
  for (int sample = 1; sample <= (hits > 0 ? samples : first_look); ++sample) {
    const auto [north, east] = geo::spread_evenly(sample);
    const geo::Position position{south + height * north, west + width * east};
    if (contains(a.second, position) && contains(b.second, position) &&
        ++hits * width * height / samples > least)
      return position;
  }
  return std::nullopt;
}

std::vector<Overlap> PolygonIndex::overlaps() const {
  std::map<std::pair<AreaNumber, AreaNumber>, geo::Position> pairs;
  for (const Entry& first : boxes_) {
    std::vector<Entry> near;
    boxes_.query(geometry::index::intersects(first.first), std::back_inserter(near));
    for (const Entry& second : near) {
      const std::pair areas(first.second.area, second.second.area);
      if (areas.first >= areas.second || pairs.contains(areas)) continue;
      if (const auto shared = overlap(first, second)) pairs.emplace(areas, *shared);
    }
  }
  std::vector<Overlap> found;
  found.reserve(pairs.size());
  for (const auto& [areas, shared] : pairs) found.push_back({areas.first, areas.second, shared});
  return found;
}

}  // namespace sos::routing
