#include "system/log.h"

#include <spdlog/async.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include <thread>

#include "parsers/text/unicode.h"

namespace sos::log {

void start(const std::string& program) {
  auto logger = spdlog::create_async_nb<spdlog::sinks::stderr_sink_mt>(program);
  logger->set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %n %l: %v", spdlog::pattern_time_type::utc);
  spdlog::set_default_logger(std::move(logger));
}

void stop() {
  const auto pool = spdlog::thread_pool();
  for (int waited_ms = 0; pool && pool->queue_size() > 0 && waited_ms < 500; ++waited_ms) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  std::this_thread::sleep_for(std::chrono::milliseconds(5));  // for the line that is being written
}

void write(Level level, std::string_view text) {
  constexpr std::array levels{spdlog::level::info, spdlog::level::warn, spdlog::level::err};
  spdlog::log(levels.at(static_cast<size_t>(level)), "{}", text::printable(text));
}

}  // namespace sos::log
