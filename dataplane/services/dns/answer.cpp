#include "dataplane/services/dns/answer.h"

#include <arpa/nameser.h>
#include <resolv.h>

#include <algorithm>
#include <array>
#include <tuple>

#include "dataplane/packets/packet.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::dns {
namespace {

using packets::word_at;

constexpr int longest_chain = 16;
constexpr std::chrono::seconds lifetime_without_soa{30};

struct ResourceRecord {
  std::string owner;
  int type = 0;
  std::chrono::seconds ttl{};
  std::string_view data;
};

const uint8_t* unsigned_bytes(const char* bytes) { return reinterpret_cast<const uint8_t*>(bytes); }

// The name at the start of `data`, which lies in `message`. The root is the empty name.
std::optional<std::string> host_in(std::string_view message, std::string_view data) {
  std::array<char, NS_MAXDNAME> host{};
  const int size = dn_expand(unsigned_bytes(message.data()), unsigned_bytes(message.data()) + message.size(),
                             unsigned_bytes(data.data()), host.data(), host.size());
  if (size < 0 || static_cast<size_t>(size) > data.size()) return std::nullopt;
  return text::lower_case(host.data());
}

bool read_section(ns_msg& message, ns_sect section, std::vector<ResourceRecord>& records) {
  for (int number = 0; number < ns_msg_count(message, section); ++number) {
    ns_rr record{};
    if (ns_parserr(&message, section, number, &record) != 0) return false;
    if (record.rr_class != ns_c_in) continue;
    // RFC 2181 8: a TTL with its highest bit set counts as 0.
    records.push_back({text::lower_case(record.name),
                       record.type,
                       std::chrono::seconds(record.ttl > INT32_MAX ? 0 : record.ttl),
                       {reinterpret_cast<const char*>(record.rdata), record.rdlength}});
  }
  return true;
}

std::optional<Service> read_srv(std::string_view message, std::string_view data) {
  const auto host = data.size() > 6 ? host_in(message, data.substr(6)) : std::nullopt;
  if (!host) return std::nullopt;
  return Service{*host, word_at(data, 0), word_at(data, 2), word_at(data, 4)};
}

// RFC 3403 4.1. Returns nothing for a record of another application, too.
std::optional<Service> read_naptr(std::string_view message, std::string_view data) {
  std::string_view rest = text::from(data, 4);
  std::array<std::string_view, 3> texts;  // the flags, the service, and a regular expression
  for (std::string_view& each : texts) {
    if (rest.empty()) return std::nullopt;
    each = rest.substr(1, packets::byte_at(rest, 0));
    rest.remove_prefix(1 + each.size());
  }
  const auto host = rest.empty() ? std::nullopt : host_in(message, rest);
  if (!host || host->empty() || !text::equals_any_case(texts[0], "s") || !texts[2].empty())
    return std::nullopt;
  constexpr std::array<std::string_view, 3> services{"SIP+D2U", "SIP+D2T", "SIPS+D2T"};  // by Transport
  for (size_t transport = 0; transport < services.size(); ++transport) {
    if (text::equals_any_case(texts[1], services[transport]))
      return Service{.host = *host,
                     .priority = packets::long_at(data, 0),
                     .transport = static_cast<inet::Transport>(transport)};
  }
  return std::nullopt;
}

// Returns false if the record is malformed.
bool add_record(std::string_view message, const ResourceRecord& record, Type type, Answer& answer) {
  if (type == Type::a || type == Type::aaaa) {
    if (record.data.size() != (type == Type::a ? 4U : 16U)) return false;
    const auto address = inet::Address::from_bytes(record.data.data(), record.data.size());
    if (address.is_unicast() && address.is_v4() == (type == Type::a)) answer.addresses.push_back(address);
    return true;
  }
  const auto service = type == Type::srv ? read_srv(message, record.data) : read_naptr(message, record.data);
  if (service) answer.services.push_back(*service);
  return service || type == Type::naptr;
}

// RFC 2308 5: how long it is known that there are no records.
std::chrono::seconds negative_lifetime(const std::vector<ResourceRecord>& authority) {
  for (const ResourceRecord& record : authority) {
    if (record.type == ns_t_soa && record.data.size() >= 22)
      return std::min(record.ttl,
                      std::chrono::seconds(packets::long_at(record.data, record.data.size() - 4)));
  }
  return lifetime_without_soa;
}

void put_in_order(Answer& answer) {
  std::sort(answer.addresses.begin(), answer.addresses.end());
  std::sort(answer.services.begin(), answer.services.end(), [](const Service& a, const Service& b) {
    return std::tie(a.priority, a.transport, a.host, a.port, a.weight) <
           std::tie(b.priority, b.transport, b.host, b.port, b.weight);
  });
  answer.is_shortened = answer.addresses.size() + answer.services.size() > Answer::most_records;
  answer.addresses.resize(std::min(answer.addresses.size(), Answer::most_records));
  answer.services.resize(std::min(answer.services.size(), Answer::most_records));
}

}  // namespace

std::string_view name(Type type) {
  if (type == Type::a || type == Type::aaaa) return type == Type::a ? "A" : "AAAA";
  return type == Type::srv ? "SRV" : "NAPTR";
}

Question Question::of(std::string_view host, Type type) {
  if (host.ends_with('.')) host.remove_suffix(1);
  return {text::lower_case(host), type};
}

std::optional<Answer> read_answer(const Question& question, std::string_view message) {
  ns_msg parsed{};
  std::vector<ResourceRecord> records, authority;
  if (ns_initparse(unsigned_bytes(message.data()), static_cast<int>(message.size()), &parsed) != 0 ||
      !read_section(parsed, ns_s_an, records) || !read_section(parsed, ns_s_ns, authority))
    return std::nullopt;

  Answer answer;
  std::string owner = question.host;
  for (int length = 0;; ++length) {
    const auto alias = std::find_if(records.begin(), records.end(), [&](const ResourceRecord& record) {
      return record.type == ns_t_cname && record.owner == owner;
    });
    if (alias == records.end()) break;
    const auto next = host_in(message, alias->data);
    if (!next || length == longest_chain) return std::nullopt;
    owner = *next;
    answer.lifetime = std::min(answer.lifetime, alias->ttl);
  }
  bool has_records = false;
  for (const ResourceRecord& record : records) {
    if (record.type != static_cast<int>(question.type) || record.owner != owner) continue;
    if (!add_record(message, record, question.type, answer)) return std::nullopt;
    answer.lifetime = std::min(answer.lifetime, record.ttl);
    has_records = true;
  }
  if (!has_records) answer.lifetime = std::min(answer.lifetime, negative_lifetime(authority));
  put_in_order(answer);
  return answer;
}

}  // namespace sos::dns
