#include <algorithm>

#include "parsers/config/routing_sections.h"
#include "parsers/geo/geojson.h"

namespace sos::config {
namespace {

std::vector<geo::Polygon> read_geometry(const Field& field) {
  const json::Value* object =
      field.raw_object("GeoJSON: a Polygon, a MultiPolygon, a Feature or a FeatureCollection");
  if (object == nullptr) return {};
  auto polygons = geo::read_geojson(*object);
  if (!polygons) field.at_line(polygons.error().line).fail(polygons.error().message);
  if (polygons && polygons->empty()) field.fail("there is no polygon in this geometry");
  return polygons ? std::move(*polygons) : std::vector<geo::Polygon>();
}

Civic read_civic_address(const Field& field) {
  Civic civic;
  field.object([&](const Field::Lookup& key) {
    for (size_t i = 0; i < geo::civic_fields.size(); ++i) {
      const auto value =
          key(std::string(geo::civic_fields.at(i))).parsed("text in quotes", [](std::string_view text) {
            return text::trim(text).empty() ? std::nullopt : std::optional<std::string>(text::trim(text));
          });
      if (value) civic.emplace_back(i, *value);
    }
    if (civic.empty())
      field.expected(R"(fields of a civic address, such as {"country": "DE", "A1": "Bayern"})");
  });
  return civic;
}

}  // namespace

std::vector<Area> read_areas(const Field& field) {
  std::vector<Area> areas;
  for (const Field& member : field.members()) {
    check_name(member);
    Area& area = areas.emplace_back(Area{member.name()});
    member.object([&](const Field::Lookup& key) {
      for (const Field& element : key("cells").elements()) {
        const auto cells =
            element.parsed(R"(MCC-MNC[-TAC[-CELL]] with the last two in hex, such as "262-01-0A10")",
                           geo::CellPrefix::parse);
        if (cells) area.cells.push_back(*cells);
      }
      area.polygons = read_geometry(key("geometry"));
      if (key("civic").may_be(json::Value::Type::object, true))
        area.civic.push_back(read_civic_address(key("civic")));
      if (!key("civic").may_be(json::Value::Type::object, false)) return;
      for (const Field& element : key("civic").elements()) area.civic.push_back(read_civic_address(element));
    });
  }
  return areas;
}

Lost read_lost(const Field& field) {
  Lost lost;
  field.object([&](const Field::Lookup& key) {
    for (const Field& member :
         key("servers")
             .required(R"(URLs by name, such as {"lost.example.net": "https://10.60.0.40/lost"})")
             .members()) {
      check_name(member);
      const auto url = member.parsed("an http:// or https:// URL", [](std::string_view text) {
        const bool valid = (text.starts_with("http://") || text.starts_with("https://")) &&
                           !text.ends_with("//") &&
                           text::all_of(text, [](char c) { return c > ' ' && c < 0x7F; });
        return valid ? std::optional<std::string>(text) : std::nullopt;
      });
      lost.servers.push_back({member.name(), url.value_or("")});
    }
    lost.ca = key("ca").text("the path of a PEM file").value_or("");
    lost.certificate = key("certificate").text("the path of a PEM file").value_or("");
    lost.private_key = key("private_key").text("the path of a PEM file").value_or("");
    if (key("certificate").present()) key("private_key").required("a PEM file with the certificate's key");
    if (key("private_key").present()) key("certificate").required("a PEM file with our certificate chain");
  });
  return lost;
}

}  // namespace sos::config
