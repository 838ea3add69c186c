#include "dataplane/engine/routing/lists.h"

#include <algorithm>
#include <map>
#include <tuple>

#include "parsers/sip/uri.h"

namespace sos::routing {
namespace {

using Kind = config::Entry::Kind;

ListRole home_role(const config::List& list, std::string_view domain) {
  for (const std::string& listed : list.domains) {
    if (text::equals_any_case(listed, domain)) return ListRole::home_network;
  }
  ListRole role = ListRole::none;
  const auto home = sip::network_of_domain(domain);
  for (const sip::NetworkCode& network : list.networks) {
    if (!home || network.mcc != home->mcc) continue;
    if (network.is_country()) role = ListRole::home_country;
    if (!network.is_country() && network.mnc == home->mnc) return ListRole::home_network;
  }
  return role;
}

ListRole role_of(const config::List& list, const ListScope& scope) {
  ListRole role = scope.all ? ListRole::any : ListRole::none;
  if (list.name == config::local_list) role = ListRole::local;
  for (const sip::NetworkCode& network : list.networks) {
    if (network == scope.serving) return ListRole::serving_network;
    if (scope.serving && network.is_country() && network.mcc == scope.serving->mcc)
      role = ListRole::serving_country;
  }
  for (const std::string_view domain : scope.home_domains) {
    if (role > ListRole::local && !domain.empty()) role = std::min(role, home_role(list, domain));
  }
  return role;
}

}  // namespace

tl::expected<Lists, std::string> Lists::build(const std::vector<config::List>& lists, size_t readers,
                                              const Lists* previous, std::string_view cached) {
  Lists result;
  // Numbers and URIs sort before patterns, so that they are the last to be crowded out of Candidates.
  std::map<std::pair<Kind, std::string>, std::vector<Listing>> distinct;
  for (const config::List& list : lists) {
    for (const config::Entry& entry : list.entries)
      distinct[{entry.kind, entry.value}].push_back({&list, &entry});
  }
  std::vector<std::string> expressions;
  for (auto& [key, listings] : distinct) {
    expressions.push_back(key.first == Kind::pattern ? key.second : Matcher::literal(key.second));
    result.note_length(key.first, key.second);
    result.listings_.push_back(std::move(listings));
  }
  if (previous != nullptr && previous->matcher_->expressions() == expressions) {
    result.matcher_ = previous->matcher_;
    return result;
  }
  auto matcher = Matcher::build(std::move(expressions), readers, cached);
  if (!matcher) return tl::make_unexpected(matcher.error());
  result.matcher_ = std::move(*matcher);
  return result;
}

void Lists::note_length(Kind kind, const std::string& value) {
  if (kind == Kind::number) {
    number_lengths_.set(value.size());
  } else if (kind == Kind::pattern) {
    const Matcher::Widths widths = Matcher::widths(value);
    for (size_t length = widths.least; length <= widths.most && length < number_lengths_.size(); ++length)
      number_lengths_.set(length);
  } else if (value.starts_with("sip:")) {
    user_lengths_.set(value.rfind('@') - 4);
  } else {
    has_other_uris_ = true;
  }
}

bool Lists::may_be_listed_uri(const sip::Uri& uri) const {
  if (!uri.is_sip()) return has_other_uris_;
  if (user_lengths_.none()) return false;
  const size_t end = text::find_any<';', '%'>(uri.user);
  return (end < uri.user.size() && uri.user[end] == '%') ||
         (end < user_lengths_.size() && user_lengths_[end]);
}

Candidates Lists::find(std::string_view request_uri, size_t reader) const {
  Candidates found;
  const auto collect = [&](std::string_view subject, bool uris) {
    matcher_->scan(subject, reader, [&](uint32_t id) {
      const Kind kind = listings_[id].front().entry->kind;
      if ((kind == Kind::uri) != uris || found.push(id) || kind == Kind::pattern) return;
      found.pop_front();
      found.push(id);
    });
  };
  sip::Normalised subject;
  const sip::Uri uri = sip::read_uri(request_uri);
  if (sip::dialled_number(uri, subject) && number_lengths_[subject.size()]) collect(subject.view(), false);
  if (may_be_listed_uri(uri) && sip::normalise(request_uri, subject)) collect(subject.view(), true);
  return found;
}

ListMatch Lists::best(const Candidates& candidates, const ListScope& scope) const {
  const auto order = [](const ListMatch& match) {
    return std::tuple(match.role, match.list, match.entry->kind == Kind::pattern, match.entry);
  };
  ListMatch best;
  for (const uint32_t id : candidates) {
    for (const Listing& listing : listings_[id]) {
      const ListMatch match{listing.list, listing.entry, role_of(*listing.list, scope)};
      if (match.role != ListRole::none && (best.list == nullptr || order(match) < order(best))) best = match;
    }
  }
  return best;
}

}  // namespace sos::routing
