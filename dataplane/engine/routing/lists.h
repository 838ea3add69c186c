// The emergency lists: which entry, of the lists that apply to a caller, a Request-URI matches.
#pragma once

#include <bitset>
#include "dataplane/engine/routing/matcher.h"
#include "parsers/config/routing.h"
#include "parsers/sip/uri.h"
#include "parsers/text/bounded_list.h"

namespace sos::routing {

// In order of precedence (TS 24.229 5.2.10.1, 5.2.10.4).
enum class ListRole : uint8_t {
  serving_network,
  serving_country,
  local,
  home_network,
  home_country,
  any,
  none
};

struct ListScope {
  std::optional<sip::NetworkCode> serving;  // only if it is not one of ours
  std::array<std::string_view, 2> home_domains;
  bool all = false;
};

struct ListMatch {
  const config::List* list = nullptr;  // null if no list that applies has it
  const config::Entry* entry = nullptr;
  ListRole role = ListRole::none;
};

// What Lists::find found in all lists, before it is known which of them apply.
using Candidates = text::BoundedList<uint32_t, 64>;

class Lists {
 public:
  // `lists` must outlive the result. `previous` lends its database if the entries have not changed.
  static tl::expected<Lists, std::string> build(const std::vector<config::List>& lists, size_t readers,
                                                const Lists* previous, std::string_view cached);

  // Most requests end here with nothing, before any header is decoded.
  Candidates find(std::string_view request_uri, size_t reader) const;
  // Within one list a number or URI goes before a pattern, and then the order of the file decides.
  ListMatch best(const Candidates& candidates, const ListScope& scope) const;

  const Matcher& matcher() const { return *matcher_; }

 private:
  struct Listing {
    const config::List* list;
    const config::Entry* entry;
  };

  void note_length(config::Entry::Kind kind, const std::string& value);
  bool may_be_listed_uri(const sip::Uri& uri) const;

  std::shared_ptr<const Matcher> matcher_;
  std::vector<std::vector<Listing>> listings_;  // by the matcher's expression
  // Most Request-URIs are ruled out by their length alone, which spares them a scan.
  using Lengths = std::bitset<sip::max_normalised_size + 1>;
  Lengths number_lengths_;
  Lengths user_lengths_;  // of the sip: entries
  bool has_other_uris_ = false;
};

}  // namespace sos::routing
