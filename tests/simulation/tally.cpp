#include "tests/simulation/tally.h"

#include <fmt/core.h>

#include <numeric>

namespace sos::simulation {
namespace {

const char* words_for(Limit limit) {
  switch (limit) {
    case Limit::none: break;
    case Limit::full_table: return "a table was full";
    case Limit::out_of_reach: return "the phone had no connection, and accepted none";
    case Limit::outrun: return "another member rang first, and then failed or its 180 was lost";
    case Limit::unprobed_death: return "a member that is not probed died while it rang";
    case Limit::lost_ringing: return "the network lost a 180, and the member rang on past setup_timeout_ms";
  }
  return "";
}

}  // namespace

uint64_t Tally::calls() const { return std::accumulate(endings.begin(), endings.end(), uint64_t{0}); }

std::string Tally::describe() const {
  constexpr std::array names{"answered",  "redirected",           "refused by a member",
                             "cancelled", "whose phone vanished", "lost at a limit"};
  std::string text = fmt::format("{} calls", calls());
  for (size_t i = 0; i < names.size(); ++i)
    text += fmt::format("{} {} {}", i == 0 ? ":" : ",", endings.at(i), names.at(i));
  text += fmt::format("\n{} calls were pending in {} restarts\n", interrupted, restarts);
  for (const auto& [key, count] : excused)
    text +=
        fmt::format("{:8} failed the check of their {}, as {}\n", count, key.second, words_for(key.first));
  return text;
}

}  // namespace sos::simulation
