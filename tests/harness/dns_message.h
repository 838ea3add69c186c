// Builds DNS answers (RFC 1035 4.1).
#pragma once

#include "parsers/text/ascii.h"
#include "tests/harness/sip_text.h"

namespace sos::test {

inline std::string dns_word(size_t value) {
  return {static_cast<char>(value >> 8), static_cast<char>(value)};
}

inline std::string dns_name(std::string_view name) {
  std::string bytes;
  while (!name.empty()) {
    const std::string_view label = text::before<'.'>(name);
    (bytes += static_cast<char>(label.size())) += label;
    name = text::from(name, label.size() + 1);
  }
  return bytes + '\0';
}

inline std::string dns_record(std::string_view owner, size_t type, size_t ttl, const std::string& data) {
  return dns_name(owner) + dns_word(type) + dns_word(1) + dns_word(ttl >> 16) + dns_word(ttl) +
         dns_word(data.size()) + data;
}

inline std::string dns_message(const Texts& records) {
  std::string bytes =
      dns_word(1) + dns_word(0x8180) + dns_word(0) + dns_word(records.size()) + dns_word(0) + dns_word(0);
  for (const std::string& record : records) bytes += record;
  return bytes;
}

}  // namespace sos::test
