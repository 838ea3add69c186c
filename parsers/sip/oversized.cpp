#include "parsers/sip/oversized.h"

#include <algorithm>

#include "parsers/text/ascii.h"

namespace sos::sip {

size_t OversizedMessage::take(std::string_view input) {
  size_t taken = 0;
  while (state_ == State::head && taken < input.size()) {
    const std::string_view piece = text::before<'\n'>(text::from(input, taken));
    line_ << piece.substr(0, kept_of_a_line - line_.size());
    taken += piece.size();
    if (taken == input.size()) return taken;
    ++taken;
    on_line(line_.view());
    line_.clear();
  }
  if (state_ != State::body) return input.size();
  const auto body = static_cast<uint32_t>(std::min<size_t>(left_, input.size() - taken));
  left_ -= body;
  return taken + body;
}

void OversizedMessage::on_line(std::string_view line) {
  if (line.empty() || line == "\r") {
    state_ = has_length_ ? State::body : State::endless;
    return;
  }
  const std::string_view name = text::before<':', ' ', '\t'>(line);
  const bool is_length = text::equals_any_case(name, "Content-Length") || text::equals_any_case(name, "l");
  if (!is_length && !(awaits_length_ && name.empty())) return;

  const std::string_view value =
      text::trim(is_length ? text::from(line, text::find_any<':'>(line) + 1) : line);
  awaits_length_ = value.empty();
  if (awaits_length_) return;
  const std::optional<uint32_t> length = text::to_number(value, longest_body);
  if (!length || (has_length_ && *length != left_)) state_ = State::endless;
  has_length_ = true;
  left_ = length.value_or(0);
}

}  // namespace sos::sip
