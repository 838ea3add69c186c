#include "parsers/geo/geojson.h"

#include <fmt/format.h>

#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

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

// ETRS89 and NAD83 are within two metres of WGS 84.
bool names_degrees(std::string_view name) {
  return name.ends_with("CRS84") || name.ends_with(":4326") || name.ends_with(":4979") ||
         name.ends_with(":4258") || name.ends_with(":4269");
}

// GeoJSON of 2008 has a "name" or a link, and its drafts had a "code" or a "urn".
std::string name_in_crs(const Value& crs) {
  const Value& properties = crs["properties"];
  for (const char* key : {"name", "urn", "href"}) {
    if (!properties[key].text().empty()) return properties[key].text();
  }
  return properties["code"].is_null() ? crs.text() : crs["type"].text() + ":" + properties["code"].text();
}

// NOLINTNEXTLINE(misc-no-recursion): the JSON reader bounds the depth
Checked add_polygons(const Value& object, std::string_view within, bool past_180,
                     std::vector<Polygon>& polygons) {
  if (const std::string& name = object["crs"]["properties"]["name"].text();
      !name.empty() && !names_degrees(name))
    return fault_at(
        object["crs"],
        fmt::format("the reference system is {:.60}; export the file in WGS 84 (EPSG:4326)", name));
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

// The code is the first number of four digits or more behind the authority, as in
// "urn:ogc:def:crs:EPSG:6.6:25832".
std::string reference_system_code(const Value& object) {
  const std::string name = text::lower_case(name_in_crs(object["crs"]));
  for (const auto& [written, authority] : {std::pair{"epsg", "EPSG:"}, {"esri", "ESRI:"}}) {
    for (size_t at = name.find(written); at < name.size(); ++at) {
      const size_t end = std::min(name.find_first_not_of("0123456789", at), name.size());
      if (end - at >= 4) return authority + name.substr(at, end - at);
    }
  }
  return "";
}

Checked check_reference_system(const Value& object) {
  const Value& crs = object["crs"];
  const std::string name = name_in_crs(crs);
  const bool is_blank = name.empty() && crs["properties"].items().empty();
  if (is_blank || names_degrees(name) || names_degrees(reference_system_code(object))) return {};
  return fault_at(crs, fmt::format("the reference system is {:.100}; give its code with --crs, or export the "
                                   "file in WGS 84 (EPSG:4326)",
                                   name.empty() ? crs.dump() : name));
}

Checked check_not_truncated(const Value& layer) {
  bool has_total = false;
  for (const char* key : {"numberMatched", "totalFeatures"}) {
    has_total = has_total || layer[key].type() == Value::Type::number;
    if (layer[key].integer() > std::ssize(layer["features"].items()))
      return fault_at(layer[key], fmt::format("{} says that the server has {} features, and this page has {}",
                                              key, layer[key].text(), layer["features"].items().size()));
  }
  for (const Value& link : layer["links"].items()) {
    const std::string& relation = link["rel"].text();
    if (!has_total && (relation == "next" || relation == "prev" || relation == "previous"))
      return fault_at(link, fmt::format(R"(the link "{}" says that the server has another page)", relation));
  }
  for (const Value* holder : {&layer, &layer["properties"]}) {
    if (const Value& flag = (*holder)["exceededTransferLimit"]; flag.is_true())
      return fault_at(flag, "exceededTransferLimit says that the server has left features out");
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
