// What the P-CSCF asks of the PCRF or PCF, and hears from it. The same values serve Rx and N5.
#pragma once

#include <array>
#include <string_view>

#include "dataplane/base/time_point.h"
#include "parsers/inet/address.h"
#include "parsers/text/bounded_list.h"

namespace sos::output {

struct SessionId {
  uint64_t number = 0;    // a keyed hash that no phone gets to see
  uint64_t affinity = 0;  // that of the phone, so that whatever comes for the session finds its worker

  bool operator==(const SessionId&) const = default;
};

enum class PolicyInterface : uint8_t { rx, n5 };

constexpr std::string_view name(PolicyInterface interface) {
  return interface == PolicyInterface::rx ? "rx" : "n5";
}

// A session has at most one request that awaits its answer. The views hold only while the sink is being
// called.
struct PolicyRequest {
  enum class Kind : uint8_t { open, update, close };

  Kind kind = Kind::open;
  PolicyInterface interface = PolicyInterface::rx;
  bool wants_identities = false;
  bool wants_cell = false;
  bool phone_offered = false;  // otherwise the phone gave the answer
  bool is_forked = false;      // there are several early dialogs, and this is the media of one
  uint32_t serial = 0;
  SessionId session;
  inet::Address phone;
  std::string_view handle;   // from the answer to `open`: the PCRF's host name, or the session's URL
  std::string_view service;  // the URN; empty for a callback
  std::string_view icid;
  std::string_view offer, answer;  // SDP; the answer is empty until there is one
  // The offer of a failed re-INVITE. An update removes the m= lines that it has beyond those of `offer`.
  std::string_view withdrawn_offer;
};

// Who the network says that the caller is, and where. Each is empty if it is unknown.
struct NetworkIdentity {
  std::string_view number, imsi, imei;  // digits; the number is an international one without its plus
  std::string_view cell;                // as the value of utran-cell-id-3gpp

  bool operator==(const NetworkIdentity&) const = default;
};

// The file of saved state and call records store these numbers.
enum class PolicyStep : uint8_t {
  // Our requests.
  open,
  update,
  close,
  // What came of one.
  accepted,
  refused,      // the media is not authorised
  rejected,     // any other error that a repeat would meet too
  gone,         // the session is unknown there
  unreachable,  // it was not carried out, but may be later
  unanswered,   // it may have been carried out
  stranded,     // an update whose server is out of reach, while another may take a new session
  // What the network says of its own accord.
  report,  // none of those below; it may hold a cell
  allocated,
  allocation_failed,
  bearer_lost,
  bearer_released,
  abort,       // the session has ended there, and the call is to end too
  abort_only,  // the same, but the call goes on without it
};

struct PolicyEvent {
  PolicyStep step = PolicyStep::report;
  PolicyInterface interface = PolicyInterface::rx;
  bool promises_cell = false;    // the network can report the cell, so such a report should follow
  bool existed = false;          // an `open` has found the session there, and its media was not taken
  bool may_have_copies = false;  // the `open` that this accepts may have reached another server too
  uint16_t code = 0;             // the Diameter result or the HTTP status; 0 if none came
  uint16_t media = 0;            // bit n is set if a report concerns the m= line n, counted from 0; 0 for all
  uint32_t serial = 0;           // of the request that it answers
  SessionId session;
  std::string_view handle;  // only where an `open` is accepted, however late; see PolicyRequest
  std::string_view sender;  // the handle that a report or an abort gives for its session; it may be empty
  NetworkIdentity identity;

  bool is_answer() const { return step < PolicyStep::report; }
};

struct TimedStep {
  Duration at{};  // after the INVITE came
  uint16_t code = 0;
  PolicyStep step = PolicyStep::open;
  std::array<uint8_t, 5> unused{};
};
constexpr size_t most_timed_steps = 12;

// A session as its call's record shows it. Each report replaces the one before.
struct SessionReport {
  enum class State : uint8_t { none, open, closed, abandoned };
  enum class Bearer : uint8_t { unknown, authorised, allocated, refused, failed, lost, released };

  uint64_t transaction = 0;  // these two are as in the Outcome
  TimePoint received;
  PolicyInterface interface = PolicyInterface::rx;
  State state = State::none;
  Bearer bearer = Bearer::unknown;
  NetworkIdentity identity;
  text::BoundedList<TimedStep, most_timed_steps> steps;  // the first ones, and the latest
};

// The fields of a request and of an event, for a tables::Packer or Unpacker.
template <class Archive, class Identity>
void identity_fields(Archive& archive, Identity& identity) {
  archive(identity.number);
  archive(identity.imsi);
  archive(identity.imei);
  archive(identity.cell);
}

template <class Archive, class Request>
void policy_request_fields(Archive& archive, Request& r) {
  archive(r.kind, r.interface, r.wants_identities, r.wants_cell, r.phone_offered, r.is_forked, r.serial,
          r.session, r.phone);
  archive(r.handle, r.service, r.icid, r.offer, r.answer, r.withdrawn_offer);
}

template <class Archive, class Event>
void policy_event_fields(Archive& archive, Event& e) {
  archive(e.step, e.interface, e.promises_cell, e.existed, e.may_have_copies, e.code, e.media, e.serial,
          e.session);
  archive(e.handle, e.sender);
  identity_fields(archive, e.identity);
}

}  // namespace sos::output
