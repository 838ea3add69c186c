#include "parsers/body/gml.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

namespace sos::body {
namespace {

using geo::Position;

std::string_view take_coordinate(std::string_view& words) {
  const std::string_view word = text::before<' ', '\t', '\r', '\n', ','>(words);
  words = text::trim_front(text::from(words, word.size() + 1));
  return word;
}

// A decimal number, or as in RFC 4119's example "37:46:30N".
std::optional<double> degrees_of(std::string_view word, std::string_view hemispheres) {
  if (word.empty() || hemispheres.find(word.back()) == std::string_view::npos)
    return geo::parse_decimal(word);
  double unit = word.back() == hemispheres.front() ? 1 : -1;
  double degrees = 0;
  word.remove_suffix(1);
  do {
    const std::string_view field = text::before<':'>(word);
    const auto value = geo::parse_decimal(field);
    if (!value) return std::nullopt;
    degrees += *value * std::exchange(unit, unit / 60);
    word = text::from(word, field.size() + 1);
  } while (!word.empty());
  return degrees;
}

std::optional<Position> take_position(std::string_view& words) {
  const auto latitude = degrees_of(take_coordinate(words), "NS");
  const auto longitude = degrees_of(take_coordinate(words), "EW");
  if (!latitude || !longitude || !Position{*latitude, *longitude}.is_on_earth()) return std::nullopt;
  return Position{*latitude, *longitude};
}

// Reads an element that holds one position, with or without an altitude. Decimal commas are refused: "53,5
// 9,9" would read as four numbers.
std::optional<Position> lone_position(const xml::Node& element) {
  std::string_view words = xml::text_of(element);
  const auto position = take_position(words);
  const bool commas_separate =
      xml::name_of(element) == "coordinates" || xml::text_of(element).find(',') == std::string_view::npos;
  return commas_separate && (words.empty() || geo::parse_decimal(words)) ? position : std::nullopt;
}

// In metres or degrees. A length beyond the earth's circumference says nothing.
std::optional<double> measure_of(const xml::Node& shape, std::string_view name) {
  const xml::Node* node = xml::find(shape, name);
  const auto value = node != nullptr ? geo::parse_decimal(xml::text_of(*node)) : std::nullopt;
  if (!value || std::abs(*value) > 4e7) return std::nullopt;
  const bool in_radians = name.ends_with("Angle") && xml::attribute_of(*node, "uom").ends_with(":9101");
  return in_radians ? *value * 180 / std::numbers::pi : value;
}

// The centre of an arc band is the antenna. The caller is in the band, whose centroid lies on its bisector.
std::optional<Shape> arc_band_around(Position antenna, const xml::Node& element) {
  const auto inner = measure_of(element, "innerRadius");
  const auto outer = measure_of(element, "outerRadius");
  const auto start = measure_of(element, "startAngle");
  const auto opening = measure_of(element, "openingAngle");
  if (!inner || !outer || !start || !opening || *inner < 0 || *outer <= 0 || *opening <= 0)
    return std::nullopt;

  constexpr double radian = std::numbers::pi / 180;
  constexpr double metres_per_degree = 111195;
  const double half = std::min(*opening, 360.0) * radian / 2;
  const double distance = 2 * std::sin(half) * (*outer * *outer + *outer * *inner + *inner * *inner) /
                          (3 * half * (*outer + *inner));
  const double bearing = *start * radian + half;
  const double east = distance * std::sin(bearing) / metres_per_degree / std::cos(antenna.latitude * radian);
  const Position centre{antenna.latitude + distance * std::cos(bearing) / metres_per_degree,
                        std::remainder(antenna.longitude + east, 360)};
  return centre.is_on_earth() ? std::optional(Shape{centre, *outer}) : std::nullopt;
}

std::optional<Shape> polygon_of(const xml::Node& element, bool with_altitude) {
  Corners corners;
  if (!read_ring(element, with_altitude, corners)) return std::nullopt;
  Corners unwrapped;  // longitudes made continuous, for a polygon that crosses the antimeridian
  for (const Position& at : corners)
    unwrapped.push(
        {at.latitude, corners[0].longitude + std::remainder(at.longitude - corners[0].longitude, 360)});
  Position centre = geo::surface_of({unwrapped.begin(), unwrapped.size()}).centre;
  centre.longitude = std::remainder(centre.longitude, 360);
  return centre.is_on_earth() ? std::optional(Shape{centre}) : std::nullopt;
}

}  // namespace

bool is_shape(std::string_view element) {
  constexpr std::array<std::string_view, 8> shapes{"Point",   "Circle", "Ellipse",   "Polygon",
                                                   "ArcBand", "Sphere", "Ellipsoid", "Prism"};
  return std::find(shapes.begin(), shapes.end(), element) != shapes.end();
}

bool read_ring(const xml::Node& element, bool with_altitude, Corners& corners) {
  const xml::Node* ring = xml::find(element, "LinearRing");
  for (const xml::Node* node = ring != nullptr ? ring->first_node() : nullptr; node != nullptr;
       node = node->next_sibling()) {
    if (xml::name_of(*node) == "pos") {
      const auto position = lone_position(*node);
      if (!position || !corners.push(*position)) return false;
    } else if (xml::name_of(*node) == "posList") {
      for (std::string_view words = xml::text_of(*node); !words.empty();) {
        const auto position = take_position(words);
        if (!position || !corners.push(*position)) return false;
        if (with_altitude) take_coordinate(words);
      }
    }
  }
  return corners.size() >= 3;
}

std::optional<Shape> read_shape(const xml::Node& element) {
  const std::string_view system = xml::attribute_of(element, "srsName");
  if (!system.empty() && !system.ends_with("4326") && !system.ends_with("4979")) return std::nullopt;
  const std::string_view kind = xml::name_of(element);
  if (kind == "Polygon" || kind == "Prism") return polygon_of(element, system.ends_with("4979"));

  const xml::Node* point = xml::find(element, "pos");
  if (point == nullptr) point = xml::find(element, "coordinates");
  const auto centre = point != nullptr ? lone_position(*point) : std::nullopt;
  if (!centre) return std::nullopt;
  if (kind == "ArcBand") return arc_band_around(*centre, element);
  return Shape{*centre,
               measure_of(element, kind.starts_with("Ellips") ? "semiMajorAxis" : "radius").value_or(0)};
}

}  // namespace sos::body
