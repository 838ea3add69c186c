#include "control/cli/keyboard.h"

#include <unistd.h>

#include "system/daemon.h"

namespace sos::cli {

Keyboard::Keyboard() {
  termios settings{};
  if (isatty(STDOUT_FILENO) != 1 || tcgetpgrp(STDIN_FILENO) != getpgrp() ||
      tcgetattr(STDIN_FILENO, &settings) != 0)
    return;
  before_ = settings;
  settings.c_lflag &= ~tcflag_t{ICANON | ECHO};
  settings.c_cc[VMIN] = settings.c_cc[VTIME] = 0;  // read() returns at once
  settings.c_cc[VSUSP] = _POSIX_VDISABLE;  // the shell would reset the terminal, and read() would then block
  tcsetattr(STDIN_FILENO, TCSANOW, &settings);
}

Keyboard::~Keyboard() {
  if (before_) tcsetattr(STDIN_FILENO, TCSANOW, &*before_);
}

bool Keyboard::wait_for_quit(std::chrono::milliseconds timeout) const {
  constexpr std::chrono::milliseconds step{50};
  for (std::chrono::milliseconds waited{0}; waited < timeout; waited += step) {
    for (char key = 0; is_there() && read(STDIN_FILENO, &key, 1) == 1;) {
      if (key == 'q' || key == 'Q') return true;
    }
    if (system::wait_for_stop(step)) return true;
  }
  return false;
}

}  // namespace sos::cli
