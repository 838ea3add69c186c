// No branch that a node has heard from is left ringing, or left to repeat its failure.
#include <fmt/core.h>

#include "tests/simulation/checks/checks.h"

namespace sos::simulation {

Finding check_branches(const Story& story) {
  // For a CANCEL to get through loss and the longest outage.
  constexpr milliseconds longest_ringing = 15s;
  if (!story.caller.is_invite() || story.front().final_status == 0) return {};
  const Limit limit = limit_if(story.met_full_table(), Limit::full_table);
  for (const Leg* leg : story.legs) {
    const Passage& passage = story.passage_of(*leg);
    const auto heard = passage.heard.find(leg->request->via);
    if (heard == passage.heard.end() || story.manner(leg->member) == Manner::two_faced ||
        story.is_doomed(*leg))
      continue;
    if (leg->last < 200 || leg->ended > std::max(story.front().ended, heard->second) + longest_ringing)
      return {fmt::format("was left ringing at .{}", leg->member), limit};
    if (leg->last < 300 || leg->acknowledged) continue;
    return {fmt::format("left the {} of .{} without an ACK", leg->last, leg->member), limit};
  }
  return {};
}

}  // namespace sos::simulation
