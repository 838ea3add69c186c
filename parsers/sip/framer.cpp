#include "parsers/sip/framer.h"

namespace sos::sip {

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
  if (input.front() == '\r' || input.front() == '\n') return {Frame::Kind::padding, 1};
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
  if (size == 0 || fault == Fault::start_line) return {Frame::Kind::unframeable, input.size()};
  if (size > input.size()) {
    needed_ = static_cast<uint32_t>(size);
    return {Frame::Kind::incomplete};
  }
  searched_ = needed_ = 0;
  return {Frame::Kind::message, size};
}

}  // namespace sos::sip
