#include "parsers/geo/geojson.h"

#include <fmt/format.h>

#include "parsers/text/ascii.h"

namespace sos::geo {
namespace {

using json::Value;
using Checked = tl::expected<void, json::SyntaxError>;

tl::unexpected<json::SyntaxError> fault_at(const Value& value, std::string message) {
  return tl::make_unexpected(json::SyntaxError{value.line(), std::move(message)});
}

// Reads "coordinates" from the text of a json::Value matrix. Each function returns an error message, or
// nullopt on success.
class Coordinates {
 public:
  using Wrong = std::optional<std::string>;
  Coordinates(std::string_view text, bool past_180) : rest_(text), past_180_(past_180) {}

  Wrong read_polygons(std::vector<Polygon>& polygons) {
    return each([&] { return read_polygon(polygons); });
  }
  Wrong read_polygon(std::vector<Polygon>& polygons) {
    Polygon& polygon = polygons.emplace_back();
    return each([&] { return read_ring(polygon.emplace_back()); });
  }

 private:
  static constexpr const char* misshapen =
      "the brackets do not fit the type; a Polygon is [[[LONGITUDE, LATITUDE], ...]], and a MultiPolygon a "
      "list of those";

  bool take(char c) {
    if (!rest_.starts_with(c)) return false;
    rest_.remove_prefix(1);
    return true;
  }

  template <class Read>
  Wrong each(Read read) {
    if (!take('[')) return misshapen;
    do {
      if (Wrong wrong = read()) return wrong;
    } while (take(','));
    return take(']') ? Wrong() : misshapen;
  }

  Wrong read_ring(Ring& ring) {
    if (Wrong wrong = each([&] { return read_position(ring.emplace_back()); })) return wrong;
    if (ring.front() != ring.back()) ring.push_back(ring.front());
    if (ring.size() < 4) return "a ring needs at least three corners";
    ring.shrink_to_fit();
    return std::nullopt;
  }

  Wrong read_position(Position& position) {
    size_t count = 0;
    Wrong wrong = each([&]() -> Wrong {
      const std::string_view digits = text::before<',', ']'>(rest_);
      const auto number = parse_decimal(digits);
      if (!number)
        return digits.empty() || digits.front() == '[' ? misshapen
                                                       : fmt::format("{:.30} is not a number", digits);
      if (count < 2) (count == 0 ? position.longitude : position.latitude) = *number;
      rest_.remove_prefix(digits.size());
      ++count;
      return std::nullopt;
    });
    if (wrong || count < 2) return wrong.value_or("a position needs a longitude and a latitude");
    if (Position{position.latitude, position.longitude / (past_180_ ? 2 : 1)}.is_on_earth())
      return std::nullopt;
    const bool swapped = Position{position.longitude, position.latitude}.is_on_earth();
    return fmt::format("[{}, {}] is not on the earth; {}", position.longitude, position.latitude,
                       swapped ? "it looks swapped, as GeoJSON has the longitude first"
                               : "export the file in degrees of WGS 84 (EPSG:4326)");
  }

  std::string_view rest_;
  bool past_180_;
};

// NOLINTNEXTLINE(misc-no-recursion): the JSON reader bounds the depth
Checked add_polygons(const Value& object, std::string_view within, bool past_180,
                     std::vector<Polygon>& polygons) {
  if (Checked system = check_reference_system(object); !system) return system;
  const std::string& type = object["type"].text();
  if (type == "Feature")
    return object["geometry"].is_null() ? Checked()
                                        : add_polygons(object["geometry"], type, past_180, polygons);
  if (type == "FeatureCollection" || type == "GeometryCollection") {
    for (const Value& item : object[type == "FeatureCollection" ? "features" : "geometries"].items()) {
      if (Checked added = add_polygons(item, type, past_180, polygons); !added) return added;
    }
    return {};
  }
  // Ignore points inside a feature or collection (map labels), and lines inside a GeometryCollection (left
  // over from clipping). Any other line is refused: it is probably a border that was meant to be a polygon.
  const bool is_line = type == "LineString" || type == "MultiLineString";
  if (!within.empty() && (type == "Point" || type == "MultiPoint")) return {};
  if (is_line && within == "GeometryCollection") return {};
  if (is_line) return fault_at(object, "this is a line, not a surface; convert the lines to polygons");
  if (type != "Polygon" && type != "MultiPolygon") {
    return fault_at(
        object,
        fmt::format(
            R"(expected GeoJSON whose "type" is Polygon, MultiPolygon, Feature or FeatureCollection, found "{:.40}")",
            type));
  }
  const Value& matrix = object["coordinates"];
  if (matrix.type() == Value::Type::array && matrix.items().empty()) return {};  // as null (RFC 7946 3.1)
  if (matrix.type() != Value::Type::matrix)
    return fault_at(object, R"(expected "coordinates" with rings of [LONGITUDE, LATITUDE])");
  Coordinates coordinates(matrix.text(), past_180);
  const auto wrong =
      type == "Polygon" ? coordinates.read_polygon(polygons) : coordinates.read_polygons(polygons);
  return wrong ? fault_at(matrix, *wrong) : Checked();
}

}  // namespace

Checked check_reference_system(const Value& object) {
  const std::string& name = object["crs"]["properties"]["name"].text();
  // ETRS89 and NAD83 are within two metres of WGS 84.
  for (const char* known : {"CRS84", ":4326", ":4979", ":4258", ":4269"}) {
    if (name.empty() || name.ends_with(known)) return {};
  }
  return fault_at(object["crs"],
                  fmt::format("the reference system is {:.60}; export the file in WGS 84 (EPSG:4326)", name));
}

Checked check_not_truncated(const Value& layer) {
  for (const char* key : {"numberMatched", "totalFeatures"}) {
    if (layer[key].integer() > std::ssize(layer["features"].items()))
      return fault_at(layer[key],
                      fmt::format("{} says that the server has {} features, and this page has {}; export the "
                                  "whole layer, or give --force to import this part",
                                  key, layer[key].text(), layer["features"].items().size()));
  }
  for (const Value* holder : {&layer, &layer["properties"]}) {
    if (const Value& flag = (*holder)["exceededTransferLimit"]; flag.is_true())
      return fault_at(flag,
                      "exceededTransferLimit says that the server has left features out; export the whole "
                      "layer, or give --force to import this part");
  }
  return {};
}

tl::expected<std::vector<Polygon>, json::SyntaxError> read_geojson(const Value& object, bool past_180) {
  std::vector<Polygon> polygons;
  return add_polygons(object, "", past_180, polygons).map([&] { return std::move(polygons); });
}

Value to_geojson(const std::vector<Polygon>& polygons) {
  std::string text;
  const auto write_list = [&](const auto& items, const auto& write) {
    for (const auto& item : items) {
      text += &item == &items.front() ? '[' : ',';
      write(item);
    }
    text += ']';
  };
  const auto write_polygon = [&](const Polygon& polygon) {
    write_list(polygon, [&](const Ring& ring) {
      write_list(ring, [&](Position at) {
        fmt::format_to(std::back_inserter(text), "[{},{}]", at.longitude, at.latitude);
      });
    });
  };
  polygons.size() == 1 ? write_polygon(polygons.front()) : write_list(polygons, write_polygon);
  return Value::object({{"type", polygons.size() == 1 ? "Polygon" : "MultiPolygon"},
                        {"coordinates", Value::matrix(std::move(text))}});
}

}  // namespace sos::geo
