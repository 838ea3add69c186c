// A call ends in an answer or a redirect, before a phone would give up, and either side can hang up.
#include <fmt/core.h>

#include "tests/simulation/checks/checks.h"

namespace sos::simulation {
namespace {

// Phones give up after 5 to 15 s.
constexpr milliseconds longest_wait = 10s, longest_wait_in_silence = 5s;
// Each member may ring for 20 s.
constexpr milliseconds longest_call = 100s;

// Why the router could not reach the phone in that period, if there is a known reason.
Limit obstacle(const Story& story, const Period& period) {
  const Caller& caller = story.caller;
  const Passage& front = story.front();
  const bool has_moved =
      caller.was_out_of_reach({front.began, period.to}) || (caller.gaps.empty() && !caller.moves.empty());
  if (caller.was_out_of_reach(period)) return Limit::out_of_reach;
  return limit_if(has_moved && front.met_full_table, Limit::full_table);
}

Finding no_final_response(const Story& story) {
  const Passage& front = story.front();
  const char* complaint = "got no final response";
  if (front.final_status != 0) {
    // A full table may take the transaction that repeats the response.
    const auto full = front.node->full_at.lower_bound(front.began);
    if (full != front.node->full_at.end() && *full < front.ended + 32s) return {complaint, Limit::full_table};

    return {complaint, obstacle(story, {milliseconds::max(), milliseconds::max()})};
  }
  // Without a transaction the router cannot act on silence, but it must pass on whatever a member says.
  const bool member_spoke = story.caller.is_invite() && story.any_leg([&](const Leg& leg) {
    return !story.is_doomed(leg) && leg.last >= 200 && leg.last != 487 && !leg.acknowledged &&
           story.manner(leg.member) != Manner::two_faced;
  });
  return {complaint, limit_if(front.lacks_transaction() && !member_spoke, Limit::full_table)};
}

}  // namespace

Ending ending_of(const Story& story) {
  const Caller& caller = story.caller;
  const int status = caller.status;
  if (status == 200) return Ending::answered;
  if (status == (story.scenario.is_ecscf() ? 480 : 380)) return Ending::redirected;
  if ((status == 486 || status == 500) && caller.request.uri.starts_with("urn:")) return Ending::refused;
  if (status == 487 && caller.cancelled) return Ending::cancelled;
  // It has gone off the air, or has lost its connection and neither opens nor accepts another. The check of
  // the record's confirmation shows that such a call does not pass for answered.
  const bool is_gone = caller.vanished || caller.was_out_of_reach({milliseconds::max(), milliseconds::max()});
  return is_gone && status == 0 && story.front().final_status != 0 ? Ending::vanished : Ending::lost;
}

Finding check_ending(const Story& story) {
  const int status = story.caller.status;
  if (ending_of(story) != Ending::lost) return {};
  if (status == 0) return no_final_response(story);
  // With its transaction gone, the 487 for our own CANCEL cannot be told from one for the phone's.
  return {fmt::format("ended with {}", status),
          limit_if(status == 487 && story.met_full_table(), Limit::full_table)};
}

Finding check_waiting(const Story& story) {
  const Passage& front = story.front();
  const Limit stateless = limit_if(story.any_passage(&Passage::lacks_transaction), Limit::full_table);
  if (front.final_status == 0) return {};
  if (front.ended - front.began > longest_call) {
    // The death of a member that is not probed shows only at Timer C.
    const bool unprobed = story.any_leg([&](const Leg& leg) {
      return story.manner(leg.member) == Manner::dying &&
             (!story.scenario.always_probes(leg.node->number, leg.member) ||
              story.scenario.has_ibcf_that_ignores_probes());
    });
    return {"rang on at a member that had died", unprobed ? Limit::unprobed_death : stateless};
  }
  const Limit limit = limit_if(front.lacks_transaction(), Limit::full_table);
  if (front.longest_wait > longest_wait) {
    // A new process asks once for the 180 that a crash kept it from relaying.
    const bool lost_180 = story.scenario.weather.loss_percent > 0 && front.was_interrupted() &&
                          story.any_leg([&](const Leg& leg) {
                            return leg.last == 200 && front.rang.contains(leg.request->via);
                          });
    return {fmt::format("waited {} ms for a response above 100", front.longest_wait.count()),
            lost_180 ? Limit::lost_ringing : limit};
  }
  if (front.heard.empty() && story.caller.is_invite() && !story.caller.cancelled &&
      front.longest_wait > longest_wait_in_silence)
    return {fmt::format("waited {} ms for members that were all silent", front.longest_wait.count()), limit};
  return {};
}

Finding check_hanging_up(const Story& story) {
  for (const Leg* leg : story.legs) {
    const auto found = story.caller.dialogs.find(leg->tag);
    if (found == story.caller.dialogs.end() || story.is_doomed(*leg)) continue;
    const Caller::Dialog& dialog = found->second;
    // Without a transaction, nobody repeats a request that came over TCP.
    const bool is_unrepeated =
        dialog.bye_status == 0 && story.caller.uses_tcp() && story.front().met_full_table;
    if (dialog.hung_up && dialog.bye_status != 200) {
      return {fmt::format("was established, and its BYE got {}", dialog.bye_status),
              limit_if(is_unrepeated, Limit::full_table)};
    }
    // If both hang up at about the same time, one BYE is enough.
    if (!leg->bye || dialog.heard_bye || (dialog.hung_up && *dialog.hung_up < leg->bye->from + 4s)) continue;
    return {fmt::format("never got the BYE of .{}", leg->member), obstacle(story, *leg->bye)};
  }
  return {};
}

}  // namespace sos::simulation
