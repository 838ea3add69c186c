#include "dataplane/services/dns/names_file.h"

#include <algorithm>

#include "parsers/json/value.h"

namespace sos::dns {
namespace {

using inet::Transport;
using json::Value;

constexpr int64_t names_version = 2;

Transport read_transport(const Value& text, Transport fallback) {
  for (const Transport each : {Transport::udp, Transport::tcp, Transport::tls}) {
    if (text.text() == name(each)) return each;
  }
  return fallback;
}

// In version 1 every target has the transport of its name.
Targets read_targets(const Value& list, Transport transport) {
  Targets targets;
  for (const Value& target : list.items()) {
    const auto address = inet::Address::parse(target["address"].text());
    if (!address || targets.size() == routing::most_name_targets) continue;
    targets.push_back({{*address, static_cast<uint16_t>(target["port"].integer())},
                       static_cast<uint16_t>(target["priority"].integer()),
                       std::max(static_cast<uint32_t>(target["weight"].integer()), 1U),
                       read_transport(target["transport"], transport)});
  }
  return targets;
}

Value write_targets(const Targets& targets) {
  Value list = Value::array();
  for (const routing::NameTarget& target : targets) {
    list.push(Value::object({{"address", target.endpoint.address.to_string()},
                             {"port", target.endpoint.port},
                             {"transport", name(target.transport)},
                             {"priority", target.priority},
                             {"weight", target.weight}}));
  }
  return list;
}

Answers read_answers(const Value& list) {
  Answers answers;
  for (const Value& item : list.items()) {
    Answer& answer = answers[{item["host"].text(), static_cast<Type>(item["type"].integer())}];
    for (const Value& record : item["records"].items()) {
      if (const auto address = inet::Address::parse(record.text())) {
        answer.addresses.push_back(*address);
        continue;
      }
      answer.services.push_back({record["host"].text(), static_cast<uint32_t>(record["priority"].integer()),
                                 static_cast<uint16_t>(record["weight"].integer()),
                                 static_cast<uint16_t>(record["port"].integer()),
                                 read_transport(record["transport"], Transport::udp)});
    }
  }
  return answers;
}

Value write_answers(const Answers& answers) {
  Value list = Value::array();
  for (const auto& [question, answer] : answers) {
    Value records = Value::array();
    for (const inet::Address& address : answer.addresses) records.push(address.to_string());
    for (const Service& service : answer.services) {
      records.push(Value::object({{"host", service.host},
                                  {"priority", service.priority},
                                  {"weight", service.weight},
                                  {"port", service.port},
                                  {"transport", name(service.transport)}}));
    }
    list.push(Value::object(
        {{"host", question.host}, {"type", static_cast<int>(question.type)}, {"records", records}}));
  }
  return list;
}

// Version 1 has only the targets. These answers would lead to them.
Answers answers_behind(const routing::NameQuery& query, const Targets& targets, bool is_from_srv) {
  Answers answers;
  for (const routing::NameTarget& target : targets) {
    const inet::Address& address = target.endpoint.address;
    if (!is_from_srv) {
      answers[Question::of(query.host, address.is_v4() ? Type::a : Type::aaaa)].addresses.push_back(address);
      continue;
    }
    answers[Question::of(srv_name(query.host, query.transport), Type::srv)].services.push_back(
        {address.to_string(), target.priority, static_cast<uint16_t>(std::min(target.weight, 65535U)),
         target.endpoint.port});
  }
  for (auto& [question, answer] : answers) std::ranges::stable_sort(answer.services, {}, &Service::priority);
  return answers;
}

}  // namespace

std::string write_names(const SavedNames& names) {
  Value all = Value::object();
  for (const auto& [key, saved] : names) {
    all.set(key, Value::object({{"route", saved.is_for_route},
                                {"targets", write_targets(saved.targets)},
                                {"answers", write_answers(saved.answers)}}));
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
    SavedName saved{read_targets(entry["targets"], query->transport), read_answers(entry["answers"]),
                    entry["route"].is_true()};
    if (version == 1) {
      saved.answers = answers_behind(*query, saved.targets, entry["srv"].is_true());
      // Version 1 has the same key for a URI that states UDP or TLS, and for one that states no transport.
      query->states_transport = query->port != 0 || query->transport == Transport::tcp;
      names[std::string(query->key().view())] = saved;
    }
    names[entry.key()] = saved;
  }
  return names;
}

}  // namespace sos::dns
