// The ways to say where something is: a position, a polygon, a group of cells, a civic address.
#pragma once

#include <array>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "parsers/sip/network.h"

namespace sos::geo {

// In degrees of WGS 84. The names are spelled out, since GeoJSON and PIDF-LO differ in their order.
struct Position {
  double latitude = 0;
  double longitude = 0;

  // False for NaN too.
  bool is_on_earth() const {
    return latitude >= -90 && latitude <= 90 && longitude >= -180 && longitude <= 180;
  }
  bool operator==(const Position&) const = default;
};

using Ring = std::vector<Position>;  // its last position repeats its first
using Polygon = std::vector<Ring>;   // the outline, and then the holes

// Whether the edge from `a` to `b` passes east of `point`. An odd number of such edges means inside. Of two
// polygons that share an edge, exactly one gets a point on it.
inline bool passes_east_of(Position point, Position a, Position b) {
  if (a.latitude > b.latitude) std::swap(a, b);
  return a.latitude <= point.latitude && point.latitude < b.latitude &&
         (point.longitude - a.longitude) * (b.latitude - a.latitude) <
             (b.longitude - a.longitude) * (point.latitude - a.latitude);
}

// A ring's area in square degrees, and its centroid.
struct Surface {
  double size = 0;
  Position centre;
};
Surface surface_of(std::span<const Position> ring);

// The size of a small surface at that latitude.
double in_km2(double square_degrees, double latitude);
// The `number`th of a series of points that fills the unit square evenly, however early it ends.
std::pair<double, double> spread_evenly(int number);

// All of `text` as a decimal number.
std::optional<double> parse_decimal(std::string_view text);

// A network, one of its tracking areas, or one cell.
struct CellPrefix {
  enum class Level : uint8_t { network, area, cell };
  sip::Cell cell;  // fields finer than `level` are 0
  Level level = Level::network;

  static std::optional<CellPrefix> parse(std::string_view text);  // MCC-MNC[-TAC[-CELL]], the last two in hex
  std::string to_string() const;
  bool operator==(const CellPrefix&) const = default;
};

// The elements of a civic address (RFC 4119, RFC 5139).
constexpr std::array<std::string_view, 31> civic_fields{
    "country", "A1",  "A2",    "A3",   "A4",      "A5",  "A6",  "PRM",   "PRD",    "RD",  "STS",
    "POD",     "POM", "RDSEC", "RDBR", "RDSUBBR", "HNO", "HNS", "LMK",   "LOC",    "FLR", "NAM",
    "PC",      "BLD", "UNIT",  "ROOM", "SEAT",    "PLC", "PCN", "POBOX", "ADDCODE"};

}  // namespace sos::geo
