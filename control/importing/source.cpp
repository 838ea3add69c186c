#include "control/importing/source.h"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <set>

#include "control/importing/unpack.h"
#include "parsers/geo/geojson.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::importing {
namespace {

namespace fs = std::filesystem;
using namespace std::string_view_literals;
using Opened = system::Result<Source>;

constexpr const char* links_elsewhere =
    "it has a NetworkLink, which is not followed; save the linked content itself";
constexpr uintmax_t largest_source = uintmax_t{256} << 20;

std::string extension_of(const fs::path& path) { return text::lower_case(path.extension().string()); }

Opened layer_at(const fs::path& path, const Choices& choices) {
  return layer_as_geojson(fs::absolute(path), choices).map([](std::string geojson) {
    return Source{std::move(geojson), true};
  });
}

Opened sheet_at(const fs::path& path, const Choices& choices) {
  return sheet_as_csv(fs::absolute(path), choices).map([](std::string csv) {
    return Source{std::move(csv)};
  });
}

// GDAL tells many formats by the file's extension.
system::Result<fs::path> copy_as(std::string_view content, const ScratchFolder& scratch,
                                 const std::string& name) {
  const fs::path path = scratch.path() / name;
  if (std::ofstream(path, std::ios::binary) << content << std::flush) return path;
  return tl::make_unexpected("cannot write " + path.string() + ": " + system::last_error());
}

bool is_projected_geojson(std::string_view content) {
  return content.find("\"crs\"") != std::string_view::npos &&
         !geo::check_reference_system(json::parse(content).value_or(json::Value()));
}

// For anything but an archive.
Opened open_plain(std::string content, const fs::path& path, const ScratchFolder& scratch,
                  const Choices& choices) {
  const auto converted = [&](const std::string& name, Opened (*convert)(const fs::path&, const Choices&)) {
    return copy_as(content, scratch, name).and_then([&](const fs::path& copy) {
      return convert(copy, choices);
    });
  };
  if (content.starts_with("\0\0\x27\x0A"sv) && extension_of(path) != ".shp")
    return tl::make_unexpected(
        "a shapefile is several files, so it must be named .shp, and may be in a zip but not in gzip");
  if (content.starts_with("\0\0\x27\x0A"sv))
    return layer_at(path, choices);  // a shapefile needs the files beside it
  if (content.starts_with("SQLite format")) return converted("layer.gpkg", layer_at);
  if (content.starts_with("\xD0\xCF\x11\xE0")) return converted("book.xls", sheet_at);
  const std::string decoded = text::to_utf8_from_any(content).value_or("");
  const std::string_view start = text::trim_front(decoded).substr(0, 4096);
  const bool is_kml = start.find("kml") != std::string_view::npos;
  const bool is_gml = start.find("opengis.net/gml") != std::string_view::npos;
  if (start.starts_with('<') && !is_kml && !is_gml)
    return tl::make_unexpected("this is XML, but neither KML nor GML");
  if (start.starts_with('<') && decoded.find("<NetworkLink>") != std::string::npos)
    return tl::make_unexpected(links_elsewhere);
  const bool is_esri = start.find("\"esriGeometry") != std::string_view::npos;
  if (start.starts_with('<') ||
      (start.starts_with('{') && (is_esri || !choices.crs.empty() || is_projected_geojson(decoded)))) {
    if (start.starts_with('{')) content = decoded;
    const auto whole = geo::check_not_truncated(json::parse(content).value_or(json::Value()));
    if (!whole && !choices.takes_truncated) return tl::make_unexpected(whole.error().message);
    return converted(start.starts_with('{') ? "layer.json" : is_gml ? "layer.gml" : "layer.kml", layer_at);
  }
  return Source{std::move(content)};
}

// The GIS files in a folder, or if it has none the tables.
std::vector<fs::path> datasets_in(const fs::path& folder) {
  const std::set<std::string> layer_kinds{".shp", ".gpkg", ".kml", ".gml", ".geojson"},
      table_kinds{".csv", ".json", ".tsv"};
  std::set<fs::path> layers, tables;
  for (const auto& entry : fs::recursive_directory_iterator(folder)) {
    const std::string extension = extension_of(entry.path());
    if (extension == ".gdbtable") layers.insert(entry.path().parent_path());
    if (layer_kinds.contains(extension)) layers.insert(entry.path());
    if (table_kinds.contains(extension)) tables.insert(entry.path());
  }
  const std::set<fs::path>& found = layers.empty() ? tables : layers;
  return {found.begin(), found.end()};
}

Opened open_folder(const fs::path& folder, const ScratchFolder& scratch, Choices choices) {
  std::vector<fs::path> found = datasets_in(folder);
  if (found.empty())
    return tl::make_unexpected(
        "it holds no shapefile, GeoPackage, File Geodatabase, KML, GeoJSON or CSV; a workbook must be "
        "unpacked first");
  if (found.size() > 1) {
    std::string names;
    for (const fs::path& each : found) names += (names.empty() ? "" : ", ") + each.stem().string();
    std::erase_if(found,
                  [&](const fs::path& each) { return choices.layers != std::vector{each.stem().string()}; });
    if (found.size() != 1)
      return tl::make_unexpected(fmt::format("choose one with --layer; it holds {:.500}", names));
    choices.layers.clear();
  }
  if (!fs::is_directory(found.front())) {
    return system::read_file(found.front()).and_then([&](std::string content) {
      return open_plain(std::move(content), found.front(), scratch, choices);
    });
  }
  if (extension_of(found.front()) == ".gdb") return layer_at(found.front(), choices);
  fs::create_directory_symlink(fs::absolute(found.front()), scratch.path() / "layer.gdb");
  return layer_at(scratch.path() / "layer.gdb", choices);
}

// GDAL follows the links to the other files in it.
Opened open_kmz(std::string_view content, const fs::path& folder, const ScratchFolder& scratch,
                const Choices& choices) {
  const std::string top = system::read_file(folder / "doc.kml").value_or("");
  for (size_t at = 0; (at = top.find("<NetworkLink>", at)) != std::string::npos; ++at) {
    if (top.find("://", at) < top.find("</NetworkLink>", at)) return tl::make_unexpected(links_elsewhere);
  }
  return copy_as(content, scratch, "layer.kmz").and_then([&](const fs::path& copy) {
    return layer_at(copy, choices);
  });
}

// A workbook is a zip too. Unpacking it first holds it to the same limits.
Opened open_zip(std::string_view content, const ScratchFolder& scratch, const Choices& choices) {
  const fs::path folder = scratch.path() / "unpacked";
  fs::create_directory(folder);
  return unzip(content, folder).and_then([&]() -> Opened {
    if (fs::exists(folder / "doc.kml")) return open_kmz(content, folder, scratch, choices);
    const bool is_excel = fs::exists(folder / "xl/workbook.xml");
    if (!is_excel && !(fs::exists(folder / "mimetype") && fs::exists(folder / "content.xml")))
      return open_folder(folder, scratch, choices);
    return copy_as(content, scratch, is_excel ? "book.xlsx" : "book.ods").and_then([&](const fs::path& copy) {
      return sheet_at(copy, choices);
    });
  });
}

Opened open_content(std::string content, const std::string& path, const Choices& choices) {
  if (content.starts_with("\x1F\x8B")) {
    auto unpacked = gunzip(content);
    if (!unpacked) return tl::make_unexpected(unpacked.error());
    content = std::move(*unpacked);
  }
  const ScratchFolder scratch;
  if (content.starts_with("PK\3\4") || content.starts_with("PK\5\6"))
    return open_zip(content, scratch, choices);
  return open_plain(std::move(content), path, scratch, choices);
}

}  // namespace

system::Result<Source> open_source(const std::string& path, const Choices& choices) {
  const auto with_path = [&](const std::string& why) { return path + ": " + why; };
  std::error_code error;
  if (fs::is_directory(path, error)) return open_folder(path, ScratchFolder(), choices).map_error(with_path);
  if (const auto size = fs::file_size(path, error); !error && size > largest_source)
    return tl::make_unexpected(with_path("it has more than 256 MiB, which is the limit"));
  return system::read_file(path).and_then([&](std::string content) {
    return open_content(std::move(content), path, choices).map_error(with_path);
  });
}

}  // namespace sos::importing
