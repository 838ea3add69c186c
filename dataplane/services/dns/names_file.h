// names.json, which keeps what is known of each name across a restart.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "dataplane/services/dns/location.h"

namespace sos::dns {

struct SavedName {
  Targets targets;            // its last result that had any
  Answers answers;            // the latest good one for each question that its result depends on
  bool is_for_route = false;  // a message named it, and not the config
};
using SavedNames = std::map<std::string, SavedName>;  // by NameQuery::key

std::string write_names(const SavedNames& names);
// Returns nothing if the file is damaged, or from a newer release.
std::optional<SavedNames> read_names(std::string_view file);

}  // namespace sos::dns
