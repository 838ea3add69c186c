// How an emergency request ended. services/records turns this into the call record, off the workers.
#pragma once

#include "dataplane/base/flow.h"
#include "dataplane/base/time_point.h"
#include "parsers/text/bounded_list.h"

namespace sos::output {

// What came of one attempt. Times are microseconds since it was sent, and 0 for what did not happen.
struct Timeline {
  uint32_t trying = 0;
  uint32_t progress = 0;  // the first response above 100
  uint32_t cancelled = 0;
  uint32_t ended = 0;  // by a final response or, without a status, by a transport error
  uint16_t progress_status = 0;
  uint16_t final_status = 0;
};

struct AttemptOutcome {
  std::string_view pool, member, ibcf;
  inet::Endpoint hop;
  Duration sent{};  // after the request came
  Timeline timeline;
  bool missed = false;    // it was silent, stalled after 100, could not be reached, or said 5xx
  bool referred = false;  // an LRF named other places
  bool garbled = false;   // its final response could not be used
};

// Which of a request's locations chose its area.
struct Located {
  static constexpr uint8_t phones_cell =
      1;  // as `document`: the phone's cell was used in place of the network's
  // With `lost` no area was found, and a LoST server is asked about a PIDF-LO.
  enum class Source : uint8_t { not_sought, nothing, pidf_lo, cell, lost };
  Source source = Source::not_sought;
  uint8_t document = 0;  // among body::Conveyed::documents
};

// Its views hold only while the sink is being called.
struct Outcome {
  static constexpr size_t most_attempts = 8;

  // Two of these do not end a call. `location` stands for a PUBLISH with the location, in the course of one.
  // `interrupted` says that the dataplane stopped while the call was pending; if a new process resumes the
  // call, its outcome replaces this one.
  enum class Result : uint8_t {
    answered,
    redirected,
    failed,
    cancelled,
    ignored,
    stateless,
    location,
    interrupted
  };

  Result result = Result::answered;
  bool test = false;
  bool by_policy = false;  // a redirect that the operator asked for
  bool requested = false;  // a location that the phone was asked for
  bool late_answer =
      false;  // a member's 2xx came after the phone had got `status`; this replaces the first outcome
  Located located;
  uint8_t attempts = 0;
  uint16_t status = 0;  // what the phone got, if anything
  // These two identify the record, also across a restart. A later outcome with the same pair replaces it.
  uint64_t transaction = 0;
  TimePoint received;
  Duration elapsed{};
  Flow phone;
  const char* why = "";  // a literal
  // The head of the request as we would pass it on: with the service URN, and only identities that we assert.
  // Where there are locations to record, the body follows.
  std::string_view request;
  std::string_view area;
  // The newest first. One that answered or rang is among them, however early it was.
  text::BoundedList<AttemptOutcome, most_attempts> latest;
};

// Says whether the caller has shown that it got the 2xx of an answered call, by its ACK or a later request.
// It follows the call's Outcome. None comes if we cannot know, as on a shared listener.
struct Confirmation {
  uint64_t transaction = 0;  // as in the Outcome
  TimePoint received;
  bool test = false;
  bool confirmed = false;
};

}  // namespace sos::output
