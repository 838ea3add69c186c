#include <fmt/core.h>

#include <map>

#include "parsers/config/routing_sections.h"
#include "parsers/sip/service_urn.h"
#include "parsers/sip/uri.h"

namespace sos::config {
namespace {

std::optional<std::string> normalise_uri(std::string_view text) {
  const auto uri = sip::parse_uri(text);
  sip::Normalised out;
  const bool usable = uri && (uri->is_sip() ? !uri->host.empty() : !uri->user.empty()) &&
                      text::all_of(text, [](char c) { return c > ' ' && c != '<' && c != '>'; });
  if (!usable || !sip::normalise(text, out)) return std::nullopt;
  return std::string(out.view());
}

std::optional<Entry> read_entry(const Field& field, const RoutingChecks& checks) {
  std::optional<Entry> entry;
  field.object([&](const Field::Lookup& key) {
    const auto number = key("number").parsed("digits in quotes, such as \"112\"", normalise_number);
    const auto uri = key("uri").parsed("a URI, such as \"sip:sos@example.net\"", normalise_uri);
    auto pattern = key("pattern").text("a regular expression in quotes");
    if (const auto fault = pattern && checks.pattern ? checks.pattern(*pattern) : std::nullopt) {
      key("pattern").fail(*fault);
    }
    const std::string service = read_service(key("service")).value_or(std::string(sip::sos_urn));
    const bool redirect = key("action").choice({"route", "redirect"}) == 1;

    if (int{key("number").present()} + int{key("uri").present()} + int{key("pattern").present()} != 1) {
      return field.fail(R"(expected exactly one of "number", "uri" and "pattern")");
    }
    if (number) entry = Entry{Entry::Kind::number, *number, service, redirect};
    if (uri) entry = Entry{Entry::Kind::uri, *uri, service, redirect};
    if (pattern) entry = Entry{Entry::Kind::pattern, *pattern, service, redirect};
  });
  return entry;
}

std::vector<Entry> read_entries(const Field& field, const RoutingChecks& checks) {
  std::vector<Entry> entries;
  std::map<std::pair<Entry::Kind, std::string>, int> first_lines;
  for (const Field& element : field.elements()) {
    const auto entry = read_entry(element, checks);
    if (!entry) continue;
    const auto [earlier, fresh] = first_lines.emplace(std::pair(entry->kind, entry->value), element.line());
    if (!fresh)
      element.fail(fmt::format("\"{}\" is already in this list, on line {}", entry->value, earlier->second));
    entries.push_back(*entry);
  }
  return entries;
}

}  // namespace

std::optional<std::string> normalise_number(std::string_view text) {
  sip::Uri uri;
  uri.scheme = sip::Scheme::tel;
  uri.user = text;
  sip::Normalised number;
  if (text.find_first_of(";%") != std::string_view::npos || !sip::dialled_number(uri, number))
    return std::nullopt;
  return std::string(number.view());
}

void read_list(const Field::Lookup& key, const RoutingChecks& checks, List& list) {
  for (const Field& element : key("networks").elements()) {
    const auto code =
        element.parsed(R"(an MCC or MCC-MNC in quotes, such as "234" or "234-15")", sip::NetworkCode::parse);
    if (code) list.networks.push_back(*code);
  }
  for (const Field& element : key("domains").elements()) {
    if (const auto domain = read_domain(element)) list.domains.push_back(*domain);
  }
  if (!list.name.empty() && list.name != local_list && list.domains.empty()) {
    key("networks").required(R"(the networks whose numbers these are, such as ["234"])");
  }
  list.entries = read_entries(key("entries"), checks);
}

std::vector<List> read_lists(const Field& field, const RoutingChecks& checks) {
  std::vector<List> lists;
  for (const Field& member : field.members()) {
    check_name(member);
    List& list = lists.emplace_back();
    list.name = member.name();
    member.object([&](const Field::Lookup& key) { read_list(key, checks, list); });
  }
  return lists;
}

}  // namespace sos::config
