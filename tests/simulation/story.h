// What was seen of one call at the router's edge, and the invariants that it is held to.
#pragma once

#include <optional>
#include <set>

#include "tests/simulation/caller.h"
#include "tests/simulation/member.h"

namespace sos::simulation {

// Calls by how they ended. The last three are the limits that docs/failure.md names.
struct Tally {
  uint64_t answered = 0;
  uint64_t redirected = 0;  // by our 380, or an E-CSCF's 480
  uint64_t refused = 0;     // by a member, with a status that is relayed
  uint64_t cancelled = 0;
  uint64_t stranded_by_crash = 0;
  uint64_t stranded_without_state = 0;
  uint64_t misled = 0;  // by the 487 of a branch that had lost

  uint64_t calls() const {
    return answered + redirected + refused + cancelled + stranded_by_crash + stranded_without_state + misled;
  }
};

class Story {
 public:
  // Each of these is about the call's first request, its CANCEL, or a response to one of them.
  void came_from_caller(const std::string& method, milliseconds now);
  void came_from_member(const test::SipText& response, milliseconds now);
  void went_to_caller(int status, milliseconds now);
  void went_to_member(int member);
  void recorded(const output::Outcome& outcome);
  void restarted() { crossed_restart_ = crossed_restart_ || has_begun(); }

  bool has_begun() const { return began_.has_value(); }
  // Which invariant it breaks; empty if none.
  std::string judge(const Scenario& scenario, const Caller& caller, Tally& tally) const;

  // Set as it begins.
  std::vector<int> route;
  bool health_has_settled = false;
  // Set before it is judged.
  std::vector<std::pair<int, const Member::Leg*>> legs;

 private:
  std::string judge_ending(const Scenario& scenario, const Caller& caller, Tally& tally) const;
  std::string judge_choice(const Scenario& scenario, const Caller& caller) const;
  std::string judge_branches(const Scenario& scenario, const Caller& caller) const;
  std::string judge_records(const Scenario& scenario) const;
  bool was_interrupted() const { return crossed_restart_ && (interrupted_ || final_status_ == 0); }

  std::optional<milliseconds> began_;
  std::optional<milliseconds> waiting_since_;  // for anything above 100
  milliseconds longest_wait_{0};
  milliseconds ended_{0};
  int final_status_ = 0;
  int first_member_ = 0;
  bool crossed_restart_ = false;
  bool interrupted_ = false;  // the restart came before the final response
  bool stateless_ = false;
  bool told_busy_ = false;
  std::map<std::string, milliseconds> heard_;  // when each branch first responded, by its top Via
  std::set<std::string> ringing_, rang_;
  std::set<int> offered_;
  std::set<int> outrun_;  // offered the call before a member rang, and so cancelled or the one that rang
  std::vector<int> recorded_statuses_;
};

}  // namespace sos::simulation
