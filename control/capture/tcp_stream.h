// One direction of a captured TCP connection, as SIP messages.
#pragma once

#include <functional>
#include <map>
#include <string>

#include "parsers/sip/framer.h"

namespace sos::capture {

// By the first line alone.
bool starts_like_sip(std::string_view bytes);

// Segments may come out of order, twice, or never, and the capture may begin in the middle of a message.
// After a gap it goes on with the next line that starts one.
class TcpStream {
 public:
  using OnMessage = std::function<void(std::string_view)>;

  void add(uint32_t sequence, std::string_view data, const OnMessage& on_message);
  void restart(uint32_t sequence, const OnMessage& on_message);
  // No more will come, so what waits behind a gap is read too.
  void finish(const OnMessage& on_message);
  // Only those in a stream that has shown SIP.
  uint64_t gaps() const { return is_sip_ ? gaps_ : 0; }

 private:
  void take_ready(const OnMessage& on_message);
  void skip_gap(const OnMessage& on_message);
  void frame(const OnMessage& on_message);

  std::optional<uint32_t> first_sequence_;
  int64_t taken_ = 0;  // bytes since then
  std::map<int64_t, std::string> out_of_order_;
  std::string buffer_;
  sip::Framer framer_;
  bool at_message_start_ = false;  // the buffer starts where a message does
  bool is_sip_ = false;
  uint64_t gaps_ = 0;
};

}  // namespace sos::capture
