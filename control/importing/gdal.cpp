#include "control/importing/gdal.h"

#include <fmt/format.h>

#include <algorithm>

#include "control/importing/confined_program.h"
#include "parsers/json/value.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::importing {
namespace {

using Words = std::vector<std::string>;

constexpr const char* no_reference_system =
    "it does not state its reference system, as a shapefile does in its .prj; give --crs, such as --crs "
    "EPSG:25832";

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
    return tl::make_unexpected(no_reference_system);
  if (run->errors.find("SHAPE_RESTORE_SHX") != std::string::npos)
    return tl::make_unexpected("a shapefile needs its .shx and .dbf beside it, and none of them in gzip");
  const std::string_view why =
      text::before<'\n'>(text::from(run->errors, error == std::string::npos ? 0 : error));
  return tl::make_unexpected(
      fmt::format("GDAL cannot read it: {:.300}",
                  why.empty() || why == "FAILURE:" ? "it is damaged, or of no known format" : why));
}

struct Layer {
  std::string path, name;
  bool may_have_surfaces = true;
  bool is_system_undefined = false;  // a GeoPackage has a reference system that stands for none
};
using Layers = std::vector<Layer>;

// ogrinfo describes each as "Layer name: NAME", "Geometry: 3D Multi Polygon", and then its reference system.
// A name may have brackets and line breaks.
system::Result<Layers> layers_in(const std::string& path) {
  constexpr std::string_view heading = "\nLayer name: ";
  const auto listing = run_gdal({"ogrinfo", "-ro", "-so", "-al", "-nomd", "-nocount", "-noextent", path});
  if (!listing) return tl::make_unexpected(listing.error());
  Layers layers;
  for (size_t at = 0; (at = listing->find(heading, at)) != std::string::npos;) {
    at += heading.size();
    const std::string_view block = std::string_view(*listing).substr(at, listing->find(heading, at) - at);
    const std::string_view name = block.substr(0, block.find("\nGeometry"));
    const std::string_view rest = text::trim_front(block.substr(name.size()));
    const std::string_view type = text::before<'\n'>(rest);
    layers.push_back({path, std::string(name),
                      !type.ends_with("None") && !type.ends_with("Point") && !type.ends_with("Line String"),
                      rest.find("CRS[\"Undefined") != std::string_view::npos ||
                          rest.find("CRS[\"GCS_Undefined") != std::string_view::npos});
  }
  return layers;
}

// GDAL makes a layer of each folder in KML, and all are wanted unless the user names some.
system::Result<Layers> chosen_layers(const Words& paths, const Choices& choices, bool wants_surfaces) {
  Layers chosen;
  Words all;
  for (const std::string& path : paths) {
    auto layers = layers_in(path);
    if (!layers) return layers;
    for (const Layer& layer : *layers) {
      if (std::ranges::count(*layers, layer.name, &Layer::name) > 1)
        return tl::make_unexpected("two of its layers or folders are named " + layer.name + "; rename one");
      all.push_back(layer.name);
      if (choices.layers.empty() ? !wants_surfaces || layer.may_have_surfaces
                                 : std::ranges::count(choices.layers, layer.name) > 0)
        chosen.push_back(layer);
    }
  }
  const char* kind = wants_surfaces ? "layer" : "sheet";
  if (choices.layers.empty() && chosen.empty())
    return tl::make_unexpected(fmt::format("it has no {}", wants_surfaces ? "layer with polygons" : kind));
  const auto is_there = [&](const std::string& name) { return std::ranges::count(all, name) > 0; };
  if (choices.layers.empty() ? chosen.size() == 1 || paths.front().ends_with(".kml")
                             : std::ranges::all_of(choices.layers, is_there))
    return chosen;
  return tl::make_unexpected(
      fmt::format("choose a {} with --layer; it has {:.500}", kind, fmt::format("{}", fmt::join(all, ", "))));
}

// An edge that is straight on a projected map is curved in degrees. With a corner every 500 of its units it
// stays within a centimetre. Nine decimals of a degree are a tenth of a millimetre.
system::Result<std::string> one_layer(const Layer& layer, const Choices& choices) {
  if (layer.is_system_undefined && choices.crs.empty()) return tl::make_unexpected(no_reference_system);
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
  if (layer.name.starts_with('-'))
    return tl::make_unexpected("GDAL would take the layer " + layer.name + " for an option; rename it");
  if (!choices.encoding.empty()) words.insert(words.end(), {"-oo", "ENCODING=" + choices.encoding});
  words.insert(words.end(), {"/vsistdout/", layer.path, layer.name});
  auto geojson = run_gdal(words);
  if (geojson && text::valid_utf8(*geojson) != *geojson)
    return tl::make_unexpected(
        "it does not state the encoding of its text, as a shapefile does in its .cpg; give --encoding, such "
        "as --encoding CP1250");
  return geojson;
}

}  // namespace

system::Result<std::string> layers_as_geojson(const std::vector<std::string>& paths, const Choices& choices) {
  const auto layers = chosen_layers(paths, choices, true);
  if (!layers) return tl::make_unexpected(layers.error());
  if (layers->size() == 1) return one_layer(layers->front(), choices);
  json::Value all = json::Value::object({{"type", "FeatureCollection"}, {"features", json::Value::array()}});
  for (const Layer& layer : *layers) {
    auto converted = one_layer(layer, choices);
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
  return chosen_layers({path}, choices, false)
      .and_then([&](const Layers& sheets) -> system::Result<std::string> {
        if (sheets.size() > 1) return tl::make_unexpected("import one sheet at a time");
        if (sheets.front().name.starts_with('-'))
          return tl::make_unexpected("GDAL would take the sheet's name for an option; rename it");
        return run_gdal({"ogr2ogr", "-f", "CSV", "/vsistdout/", path, sheets.front().name})
            .map([](const std::string& csv) {
              return std::string(text::from(csv, text::find_any<'\n'>(csv) + 1));
            });
      });
}

}  // namespace sos::importing
