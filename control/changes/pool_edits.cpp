#include "control/changes/pool_edits.h"

#include <algorithm>

#include "control/changes/list_edits.h"
#include "parsers/config/field.h"
#include "parsers/sip/uri.h"

namespace sos::control {
namespace {

using json::Value;

// sip:10.60.0.11 and sip:10.60.0.11:5060;lr are one member.
bool same_member(const std::string& first, const std::string& second) {
  const auto a = sip::parse_uri(first);
  const auto b = sip::parse_uri(second);
  if (first == second || !a || !b) return first == second;
  const auto way = [](const sip::Uri& uri) {
    const inet::Transport transport = uri.transport().value_or(inet::Transport::udp);
    return std::pair(transport, uri.port == 0 && inet::Address::parse(uri.host)
                                    ? inet::default_port(transport)
                                    : uri.port);
  };
  return sip::same_party(first, second) && way(*a) == way(*b);
}

// Calls `edit` with the pool's members and an iterator to the member with `uri`, or end() if there is none.
template <class Edit>
system::Result<> in_pool(Value& routing, const std::string& name, const std::string& uri, Edit edit) {
  Value* pool = routing.find("pools")->find(name);
  if (pool == nullptr)
    return tl::make_unexpected("there is no pool \"" + name + "\"" + suggest_member(routing["pools"], name));
  std::vector<Value>& members = pool->find("members")->items();
  return edit(members, std::find_if(members.begin(), members.end(), [&](const Value& member) {
                return same_member(member["uri"].text(), uri);
              }));
}

}  // namespace

system::Result<> create_pool(Value& routing, const std::string& pool, const Value& settings) {
  Value& target = routing.find("pools")->find_or_set(pool, settings);
  const auto is_same = [](const Value& a, const Value& b) {
    return same_member(a["uri"].text(), b["uri"].text());
  };
  if (!std::ranges::is_permutation(target["members"].items(), settings["members"].items(), is_same))
    return tl::make_unexpected("there is a pool \"" + pool +
                               "\" with other members; `sosctl pool add` changes those");
  for (const Value& setting : settings.items()) {
    if (setting.key() != "members") target.set(setting.key(), setting);
  }
  return {};
}

system::Result<> delete_pool(Value& routing, const std::string& pool) {
  for (const Value& route : routing["routes"].items()) {
    if (route["pool"].text() != pool && route["fallback_pool"].text() != pool && route["via"].text() != pool)
      continue;
    return tl::make_unexpected("the route for " + route["service"].text() +
                               (route["area"].is_null() ? "" : " in " + route["area"].text()) +
                               " still names this pool; `sosctl route show` lists them all");
  }
  std::erase_if(routing.find("pools")->items(), [&](const Value& each) { return each.key() == pool; });
  return {};
}

system::Result<> add_member(Value& routing, const std::string& pool, const Value& member) {
  return in_pool(routing, pool, member["uri"].text(), [&](auto& members, auto found) {
    Value& target = found != members.end() ? *found : members.emplace_back(Value::object());
    for (const Value& setting : member.items()) {
      if (setting.key() != "uri" || target["uri"].is_null()) target.set(setting.key(), setting);
    }
    return system::Result<>{};
  });
}

system::Result<> remove_member(Value& routing, const std::string& pool, const std::string& uri) {
  return in_pool(routing, pool, uri, [&](auto& members, auto found) -> system::Result<> {
    if (found == members.end()) return {};
    if (members.size() == 1)
      return tl::make_unexpected("a pool needs at least one member; add another first");
    members.erase(found);
    return {};
  });
}

system::Result<> set_drained(Value& routing, const std::string& pool, const std::string& uri, bool drained) {
  return in_pool(routing, pool, uri, [&](auto& members, auto found) -> system::Result<> {
    if (found == members.end()) {
      std::vector<std::string> uris;
      uris.reserve(members.size());
      for (const Value& member : members) uris.push_back(member["uri"].text());
      return tl::make_unexpected("the pool " + pool + " has no member " + uri + config::suggest(uri, uris));
    }
    if (drained) found->set("drained", true);
    if (!drained)
      std::erase_if(found->items(),
                    [](const Value& setting) { return setting.key() == "drained" && setting.is_true(); });
    return {};
  });
}

}  // namespace sos::control
