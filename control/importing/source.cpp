#include "control/importing/source.h"

#include <filesystem>

#include "control/importing/completeness.h"
#include "control/importing/datasets.h"
#include "control/importing/kml.h"
#include "control/importing/unpack.h"
#include "parsers/geo/geojson.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::importing {
namespace {

namespace fs = std::filesystem;
using namespace std::string_view_literals;
using Opened = system::Result<Source>;

std::string extension_of(const fs::path& path) { return text::lower_case(path.extension().string()); }

Opened layer_at(const fs::path& path, const Choices& choices) {
  return layers_as_geojson({fs::absolute(path)}, choices).map([](std::string geojson) {
    return Source{std::move(geojson), true};
  });
}

Opened sheet_at(const fs::path& path, const Choices& choices) {
  return sheet_as_csv(fs::absolute(path), choices).map([](std::string csv) {
    return Source{std::move(csv)};
  });
}

// GDAL tells many formats by the file's extension, so it gets a copy with the right one.
Opened layer_in(std::string_view content, const fs::path& copy, const Choices& choices) {
  return write_copy(content, copy).and_then([&](const fs::path& path) { return layer_at(path, choices); });
}

Opened sheet_in(std::string_view content, const fs::path& copy, const Choices& choices) {
  return write_copy(content, copy).and_then([&](const fs::path& path) { return sheet_at(path, choices); });
}

// `page` says why the content is only a page of a server's layer, if it is.
Opened page_in(std::string_view content, const std::optional<std::string>& page, const fs::path& copy,
               const Choices& choices) {
  if (page && !choices.takes_truncated) return tl::make_unexpected(*page + geo::page_refused);
  Opened source = layer_in(content, copy, choices);
  if (source && page) source->warnings.push_back(*page + geo::page_taken);
  return source;
}

// GDAL takes a "crs" that it does not know for WGS 84, so it is given the code in place of that member.
Opened open_json(std::string content, bool is_esri, const ScratchFolder& scratch, Choices choices) {
  const bool must_convert = is_esri || !choices.crs.empty();
  if (!must_convert && content.find("\"crs\"") == std::string::npos) return Source{std::move(content)};
  json::Value layer = json::parse(content).value_or(json::Value());
  if (!must_convert && !geo::check_reference_system(layer)) choices.crs = geo::reference_system_code(layer);
  if (!is_esri && choices.crs.empty()) return Source{std::move(content)};
  if (std::erase_if(layer.items(), [](const json::Value& member) { return member.key() == "crs"; }) > 0)
    content = layer.dump();
  const auto whole = geo::check_not_truncated(layer);
  return page_in(content, whole ? std::nullopt : std::optional(whole.error().message),
                 scratch.path() / "layer.json", choices);
}

// A shapefile needs the files beside it, so GDAL reads it where it is.
Opened open_shapefile(const fs::path& path, const Choices& choices) {
  if (extension_of(path) != ".shp")
    return tl::make_unexpected(
        "a shapefile is several files, so it must be named .shp, and may be in a zip but not in gzip");
  return check_shapefile(path).and_then([&] { return layer_at(path, choices); });
}

// For anything but an archive.
Opened open_plain(std::string content, const fs::path& path, const ScratchFolder& scratch,
                  const Choices& choices) {
  if (content.starts_with("\0\0\x27\x0A"sv)) return open_shapefile(path, choices);
  if (content.starts_with("SQLite format"))
    return check_geopackage(path).and_then(
        [&] { return layer_in(content, scratch.path() / "layer.gpkg", choices); });
  if (content.starts_with("fgb\3")) return layer_in(content, scratch.path() / "layer.fgb", choices);
  if (content.starts_with("\xD0\xCF\x11\xE0")) return sheet_in(content, scratch.path() / "book.xls", choices);
  std::string decoded = text::to_utf8_from_any(content).value_or("");
  const std::string_view start = text::trim_front(decoded).substr(0, 4096);
  const auto mentions = [&](std::string_view word) { return start.find(word) != std::string_view::npos; };
  const bool is_esri = mentions("\"esriGeometry");
  if (start.starts_with('{')) return open_json(std::move(decoded), is_esri, scratch, choices);
  if (!start.starts_with('<')) return Source{std::move(content)};
  if (mentions("opengis.net/gml"))
    return page_in(content, sign_of_a_page(decoded), scratch.path() / "layer.gml", choices);
  if (mentions("kml")) return open_kml(content, scratch.path(), choices);
  return tl::make_unexpected("this is XML, but neither KML nor GML");
}

Opened open_dataset(const fs::path& path, const ScratchFolder& scratch, const Choices& choices) {
  if (!fs::is_directory(path)) {
    return system::read_file(path).and_then(
        [&](std::string content) { return open_plain(std::move(content), path, scratch, choices); });
  }
  if (extension_of(path) == ".gdb") return layer_at(path, choices);
  fs::create_directory_symlink(fs::absolute(path), scratch.path() / "layer.gdb");
  return layer_at(scratch.path() / "layer.gdb", choices);
}

Opened open_folder(const fs::path& folder, const ScratchFolder& scratch, Choices choices) {
  const auto dataset = dataset_in(folder, choices.layers);
  if (!dataset) return tl::make_unexpected(dataset.error());
  choices.layers = dataset->layers;
  Opened source = open_dataset(dataset->path, scratch, choices);
  if (source)
    source->warnings.insert(source->warnings.end(), dataset->warnings.begin(), dataset->warnings.end());
  return source;
}

// A workbook is a zip too. Unpacking it first holds it to the same limits.
Opened open_zip(std::string_view content, const ScratchFolder& scratch, const Choices& choices) {
  const fs::path folder = scratch.path() / "unpacked";
  fs::create_directory(folder);
  return unzip(content, folder).and_then([&]() -> Opened {
    if (fs::exists(folder / "doc.kml")) return open_kmz(folder, scratch.path(), choices);
    const bool is_excel = fs::exists(folder / "xl/workbook.xml");
    if (!is_excel && !(fs::exists(folder / "mimetype") && fs::exists(folder / "content.xml")))
      return open_folder(folder, scratch, choices);
    return sheet_in(content, scratch.path() / (is_excel ? "book.xlsx" : "book.ods"), choices);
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
  if (const auto size = fs::file_size(path, error); !error && size > system::largest_file)
    return tl::make_unexpected(with_path("it has more than 256 MiB, which is the limit"));
  return system::read_file(path).and_then([&](std::string content) {
    return open_content(std::move(content), path, choices).map_error(with_path);
  });
}

}  // namespace sos::importing
