// Brings the PCRF to know what each session says: it opens, updates and closes, one request at a time, and
// tries again after a failure.
#pragma once

#include "dataplane/engine/pcscf/sessions.h"

namespace sos::pcscf {

class SessionClient {
 public:
  SessionClient(output::Sink& sink, Counters& counters, Sessions& sessions)
      : sink_(sink), counters_(counters), sessions_(sessions) {}

  // Call after each change. It sends the request that is due, if any, and sets the timer. It never erases.
  void advance(Session& session, TimePoint now);
  // The call is over. The session is closed by on_timer(), and so after whatever else this event sends.
  void end(Session& session, TimePoint now);

  // Null if it is not in the table.
  Session* session_for(const output::PolicyEvent& event) const;
  // Returns false, and counts it, if the event is an answer that no request waits for. Else call advance()
  // next.
  bool on_event(Session& session, const output::PolicyEvent& event, TimePoint now);
  // Whether a report or an abort is about a copy of the session that the call does not use.
  static bool is_from_copy(const Session& session, const output::PolicyEvent& event);
  void on_event_from_copy(Session& session, const output::PolicyEvent& event, TimePoint now);
  // For an event whose session is not in the table.
  void on_stray(const output::PolicyEvent& event, TimePoint now);
  // The call's record takes reports only once it exists, which is from the final response on.
  void report(const Session& session);
  void after_restart(Session& session, TimePoint now);
  void on_timer(TimePoint now);

 private:
  void send(Session& session, output::PolicyRequest::Kind kind, TimePoint now);
  void on_answer(Session& session, output::PolicyStep step, TimePoint now);
  void on_report(Session& session, output::PolicyStep step);
  bool take_handle(Session& session, const output::PolicyEvent& event, TimePoint now);
  void close_surplus(const output::PolicyEvent& event, std::string_view handle, TimePoint now);
  bool is_in_use_again(const Session& surplus) const;
  void confirm(Session& session, TimePoint now);
  void learn(Session& session, const output::PolicyEvent& event);
  void finish(Session& session, TimePoint now);
  void report(const Session& session, output::SessionReport::State state);

  output::Sink& sink_;
  Counters& counters_;
  Sessions& sessions_;
};

}  // namespace sos::pcscf
