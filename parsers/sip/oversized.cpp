#include "parsers/sip/oversized.h"

#include <algorithm>

#include "parsers/text/ascii.h"

namespace sos::sip {

size_t OversizedMessage::take(std::string_view input) {
  size_t taken = 0;
  while (state_ == State::head && taken < input.size()) {
    const std::string_view piece = text::before<'\n'>(text::from(input, taken));
    keep(piece);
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

// Padding with blanks or leading zeros is left out, so that any legal Content-Length fits what is kept.
void OversizedMessage::keep(std::string_view piece) {
  for (size_t at = 0; at < piece.size() && line_.size() < kept_of_a_line; ++at) {
    const char next = piece[at] == '\t' ? ' ' : piece[at];
    const std::string_view kept = line_.view();
    const bool is_padding =
        next == ' ' ? kept.ends_with(' ') : next == '0' && (kept.ends_with(" 0") || kept.ends_with(":0"));
    if (!is_padding) line_ << next;
  }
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
