#include "parsers/sip/framer.h"

#include <algorithm>
#include <optional>

namespace sos::sip {

namespace {

// Up to and including the empty line; empty if there is none.
std::string_view head_of(std::string_view input) {
  for (size_t at = 0; at < input.size();) {
    const std::string_view line = text::before<'\n'>(text::from(input, at));
    at += line.size() + 1;
    if (at <= input.size() && (line.empty() || line == "\r")) return input.substr(0, at);
  }
  return "";
}

// The position of a start line at the end of `line`, for a message with this method in its CSeq.
std::optional<size_t> start_line_in(std::string_view line, std::string_view method) {
  if (const size_t at = line.find("SIP/2.0 ");
      at != std::string_view::npos && text::to_number(line.substr(at + 8, 3)))
    return at;
  if (method.empty() || !line.ends_with(" SIP/2.0")) return std::nullopt;
  line.remove_suffix(8);
  line = line.substr(0, line.rfind(' '));
  return line.ends_with(method) ? std::optional(line.size() - method.size()) : std::nullopt;
}

// How many stray bytes precede the message whose headers were parsed. The search ends at the first header
// that every message has, so that no text in a message is ever taken for the start of another.
size_t junk_before(const Message& message) {
  const std::string_view cseq = message.first(HeaderId::cseq);
  const std::string_view method = text::trim(text::from(cseq, text::find_any<' ', '\t'>(cseq)));
  if (message.is_response() || (message.is_request() && message.method_text() == method)) return 0;

  const auto junk_up_to_start_in = [&](std::string_view line) {
    line = text::trim(line);
    const auto at = start_line_in(line, method);
    return at ? std::optional(static_cast<size_t>(line.data() - message.bytes().data()) + *at) : std::nullopt;
  };
  std::optional<size_t> junk = junk_up_to_start_in(message.start_line());
  for (const Header& header : message.headers()) {
    if (junk || HeaderSet{HeaderId::via, HeaderId::call_id, HeaderId::cseq}.has(header.id)) break;
    junk = junk_up_to_start_in(message.line(header));
  }
  return junk.value_or(0);
}

}  // namespace

bool looks_like_start_line(std::string_view line) {
  const std::string_view word = text::before<' ', '\t'>(line);
  return word.size() < line.size() && (is_token(word) || text::equals_any_case(word, "SIP/2.0"));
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
  if (is_skipping() && !input.empty()) return skip(Frame::Kind::padding, input);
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

  const Frame frame = frame_of_head(input, message);
  if (frame.kind != Frame::Kind::incomplete) forget_input();
  if (frame.kind == Frame::Kind::message) has_found_message_ = true;
  return frame;
}

Frame Framer::frame_of_head(std::string_view input, Message& message) {
  const Fault fault = message.parse(input);
  if (const size_t junk = junk_before(message); junk > 0) return {Frame::Kind::junk, junk};
  const size_t size = message.declared_size();
  if (size > max_message_size || !message.has_whole_head()) return skip(Frame::Kind::too_large, input);

  // With these headers it is SIP, and so ends where they say, even if its first line is broken.
  const bool is_sip =
      fault != Fault::start_line || (message.has(HeaderId::call_id) && message.has(HeaderId::cseq));
  // The line ends behind junk may be a ping.
  if (!is_sip && has_found_message_) return {Frame::Kind::junk, text::trim(head_of(input)).size()};
  if (size == 0 || !is_sip) return {Frame::Kind::unframeable, input.size(), true};
  if (size > input.size()) {
    needed_ = static_cast<uint32_t>(size);
    return {Frame::Kind::incomplete};
  }
  return {Frame::Kind::message, size};
}

Frame Framer::skip(Frame::Kind kind, std::string_view input) {
  OversizedMessage& message = oversized_ ? *oversized_ : oversized_.emplace();
  const size_t size = message.take(input);
  const bool is_last = message.is_endless();
  if (is_last || message.has_ended()) oversized_.reset();
  return {kind, size, is_last};
}

}  // namespace sos::sip
