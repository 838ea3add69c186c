// Cuts a TCP or TLS byte stream into messages and keep-alives (RFC 3261 18.3, RFC 5626 4.4.1).
#pragma once

#include "parsers/sip/message.h"
#include "parsers/sip/oversized.h"

#include <optional>

namespace sos::sip {

struct Frame {
  enum class Kind : uint8_t {
    incomplete,  // wait for more bytes
    message,
    ping,       // a double CRLF, to be answered with a single one
    padding,    // a line end, a space or a NUL between messages; or the rest of one that is too large
    junk,       // other bytes between messages, as when a Content-Length was too small
    too_large,  // the start of a message that is too long, or has too many lines
    unframeable,
  };

  Kind kind;
  size_t size = 0;       // how much of the input it takes
  bool is_last = false;  // the next message cannot be found
};

// True if the line begins with a token or with "SIP/2.0", and then a space.
bool looks_like_start_line(std::string_view line);

// One for each connection. It remembers how far it has looked, so a message that trickles in byte by byte
// costs no more than one that arrives whole.
class Framer {
 public:
  // `input` starts where the last frame ended. For the kinds message, too_large and unframeable, `message`
  // holds what could be parsed.
  Frame next(std::string_view input, Message& message);

  // For input that has stayed incomplete for too long, and that the caller has dropped.
  void forget_input() { searched_ = needed_ = 0; }
  bool is_skipping() const { return oversized_.has_value(); }
  bool has_found_message() const { return has_found_message_; }

 private:
  bool head_is_complete(std::string_view input);
  Frame frame_of_head(std::string_view input, Message& message);
  Frame skip(Frame::Kind kind, std::string_view input);

  uint32_t searched_ = 0;                      // bytes known to hold no empty line
  uint32_t needed_ = 0;                        // the message's size, once its head is complete
  std::optional<OversizedMessage> oversized_;  // while the rest of one is being skipped
  bool half_ping_ = false;
  bool has_found_message_ = false;
};

}  // namespace sos::sip
