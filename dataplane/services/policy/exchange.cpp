#include "dataplane/services/policy/exchange.h"
#include "parsers/text/ascii.h"

#include <fmt/core.h>

#include <array>
#include <charconv>

namespace sos::policy {

// RFC 6733 8.8 suggests two numbers of 32 bits.
std::string session_text(const output::SessionId& id, char separator) {
  return fmt::format("{1}{0}{2}{0}{3}", separator, id.number >> 32, id.number & UINT32_MAX,
                     id.affinity >> 32);
}

std::optional<output::SessionId> read_session_text(std::string_view text, char separator) {
  std::array<uint32_t, 3> numbers{};
  std::string_view rest = text;
  for (uint32_t& number : numbers) {
    const std::string_view digits = rest.substr(0, rest.find(separator));
    std::from_chars(digits.data(), digits.data() + digits.size(), number);
    rest = text::from(rest, digits.size() + 1);
  }
  const output::SessionId id{uint64_t{numbers[0]} << 32 | numbers[1], uint64_t{numbers[2]} << 32};
  return session_text(id, separator) == text ? std::optional(id) : std::nullopt;
}

}  // namespace sos::policy
