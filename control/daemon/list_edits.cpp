#include "control/daemon/list_edits.h"

#include <fmt/core.h>

#include <algorithm>

#include "parsers/config/routing.h"
#include "parsers/sip/service_urn.h"
#include "parsers/sip/uri.h"

namespace sos::control {
namespace {

using json::Value;

std::string no_such_list(const Value& lists, const std::string& name) {
  std::vector<std::string> names;
  for (const Value& list : lists.items()) names.push_back(list.key());
  return fmt::format("there is no list \"{}\"{}", name, config::suggest(name, names));
}

std::string_view kind_of(const ListEdit& edit) {
  if (edit.pattern) return "pattern";
  return edit.value.find(':') != std::string::npos ? "uri" : "number";
}

bool matches(const Value& entry, std::string_view kind, const std::string& value) {
  if (entry[kind].is_null()) return false;
  const std::string& listed = entry[kind].text();
  if (kind == "number") return config::normalise_number(listed) == config::normalise_number(value);
  return kind == "uri" ? sip::same_party(listed, value) : listed == value;
}

// Leaves the file alone if `value` is what the key means by default.
bool set_unless_same(Value& entry, std::string_view key, const std::string& value,
                     std::string_view fallback) {
  if (value.empty() || value == (entry[key].is_null() ? fallback : entry[key].text())) return false;
  entry.set(key, value);
  return true;
}

}  // namespace

system::Result<bool> add_entry(Value& routing, const ListEdit& edit) {
  Value& lists = *routing.find("lists");
  Value* list = lists.find(edit.list);
  if (list == nullptr && edit.networks.empty()) {
    return tl::make_unexpected(no_such_list(lists, edit.list) + " (--network MCC makes a new one)");
  }
  if (list == nullptr) list = &lists.set(edit.list, Value::object());
  bool changed = false;
  for (const std::string& network : edit.networks) {
    auto& known =
        ((*list)["networks"].is_null() ? list->set("networks", Value::array()) : *list->find("networks"))
            .items();
    if (std::any_of(known.begin(), known.end(), [&](const Value& item) { return item.text() == network; }))
      continue;
    known.emplace_back(network);
    changed = true;
  }

  const std::string_view kind = kind_of(edit);
  auto& entries =
      ((*list)["entries"].is_null() ? list->set("entries", Value::array()) : *list->find("entries")).items();
  auto entry = std::find_if(entries.begin(), entries.end(),
                            [&](const Value& item) { return matches(item, kind, edit.value); });
  if (entry == entries.end()) {
    entry = entries.insert(entries.end(), Value::object({{kind, edit.value}}));
    changed = true;
  }
  changed = set_unless_same(*entry, "service", edit.service, sip::sos_urn) || changed;
  return set_unless_same(*entry, "action", edit.action, "route") || changed;
}

system::Result<bool> remove_entry(Value& routing, const ListEdit& edit) {
  Value* list = routing.find("lists")->find(edit.list);
  if (list == nullptr) return tl::make_unexpected(no_such_list(routing["lists"], edit.list));
  Value* entries = list->find("entries");
  return entries != nullptr && std::erase_if(entries->items(), [&](const Value& entry) {
                                 return matches(entry, kind_of(edit), edit.value) ||
                                        matches(entry, "pattern", edit.value);
                               }) > 0;
}

}  // namespace sos::control
