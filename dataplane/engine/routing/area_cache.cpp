#include "dataplane/engine/routing/area_cache.h"

#include <algorithm>
#include <cstring>
#include <vector>

#include "dataplane/base/tables/checksum.h"

namespace sos::routing {
namespace {

// The version must change with the layout of Position or CellPrefix, and with the way that areas are read.
constexpr std::string_view areas_magic = "sosrouter areas 1\n";

struct AreaWriter {
  void number(uint64_t value) { bytes.append(reinterpret_cast<const char*>(&value), sizeof value); }
  template <class List>
  void count(const List& list) {
    number(list.size());
  }
  template <class List>
  void block(const List& list) {
    count(list);
    bytes.append(reinterpret_cast<const char*>(list.data()), list.size() * sizeof list[0]);
  }
  std::string bytes;
};

struct AreaReader {
  void number(uint64_t& value) {
    is_whole = is_whole && rest.size() >= sizeof value;
    value = 0;
    if (is_whole) rest.remove_prefix(rest.copy(reinterpret_cast<char*>(&value), sizeof value));
  }
  template <class List>
  void count(List& list, size_t least_bytes = sizeof(uint64_t)) {
    uint64_t size = 0;
    number(size);
    is_whole = is_whole && size <= rest.size() / least_bytes;
    list.resize(is_whole ? size : 0);
  }
  template <class List>
  void block(List& list) {
    count(list, sizeof list[0]);
    rest.remove_prefix(rest.copy(reinterpret_cast<char*>(list.data()), list.size() * sizeof list[0]));
  }
  std::string_view rest;
  bool is_whole = true;
};

template <class Archive, class Area>
void area_fields(Archive& archive, Area& area) {
  archive.block(area.name);
  archive.block(area.cells);
  archive.count(area.polygons);
  for (auto& polygon : area.polygons) {
    archive.count(polygon);
    for (auto& ring : polygon) archive.block(ring);
  }
  archive.count(area.civic);
  for (auto& address : area.civic) {
    archive.count(address);
    for (auto& [field, value] : address) {
      archive.number(field);
      archive.block(value);
    }
  }
}

}  // namespace

std::string pack_areas(const config::AreaList& areas) {
  AreaWriter writer{std::string(areas_magic)};
  writer.count(areas);
  for (const config::Area& area : areas) area_fields(writer, area);
  writer.number(tables::checksum_of(writer.bytes));
  return std::move(writer.bytes);
}

std::optional<config::AreaList> unpack_areas(std::string_view bytes) {
  uint64_t checksum = 0;
  if (!bytes.starts_with(areas_magic) || bytes.size() < areas_magic.size() + sizeof checksum)
    return std::nullopt;
  std::memcpy(&checksum, bytes.data() + bytes.size() - sizeof checksum, sizeof checksum);
  bytes.remove_suffix(sizeof checksum);
  if (checksum != tables::checksum_of(bytes)) return std::nullopt;
  AreaReader reader{bytes.substr(areas_magic.size())};
  std::vector<config::Area> areas;
  reader.count(areas);
  for (config::Area& area : areas) area_fields(reader, area);
  if (!reader.is_whole || !reader.rest.empty()) return std::nullopt;
  return config::AreaList(std::move(areas));
}

}  // namespace sos::routing
