// What the clients of Rx and N5 have in common.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "dataplane/base/counters.h"
#include "dataplane/base/tables/packing.h"
#include "dataplane/engine/output/policy.h"

namespace sos::policy {

using Clock = std::chrono::steady_clock;

// A request that has had no answer for this long goes to the next server as well.
constexpr Duration turn_of_a_server = std::chrono::seconds(1);
// After this the worker is told that it is unanswered.
constexpr Duration longest_unanswered = std::chrono::seconds(3);
// Until then a late answer is still taken, so that a session which it opens can be closed.
constexpr Duration longest_remembered = std::chrono::seconds(30);
constexpr size_t most_requests = 65536;  // at one time

// A PolicyRequest with its texts.
class Request {
 public:
  explicit Request(std::string_view packed) : packed_(packed) {
    tables::Unpacker unpacker(packed_);
    output::policy_request_fields(unpacker, fields_);
  }
  Request(const Request&) = delete;
  Request& operator=(const Request&) = delete;

  const output::PolicyRequest& fields() const { return fields_; }

 private:
  const std::string packed_;
  output::PolicyRequest fields_;
};

// A PolicyEvent with its texts.
struct Event {
  output::PolicyEvent head;  // without them
  std::string handle, sender, number, imsi, imei, cell;

  static Event answer_to(const output::PolicyRequest& request, output::PolicyStep step) {
    return {
        {.step = step, .interface = request.interface, .serial = request.serial, .session = request.session}};
  }
  // Notes that a report concerns the media component with this number.
  void add_component(int64_t component) {
    if (component >= 1 && component <= 16) head.media |= static_cast<uint16_t>(1U << (component - 1));
  }
};

// Gives the event to its session's worker. If `then` is set, it is called with whether the worker has the
// session, unless the worker is stuck.
using Deliver = std::function<void(const Event& event, std::function<void(bool is_known)> then)>;

// One request with all its copies, which may have gone to several servers. The worker gets one answer for it.
struct Question {
  explicit Question(std::string_view packed) : request(packed) {}

  // Gives the worker a server's answer. One that comes late is of use only if it has opened a session.
  void settle(Event answer, const Deliver& deliver, Counters& counters);
  // Tells the worker that nobody has answered, unless it has had an answer. `is_stranded` is as in
  // PolicyStep.
  void give_up(const Deliver& deliver, bool is_stranded = false);

  Request request;
  int copies_out = 0;
  bool may_have_arrived = false;
  bool is_settled = false;
  uint16_t last_error = 0;
};

struct ServerState {
  output::PolicyInterface interface;
  std::string name;
  std::string trouble;  // empty while it is in use
};

// A session as the network gives it back to us, in a Session-Id or a URL.
std::string session_text(const output::SessionId& id, char separator);
std::optional<output::SessionId> read_session_text(std::string_view text, char separator);

}  // namespace sos::policy
