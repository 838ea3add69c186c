// Changes to the service areas of a valid routing.json. Two names mean the same area if text::fold makes them
// equal.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>

#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::control {

// `wanted` has the form of "areas" in routing.json. Its geometry replaces that of the area with the same
// name. Its cells are added to the area's, or with `replace` replace them. shared_cells.h says what becomes
// of a cell that another area has too, and what `ahead` is.
system::Result<> merge_areas(json::Value& routing, const json::Value& wanted, bool replace,
                             const json::Value& ahead);
// `by_area` is {AREA: [CELL, ...], ...}.
void remove_cells(json::Value& routing, const json::Value& by_area);
// Refuses if `wanted` would move the border of one of the areas `names`, which another service depends on.
system::Result<> check_borders_stay(const json::Value& routing, const json::Value& wanted,
                                    const json::Value& names);
// Their routes go too. Returns the pools that those routes led to.
std::set<std::string> remove_areas(json::Value& routing, const json::Value& names);

// Finds the members of "areas" by name.
class AreaNames {
 public:
  explicit AreaNames(const json::Value& areas);

  std::optional<size_t> find(const std::string& name) const;

 private:
  std::map<std::string, size_t> exact_;
  std::map<std::u32string, size_t> folded_;
};

}  // namespace sos::control
