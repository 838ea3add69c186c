#include "parsers/table/eccdata.h"

#include <set>

#include "parsers/config/routing.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"
#include "parsers/xml/document.h"

namespace sos::table {
namespace {

using json::Value;

// Protocol Buffers' text format, as far as this file uses it.
class Tokenizer {
 public:
  explicit Tokenizer(std::string_view text) : rest_(text) {}

  // A name, a quoted string, or one of : { }. Empty at the end.
  std::string_view next() {
    while (!rest_.empty() && (text::is_space(rest_.front()) || rest_.front() == '#')) {
      const std::string_view skipped = take(rest_.front() == '#' ? text::find_any<'\r', '\n'>(rest_) : 1);
      line += skipped == "\n" || (skipped == "\r" && !rest_.starts_with('\n')) ? 1 : 0;
    }
    if (rest_.starts_with('"')) return take(text::find_any<'"', '\n'>(rest_, 1) + 1);
    return take(std::max<size_t>(1, text::find_any<' ', '\t', '\r', '\n', ':', '{', '}', '#'>(rest_)));
  }
  int line = 1;

 private:
  std::string_view take(size_t size) { return std::exchange(rest_, text::from(rest_, size)).substr(0, size); }
  std::string_view rest_;
};

struct Number {
  std::string digits;
  std::set<std::string> types;
  bool ordinary = false;
};

Value entries_of(const std::vector<Number>& numbers) {
  const std::map<std::string, std::string> services{
      {"POLICE", ".police"},       {"AMBULANCE", ".ambulance"},      {"FIRE", ".fire"},
      {"MARINE_GUARD", ".marine"}, {"MOUNTAIN_RESCUE", ".mountain"}, {"MIEC", ".ecall.manual"},
      {"AIEC", ".ecall.automatic"}};
  std::map<std::string, std::set<std::string>> merged;
  for (const Number& number : numbers) {
    if (!number.ordinary) merged[number.digits].insert(number.types.begin(), number.types.end());
  }
  Value entries = Value::array();
  for (const auto& [digits, types] : merged) {
    const auto service = types.size() == 1 ? services.find(*types.begin()) : services.end();
    entries.push(
        Value::object({{"number", digits},
                       {"service", "urn:service:sos" + (service != services.end() ? service->second : "")}}));
  }
  return entries;
}

}  // namespace

bool is_eccdata(std::string_view file) {
  const std::string decoded = text::to_utf8(file).value_or("");
  const std::string_view first = Tokenizer(decoded).next();
  return (first == "revision" || first == "countries") && decoded.find("iso_code") != std::string::npos;
}

tl::expected<std::map<std::string, Value>, config::Errors> read_eccdata(std::string_view file) {
  const std::string decoded = text::to_utf8(file).value_or("");
  Tokenizer words(decoded);
  const auto refuse = [&](const std::string& message) {
    return tl::make_unexpected(config::Errors{{words.line, "", message}});
  };
  std::map<std::string, Value> countries;
  std::string path, country;
  std::vector<Number> numbers;
  for (std::string_view name = words.next(); !name.empty(); name = words.next()) {
    if (name == "}") {
      if (path.empty()) return refuse("this } closes nothing");
      if (path == "/countries/eccs" && numbers.back().digits.empty())
        return refuse("this entry has no phone_number");
      if (path == "/countries" &&
          (country.empty() ||
           !countries.emplace(std::exchange(country, ""), entries_of(std::exchange(numbers, {}))).second))
        return refuse("this country has no iso_code, or one that came before");
      path.erase(path.rfind('/'));
      continue;
    }
    std::string_view value = words.next();
    if (value != ":" && value != "{") return refuse("expected : or { after " + std::string(name));
    if (value == ":") value = words.next();
    const std::string field = path + "/" + std::string(name);
    if (value == "{") path = field;
    if (field == "/countries/eccs") numbers.emplace_back();
    if (field == "/countries/iso_code") country = text::lower_case(text::unquote(value));
    if (field == "/countries/eccs/types") numbers.back().types.emplace(value);
    if (field == "/countries/eccs/routing") numbers.back().ordinary = value == "NORMAL";
    if (field != "/countries/eccs/phone_number") continue;
    numbers.back().digits = config::normalise_number(text::unquote(value)).value_or("");
    if (numbers.back().digits.empty()) return refuse("expected a number, found " + std::string(value));
  }
  if (!path.empty()) return refuse("the file ends in the middle of a country");
  return countries;
}

tl::expected<std::map<std::string, Value>, std::string> networks_by_country(std::string xml) {
  const auto document = std::make_unique<rapidxml::xml_document<>>();
  if (const char* error = xml::parse_in_place(*document, xml.data())) return tl::make_unexpected(error);
  using xml::Node;
  const auto each = [](const Node* parent, const char* name, const auto& visit) {
    for (const Node* child = parent->first_node(name); child != nullptr; child = child->next_sibling(name))
      visit(child);
  };
  const auto attribute = [](const Node* node, const char* name) {
    return std::string(xml::attribute_of(*node, name));
  };
  std::map<std::string, std::map<std::string, std::set<std::string>>> mncs;  // by MCC, then by country
  each(document.get(), "serviceproviders", [&](const Node* top) {
    each(top, "country", [&](const Node* country) {
      each(country, "provider", [&](const Node* provider) {
        each(provider, "gsm", [&](const Node* gsm) {
          each(gsm, "network-id", [&](const Node* id) {
            mncs[attribute(id, "mcc")][attribute(country, "code")].insert(attribute(id, "mnc"));
          });
        });
      });
    });
  });
  std::map<std::string, Value> networks;
  for (const auto& [mcc, countries] : mncs) {
    if (mcc.starts_with('9')) continue;  // MCCs 9xx belong to no country
    const auto largest =
        std::max_element(countries.begin(), countries.end(),
                         [](const auto& a, const auto& b) { return a.second.size() < b.second.size(); });
    for (const auto& [country, own] : countries) {
      Value& list = networks.try_emplace(country, Value::array()).first->second;
      if (country == largest->first) list.push(mcc);
      for (const std::string& mnc : own) {
        if (!largest->second.contains(mnc) && sip::NetworkCode::parse(mcc + "-" + mnc))
          list.push(mcc + "-" + mnc);
      }
    }
  }
  return networks;
}

}  // namespace sos::table
