#include "dataplane/services/dns/names_file.h"

#include <algorithm>

#include "parsers/json/value.h"

namespace sos::dns {
namespace {

using inet::Transport;
using json::Value;

constexpr int64_t names_version = 2;

// In version 1 every target has the transport of its name.
std::vector<routing::NameTarget> read_targets(const Value& list, Transport transport) {
  std::vector<routing::NameTarget> targets;
  for (const Value& target : list.items()) {
    const auto address = inet::Address::parse(target["address"].text());
    if (!address || targets.size() == routing::most_name_targets) continue;
    targets.push_back({{*address, static_cast<uint16_t>(target["port"].integer())},
                       static_cast<uint16_t>(target["priority"].integer()),
                       std::max(static_cast<uint32_t>(target["weight"].integer()), 1U),
                       transport});
    for (const Transport each : {Transport::udp, Transport::tcp, Transport::tls}) {
      if (target["transport"].text() == name(each)) targets.back().transport = each;
    }
  }
  return targets;
}

}  // namespace

std::string write_names(const SavedNames& names) {
  Value all = Value::object();
  for (const auto& [key, saved] : names) {
    Value targets = Value::array();
    for (const routing::NameTarget& target : saved.location.targets) {
      targets.push(Value::object({{"address", target.endpoint.address.to_string()},
                                  {"port", target.endpoint.port},
                                  {"transport", name(target.transport)},
                                  {"priority", target.priority},
                                  {"weight", target.weight}}));
    }
    all.set(key,
            Value::object(
                {{"srv", saved.location.is_from_srv}, {"route", saved.is_for_route}, {"targets", targets}}));
  }
  return Value::object({{"version", names_version}, {"names", all}}).pretty();
}

std::optional<SavedNames> read_names(std::string_view file) {
  const Value document = json::parse(file).value_or(Value());
  const int64_t version = document["version"].integer();
  if (version < 1 || version > names_version) return std::nullopt;
  SavedNames names;
  for (const Value& entry : document["names"].items()) {
    std::optional<routing::NameQuery> query = routing::NameQuery::from_key(entry.key());
    if (!query) continue;
    const SavedName saved{{read_targets(entry["targets"], query->transport), entry["srv"].is_true()},
                          entry["route"].is_true()};
    names[entry.key()] = saved;
    // Version 1 has the same key for a URI that states UDP or TLS, and for one that states no transport.
    query->states_transport = query->port != 0 || query->transport == Transport::tcp;
    if (version == 1) names[std::string(query->key().view())] = saved;
  }
  return names;
}

}  // namespace sos::dns
