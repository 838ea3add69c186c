#include "control/importing/gdal.h"

#include <fmt/format.h>

#include <algorithm>
#include <sstream>

#include "control/importing/confined_program.h"
#include "parsers/json/value.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::importing {
namespace {

using Words = std::vector<std::string>;

// GDAL goes on after some errors, as for a record that it cannot read. Nothing is imported in part, so each
// counts.
system::Result<std::string> run_gdal(const Words& words) {
  // A VRT file could name any other file. A sheet is read as it is shown, with no guess at headings or types.
  auto run = run_confined(
      words, {"OGR_SKIP=OGR_VRT", "GDAL_SKIP=VRT", "PROJ_NETWORK=OFF", "GDAL_PAM_ENABLED=NO",
              "OGR_GEOJSON_MAX_OBJ_SIZE=0", "GML_DOWNLOAD_WFS_SCHEMA=NO", "OGR_XLSX_HEADERS=DISABLE",
              "OGR_XLSX_FIELD_TYPES=STRING", "OGR_ODS_HEADERS=DISABLE", "OGR_ODS_FIELD_TYPES=STRING",
              "OGR_XLS_HEADERS=DISABLE", "OGR_XLS_FIELD_TYPES=STRING"});
  if (!run) return tl::make_unexpected(run.error());
  if (!run->is_installed)
    return tl::make_unexpected("reading this format needs GDAL's " + words.front() +
                               "; install gdal-bin, or export it as GeoJSON in WGS 84, or as CSV");
  const size_t error = run->errors.find("ERROR");
  if (run->has_succeeded && error == std::string::npos) return std::move(run->out);
  if (run->errors.find("no coordinate system") != std::string::npos ||
      run->errors.find("source layer has no") != std::string::npos)
    return tl::make_unexpected(
        "it does not state its reference system, as a shapefile does in its .prj; give --crs, such as --crs "
        "EPSG:25832");
  if (run->errors.find("SHAPE_RESTORE_SHX") != std::string::npos)
    return tl::make_unexpected("a shapefile needs its .shx and .dbf beside it, and none of them in gzip");
  const std::string_view why =
      text::before<'\n'>(text::from(run->errors, error == std::string::npos ? 0 : error));
  return tl::make_unexpected(
      fmt::format("GDAL cannot read it: {:.300}",
                  why.empty() || why == "FAILURE:" ? "it is damaged, or of no known format" : why));
}

// GDAL makes a layer of each of its folders.
bool is_kml(const std::string& path) { return path.ends_with(".kml") || path.ends_with(".kmz"); }

// ogrinfo lists each as "1: NAME (Multi Polygon)", or in a File Geodatabase as "Layer: NAME (Multi Polygon)".
system::Result<Words> layers_of(const std::string& path, const Choices& choices, bool wants_surfaces) {
  const auto listing = run_gdal({"ogrinfo", "-ro", "-q", path});
  if (!listing) return tl::make_unexpected(listing.error());
  Words all, likely;
  std::istringstream lines(*listing);
  for (std::string line; std::getline(lines, line);) {
    const std::string_view label = text::trim(text::before<':'>(line));
    if (line.find(": ") == std::string::npos || (label != "Layer" && !text::all_of(label, text::is_digit)))
      continue;
    std::string name = line.substr(line.find(": ") + 2);
    const size_t bracket = name.ends_with(')') ? name.rfind(" (") : std::string::npos;
    std::string_view type =
        bracket != std::string::npos ? text::slice(name, bracket + 2, name.size() - 1) : "";
    for (const std::string_view prefix : {"3D ", "Measured ", "Multi ", "Curve "})
      type.remove_prefix(type.starts_with(prefix) ? prefix.size() : 0);
    const bool has_no_surfaces = type == "None" || type == "Point" || type == "Line String";
    if (has_no_surfaces || type == "Polygon" || type == "Surface" || type == "Geometry Collection")
      name.erase(bracket);
    if (std::ranges::count(all, name) > 0)
      return tl::make_unexpected("two of its layers or folders are named " + name + "; rename one");
    all.push_back(name);
    if (!wants_surfaces || !has_no_surfaces) likely.push_back(name);
  }
  const auto is_there = [&](const std::string& name) { return std::ranges::count(all, name) > 0; };
  if (choices.layers.empty() && (likely.size() == 1 || (is_kml(path) && !likely.empty()))) return likely;
  if (!choices.layers.empty() && std::ranges::all_of(choices.layers, is_there)) return choices.layers;
  const char* kind = wants_surfaces ? "layer" : "sheet";
  if (choices.layers.empty() && likely.empty())
    return tl::make_unexpected(fmt::format("it has no {}", wants_surfaces ? "layer with polygons" : kind));
  return tl::make_unexpected(
      fmt::format("choose a {} with --layer; it has {:.500}", kind, fmt::format("{}", fmt::join(all, ", "))));
}

// An edge that is straight on a projected map is curved in degrees. With a corner every 500 of its units it
// stays within a centimetre. Nine decimals of a degree are a tenth of a millimetre.
system::Result<std::string> one_layer(const std::string& path, const std::string& layer,
                                      const Choices& choices) {
  Words words{"ogr2ogr",
              "-f",
              "GeoJSON",
              "-t_srs",
              "EPSG:4326",
              "-dim",
              "XY",
              "-nlt",
              "CONVERT_TO_LINEAR",
              "-segmentize",
              "500",
              "-lco",
              "COORDINATE_PRECISION=9"};
  if (!choices.crs.empty()) words.insert(words.end(), {"-s_srs", choices.crs});
  if (layer.starts_with('-'))
    return tl::make_unexpected("GDAL would take the layer " + layer + " for an option; rename it");
  if (!choices.encoding.empty()) words.insert(words.end(), {"-oo", "ENCODING=" + choices.encoding});
  words.insert(words.end(), {"/vsistdout/", path, layer});
  auto geojson = run_gdal(words);
  if (geojson && text::valid_utf8(*geojson) != *geojson)
    return tl::make_unexpected(
        "it does not state the encoding of its text, as a shapefile does in its .cpg; give --encoding, such "
        "as --encoding CP1250");
  return geojson;
}

}  // namespace

system::Result<std::string> layer_as_geojson(const std::string& path, const Choices& choices) {
  const auto layers = layers_of(path, choices, true);
  if (!layers) return tl::make_unexpected(layers.error());
  if (layers->size() == 1) return one_layer(path, layers->front(), choices);
  json::Value all = json::Value::object({{"type", "FeatureCollection"}, {"features", json::Value::array()}});
  for (const std::string& layer : *layers) {
    auto converted = one_layer(path, layer, choices);
    if (!converted) return converted;
    const auto collection = json::parse(*converted);
    if (!collection)
      return tl::make_unexpected("GDAL's output cannot be read: " + collection.error().message);
    for (const json::Value& feature : (*collection)["features"].items()) all.find("features")->push(feature);
  }
  return all.dump();
}

// GDAL puts a heading of its own on top.
system::Result<std::string> sheet_as_csv(const std::string& path, const Choices& choices) {
  return layers_of(path, choices, false).and_then([&](const Words& sheets) -> system::Result<std::string> {
    if (sheets.size() > 1) return tl::make_unexpected("import one sheet at a time");
    if (sheets.front().starts_with('-'))
      return tl::make_unexpected("GDAL would take the sheet's name for an option; rename it");
    return run_gdal({"ogr2ogr", "-f", "CSV", "/vsistdout/", path, sheets.front()})
        .map([](const std::string& csv) {
          return std::string(text::from(csv, text::find_any<'\n'>(csv) + 1));
        });
  });
}

}  // namespace sos::importing
