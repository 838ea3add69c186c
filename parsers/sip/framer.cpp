#include "parsers/sip/framer.h"

namespace sos::sip {

bool looks_like_start_line(std::string_view line) {
  const std::string_view word = text::before<' ', '\t'>(line);
  const bool is_method = !word.empty() && text::all_of(word, [](char c) { return c >= 'A' && c <= 'Z'; });
  return word.size() < line.size() && (is_method || text::equals_any_case(word, "SIP/2.0"));
}

bool Framer::head_is_complete(std::string_view input) {
  for (size_t at = text::find_any<'\n'>(input, searched_); at < input.size();
       at = text::find_any<'\n'>(input, at + 1)) {
    if (at >= 2 && (input[at - 1] == '\n' || (input[at - 1] == '\r' && input[at - 2] == '\n'))) return true;
  }
  searched_ = static_cast<uint32_t>(input.size());
  return false;
}

Frame Framer::next(std::string_view input, Message& message) {
  if (input.empty() || input == "\r") return {Frame::Kind::incomplete};
  if (input.starts_with("\r\n")) {
    half_ping_ = !half_ping_;
    return {half_ping_ ? Frame::Kind::padding : Frame::Kind::ping, 2};
  }
  if (text::is_space(input.front()) || input.front() == '\0') return {Frame::Kind::padding, 1};
  half_ping_ = false;

  input = input.substr(0, max_message_size);
  if (input.size() < needed_) return {Frame::Kind::incomplete};
  if (needed_ == 0 && !head_is_complete(input) && input.size() < max_message_size)
    return {Frame::Kind::incomplete};

  const Fault fault = message.parse(input);
  const size_t size = message.declared_size();
  if (size > max_message_size || fault == Fault::too_many_lines || fault == Fault::head_cut_short) {
    return {Frame::Kind::too_large, input.size()};
  }
  // With these headers it is SIP, and so ends where they say, even if its first line is broken.
  const bool is_sip =
      fault != Fault::start_line || (message.has(HeaderId::call_id) && message.has(HeaderId::cseq));
  if (size == 0 || !is_sip) return {Frame::Kind::unframeable, input.size()};
  if (size > input.size()) {
    needed_ = static_cast<uint32_t>(size);
    return {Frame::Kind::incomplete};
  }
  searched_ = needed_ = 0;
  return {Frame::Kind::message, size};
}

}  // namespace sos::sip
