// The invariants that each call is held to. They judge by its Story, and never look into an engine.
#pragma once

#include "tests/simulation/story.h"
#include "tests/simulation/tally.h"

namespace sos::simulation {

struct Finding {
  std::string complaint;      // empty if the invariant holds
  Limit limit = Limit::none;  // the known limit that explains it
};

// ending.cpp
Ending ending_of(const Story& story);
Finding check_ending(const Story& story);
Finding check_waiting(const Story& story);
Finding check_hanging_up(const Story& story);
// completion.cpp
Finding check_no_worse_than_alone(const Story& story);
Finding check_working_member_is_reached(const Story& story);
// choice.cpp
Finding check_route(const Story& story);
Finding check_health(const Story& story);
// branches.cpp
Finding check_branches(const Story& story);
// records.cpp
Finding check_records(const Story& story);
Finding check_confirmation(const Story& story);

struct Check {
  const char* name;
  Finding (*run)(const Story&);
};

inline constexpr std::array checks{Check{"ending", check_ending},
                                   Check{"waiting time", check_waiting},
                                   Check{"hanging up", check_hanging_up},
                                   Check{"completion", check_no_worse_than_alone},
                                   Check{"failover", check_working_member_is_reached},
                                   Check{"route", check_route},
                                   Check{"first member", check_health},
                                   Check{"branches", check_branches},
                                   Check{"record", check_records},
                                   Check{"confirmation", check_confirmation}};

inline Limit limit_if(bool applies, Limit limit) { return applies ? limit : Limit::none; }

}  // namespace sos::simulation
