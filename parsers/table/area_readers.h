// The readers behind area_file.h, and what they share.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <utility>

#include "parsers/table/area_file.h"

namespace sos::table {

tl::expected<ImportedAreas, config::Errors> read_layer(std::string_view geojson, const AreaImport& options);
tl::expected<ImportedAreas, config::Errors> read_cell_table(std::string_view csv, const AreaImport& options);

// One wrong heading can cause an error in each of half a million rows. So this keeps the first of each cause,
// and counts the rest. Two messages have the same cause if they differ only in digits and in quoted text.
class ErrorList {
 public:
  void add(config::Error error);
  bool empty() const { return errors_.empty(); }
  tl::unexpected<config::Errors> refusal() const;

 private:
  config::Errors errors_;
  std::map<std::string, std::pair<size_t, size_t>> causes_;  // each one's place in errors_, and its repeats
};

// Why an area cannot have that name, if it cannot.
std::optional<std::string> fault_of_name(const std::string& name);

// The URN for a short name such as "police", for one of NENA's URNs, or for no text at all; else what is
// wrong.
tl::expected<std::string, std::string> service_of_psap(std::string_view written);

// Checks each PSAP, and that no area has two for one service.
class PsapList {
 public:
  // `service` is as service_of_psap() takes it. Returns what is wrong.
  std::optional<std::string> add(const std::string& area, std::string_view service, std::string_view uri);
  const std::vector<AreaPsap>& all() const { return psaps_; }

 private:
  std::vector<AreaPsap> psaps_;
  bool has_blank_service_ = false, has_special_service_ = false;
  std::map<std::pair<std::u32string, std::string>, std::string> uris_;
};

}  // namespace sos::table
