// Finds the end of a message on a stream that is too large to be parsed, without keeping it.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "parsers/text/buffer.h"

namespace sos::sip {

class OversizedMessage {
 public:
  // A greater Content-Length is taken for a mistake, since skipping it would swallow many other messages.
  static constexpr uint32_t longest_body = 1 << 20;

  // Returns how much of the next bytes, from the start line on, belongs to this message.
  size_t take(std::string_view input);
  bool has_ended() const { return state_ == State::body && left_ == 0; }
  // True once its head has ended without one usable Content-Length.
  bool is_endless() const { return state_ == State::endless; }

 private:
  enum class State : uint8_t { head, body, endless };

  static constexpr size_t kept_of_a_line = 40;

  void keep(std::string_view piece);
  void on_line(std::string_view line);

  State state_ = State::head;
  bool awaits_length_ = false;  // its value is on a folded line
  bool has_length_ = false;
  uint32_t left_ = 0;  // of the body
  text::Buffer<kept_of_a_line> line_;
};

}  // namespace sos::sip
