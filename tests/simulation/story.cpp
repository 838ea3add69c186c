#include "tests/simulation/story.h"

#include <fmt/core.h>

namespace sos::simulation {
namespace {

// Phones give up after 5 to 15 s.
constexpr milliseconds longest_wait = 10s, longest_wait_in_silence = 5s;
// Each member may ring for 20 s.
constexpr milliseconds longest_call = 100s;
// For a CANCEL to get through loss and the longest outage.
constexpr milliseconds longest_ringing = 15s;

bool takes_calls(Manner manner) { return manner == Manner::working || manner == Manner::shy; }

}  // namespace

void Story::came_from_caller(const std::string& method, milliseconds now) {
  if (!began_) began_ = waiting_since_ = now;
  if (method == "CANCEL" && final_status_ == 0) waiting_since_ = now;
}

void Story::came_from_member(const test::SipText& response, milliseconds now) {
  const std::string via = response.header("Via");
  const int status = response.status();
  heard_.emplace(via, now);
  told_busy_ = told_busy_ || status == 486;
  if (status == 180 && rang_.insert(via).second) ringing_.insert(via);
  // A member that rings and then fails starts the search anew.
  if (status >= 300 && status != 487 && ringing_.erase(via) > 0 && !waiting_since_ && final_status_ == 0)
    waiting_since_ = now;
}

void Story::went_to_caller(int status, milliseconds now) {
  if (status == 100 || final_status_ != 0) return;
  longest_wait_ = std::max(longest_wait_, now - waiting_since_.value_or(now));
  waiting_since_.reset();
  if (status < 200) return void(outrun_ = offered_);
  final_status_ = status;
  ended_ = now;
  interrupted_ = crossed_restart_;
}

void Story::went_to_member(int member) {
  if (first_member_ == 0) first_member_ = member;
  offered_.insert(member);
}

void Story::recorded(const output::Outcome& outcome) {
  stateless_ = stateless_ || outcome.result == output::Outcome::Result::stateless;
  recorded_statuses_.push_back(outcome.status);
}

std::string Story::judge(const Scenario& scenario, const Caller& caller, Tally& tally) const {
  for (const std::string& fault : {judge_ending(scenario, caller, tally), judge_choice(scenario, caller),
                                   judge_branches(scenario, caller), judge_records(scenario)}) {
    if (!fault.empty()) return fault;
  }
  return "";
}

// It ends in an answer or a redirect, before a phone would give up.
std::string Story::judge_ending(const Scenario& scenario, const Caller& caller, Tally& tally) const {
  const auto is_dying = [&](const auto& leg) { return scenario.manners.at(leg.first) == Manner::dying; };
  // Only the member repeats its 200, so one that dies may leave it lost.
  const bool answered = caller.status == 200 ||
                        (caller.status == 0 && final_status_ == 200 && std::ranges::any_of(legs, is_dying));
  const bool redirect = caller.status == (scenario.is_ecscf() ? 480 : 380);
  const bool relayed = caller.status == 486 && caller.request.uri.starts_with("urn:");
  if (answered || redirect || relayed) {
    ++(redirect ? tally.redirected : relayed ? tally.refused : tally.answered);
  } else if (caller.cancelled && (caller.status == 487 || caller.status == 0)) {
    ++tally.cancelled;
    if (caller.status == 0 && !crossed_restart_ && !scenario.crowded)
      return "was cancelled, and got no final response";
  } else if (caller.status == 487 && (crossed_restart_ || scenario.crowded)) {
    ++tally.misled;  // with its transaction gone, our own CANCEL cannot be told from the phone's
  } else {
    // Without a transaction the router cannot act on silence, but it must pass on whatever a member says.
    const bool member_spoke = std::ranges::any_of(legs, [&](const auto& leg) {
      return !is_dying(leg) && leg.second->last >= 200 && leg.second->last != 487 &&
             !leg.second->acknowledged && caller.request.method == "INVITE";
    });
    if (caller.status != 0 || member_spoke || (!crossed_restart_ && !stateless_))
      return caller.status == 0 ? "got no final response" : fmt::format("ended with {}", caller.status);
    ++(stateless_ ? tally.stranded_without_state : tally.stranded_by_crash);
  }
  // The death of a member that is not probed shows only at Timer C.
  const bool unprobed = std::ranges::any_of(
      legs, [&](const auto& leg) { return is_dying(leg) && !scenario.always_probes(leg.first); });
  if (!stateless_ && !was_interrupted() && !unprobed && ended_ - began_.value_or(0s) > longest_call)
    return "rang on at a member that had died";
  if (!stateless_ && !was_interrupted() && longest_wait_ > longest_wait)
    return fmt::format("waited {} ms for a response above 100", longest_wait_.count());
  if (!stateless_ && !was_interrupted() && heard_.empty() && caller.request.method == "INVITE" &&
      !caller.cancelled && longest_wait_ > longest_wait_in_silence)
    return fmt::format("waited {} ms for members that were all silent", longest_wait_.count());
  for (const auto& [to, status] : caller.byes) {
    const bool died = scenario.manners.at(std::stoi(to.substr(to.rfind("tag=m") + 5))) == Manner::dying;
    if (status != 200 && !died) return fmt::format("was established, and its BYE got {}", status);
  }
  return "";
}

// A working member is reached whenever one exists, and none outside the call's route.
std::string Story::judge_choice(const Scenario& scenario, const Caller& caller) const {
  const auto manner = [&](int member) { return scenario.manners.at(member); };
  const bool direct = scenario.layout == Layout::pcscf || scenario.layout == Layout::ecscf_by_area;
  const bool has_way = scenario.layout != Layout::pcscf_through_ibcf ||
                       takes_calls(manner(host::first_ibcf)) || takes_calls(manner(host::last_ibcf));
  if (stateless_ || was_interrupted()) return "";
  // A member whose 180 was lost has been reached, but looks like one that stalls.
  const bool rang_unheard =
      scenario.weather.loss_percent > 0 && std::ranges::any_of(legs, [&](const auto& leg) {
        return takes_calls(manner(leg.first)) && !rang_.contains(leg.second->request.header("Via"));
      });
  // Full tables may have no room for another attempt.
  const auto could_take_it = [&](int member) {
    return takes_calls(manner(member)) && !outrun_.contains(member);
  };
  if (final_status_ != 200 && !caller.cancelled && !told_busy_ && !scenario.crowded && !rang_unheard &&
      has_way && std::ranges::any_of(route, could_take_it))
    return fmt::format("ended with {}, though a member was working", final_status_);
  if (!direct || crossed_restart_ || scenario.crowded) return "";

  std::set<int> asked;
  for (const auto& [member, leg] : legs) {
    if (std::ranges::count(route, member) == 0)
      return fmt::format("reached .{}, which is not on its route", member);
    if (!asked.insert(member).second) return fmt::format("was offered to .{} twice", member);
  }
  // The second member may be drained, and then goes last.
  const auto is_better = [&](int member) { return member != route[1] && manner(member) == Manner::working; };
  const Manner first = manner(first_member_);
  if (health_has_settled && scenario.weather.loss_percent == 0 && std::ranges::any_of(route, is_better) &&
      (first == Manner::silent || first == Manner::closed || first == Manner::refusing))
    return fmt::format("went first to .{}, which had long been down", first_member_);
  return "";
}

// No branch that the router has heard from is left ringing.
std::string Story::judge_branches(const Scenario& scenario, const Caller& caller) const {
  if (crossed_restart_ || scenario.crowded || caller.request.method != "INVITE") return "";
  for (const auto& [member, leg] : legs) {
    const auto heard = heard_.find(leg->request.header("Via"));
    const Manner manner = scenario.manners.at(member);
    if (heard == heard_.end() || manner == Manner::two_faced || manner == Manner::dying) continue;
    if (leg->last < 200 || leg->ended > std::max(ended_, heard->second) + longest_ringing)
      return fmt::format("was left ringing at .{}", member);
    if (leg->last >= 300 && !leg->acknowledged)
      return fmt::format("left the {} of .{} without an ACK", leg->last, member);
  }
  return "";
}

// Its outcome is recorded, once and truly.
std::string Story::judge_records(const Scenario& scenario) const {
  if (was_interrupted()) return "";
  if (recorded_statuses_.empty()) return "has no record";
  if (!stateless_ && recorded_statuses_.front() != final_status_)
    return fmt::format("ended with {}, but its record says {}", final_status_, recorded_statuses_.front());
  if (!crossed_restart_ && !scenario.crowded && recorded_statuses_.size() > 1)
    return "has more than one record";
  return "";
}

}  // namespace sos::simulation
