// One direction of a captured TCP connection, as SIP messages.
#pragma once

#include <functional>
#include <map>
#include <string>

#include "parsers/sip/framer.h"

namespace sos::capture {

// Whether the first line is a SIP request line or status line.
bool starts_like_sip(std::string_view bytes);

// Segments may be reordered, repeated or missing, and the capture may begin in the middle of a message. After
// a gap, reading resumes at the next SIP start line.
class TcpStream {
 public:
  using OnMessage = std::function<void(std::string_view)>;

  void add(uint32_t sequence, std::string_view data, const OnMessage& on_message);
  void restart(uint32_t sequence, const OnMessage& on_message);
  // Call at the end of the capture. Delivers the messages that still wait behind a gap.
  void finish(const OnMessage& on_message);
  // The number of gaps, or 0 if the stream never carried SIP.
  uint64_t gaps() const { return is_sip_ ? gaps_ : 0; }

 private:
  void take_ready(const OnMessage& on_message);
  void skip_gap(const OnMessage& on_message);
  void frame(const OnMessage& on_message);

  std::optional<uint32_t> first_sequence_;
  int64_t taken_ = 0;  // bytes consumed since first_sequence_
  std::map<int64_t, std::string> out_of_order_;
  std::string buffer_;
  sip::Framer framer_;
  bool at_message_start_ = false;  // buffer_ begins with a start line
  bool is_sip_ = false;
  uint64_t gaps_ = 0;
};

}  // namespace sos::capture
