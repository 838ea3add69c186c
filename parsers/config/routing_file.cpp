#include "parsers/config/routing_file.h"

#include <sodium.h>

#include "parsers/text/ascii.h"
#include "parsers/text/hex.h"

namespace sos::config {
namespace {

constexpr std::array<std::string_view, 2> section_keys{R"("areas")", R"("routes")"};
constexpr std::string_view reference_start = R"("part/1/)";
constexpr size_t digest_size = 16;

// Returns the position behind the string that opens at `start`.
size_t end_of_string(std::string_view json, size_t start) {
  size_t at = text::find_any<'"', '\\'>(json, start + 1);
  while (at < json.size() && json[at] == '\\')
    at = text::find_any<'"', '\\'>(json, std::min(at + 2, json.size()));
  return std::min(at + 1, json.size());
}

// The text of the string, object or array that the outermost object has under `key`; empty if there is none.
// simdjson could tell that too, but would first index the whole file.
std::string_view value_under(std::string_view json, std::string_view key) {
  size_t depth = 0, start = 0;
  for (size_t at = 0; (at = text::find_any<'"', '{', '}', '[', ']'>(json, at)) < json.size();) {
    const size_t begin = at;
    const char c = json[at];
    at = c == '"' ? end_of_string(json, at) : at + 1;
    if (c == '{' || c == '[') ++depth;
    if (c == '}' || c == ']') --depth;
    if (depth != 1) continue;
    if (start != 0) return text::slice(json, start, at);
    const std::string_view rest = text::trim_front(text::from(json, at));
    if (text::slice(json, begin, at) != key || !rest.starts_with(':')) continue;
    start = json.size() - text::trim_front(rest.substr(1)).size();
    if (text::find_any<'"', '{', '['>(json, start) != start) return {};
  }
  return {};
}

void replace_value(std::string& json, std::string_view value, std::string_view by) {
  json.replace(static_cast<size_t>(value.data() - json.data()), value.size(), by);
}

void put_back(const RoutingFile& file, RoutingFile::Section section, std::string& json) {
  if (!file.parts[section] || file.lacks(section)) return;
  const std::string_view reference = value_under(json, section_keys[section]);
  if (!reference.empty()) replace_value(json, reference, file.parts[section]->text);
}

}  // namespace

std::string Part::digest_of(std::string_view text) {
  std::array<uint8_t, digest_size> digest{};
  crypto_generichash(digest.data(), digest.size(), reinterpret_cast<const uint8_t*>(text.data()), text.size(),
                     nullptr, 0);
  return text::to_hex(digest);
}

RoutingFile RoutingFile::of(std::string text, const RoutingFile* known) {
  RoutingFile file{std::move(text)};
  for (const Section section : {areas, routes}) {
    const std::string_view value = value_under(file.outline, section_keys[section]);
    const std::string_view named = text::from(value, reference_start.size()).substr(0, 2 * digest_size);
    const bool is_reference = value.starts_with(reference_start) &&
                              value.size() == reference_start.size() + 2 * digest_size + 1 &&
                              text::all_of(named, text::is_alphanumeric);
    if (!is_reference && (value.size() < smallest_part || value.front() == '"')) continue;
    const std::string digest = is_reference ? std::string(named) : Part::digest_of(value);
    const bool is_known =
        known != nullptr && known->digest(section) == digest && (is_reference || !known->lacks(section));
    file.parts[section] =
        is_known ? known->parts[section]
                 : std::make_shared<const Part>(Part{digest, std::string(is_reference ? "" : value)});
    replace_value(file.outline, value, std::string(reference_start) + digest + '"');
  }
  file.outline.shrink_to_fit();
  return file;
}

std::string RoutingFile::with(Section section) const {
  std::string json = outline;
  put_back(*this, section, json);
  return json;
}

std::string RoutingFile::whole() const {
  std::string json = with(routes);
  put_back(*this, areas, json);
  return json;
}

}  // namespace sos::config
