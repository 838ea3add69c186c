#pragma once

#include <string>

#include "parsers/table/area_file.h"

namespace sos::test {

// The areas as JSON, and " warned" if there is a warning; or else the errors.
inline std::string imported_areas(const std::string& file, const table::AreaImport& options = {}) {
  const auto result = table::read_area_file(file, options);
  return result ? result->areas.dump() + (result->warnings.empty() ? "" : " warned")
                : config::describe(result.error(), "");
}

}  // namespace sos::test
