// One value of a Via header (RFC 3261 20.42, RFC 3581, RFC 6223).
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace sos::sip {

constexpr std::string_view magic_cookie = "z9hG4bK";

struct Via {
  std::string_view text;     // the whole value
  std::string_view sent_by;  // host and port as written
  std::string_view host;
  std::string_view parameters;  // from the first semicolon to the end of `text`
  std::string_view branch;
  std::string_view rport;      // these two from their semicolon on; empty if absent
  std::string_view bare_keep;  // a `keep` that has no value
  uint16_t port = 0;           // 0 if absent

  bool received = false;
};

// Reads the first of the comma-separated values in `list`. `via` must be default-constructed.
bool read_via(std::string_view list, Via& via);

inline std::optional<Via> parse_via(std::string_view list) {
  std::optional<Via> via(std::in_place);
  if (!read_via(list, *via)) via.reset();
  return via;
}

}  // namespace sos::sip
