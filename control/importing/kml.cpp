#include "control/importing/kml.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "control/importing/unpack.h"
#include "control/importing/xml_tags.h"
#include "parsers/geo/geojson.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::importing {
namespace {

namespace fs = std::filesystem;

struct KmlDocument {
  std::string text;  // for GDAL
  std::vector<std::string> links;
  size_t rings = 0;
};

// The target of a link, given the text that follows its <href>.
std::string target_in(std::string_view rest) {
  rest = text::trim_front(rest);
  if (rest.starts_with("<![CDATA[")) return std::string(text::trim(rest.substr(9, rest.find("]]>") - 9)));
  std::string target(text::trim(text::before<'<'>(rest)));
  for (const auto& [escaped, plain] :
       {std::pair<std::string_view, const char*>{"%20", " "}, {"&apos;", "'"}, {"&amp;", "&"}}) {
    for (size_t at = 0; (at = target.find(escaped, at)) != std::string::npos; ++at)
      target.replace(at, escaped.size(), plain);
  }
  return target;
}

// Google Earth allows several holes in one innerBoundaryIs, of which GDAL keeps the last. Each gets its own.
KmlDocument read_kml(std::string_view xml) {
  KmlDocument document;
  size_t copied = 0, holes = 0;
  std::string_view inner_boundary;  // as it is written, while one is open
  bool is_in_link = false;
  for (auto tag = next_tag(xml, 0); tag; tag = next_tag(xml, tag->end)) {
    if (tag->name == "NetworkLink") is_in_link = !tag->closes;
    if (tag->name == "innerBoundaryIs") {
      inner_boundary = tag->closes ? "" : tag->written;
      holes = 0;
    }
    if (tag->closes) continue;
    if (tag->name == "href" && is_in_link) document.links.push_back(target_in(xml.substr(tag->end)));
    if (tag->name != "LinearRing") continue;
    ++document.rings;
    if (inner_boundary.empty() || ++holes == 1) continue;
    document.text += fmt::format("{0}</{1}><{1}>", text::slice(xml, copied, tag->begin), inner_boundary);
    copied = tag->begin;
  }
  document.text += xml.substr(copied);
  return document;
}

// UTF-16 becomes UTF-8, and loses the declaration that says otherwise. GDAL takes other encodings from that.
KmlDocument read_kml_in_any_encoding(std::string_view content) {
  if (content.substr(0, 4).find('\0') == std::string_view::npos) return read_kml(content);
  const std::string decoded = text::to_utf8_from_any(content).value_or("");
  return read_kml(text::from(decoded, next_tag(decoded, 0).value_or(XmlTag{}).begin));
}

std::string not_followed(const std::string& link) {
  return fmt::format("it has a NetworkLink to {:.200}, which is not followed; save the linked content itself",
                     link);
}

// A layer that cannot be read passes, since its reader says more about what is wrong.
system::Result<> check_rings(const std::string& geojson, size_t written) {
  const auto polygons = geo::read_geojson(json::parse(geojson).value_or(json::Value()), true);
  if (!polygons) return {};
  size_t read = 0;
  for (const geo::Polygon& polygon : *polygons) read += polygon.size();
  if (read >= written) return {};
  return tl::make_unexpected(
      fmt::format("GDAL reads only {} of its {} rings; give each outline a Polygon of its own, and put "
                  "several of them in a MultiGeometry",
                  read, written));
}

// `name` becomes that of the layer, if the document has none.
struct NamedDocument {
  std::string name;
  KmlDocument document;
};

system::Result<Source> convert_kml(const std::vector<NamedDocument>& documents, const fs::path& scratch,
                                   const Choices& choices) {
  std::vector<std::string> paths;
  size_t rings = 0;
  for (const auto& [name, document] : documents) {
    const auto copy =
        write_copy(document.text, scratch / "kml" / std::to_string(paths.size()) / (name + ".kml"));
    if (!copy) return tl::make_unexpected(copy.error());
    if (document.rings > 0 || documents.size() == 1) paths.push_back(fs::absolute(*copy));
    rings += document.rings;
  }
  auto geojson = layers_as_geojson(paths, choices);
  if (!geojson) return tl::make_unexpected(geojson.error());
  const auto whole = choices.layers.empty() ? check_rings(*geojson, rings) : system::Result<>();
  return whole.map([&] { return Source{std::move(*geojson), true}; });
}

}  // namespace

system::Result<Source> open_kml(std::string_view content, const fs::path& scratch, const Choices& choices) {
  const std::vector<NamedDocument> one{{"layer", read_kml_in_any_encoding(content)}};
  if (!one[0].document.links.empty()) return tl::make_unexpected(not_followed(one[0].document.links.front()));
  return convert_kml(one, scratch, choices);
}

system::Result<Source> open_kmz(const fs::path& folder, const fs::path& scratch, const Choices& choices) {
  const std::set<std::string> of_layers{".kml", ".geojson", ".gml", ".shp", ".gpkg", ".gdb", ".fgb"};
  std::set<fs::path> all, reached{"doc.kml"};
  for (const auto& entry : fs::recursive_directory_iterator(folder)) {
    if (of_layers.contains(text::lower_case(entry.path().extension().string())))
      all.insert(entry.path().lexically_relative(folder));
  }
  std::vector<NamedDocument> documents;
  for (std::vector<fs::path> order{"doc.kml"}; documents.size() < order.size();) {
    const fs::path file = order[documents.size()];
    const auto content = system::read_file(folder / file);
    if (!content) return tl::make_unexpected(content.error());
    documents.push_back({file.stem(), read_kml_in_any_encoding(*content)});
    for (const std::string& link : documents.back().document.links) {
      const fs::path target = (file.parent_path() / link).lexically_normal();
      if (!all.contains(target) || text::lower_case(target.extension().string()) != ".kml")
        return tl::make_unexpected(not_followed(link));
      if (reached.insert(target).second) order.push_back(target);
    }
  }
  auto source = convert_kml(documents, scratch, choices);
  std::erase_if(all, [&](const fs::path& file) { return reached.contains(file); });
  if (source && !all.empty())
    source->warnings.push_back(fmt::format("files that doc.kml does not link to are left out: {}, such as {}",
                                           all.size(), all.begin()->string()));
  return source;
}

}  // namespace sos::importing
