#include "control/importing/datasets.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "parsers/text/unicode.h"

namespace sos::importing {
namespace {

namespace fs = std::filesystem;

// By their paths in the folder.
struct FolderContent {
  explicit FolderContent(const fs::path& folder) {
    const std::set<std::string> layer_kinds{".shp", ".gpkg", ".kml", ".gml", ".geojson", ".fgb"},
        table_kinds{".csv", ".json", ".tsv"}, packed_kinds{".zip", ".gz", ".kmz", ".xlsx", ".xls", ".ods"};
    for (const auto& entry : fs::recursive_directory_iterator(folder)) {
      const fs::path path = entry.path().lexically_relative(folder);
      const std::string extension = text::lower_case(path.extension().string());
      if (extension == ".gdbtable") layers.insert(path.parent_path());
      if (packed_kinds.contains(extension)) packed.insert(path);
      if (layer_kinds.contains(extension) || (extension == ".json" && has_geometry(entry.path()))) {
        layers.insert(path);
      } else if (table_kinds.contains(extension)) {
        tables.insert(path);
      }
    }
  }

  // In GeoJSON, or in ArcGIS's own JSON.
  static bool has_geometry(const fs::path& file) {
    const std::string json = text::to_utf8_from_any(system::read_file(file).value_or("")).value_or("");
    return json.find("\"coordinates\"") != std::string::npos || json.find("\"rings\"") != std::string::npos;
  }

  std::set<fs::path> layers, tables, packed;
};

// The stem where that tells a file from the others, and else its path.
std::string labels_of(const std::set<fs::path>& paths) {
  std::map<fs::path, int> uses;
  for (const fs::path& path : paths) ++uses[path.stem()];
  std::string labels;
  for (const fs::path& path : paths)
    labels += (labels.empty() ? "" : ", ") + (uses[path.stem()] > 1 ? path : path.stem()).string();
  return labels;
}

}  // namespace

system::Result<Dataset> dataset_in(const fs::path& folder, std::vector<std::string> layers) {
  FolderContent content(folder);
  const std::set<fs::path> found =
      std::exchange(content.layers.empty() ? content.tables : content.layers, {});
  if (found.empty())
    return tl::make_unexpected(
        "it holds no shapefile, GeoPackage, File Geodatabase, KML, GeoJSON or CSV; a workbook must be "
        "unpacked first");
  const auto whole_path = [&](const fs::path& path) { return path.empty() ? folder : folder / path; };
  if (found.size() == 1) {
    Dataset only{whole_path(*found.begin()), std::move(layers)};
    content.packed.merge(content.tables);
    if (!content.packed.empty())
      only.warnings.push_back(fmt::format("only {} is read; files that are left out: {}, such as {}",
                                          found.begin()->string(), content.packed.size(),
                                          content.packed.begin()->string()));
    return only;
  }
  const auto names = [](const std::string& name, const fs::path& path) {
    return name == path || name == path.stem() || name == path.parent_path() / path.stem();
  };
  std::vector<fs::path> chosen;
  std::ranges::copy_if(found, std::back_inserter(chosen), [&](const fs::path& path) {
    return std::ranges::any_of(layers, [&](const std::string& name) { return names(name, path); });
  });
  if (chosen.size() != 1)
    return tl::make_unexpected(fmt::format("choose one with --layer; it holds {:.500}", labels_of(found)));
  layers.erase(
      std::ranges::find_if(layers, [&](const std::string& name) { return names(name, chosen.front()); }));
  return Dataset{whole_path(chosen.front()), std::move(layers)};
}

}  // namespace sos::importing
