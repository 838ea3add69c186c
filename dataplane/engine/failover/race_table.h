// The race between a request's attempts, as a table from state and event to action. race.cpp has one function
// for each action, and docs/architecture.md has the diagram.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace sos::failover {

// The file of pending calls stores these numbers, so a new state needs a new version of that file.
enum class RaceState : uint8_t {
  relaying,     // the request has one fixed next hop, and so cannot fail over
  looking_up,   // a redirect server or a directory is being asked where the call should go
  searching,    // the targets are being tried one after another; earlier attempts may still answer
  exhausted,    // no further target is tried, but attempts that may still answer are waited for
  ringing,      // one attempt has responded above 100, and the others are cancelled
  cancelling,   // the caller has sent CANCEL, and the attempts have yet to end
  unconfirmed,  // a new call's 2xx has gone to the caller, and is repeated until the ACK passes
  answered,     // the caller has had a 2xx
  given_up,     // the caller has had a failure, or will get no response
};

enum class RaceEvent : uint8_t {
  // From one attempt.
  trying,             // its first response, and that is 100
  progress,           // 101 to 199
  success,            // 2xx
  retryable_failure,  // a status in its pool's failover_on
  merged_request,     // 482: another attempt may have reached the same PSAP (RFC 3261 8.2.2.2)
  repeat_refused,     // 482, after we had repeated an INVITE that was ringing
  final_failure,      // any other from 300 to 699
  cancelled_failure,  // 300 to 699 after we had cancelled it
  transport_error,    // ICMP unreachable, a connection that failed, or a final response that is unusable
  dialog_alive,       // it has rung, and its next hop has now sent a request or a 2xx in the early dialog
  // From a lookup.
  redirector_trying,  // a redirect server's provisional response
  redirector_final,   // its 300 to 699
  lookup_result,      // a directory's answer
  // From the timers, the caller and the network.
  attempt_timeout,
  give_up_timeout,
  cancel,
  dialog_used,  // the caller has sent the ACK of a 2xx, or a later message in the dialog
  callee_hung_up,
  bearer_refused,
  stopping,  // the process is about to end, and the search began too late to be waited for
};

enum class RaceAction : uint8_t {
  ignore,
  start_timer_c,
  relay_progress,
  relay_failure,
  report_timeout,
  report_transport_error,
  await_redirect,
  follow_redirect,
  follow_lookup_result,
  await_progress,
  replace_failed_attempt,
  replace_slow_attempt,
  reconsider_wait,
  ring,
  resume_ringing,
  check_ringing,
  limit_ringing,
  answer,
  relay_late_answer,
  relay_further_answer,
  confirm,
  stop_repeating,
  report_unconfirmed,
  await_first_copy,
  hold_failure,
  give_up,
  redirect_for_bearer,
  redirect_for_stop,
  cancel_attempts,
  finish_cancelling,
  terminate,
};

constexpr size_t race_state_count = static_cast<size_t>(RaceState::given_up) + 1;
constexpr size_t race_event_count = static_cast<size_t>(RaceEvent::stopping) + 1;

struct RaceRule {
  RaceState state;
  RaceEvent event;
  RaceAction action;
};

// An event that is not listed for a state is ignored there.
constexpr auto race_rules = [] {
  using State = RaceState;
  using Event = RaceEvent;
  using Action = RaceAction;
  return std::to_array<RaceRule>({
      {State::relaying, Event::trying, Action::start_timer_c},
      {State::relaying, Event::progress, Action::relay_progress},
      {State::relaying, Event::success, Action::answer},
      {State::relaying, Event::final_failure, Action::relay_failure},
      {State::relaying, Event::transport_error, Action::report_transport_error},
      {State::relaying, Event::attempt_timeout, Action::report_timeout},
      {State::relaying, Event::cancel, Action::cancel_attempts},

      {State::looking_up, Event::redirector_trying, Action::await_redirect},
      {State::looking_up, Event::redirector_final, Action::follow_redirect},
      {State::looking_up, Event::lookup_result, Action::follow_lookup_result},
      {State::looking_up, Event::success,
       Action::answer},  // a redirect server may put the call through itself
      {State::looking_up, Event::transport_error, Action::replace_failed_attempt},
      {State::looking_up, Event::attempt_timeout, Action::replace_slow_attempt},
      {State::looking_up, Event::give_up_timeout, Action::give_up},
      {State::looking_up, Event::cancel, Action::terminate},
      {State::looking_up, Event::bearer_refused, Action::redirect_for_bearer},
      {State::looking_up, Event::stopping, Action::redirect_for_stop},

      {State::searching, Event::trying, Action::await_progress},
      {State::searching, Event::progress, Action::ring},
      {State::searching, Event::dialog_alive, Action::resume_ringing},
      {State::searching, Event::success, Action::answer},
      {State::searching, Event::retryable_failure, Action::replace_failed_attempt},
      {State::searching, Event::merged_request, Action::await_first_copy},
      {State::searching, Event::final_failure, Action::hold_failure},
      {State::searching, Event::transport_error, Action::replace_failed_attempt},
      {State::searching, Event::attempt_timeout, Action::replace_slow_attempt},
      {State::searching, Event::give_up_timeout, Action::give_up},
      {State::searching, Event::cancel, Action::cancel_attempts},
      {State::searching, Event::bearer_refused, Action::redirect_for_bearer},
      {State::searching, Event::stopping, Action::redirect_for_stop},

      {State::exhausted, Event::trying, Action::reconsider_wait},
      {State::exhausted, Event::progress, Action::ring},
      {State::exhausted, Event::dialog_alive, Action::resume_ringing},
      {State::exhausted, Event::success, Action::answer},
      {State::exhausted, Event::retryable_failure, Action::reconsider_wait},
      {State::exhausted, Event::merged_request, Action::await_first_copy},
      {State::exhausted, Event::final_failure, Action::hold_failure},
      {State::exhausted, Event::transport_error, Action::reconsider_wait},
      {State::exhausted, Event::give_up_timeout, Action::give_up},
      {State::exhausted, Event::cancel, Action::cancel_attempts},
      {State::exhausted, Event::bearer_refused, Action::redirect_for_bearer},
      {State::exhausted, Event::stopping, Action::redirect_for_stop},

      {State::ringing, Event::progress, Action::ring},
      {State::ringing, Event::success, Action::answer},
      {State::ringing, Event::retryable_failure, Action::replace_failed_attempt},
      {State::ringing, Event::merged_request, Action::replace_failed_attempt},
      {State::ringing, Event::repeat_refused, Action::limit_ringing},
      {State::ringing, Event::final_failure, Action::hold_failure},
      {State::ringing, Event::transport_error, Action::replace_failed_attempt},
      {State::ringing, Event::attempt_timeout, Action::check_ringing},
      {State::ringing, Event::cancel, Action::cancel_attempts},
      {State::ringing, Event::bearer_refused, Action::redirect_for_bearer},

      {State::cancelling, Event::success, Action::answer},
      {State::cancelling, Event::cancelled_failure, Action::finish_cancelling},
      {State::cancelling, Event::give_up_timeout, Action::terminate},

      {State::unconfirmed, Event::success, Action::relay_further_answer},
      {State::unconfirmed, Event::dialog_used, Action::confirm},
      {State::unconfirmed, Event::callee_hung_up, Action::stop_repeating},
      {State::unconfirmed, Event::give_up_timeout, Action::report_unconfirmed},

      {State::answered, Event::success, Action::relay_further_answer},
      {State::given_up, Event::success, Action::relay_late_answer},
  });
}();

constexpr auto race_table = [] {
  std::array<std::array<RaceAction, race_event_count>, race_state_count> table{};
  for (const RaceRule& rule : race_rules)
    table[static_cast<size_t>(rule.state)][static_cast<size_t>(rule.event)] = rule.action;
  return table;
}();

constexpr RaceAction action_for(RaceState state, RaceEvent event) {
  return race_table[static_cast<size_t>(state)][static_cast<size_t>(event)];
}

}  // namespace sos::failover
