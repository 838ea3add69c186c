// Single key presses from the terminal, for a command that runs until it is stopped.
#pragma once

#include <termios.h>

#include <chrono>
#include <optional>

namespace sos::cli {

// While it lives, keys come without Enter and are not echoed. It does nothing unless standard input and
// output are a terminal, and the program is in its foreground.
class Keyboard {
 public:
  Keyboard();
  Keyboard(const Keyboard&) = delete;
  Keyboard& operator=(const Keyboard&) = delete;
  ~Keyboard();

  bool is_there() const { return before_.has_value(); }
  // True if q, SIGINT or SIGTERM came within `timeout`. system::hold_stop_signals() must have been called.
  bool wait_for_quit(std::chrono::milliseconds timeout) const;

 private:
  std::optional<termios> before_;
};

}  // namespace sos::cli
