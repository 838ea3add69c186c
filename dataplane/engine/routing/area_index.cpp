#include "dataplane/engine/routing/area_index.h"

#include <algorithm>

#include "dataplane/engine/routing/polygon_index.h"
#include "parsers/text/folding.h"

namespace sos::routing {
namespace {

using Level = geo::CellPrefix::Level;

uint64_t key_of(const sip::Cell& cell, Level level) {
  const sip::NetworkCode& network = cell.network;
  const uint64_t upper =
      uint64_t{network.mcc} << 48 | uint64_t{network.mnc} << 32 | uint64_t{network.mnc_digits} << 24;
  return inet::mix(inet::mix(upper | (level >= Level::area ? cell.area : 0)) +
                   (level == Level::cell ? cell.id : 0));
}

uint64_t key_of(size_t field, std::string_view value) {
  text::FoldedText folded;
  uint64_t key = field + 1;
  for (const int32_t character : text::fold(value, folded))
    key = inet::mix(key << 8 ^ key >> 56 ^ static_cast<uint32_t>(character));
  return key;
}

}  // namespace

AreaIndex::AreaIndex(const config::AreaList& areas) : polygons_(std::make_unique<PolygonIndex>(areas)) {
  std::array<size_t, 3> cells{};
  size_t addresses = 0;
  for (const config::Area& area : areas) {
    for (const geo::CellPrefix& prefix : area.cells) ++cells.at(static_cast<size_t>(prefix.level));
    addresses += area.civic.size();
  }
  for (size_t level = 0; level < cells.size(); ++level) cells_.at(level).reserve(cells.at(level));
  civic_.reserve(addresses);

  for (AreaNumber number = 0; number < areas.size(); ++number) {
    for (const geo::CellPrefix& prefix : areas[number].cells)
      cells_.at(static_cast<size_t>(prefix.level)).insert(key_of(prefix.cell, prefix.level), number);
    for (const config::Civic& address : areas[number].civic) {
      uint32_t fields = 0;
      uint64_t key = 0;
      for (const auto& [field, value] : address) {
        fields |= 1U << field;
        key += key_of(field, value);
      }
      civic_.insert(key, number);
      if (std::count(field_sets_.begin(), field_sets_.end(), fields) == 0) field_sets_.push_back(fields);
    }
  }
  // Of two with as many fields, the one with the finer field: a town before a state.
  std::sort(field_sets_.begin(), field_sets_.end(), [](uint32_t a, uint32_t b) {
    return std::pair(std::popcount(a), a) > std::pair(std::popcount(b), b);
  });
}

AreaIndex::~AreaIndex() = default;

Areas AreaIndex::at(geo::Position position) const { return polygons_->at(position); }

Areas AreaIndex::at(const sip::Cell& cell) const {
  Areas found;
  for (const Level level : {Level::cell, Level::area, Level::network})
    cells_[static_cast<size_t>(level)].find(key_of(cell, level), found);
  return found;
}

Areas AreaIndex::at(std::span<const body::Location::CivicField> address) const {
  std::array<uint64_t, geo::civic_fields.size()> keys{};
  uint32_t present = 0;
  for (const auto& [field, value] : address) {
    keys[field] = key_of(field, value);
    present |= 1U << field;
  }
  Areas found;
  for (const uint32_t fields : field_sets_) {
    if ((fields & present) != fields) continue;
    uint64_t key = 0;
    for (uint32_t rest = fields; rest != 0; rest &= rest - 1)
      key += keys[static_cast<size_t>(std::countr_zero(rest))];
    civic_.find(key, found);
  }
  return found;
}

std::vector<Overlap> AreaIndex::overlaps() const { return polygons_->overlaps(); }

}  // namespace sos::routing
