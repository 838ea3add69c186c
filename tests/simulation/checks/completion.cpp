// A call that could have been completed is completed.
#include <fmt/core.h>

#include "tests/simulation/checks/checks.h"

namespace sos::simulation {
namespace {

constexpr milliseconds give_up_timeout = 3s;

// The longest that a response of this leg can take to the front node. Each link may lose it once, and so may
// each outage; the member repeats it after 0.5 s, and then after 1 s more.
milliseconds longest_way_back(const Story& story, const Leg& leg) {
  const Weather& weather = story.scenario.weather;
  const bool in_chain = leg.node->number != host::front;
  milliseconds way = (in_chain ? 2 : 1) * (weather.jitter + 2ms);
  if (weather.loss_percent > 0) way += in_chain ? 1500ms : 500ms;
  const Period setup = story.front().setup();
  return way + story.front().node->downtime(setup) + (in_chain ? leg.node->downtime(setup) : 0ms);
}

// Whether the call would have been completed in time, had the routers waited for this leg and done nothing
// else.
bool would_complete(const Story& story, const Leg& leg) {
  if (!leg.intention || leg.node->has_died()) return false;
  const Scenario& scenario = story.scenario;
  const Passage& last = story.passage_of(leg);
  const milliseconds way = longest_way_back(story, leg);
  const milliseconds deadline = std::min(story.front().began + scenario.setup_timeout(host::front),
                                         last.began + scenario.setup_timeout(leg.node->number));
  // Nobody repeats a provisional response unasked, so with loss only the 200 is sure to arrive.
  const bool is_lossy = scenario.weather.loss_percent > 0;
  const auto heard = last.heard.find(leg.request->via);
  const bool is_heard =
      leg.intention->first_response == leg.began ||
      (heard != last.heard.end() && heard->second < last.began + give_up_timeout) ||
      (is_lossy ? leg.intention->answer : leg.intention->first_response) + way < last.began + give_up_timeout;
  return is_heard && (is_lossy ? leg.intention->answer : leg.intention->progress) + way < deadline;
}

// Whether the node could have had the call taken by trying each member in turn.
bool has_working_member(const Story& story, const Passage& passage) {
  const Scenario& scenario = story.scenario;
  const auto has_one = [&](size_t version) {
    return std::ranges::any_of(scenario.members(passage.node->number, version, story.caller.from_north),
                               [&](int member) { return scenario.takes_calls(member); });
  };
  // A call that has rung searches again by the config of that time, which may be any.
  const bool may_have_new_route = scenario.pushes > 0 && !passage.rang.empty();
  for (size_t version = 0; version < Scenario::versions; ++version) {
    if ((may_have_new_route || version == passage.version) && !has_one(version)) return false;
  }
  return true;
}

// The first branch to respond above 100 wins, and the others are cancelled. The winner may still come to
// nothing.
bool was_outrun(const Story& story, const Leg& leg) {
  const auto heard = story.passage_of(leg).heard.find(leg.request->via);
  const bool is_heard = heard != story.passage_of(leg).heard.end();
  // The CANCEL may come too late to end it, as it must wait for a first response, or may be lost.
  const auto was_dropped = [&](milliseconds rang) {
    if (leg.last == 487) return rang <= leg.ended;
    return !is_heard || rang < heard->second ||
           (story.caller.answered && !story.passage_of(leg).rang.contains(leg.request->via));
  };
  return story.any_leg([&](const Leg& other) {
    const bool is_no_use = !other.intention || other.node->has_died() || story.front().rang.empty();
    return &other != &leg && other.rang && was_dropped(*other.rang) && is_no_use;
  });
}

Limit limit_of(const Story& story, bool outrun) {
  if (outrun) return Limit::outrun;
  return limit_if(story.met_full_table(), Limit::full_table);
}

}  // namespace

// Our own failover never makes a call worse: one that a member alone would have completed within
// setup_timeout_ms is completed.
Finding check_no_worse_than_alone(const Story& story) {
  if (story.status() == 200 || story.caller.cancelled) return {};
  for (const Leg* leg : story.legs) {
    if (!would_complete(story, *leg)) continue;

    return {
        fmt::format("ended with {}, though .{} alone would have completed it", story.status(), leg->member),
        limit_of(story, was_outrun(story, *leg))};
  }
  return {};
}

// Each node reaches a working member whenever its route has one.
Finding check_working_member_is_reached(const Story& story) {
  const Scenario& scenario = story.scenario;
  const Caller& caller = story.caller;
  if (story.status() == 200 || caller.cancelled || caller.oddity != Oddity::none || caller.is_test())
    return {};
  if (story.any_passage(&Passage::was_refused)) return {};
  if (scenario.layout == Layout::pcscf_through_ibcf && !scenario.takes_calls(host::first_ibcf) &&
      !scenario.takes_calls(host::last_ibcf))
    return {};

  const Passage& front = story.front();
  const auto could_serve = [&](const Passage& passage) {
    // In a chain, an E-CSCF that is tried late has less time than its own timers assume. For a MESSAGE, which
    // gets no 100, it has the time to replace one member.
    const bool is_hurried = &passage != &front && (!scenario.calm || scenario.weather.loss_percent > 0);
    const bool has_time = caller.is_invite() ? passage.began < front.began + 1500ms
                                             : passage.began < front.began + 500ms && !is_hurried;
    const bool has_members = scenario.layout != Layout::chain || &passage != &front;
    return has_members && has_time && !passage.node->has_died() &&
           passage.node->downtime(front.setup()) == 0ms && has_working_member(story, passage);
  };
  const bool skipped_ecscf = scenario.layout == Layout::chain && scenario.restarts == 0 &&
                             story.passages.size() == 1 && has_working_member(story, front);
  if (front.was_interrupted() || (!story.any_passage(could_serve) && !skipped_ecscf)) return {};
  // A member whose 180 was lost has been reached, but looks like one that stalls. So does the E-CSCF before
  // it.
  const bool rang_unheard = scenario.weather.loss_percent > 0 && story.any_leg([&](const Leg& leg) {
    const bool was_heard = story.passage_of(leg).rang.contains(leg.request->via);
    return leg.rang && (was_heard ? front.rang.empty() : scenario.takes_calls(leg.member));
  });
  const bool outrun = story.any_leg(
      [&](const Leg& leg) { return scenario.takes_calls(leg.member) && was_outrun(story, leg); });
  return {fmt::format("ended with {}, though a member was working", story.status()),
          rang_unheard ? Limit::lost_ringing : limit_of(story, outrun)};
}

}  // namespace sos::simulation
