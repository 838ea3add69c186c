#include "control/capture/tcp_stream.h"

namespace sos::capture {

bool starts_like_sip(std::string_view bytes) {
  const std::string_view line = text::trim(text::before<'\n'>(text::trim_front(bytes)));
  const std::string_view method = text::before<' '>(line);
  return line.starts_with("SIP/2.0 ") ||
         (line.ends_with(" SIP/2.0") && text::all_of(method, text::is_letter));
}

void TcpStream::add(uint32_t sequence, std::string_view data, const OnMessage& on_message) {
  constexpr size_t most_out_of_order = 256;
  if (data.empty()) return;
  const uint32_t first = *(first_sequence_ = first_sequence_.value_or(sequence));
  std::string& slot =
      out_of_order_[taken_ + static_cast<int32_t>(sequence - first - static_cast<uint32_t>(taken_))];
  if (data.size() > slot.size()) slot = data;
  take_ready(on_message);
  if (out_of_order_.size() > most_out_of_order) skip_gap(on_message);
}

void TcpStream::take_ready(const OnMessage& on_message) {
  for (auto next = out_of_order_.begin(); next != out_of_order_.end() && next->first <= taken_;
       next = out_of_order_.erase(next)) {
    const std::string_view fresh = text::from(next->second, static_cast<size_t>(taken_ - next->first));
    buffer_ += fresh;
    taken_ += static_cast<int64_t>(fresh.size());
  }
  frame(on_message);
}

void TcpStream::skip_gap(const OnMessage& on_message) {
  ++gaps_;
  taken_ = out_of_order_.begin()->first;
  buffer_.clear();
  at_message_start_ = false;
  take_ready(on_message);
}

void TcpStream::frame(const OnMessage& on_message) {
  sip::Message parsed;
  std::string_view rest = buffer_;
  while (!rest.empty()) {
    if (!at_message_start_) {
      const size_t line_end = text::find_any<'\n'>(rest);
      if (line_end == rest.size() && rest.size() < 4096) break;
      at_message_start_ = starts_like_sip(rest.substr(0, line_end));
      framer_ = {};
      if (!at_message_start_) rest = text::from(rest, line_end + 1);
      continue;
    }
    const sip::Frame found = framer_.next(rest, parsed);
    if (found.kind == sip::Frame::Kind::incomplete) break;
    if (found.kind == sip::Frame::Kind::message) on_message(rest.substr(0, found.size));
    is_sip_ = true;
    at_message_start_ =
        found.kind != sip::Frame::Kind::too_large && found.kind != sip::Frame::Kind::unframeable;
    gaps_ += at_message_start_ ? 0 : 1;
    rest = text::from(rest, at_message_start_ ? found.size : text::find_any<'\n'>(rest) + 1);
  }
  buffer_.erase(0, buffer_.size() - rest.size());
}

void TcpStream::finish(const OnMessage& on_message) {
  while (!out_of_order_.empty()) skip_gap(on_message);
  if (at_message_start_ && !text::trim(buffer_).empty()) ++gaps_;
}

void TcpStream::restart(uint32_t sequence, const OnMessage& on_message) {
  if (first_sequence_ == sequence) return;
  finish(on_message);
  first_sequence_ = sequence;
  taken_ = 0;
  buffer_.clear();
  at_message_start_ = false;
}

}  // namespace sos::capture
