// The daemons' log, on standard error. It never blocks: if nobody reads, the oldest lines are dropped.
// Each line is made printable, so text from the network cannot forge another.
#pragma once

#include <fmt/core.h>

#include <string>

namespace sos::log {

enum class Level : unsigned char { info, warning, error };

// Starts the thread that writes.
void start(const std::string& program);
// Gives the waiting lines a moment to get out.
void stop();
void write(Level level, std::string_view text);

template <class... Arguments>
void info(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  write(Level::info, fmt::format(format, std::forward<Arguments>(arguments)...));
}
template <class... Arguments>
void warning(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  write(Level::warning, fmt::format(format, std::forward<Arguments>(arguments)...));
}

}  // namespace sos::log
