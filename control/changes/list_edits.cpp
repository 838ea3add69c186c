#include "control/changes/list_edits.h"

#include <fmt/core.h>

#include <map>
#include <set>

#include "parsers/config/routing.h"
#include "parsers/sip/service_urn.h"
#include "parsers/sip/uri.h"

namespace sos::control {
namespace {

using json::Value;

std::string no_such_list(const Value& lists, const std::string& name) {
  return fmt::format("there is no list \"{}\"{}", name, suggest_member(lists, name));
}

// A key that is equal for two spellings of one entry, such as "1-1-2" and "112".
std::string key_of(const Value& entry) {
  if (const Value& number = entry["number"]; !number.is_null())
    return "number " + config::normalise_number(number.text()).value_or(number.text());
  if (!entry["pattern"].is_null()) return "pattern " + entry["pattern"].text();
  sip::Normalised uri;
  return "uri " + (sip::normalise(entry["uri"].text(), uri) ? std::string(uri.view()) : entry["uri"].text());
}

void update(Value& entry, const Value& wanted, bool replace) {
  for (const auto& [key, fallback] :
       {std::pair<std::string_view, std::string_view>{"service", sip::sos_urn}, {"action", "route"}}) {
    if (wanted[key].is_null() && !replace) continue;
    const std::string_view value = wanted[key].is_null() ? fallback : wanted[key].text();
    if (value != (entry[key].is_null() ? fallback : entry[key].text())) entry.set(key, value);
  }
}

void merge_list(Value& list, const Value& wanted, bool replace) {
  for (const char* key : {"networks", "domains"}) {
    for (const Value& item : wanted[key].items()) {
      std::vector<Value>& known = list.find_or_set(key, Value::array()).items();
      if (std::none_of(known.begin(), known.end(),
                       [&](const Value& each) { return each.text() == item.text(); }))
        known.push_back(item);
    }
  }
  std::vector<Value>& entries = list.find_or_set("entries", Value::array()).items();
  std::set<std::string> kept;
  for (const Value& entry : wanted["entries"].items()) kept.insert(key_of(entry));
  if (replace) std::erase_if(entries, [&](const Value& entry) { return !kept.contains(key_of(entry)); });
  std::map<std::string, size_t> positions;
  for (size_t i = 0; i < entries.size(); ++i) positions[key_of(entries[i])] = i;
  for (const Value& entry : wanted["entries"].items()) {
    const auto [place, fresh] = positions.emplace(key_of(entry), entries.size());
    fresh ? entries.push_back(entry) : update(entries[place->second], entry, replace);
  }
}

}  // namespace

std::string suggest_member(const Value& object, const std::string& name) {
  std::vector<std::string> names;
  for (const Value& member : object.items()) names.push_back(member.key());
  return config::suggest(name, names);
}

system::Result<> merge_lists(Value& routing, const Value& wanted, bool replace) {
  Value& lists = *routing.find("lists");
  for (const Value& each : wanted.items()) {
    Value* list = lists.find(each.key());
    if (list == nullptr && each["networks"].items().empty() && each["domains"].items().empty())
      return tl::make_unexpected(no_such_list(lists, each.key()) + " (--network MCC makes a new one)");
    merge_list(list != nullptr ? *list : lists.set(each.key(), Value::object()), each, replace);
  }
  return {};
}

system::Result<> remove_entry(Value& routing, const std::string& list, const std::string& value) {
  Value* found = routing.find("lists")->find(list);
  if (found == nullptr) return tl::make_unexpected(no_such_list(routing["lists"], list));
  std::set<std::string> keys;
  for (const char* kind : {"number", "uri", "pattern"}) keys.insert(key_of(Value::object({{kind, value}})));
  if (Value* entries = found->find("entries"))
    std::erase_if(entries->items(), [&](const Value& entry) { return keys.contains(key_of(entry)); });
  return {};
}

}  // namespace sos::control
