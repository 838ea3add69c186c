#include "parsers/table/area_file.h"

#include <fmt/format.h>

#include "parsers/config/routing.h"
#include "parsers/table/area_readers.h"
#include "parsers/text/unicode.h"

namespace sos::table {

void ErrorList::add(config::Error error) {
  constexpr size_t most_causes = 50;
  std::string cause;
  bool is_quoted = false;
  for (const char c : error.message) {
    is_quoted = is_quoted != (c == '"');
    if (!is_quoted && (text::is_letter(c) || c == ' ')) cause += c;
  }
  if (const auto known = causes_.find(cause); known != causes_.end()) {
    ++known->second.second;
  } else if (errors_.size() < most_causes) {
    causes_[cause] = {errors_.size(), 0};
    errors_.push_back(std::move(error));
  }
}

tl::unexpected<config::Errors> ErrorList::refusal() const {
  config::Errors errors = errors_;
  for (const auto& [cause, count] : causes_) {
    if (count.second > 0) errors[count.first].message += fmt::format(" (and {} more like it)", count.second);
  }
  return tl::make_unexpected(std::move(errors));
}

std::optional<std::string> fault_of_name(const std::string& name) {
  if (config::is_valid_name(name)) return std::nullopt;
  if (name.size() <= config::longest_name)
    return fmt::format("the name \"{}\" has a control character", name);
  return fmt::format("the name \"{:.200}\" has {} bytes, and an area's may have {}", name, name.size(),
                     config::longest_name);
}

tl::expected<ImportedAreas, config::Errors> read_area_file(std::string_view file, const AreaImport& options) {
  const bool is_json = text::trim_front(text::to_utf8_from_any(file).value_or("")).starts_with('{');
  return is_json ? read_layer(file, options) : read_cell_table(file, options);
}

}  // namespace sos::table
