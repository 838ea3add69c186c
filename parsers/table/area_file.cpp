#include "parsers/table/area_file.h"

#include <fmt/format.h>

#include <charconv>
#include <map>
#include <set>

#include "parsers/geo/geojson.h"
#include "parsers/table/csv.h"
#include "parsers/text/unicode.h"

namespace sos::table {
namespace {

using Imported = tl::expected<ImportedAreas, config::Errors>;
using json::Value;

// Keeps the first 50 errors: one wrong heading can cause an error in each of half a million rows.
config::Errors first_of(config::Errors errors) {
  constexpr size_t most = 50;
  if (errors.size() <= most + 1) return errors;
  errors[most] = {errors[most].line, "", fmt::format("{} more errors from here on", errors.size() - most)};
  errors.resize(most + 1);
  return errors;
}

std::string keys_of(const Value& properties) {
  std::string keys;
  for (const Value& property : properties.items()) keys += (keys.empty() ? "" : ", ") + property.key();
  return keys.empty() ? "" : fmt::format(" with one of {:.300}", keys);
}

std::string name_of_feature(const Value& feature, const AreaImport& options) {
  if (!options.name.empty()) return options.name;
  for (const std::string& wanted : options.name_property.empty()
                                       ? std::vector<std::string>{"area", "name", "id"}
                                       : std::vector{options.name_property}) {
    for (const Value& property : feature["properties"].items()) {
      const std::string_view value = text::trim(property.text());
      // GIS tools also have a property "area" that is the size.
      const bool is_size =
          options.name_property.empty() && wanted == "area" && property.type() == Value::Type::number;
      if (text::equals_any_case(property.key(), wanted) && !value.empty() && !is_size)
        return std::string(value);
    }
  }
  return options.name_property.empty() ? feature["id"].text() : "";
}

Imported from_geojson(std::string_view file, const AreaImport& options) {
  const auto refused = [](const json::SyntaxError& error) {
    return tl::make_unexpected(config::Errors{{error.line, "", error.message}});
  };
  const auto document = json::parse(file);
  if (!document) return refused(document.error());
  if (const auto system = geo::check_reference_system(*document); !system) return refused(system.error());

  ImportedAreas imported;
  config::Errors errors;
  std::map<std::string, std::vector<geo::Polygon>> areas;
  std::vector<int> left_out;
  std::set<std::string> joined;
  const bool is_collection = (*document)["type"].text() == "FeatureCollection";
  for (const Value& feature :
       is_collection ? std::span((*document)["features"].items()) : std::span(&*document, 1)) {
    auto polygons = geo::read_geojson(feature);
    const std::string name = name_of_feature(feature, options);
    if (!polygons) {
      errors.push_back({polygons.error().line, name, polygons.error().message});
    } else if (polygons->empty()) {
      left_out.push_back(feature.line());
    } else if (name.empty()) {
      errors.push_back(
          {feature.line(), "",
           "this has no name; give the area's NAME, or --name-property" + keys_of(feature["properties"])});
    } else {
      if (options.name.empty() && areas.contains(name)) joined.insert(name);
      std::move(polygons->begin(), polygons->end(), std::back_inserter(areas[name]));
    }
  }
  if (errors.empty() && areas.empty()) errors.push_back({1, "", "the file has no polygons"});
  if (!errors.empty()) return tl::make_unexpected(first_of(errors));

  if (!left_out.empty())
    imported.warnings.push_back(
        fmt::format("features without a polygon are left out: {}, the first on line {}", left_out.size(),
                    left_out.front()));
  // Two towns may share a name, and need different PSAPs.
  if (!joined.empty())
    imported.warnings.push_back(fmt::format("features of the same name became one area: {:.300}",
                                            fmt::format("{}", fmt::join(joined, ", "))));
  for (const auto& [name, polygons] : areas)
    imported.areas.set(name, Value::object()).set("geometry", geo::to_geojson(polygons));
  return imported;
}

enum CellColumn : size_t { cell_column, area_column, mcc_column, mnc_column, tac_column };
using Base = AreaImport::Base;
using Cells = std::vector<std::string>;

bool is_cell_prefix(const std::string& cell) { return geo::CellPrefix::parse(cell).has_value(); }

// Whether the row gives its network, TAC and cell in columns of their own.
bool is_in_parts(const Cells& row) {
  return !row[mcc_column].empty() && row[cell_column].find('-') == std::string::npos;
}

// Converts a TAC or cell id to hex digits. Invalid decimal text is put in parentheses, so that it cannot pass
// as hex later.
std::string in_hex(std::string_view written, Base base) {
  if (text::starts_any_case(written, "0x")) return std::string(written.substr(2));
  if (base != Base::decimal) return std::string(written);
  uint64_t value = 0;
  const auto [end, error] = std::from_chars(written.begin(), written.end(), value);
  return error == std::errc{} && end == written.end() ? fmt::format("{:X}", value)
                                                      : fmt::format("({})", written);
}

tl::expected<geo::CellPrefix, std::string> cells_of(const Cells& row, Base base) {
  std::string written = row[cell_column];
  if (is_in_parts(row)) {
    // Require both: if a heading was not recognised, the row would otherwise give the whole network to this
    // area.
    if (row[mnc_column].empty() || row[tac_column].empty())
      return tl::make_unexpected(fmt::format(
          R"(this row has nothing in a column "{}"; a whole network is MCC-MNC in the column "cell")",
          row[mnc_column].empty() ? "mnc" : "tac"));
    // A spreadsheet drops the leading zeros of both.
    written =
        fmt::format("{:0>3}-{:0>2}-{}", row[mcc_column], row[mnc_column], in_hex(row[tac_column], base));
    if (!row[cell_column].empty()) written += "-" + in_hex(row[cell_column], base);
  } else if (const auto whole = sip::parse_cell_id(written)) {
    return geo::CellPrefix{*whole, geo::CellPrefix::Level::cell};
  }
  if (const auto prefix = geo::CellPrefix::parse(written)) return *prefix;
  const bool reformatted = written.find_first_of("+.,/") != std::string::npos;
  return tl::make_unexpected(fmt::format(
      "expected MCC-MNC[-TAC[-CELL]], found \"{:.60}\"{}", written,
      reformatted ? "; a spreadsheet seems to have reformatted it, so make the column text" : ""));
}

// Returns an error if the column could be decimal or hex, which is when no value has a letter. Each column is
// judged separately, since some tables have a hex TAC and a decimal cell id.
std::optional<config::Error> ambiguous_base_error(const std::vector<Row>& rows, CellColumn column) {
  std::optional<config::Error> doubt;
  for (const Row& row : rows) {
    const std::string& written = row.cells[column];
    if (!is_in_parts(row.cells)) continue;
    if (!text::all_of(written, text::is_digit)) return std::nullopt;
    if (!doubt && written.size() > 1 && written.find_first_not_of('0') < written.size() - 1)
      doubt = {row.line, "",
               fmt::format("the {} {:.20} may be decimal or hex; give --decimal or --hex",
                           column == tac_column ? "TAC" : "cell", written)};
  }
  return doubt;
}

Imported from_cell_table(std::string_view file, const AreaImport& options) {
  const auto rows = read_csv(
      file,
      {{{"cell", "cells", "cell id", "cell-id", "cellid", "cell identity", "cid", "eci", "nci", "ci"},
        nullptr,
        true},
       {{"area", "areas", "area name", "service area"}},
       {{"mcc"}, nullptr, true},
       {{"mnc"}},
       {{"tac", "lac", "tracking area", "tracking area code"}}},
      is_cell_prefix);
  if (!rows) return tl::make_unexpected(rows.error());

  config::Errors errors;
  std::map<std::string, std::set<std::string>> areas;
  for (const Row& row : *rows) {
    const auto cells = cells_of(row.cells, options.base);
    const std::string& name = options.name.empty() ? row.cells[area_column] : options.name;
    if (!cells) errors.push_back({row.line, "", cells.error()});
    if (name.empty())
      errors.push_back(
          {row.line, "", R"(this row has no area; give the area's NAME, or add a column "area")"});
    if (!row.cells[area_column].empty() && row.cells[area_column] != name)
      errors.push_back({row.line, "",
                        fmt::format("this row is for the area \"{}\"; leave out NAME to import all areas",
                                    row.cells[area_column])});
    if (cells) areas[name].insert(cells->to_string());
  }
  if (rows->empty()) errors.push_back({1, "", "the file has no cells"});
  for (const CellColumn column : {tac_column, cell_column}) {
    if (!errors.empty() || options.base != Base::unspecified) break;
    if (const auto doubt = ambiguous_base_error(*rows, column)) errors.push_back(*doubt);
  }
  if (!errors.empty()) return tl::make_unexpected(first_of(errors));

  ImportedAreas imported;
  const auto is_wide = [](const Row& row) { return row.cells[cell_column].empty(); };
  if (const auto first = std::find_if(rows->begin(), rows->end(), is_wide); first != rows->end())
    imported.warnings.push_back(fmt::format(
        R"(rows with nothing in a column "cell" are whole tracking areas: {}, the first on line {})",
        std::count_if(first, rows->end(), is_wide), first->line));
  for (const auto& [name, cells] : areas) {
    Value& list = imported.areas.set(name, Value::object()).set("cells", Value::array());
    for (const std::string& each : cells) list.push(each);
  }
  return imported;
}

}  // namespace

Imported read_area_file(std::string_view file, const AreaImport& options) {
  const std::string decoded = text::to_utf8_from_any(file).value_or("");
  const std::string_view start = text::trim_front(decoded);
  if (start.starts_with('{')) return from_geojson(file, options);
  // KML and GML; a GeoPackage; a shapefile.
  if (start.starts_with('<') || file.starts_with("SQLite format") ||
      file.starts_with(std::string_view("\0\0\x27\x0A", 4)))
    return tl::make_unexpected(config::Errors{
        {1, "", "this is neither GeoJSON nor CSV; export it as GeoJSON in WGS 84 (EPSG:4326)"}});
  return from_cell_table(file, options);
}

}  // namespace sos::table
