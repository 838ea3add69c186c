// Reads the answer to one DNS question. c-ares 1.18 gives no TTL for SRV and NAPTR, and none for a CNAME, so
// glibc's parser reads the message.
#pragma once

#include <chrono>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "parsers/inet/address.h"

namespace sos::dns {

enum class Type : uint16_t { a = 1, aaaa = 28, srv = 33, naptr = 35 };

std::string_view name(Type type);

struct Question {
  std::string host;  // in lower case, and without a dot at the end
  Type type = Type::a;

  static Question of(std::string_view host, Type type);
  bool operator==(const Question&) const = default;
  bool operator<(const Question& other) const {
    return type != other.type ? type < other.type : host.compare(other.host) < 0;
  }
};

// Of an SRV record, or of a NAPTR record that leads to the SRV records of a SIP transport.
struct Service {
  std::string host;                                  // empty where SRV says that there is no such service
  uint32_t priority = 0;                             // for NAPTR, its order and then its preference
  uint16_t weight = 0, port = 0;                     // only for SRV
  inet::Transport transport = inet::Transport::udp;  // only for NAPTR

  bool operator==(const Service&) const = default;
};

// It has no records if the name does not exist, or has none of that type.
struct Answer {
  static constexpr size_t most_records = 32;

  std::vector<inet::Address> addresses;  // in ascending order, so that a server's rotation changes nothing
  std::vector<Service> services;         // the lowest priority first
  std::chrono::seconds lifetime{3600};   // the shortest TTL, also of the CNAMEs on the way
  bool is_shortened = false;             // it had more than `most_records`

  // Only the records count.
  bool operator==(const Answer& other) const {
    return addresses == other.addresses && services == other.services;
  }
};
using Answers = std::map<Question, Answer>;

// Returns nothing if the message is malformed, or its CNAMEs form a loop.
std::optional<Answer> read_answer(const Question& question, std::string_view message);

}  // namespace sos::dns
