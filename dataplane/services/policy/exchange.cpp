#include "dataplane/services/policy/exchange.h"

#include <fmt/core.h>

#include <array>
#include <charconv>
#include <utility>

#include "parsers/text/ascii.h"

namespace sos::policy {

void Question::settle(Event answer, const Deliver& deliver, Counters& counters) {
  const bool is_late = std::exchange(is_settled, true);
  if (is_late && answer.handle.empty()) return counters.add(Counter::policy_messages_ignored);
  if (is_late || copies_out > 0 || may_have_arrived || last_error != 0) answer.head.may_have_copies = true;
  deliver(answer, {});
}

void Question::give_up(const Deliver& deliver, bool is_stranded) {
  using output::PolicyStep;
  if (std::exchange(is_settled, true)) return;
  const bool is_in_doubt = copies_out > 0 || may_have_arrived;
  Event event = Event::answer_to(request.fields(), is_stranded   ? PolicyStep::stranded
                                                   : is_in_doubt ? PolicyStep::unanswered
                                                                 : PolicyStep::unreachable);
  event.head.code = last_error;
  deliver(event, {});
}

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
