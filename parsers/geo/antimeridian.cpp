#include "parsers/geo/antimeridian.h"

#include <algorithm>
#include <cmath>

namespace sos::geo {
namespace {

constexpr double full_turn = 360;

double nearest_turn(double degrees) { return full_turn * std::round(degrees / full_turn); }

// Shifts longitudes by whole turns, so that no edge leaps, and the ring begins near `near`.
void unwrap(Ring& ring, double near) {
  for (Position& at : ring) near = at.longitude -= nearest_turn(at.longitude - near);
}

// What lies to one side of a meridian: to its east if `side` is 1, and to its west if it is -1. Where that
// falls into pieces, edges along the meridian join them, and enclose nothing.
Ring clipped(const Ring& ring, double meridian, double side) {
  Ring kept;
  for (size_t i = 0; i + 1 < ring.size(); ++i) {
    const Position a = ring[i], b = ring[i + 1];
    const double from = (a.longitude - meridian) * side, to = (b.longitude - meridian) * side;
    if (from >= 0) kept.push_back(a);
    if (from * to < 0)
      kept.push_back({a.latitude + (b.latitude - a.latitude) * from / (from - to), meridian});
  }
  if (!kept.empty()) kept.push_back(kept.front());
  return kept;
}

}  // namespace

bool crosses_antimeridian(const Polygon& polygon) {
  const auto crosses = [](Position a, Position b) {
    const double span = std::abs(a.longitude - b.longitude);
    return !a.is_on_earth() || (span > full_turn / 2 && span != full_turn);
  };
  const auto leaps = [&](const Ring& ring) {
    return std::adjacent_find(ring.begin(), ring.end(), crosses) != ring.end();
  };
  if (std::ranges::any_of(polygon, leaps)) return true;
  // A ring may also cross from a corner at 180 to one at -180. Unwrapped, it is then still closed and has a
  // surface, which a band round the earth has not.
  const auto is_full_turn = [](Position a, Position b) {
    return std::abs(a.longitude - b.longitude) == full_turn;
  };
  const Ring& outline = polygon.front();
  if (std::adjacent_find(outline.begin(), outline.end(), is_full_turn) == outline.end()) return false;
  Ring unwrapped = outline;
  unwrap(unwrapped, 0);
  return std::abs(unwrapped.front().longitude - unwrapped.back().longitude) < 1 &&
         surface_of(unwrapped).size > 0;
}

std::optional<std::vector<Polygon>> cut_at_antimeridian(Polygon polygon) {
  double middle = 0;
  for (Ring& ring : polygon) {
    unwrap(ring, middle);
    if (std::abs(ring.front().longitude - ring.back().longitude) > 1) return std::nullopt;
    const auto [west, east] = std::ranges::minmax(polygon.front(), {}, &Position::longitude);
    if (east.longitude - west.longitude > full_turn) return std::nullopt;
    middle = (west.longitude + east.longitude) / 2;
  }
  std::vector<Polygon> pieces;
  for (const double shift : {-full_turn, 0.0, full_turn}) {
    Polygon piece;
    for (const Ring& ring : polygon) {
      Ring part = clipped(clipped(ring, shift - 180, 1), shift + 180, -1);
      const bool is_empty = part.size() < 4 || surface_of(part).size == 0;
      if (is_empty && piece.empty()) break;
      for (Position& at : part) at.longitude -= shift;
      if (!is_empty) piece.push_back(std::move(part));
    }
    if (!piece.empty()) pieces.push_back(std::move(piece));
  }
  return pieces;
}

}  // namespace sos::geo
