#include "parsers/table/list_file.h"

#include <fmt/core.h>

#include <map>
#include <regex>

#include "parsers/config/routing_sections.h"
#include "parsers/sip/service_urn.h"
#include "parsers/sip/uri.h"
#include "parsers/table/csv.h"
#include "parsers/text/unicode.h"

namespace sos::table {
namespace {

using config::Errors;
using json::Value;
using Maybe = tl::expected<Value, std::string>;

enum ColumnNumber : size_t { number, service, pattern, action };

// Dots are separators in a number, so 112.0 would be read as 1120.
Maybe number_entry(std::string cell) {
  static const std::regex from_a_spreadsheet(
      R"(\d{1,3}([.,]\d{3})+|\d+[.,]\d+|[\d.,]+[eE][+-]?\d+|\d{4}-\d\d-\d\d.*)");
  if (cell.size() > 255) return tl::make_unexpected("the cell is too long for a number");
  if (std::regex_match(cell, from_a_spreadsheet))
    return tl::make_unexpected(fmt::format(
        "a spreadsheet seems to have reformatted \"{}\"; make the column text, and write the digits alone",
        cell));
  if (cell.find(':') != std::string::npos && sip::has_scheme(cell) &&
      text::all_of(cell, [](char c) { return c > ' ' && c < 0x7F; }))
    return Value::object({{"uri", cell}});
  const std::string written = cell;
  std::erase(cell, ' ');
  const auto digits = config::normalise_number(cell);
  // "112 911" or "112-911" may be two numbers, where "0800 112" and "1 1 2" are not.
  static const std::regex two_codes(R"([1-9]\d\d[ -]+[1-9]\d\d)");
  if (!digits || (std::regex_match(written, two_codes) && !written.starts_with("116")))
    return tl::make_unexpected(fmt::format("expected one number or URI, found \"{}\"", written));
  return Value::object({{"number", *digits}});
}

Maybe entry_of(const std::vector<std::string>& cells) {
  if (cells[number].empty() == cells[pattern].empty())
    return tl::make_unexpected(cells[number].empty() ? "this row has no number"
                                                     : "this row has both a number and a pattern");
  Maybe entry =
      cells[pattern].empty() ? number_entry(cells[number]) : Value::object({{"pattern", cells[pattern]}});
  if (entry && !cells[service].empty()) {
    const auto urn = service_urn_for(cells[service]);
    if (!urn) return tl::make_unexpected(urn.error());
    entry->set("service", *urn);
  }
  if (entry && !cells[action].empty()) {
    const std::string& wanted = entry->set("action", text::lower_case(cells[action])).text();
    if (wanted != "route" && wanted != "redirect")
      return tl::make_unexpected(
          fmt::format(R"(expected the action "route" or "redirect", found "{}")", cells[action]));
  }
  return entry;
}

tl::expected<Value, Errors> from_csv(std::string_view file) {
  const auto rows =
      read_csv(file,
               {{{"number", "numbers", "emergency number", "phone number", "uri"}, nullptr, true},
                {{"service", "services", "service urn", "urn"},
                 [](const std::string& cell) { return service_urn_for(cell).has_value(); }},
                {{"pattern"}, nullptr, true},
                {{"action"}}},
               [](const std::string& cell) { return config::normalise_number(cell).has_value(); });
  if (!rows) return tl::make_unexpected(rows.error());
  Errors errors;
  Value list = Value::object();
  Value& entries = list.set("entries", Value::array());
  std::map<std::string, std::pair<int, std::string>> seen;
  for (const Row& row : *rows) {
    const Maybe entry = entry_of(row.cells);
    if (!entry) {
      errors.push_back({row.line, "", entry.error()});
      continue;
    }
    const Value& key = entry->items().front();
    const auto [earlier, fresh] = seen.emplace(key.key() + key.text(), std::pair(row.line, entry->dump()));
    if (fresh) entries.push(*entry);
    if (earlier->second.second != entry->dump())
      errors.push_back({row.line, "",
                        fmt::format("{} is also on line {}, with another service or action", key.text(),
                                    earlier->second.first)});
  }
  if (rows->empty()) errors.push_back({1, "", "the file has no numbers"});
  if (!errors.empty()) return tl::make_unexpected(errors);
  return list;
}

tl::expected<Value, Errors> from_json(const std::string& file) {
  const std::string whole = text::trim_front(file).starts_with('[') ? "{\"entries\":" + file + "}" : file;
  config::List list{.name = std::string(config::local_list)};  // which needs no networks
  const Errors errors = config::read_document(whole, [&](const config::Field::Lookup& key) {
    key("entries").required("the list's entries");
    read_list(key, {}, list);
  });
  if (!errors.empty()) return tl::make_unexpected(errors);
  return json::parse(whole).value_or(Value());
}

}  // namespace

tl::expected<std::string, std::string> service_urn_for(std::string_view name) {
  // IANA's registry, from RFC 5031 and RFC 8147.
  const std::vector<std::string> known{"sos",    "ambulance",    "animal-control", "fire",   "gas",
                                       "marine", "mountain",     "physician",      "poison", "police",
                                       "ecall",  "ecall.manual", "ecall.automatic"};
  std::string written = text::lower_case(name);
  if (written.starts_with("sos.") || written.starts_with("test.sos") || written == "sos")
    written.insert(0, "urn:service:");
  if (std::count(known.begin(), known.end(), written) > 0) written.insert(0, "urn:service:sos.");
  if ((sip::is_under(written, sip::sos_urn) || sip::is_under(written, sip::test_urn)) &&
      sip::is_plain_service(written))
    return written;
  return tl::make_unexpected(fmt::format("\"{}\" is neither a service URN nor the short name of one{}", name,
                                         config::suggest(written, known)));
}

tl::expected<Value, Errors> read_list_file(std::string_view file) {
  const std::string decoded = text::to_utf8(file).value_or("");
  const std::string_view start = text::trim_front(decoded);
  return start.starts_with('{') || start.starts_with('[') ? from_json(decoded) : from_csv(file);
}

Value to_json(const config::List& list) {
  Value networks = Value::array();

  Value entries = Value::array();
  for (const sip::NetworkCode& network : list.networks) networks.push(network.to_string());

  for (const config::Entry& entry : list.entries) {
    entries.push(Value::object({{name(entry.kind), entry.value},
                                {"service", entry.service},
                                {"action", entry.redirect ? "redirect" : "route"}}));
  }
  return Value::object(
      {{"networks", networks}, {"domains", Value::array_of(list.domains)}, {"entries", entries}});
}

std::string to_csv(const Value& list) {
  const auto& entries = list["entries"].items();
  const bool is_plain = std::all_of(entries.begin(), entries.end(), [](const Value& entry) {
    return entry["pattern"].is_null() && entry["action"].text() == "route";
  });
  const auto line = [&](std::vector<std::string> cells) {
    cells.resize(is_plain ? 2 : 4);
    return csv_line(cells);
  };
  std::string csv = line({"number", "service", "pattern", "action"});
  for (const Value& entry : entries)
    csv += line({entry["number"].text() + entry["uri"].text(), entry["service"].text(),
                 entry["pattern"].text(), entry["action"].text()});
  return csv;
}

}  // namespace sos::table
