// Walks every cell of the race's table. failover_test.cpp shows what the actions send.
#include "dataplane/engine/failover/race_table.h"

#include <gtest/gtest.h>

#include <set>
#include <utility>

namespace sos::failover {
namespace {

using State = RaceState;
using Event = RaceEvent;
using Action = RaceAction;

template <class Check>
void for_each_cell(Check check) {
  for (size_t state = 0; state < race_state_count; ++state) {
    for (size_t event = 0; event < race_event_count; ++event) {
      SCOPED_TRACE(testing::Message() << "state " << state << ", event " << event);
      const auto cell = std::pair(static_cast<State>(state), static_cast<Event>(event));
      check(cell.first, cell.second, action_for(cell.first, cell.second));
    }
  }
}

bool is_over(State state) { return state >= State::unconfirmed; }

TEST(RaceTable, NoRuleHidesAnother) {
  std::set<std::pair<State, Event>> cells;
  for (const RaceRule& rule : race_rules) EXPECT_TRUE(cells.emplace(rule.state, rule.event).second);
}

TEST(RaceTable, A2xxIsRelayedInEveryState) {
  for_each_cell([](State state, Event event, Action action) {
    if (event != Event::success) return;
    const Action later = state == State::given_up ? Action::relay_late_answer : Action::relay_further_answer;
    EXPECT_EQ(action, is_over(state) ? later : Action::answer);
  });
}

TEST(RaceTable, NothingElseHappensAfterTheFinalResponse) {
  for_each_cell([](State state, Event event, Action action) {
    if (!is_over(state) || state == State::unconfirmed || event == Event::success) return;
    EXPECT_EQ(action, Action::ignore);
  });
}

TEST(RaceTable, EveryOpenStateHasATimerThatLeadsOutOfIt) {
  for_each_cell([](State state, Event event, Action action) {
    if (state > State::unconfirmed || event != Event::attempt_timeout) return;
    EXPECT_TRUE(action != Action::ignore || action_for(state, Event::give_up_timeout) != Action::ignore);
  });
}

TEST(RaceTable, NoFailureIsRelayedUnweighedWhileThereMayBeOtherAttempts) {
  for_each_cell([](State state, Event /*event*/, Action action) {
    EXPECT_TRUE(action != Action::relay_failure || state == State::relaying);
  });
}

TEST(RaceTable, TheCallerCanCancelUntilTheFinalResponse) {
  for_each_cell([](State state, Event event, Action action) {
    if (is_over(state) || state == State::cancelling || event != Event::cancel) return;
    EXPECT_TRUE(action == Action::cancel_attempts || action == Action::terminate);
  });
}

TEST(RaceTable, NeitherACancelledCallNorARequestWithOneNextHopFailsOver) {
  const std::set<Action> try_another{Action::replace_failed_attempt, Action::replace_slow_attempt,
                                     Action::check_ringing, Action::follow_redirect,
                                     Action::follow_lookup_result};
  for_each_cell([&](State state, Event /*event*/, Action action) {
    if (state != State::cancelling && state != State::relaying) return;
    EXPECT_FALSE(try_another.contains(action));
  });
}

}  // namespace
}  // namespace sos::failover
