#include "dataplane/services/records/trace.h"

#include <algorithm>
#include <string>
#include <string_view>

#include "parsers/sip/message.h"
#include "parsers/sip/security.h"
#include "parsers/text/search.h"

namespace sos::records {
namespace {

// True if `bytes` contain `word`, other than as the start of a longer number: 10.45.0.70 does not mention
// 10.45.0.7.
bool mentions(std::string_view bytes, std::string_view word) {
  const auto digit_at = [&](size_t at) { return at < bytes.size() && text::is_digit(bytes[at]); };
  for (size_t at = bytes.find(word); at != std::string_view::npos; at = bytes.find(word, at + 1)) {
    if (!digit_at(at + word.size()) || !text::is_digit(word.back())) return true;
  }
  return false;
}

std::string big_endian(uint64_t value, size_t size) {
  std::string bytes(size, '\0');
  for (size_t i = size; i-- > 0; value >>= 8) bytes[i] = static_cast<char>(value);
  return bytes;
}

}  // namespace

TraceFilter TraceFilter::of(const std::string& caller) {
  if (caller.empty()) return {.emergency = true};
  const auto address = inet::Address::parse(caller);
  return {.callers = {{address ? address->to_string() : caller, address}}};
}

bool TraceFilter::wants(std::string_view bytes, const inet::Address& peer, bool is_emergency) const {
  if (emergency && is_emergency && bytes.find("\r\nCall-ID: probe-") == std::string_view::npos) return true;
  if (emergency && !is_emergency && text::contains_word<'t', 'e', 's'>(bytes, "test.sos")) return true;
  return std::any_of(callers.begin(), callers.end(), [&](const Caller& caller) {
    return caller.address == peer || mentions(bytes, caller.text);
  });
}

void mask_keys(std::string& message) {
  sip::Message parsed;
  parsed.parse(message);
  for (const sip::Header& header : parsed.headers()) {
    if (header.id != sip::HeaderId::www_authenticate) continue;
    for (std::string_view rest = parsed.value(header); !rest.empty();) {
      const auto [name, key] = sip::split_auth_parameter(sip::take_value(rest));
      if (!text::equals_any_case(name, "ck") && !text::equals_any_case(name, "ik")) continue;
      std::fill_n(message.begin() + (key.data() - message.data()), key.size(), 'x');
    }
  }
}

std::string to_hep(const packets::TracedMessage& message, uint32_t agent_id) {
  std::string chunks;
  const auto add = [&](uint16_t type, std::string_view value) {
    (chunks += big_endian(type, 4) + big_endian(6 + value.size(), 2)) += value;
  };
  const auto bytes_of = [](const inet::Address& address) {
    return std::string(address.bytes().begin(), address.bytes().end());
  };
  const bool v4 = message.source.address.is_v4();
  const auto at = static_cast<uint64_t>(message.at_us);
  add(1, big_endian(v4 ? 2 : 10, 1));
  add(2, big_endian(message.transport == inet::Transport::udp ? 17 : 6, 1));
  add(v4 ? 3 : 5, bytes_of(message.source.address));
  add(v4 ? 4 : 6, bytes_of(message.destination.address));
  add(7, big_endian(message.source.port, 2));
  add(8, big_endian(message.destination.port, 2));
  add(9, big_endian(at / 1000000, 4));
  add(10, big_endian(at % 1000000, 4));
  add(11, big_endian(1, 1));  // SIP
  add(12, big_endian(agent_id, 4));
  add(15, std::string_view(message.bytes).substr(0, 65000));
  return "HEP3" + big_endian(6 + chunks.size(), 2) + chunks;
}

}  // namespace sos::records
